"""Tables that give a figure for some of a network's links, such as tolls."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from toll_opt.errors import InputError, listing, unknown
from toll_opt.io.columns import match_columns, plain
from toll_opt.io.reading import Reading, naming
from toll_opt.io.sheets import read_grid
from toll_opt.io.table import Table
from toll_opt.network import Network
from toll_opt.network.arrays import FloatArray

LINK_NAMES = ("link", "from", "to")


def read_tolls(
    path: str | Path,
    network: Network,
    column: str | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> FloatArray:
    """A toll for every link, from a table with `link` (or `from` and `to`) and a toll column.

    Links that the table leaves out or leaves blank are free. `column` picks among several
    columns, as in the `tolls.csv` that a comparison writes.
    """
    grid = read_grid(Path(path), Reading.of({"encoding": encoding, "decimal": decimal}))
    keys = ["from", "to"] if grid.header_row(["from", "to"]) is not None else ["link"]
    links = named_links(grid.table(keys, [k for k in LINK_NAMES if k not in keys]), network)
    top = grid.header_row(keys) or 0
    header = grid.rows[top]
    names = match_columns(header, LINK_NAMES)
    spare = [cell for i, cell in enumerate(header) if cell and [i] not in names.values()]
    if column is None:
        choices = [cell for cell in spare if plain(cell) in ("toll", "tolls")]
        choices = choices or [cell for cell in spare if plain(cell) not in ("flow", "time")]
    else:
        choices = [cell for cell in spare if cell.casefold() == column.casefold()]
        if not choices:
            raise InputError(f"{grid.source}: {unknown('column', column, spare)}")
    if not choices:
        raise InputError(f"{grid.source} has no column of tolls. Add one called 'toll'.")
    if len(choices) > 1:
        raise InputError(
            f"{grid.source} has several columns that may be tolls: {listing(choices, 12)}. "
            "Name the column to use."
        )
    tolls = grid.below(top, {choices[0]: header.index(choices[0])}).numbers(choices[0], 0.0, "any")
    with naming(grid.source):
        return network.link_vector(dict(zip(links, tolls.tolist(), strict=True)))


def named_links(table: Table, network: Network) -> list[str]:
    """The link that each row names, by its id or else by its ends."""
    ends = [
        (network.nodes[tail], network.nodes[head])
        for tail, head in zip(network.tail.tolist(), network.head.tolist(), strict=True)
    ]
    has_ends = "from" in table and "to" in table
    given = list(zip(table.ids("from"), table.ids("to"), strict=True)) if has_ends else []
    if "link" in table or not has_ends:
        links = table.ids("link", unique=True)
        strange = [link not in network.link_index for link in links]
        rule = f"The network has no such link; its ids are like '{network.links[0]}'."
        table.refuse(strange, "link", rule)
        moved = [ends[network.link_index[a]] != pair for a, pair in zip(links, given, strict=False)]
        table.refuse(moved, "link", "In this network it joins other nodes: correct the row.")
        return links
    counts = Counter(ends)
    by_ends = dict(zip(ends, network.links, strict=True))
    table = replace(table, cells={"link": [f"{tail}→{head}" for tail, head in given]})
    table.refuse([not counts[pair] for pair in given], "link", "The network has no such link.")
    parallel = [counts[pair] > 1 for pair in given]
    table.refuse(parallel, "link", "Parallel links join these nodes: add a 'link' column of ids.")
    table.ids("link", unique=True)
    return [by_ends[pair] for pair in given]
