"""Tolls that go by the clock, as a table with a row a link.

A uniform toll is one column. A schedule has a column for each of its times: `peak at 15` holds
from then on, and `peak reaching 15` is approached in a straight line.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from toll_opt.errors import InputError, listing
from toll_opt.io import read_tolls
from toll_opt.io.reading import Reading
from toll_opt.io.sheets import read_grid
from toll_opt.network import Network
from toll_opt.oracles.interface import Policy
from toll_opt.oracles.policies.fixed import FixedTolls, TimeOfDayTolls

_TIMED = re.compile(r"(?P<name>.+) (?P<kind>at|reaching) (?P<time>-?\d+(\.\d+)?(e[+-]\d+)?)")


def toll_table(policies: Mapping[str, Policy], network: Network) -> pd.DataFrame | None:
    """The columns of those policies that are fixed tolls or schedules, if there are any."""
    columns = {}
    for name, policy in policies.items():
        if isinstance(policy, FixedTolls):
            columns[name] = network.link_vector(policy.tolls)
        elif isinstance(policy, TimeOfDayTolls):
            kind = "reaching" if policy.interpolate else "at"
            for k, time in enumerate(policy.times):
                tolls = {link: row[k] for link, row in policy.tolls.items()}
                columns[f"{name} {kind} {time:.10g}"] = network.link_vector(tolls)
    return network.link_table(columns) if columns else None


def read_policy(
    path: str | Path, network: Network, column: str | None = None
) -> FixedTolls | TimeOfDayTolls:
    """Fixed tolls or a schedule, from a table of tolls. `column` picks a column or a schedule."""
    grid = read_grid(Path(path), Reading())
    top = grid.header_row(["link"]) or grid.header_row(["from", "to"]) or 0
    header = grid.rows[top] if grid.rows else []
    timed = [match for cell in header if (match := _TIMED.fullmatch(cell))]
    names = list(dict.fromkeys(match["name"] for match in timed))
    if column is None and timed:
        others = [cell for cell in header if cell not in ("link", "from", "to", "")]
        others = [cell for cell in others if not _TIMED.fullmatch(cell)]
        if len(names) > 1 or others:
            raise InputError(
                f"{grid.source} has several schemes: {listing([*others, *names])}. Name the "
                "column to use."
            )
        column = names[0]
    if column not in names:
        tolls = read_tolls(path, network, column).tolist()
        return FixedTolls({a: toll for a, toll in zip(network.links, tolls, strict=True) if toll})
    own = sorted((m for m in timed if m["name"] == column), key=lambda m: float(m["time"]))
    if len({match["kind"] for match in own}) > 1:
        raise InputError(f"{grid.source}: '{column}' has both 'at' and 'reaching'. Use one.")
    by_time = [read_tolls(path, network, match[0]).tolist() for match in own]
    rows = zip(network.links, zip(*by_time, strict=True), strict=True)
    return TimeOfDayTolls(
        [float(match["time"]) for match in own],
        {link: row for link, row in rows if any(row)},
        interpolate=own[0]["kind"] == "reaching",
    )
