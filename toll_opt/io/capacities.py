"""Each link's capacity: of all its lanes, over the period of the demand."""

import re

import numpy as np

from toll_opt.io.reading import CapacityPer, Reading, warn
from toll_opt.io.table import Table
from toll_opt.network.arrays import FloatArray

_MOST_A_LANE = 3000  # vehicles an hour; a motorway lane carries some 2,400 at best
_PER_LANE = re.compile(r"lane|\bln\b|pl$", re.IGNORECASE)  # in a unit: veh/h/lane, pcphpl


def capacities(links: Table, usual: CapacityPer, hours: float, reading: Reading) -> FloatArray:
    """Capacities, with NaN where blank. A row's `vdf_cap` wins, then `capacity`, then a lane's.

    Args:
        usual: what `capacity` is of, in the table's format.
        hours: how long the demand lasts, where capacities are hourly and the files say so.
    """
    if not any(role in links for role in ("vdf_cap", "lane_capacity")):
        links.require("capacity")
    stated = reading.capacity_per or (
        "lane" if _PER_LANE.search(links.unit_of("capacity")) else None
    )
    scopes = {"vdf_cap": "link", "capacity": stated or usual, "lane_capacity": "lane"}
    capacity = np.full(len(links), np.nan)
    is_by_lane = False
    for role in filter(links.filled, scopes):
        blank = np.flatnonzero(np.isnan(capacity))
        if not blank.size:
            links.note(role, "another column gives the capacity", "harmless")
            continue
        rows = links if blank.size == len(links) else links.take(blank)
        capacity[blank] = rows.numbers(role, np.nan)
        links.note(
            role, f"of one {scopes[role]}" if scopes[role] == "lane" else "of the whole link"
        )
        if scopes[role] == "lane":
            is_by_lane = True
            is_sure = bool(stated) or role == "lane_capacity"
            capacity[blank] = _of_all_lanes(rows, capacity[blank], is_sure)
    if not is_by_lane:
        _account_for_lanes(links, is_sure=bool(stated) or links.filled("vdf_cap"))
    links.note("vdf_plf", "the peak load factor, which multiplies the capacity")
    with np.errstate(over="ignore"):
        return np.asarray(capacity * hours * links.numbers("vdf_plf", 1.0, "positive"))


def _of_all_lanes(links: Table, by_lane: FloatArray, is_sure: bool) -> FloatArray:
    lanes = links.numbers("lanes", np.nan)
    if unsure := np.flatnonzero((by_lane > 0) & np.isnan(lanes)).tolist():
        warn(
            f"{links.where(unsure)}: capacity is by lane, and lanes is not given. "
            "One lane is assumed."
        )
    excessive = np.flatnonzero((by_lane > _MOST_A_LANE) & (lanes > 1)).tolist()
    if excessive and not is_sure:
        warn(
            f"{links.where(excessive)}: a capacity of {by_lane[excessive].max():g} is too much for "
            "one lane, yet is multiplied by lanes. If it is the whole link's, set capacity_per "
            "(--capacity-per) to 'link'; if not, to 'lane'."
        )
    with np.errstate(over="ignore"):
        return np.asarray(by_lane * np.nan_to_num(lanes, nan=1.0))


def _account_for_lanes(links: Table, is_sure: bool) -> None:
    """Lanes that multiply nothing are harmless only if capacity is surely the whole link's."""
    if is_sure or set(links.cells.get("lanes", ())) <= {"1", "1.0", ""}:
        links.note("lanes", "capacity is the whole link's", "harmless")
    else:
        links.note("lanes", "capacity is taken as the whole link's: see --capacity-per", "unused")
