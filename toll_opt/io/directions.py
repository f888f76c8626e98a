"""From a row for each road to a row for each direction in which it may be driven."""

from collections import Counter
from dataclasses import replace

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.io.missing import is_missing
from toll_opt.io.reading import warn
from toll_opt.io.table import NO, TOTALS, YES, Table
from toll_opt.io.vocabulary import SIDES
from toll_opt.network.arrays import BoolArray, IntArray
from toll_opt.network.graph import default_link_ids

FORWARD = 1
BOTH = 0
BACKWARD = -1

_WORDS = {
    **dict.fromkeys(("ab", "ft", "forward", "oneway", "one-way", "one way", "one_way"), FORWARD),
    **dict.fromkeys(("both", "b", "twoway", "two-way", "two way", "two_way"), BOTH),
    **dict.fromkeys(("-1", "ba", "tf", "backward", "reverse"), BACKWARD),
}
_YES_IS_ONE_WAY = dict.fromkeys(YES, FORWARD) | dict.fromkeys(NO, BOTH)
# What each role's codes mean. Of several such columns, the first here is read.
_CODES = {
    "directed": _YES_IS_ONE_WAY | {"": FORWARD},
    "direction": _WORDS | {"1": FORWARD, "0": BOTH, "": FORWARD},
    "oneway": _WORDS | _YES_IS_ONE_WAY | {"": BOTH},  # a blank is two-way in OpenStreetMap
    "two_way": dict.fromkeys(YES, BOTH) | dict.fromkeys(NO, FORWARD) | {"": FORWARD},
}
_FROM_TO_BOTH = {"f": FORWARD, "t": BACKWARD}  # beside B, these are not false and true
_LEGENDS = {
    "directed": "1 for one way, or 0 for both",
    "direction": "1 for a to b, 0 for both ways, or -1 for b to a",
    "oneway": "yes, no, or -1 for b to a",
    "two_way": "yes or no",
}
DIRECTION_ROLES = tuple(_CODES)
# The roles that may have a column for each direction, such as `capacity_ab` and `capacity_ba`.
BY_SIDE = (
    *("capacity", "lane_capacity", "lanes", "free_flow_time", "speed"),
    *("length", "toll", "b", "alpha", "power", "j", "preload"),
)


def directed_links(roads: Table) -> Table:
    """A row for each link, with its `link` id, its own ends, and its own side's figures.

    A two-way road's reverse link follows it.
    """
    roads.refuse_missing_ids("from", "to")
    tails = roads.ids("from")
    heads = roads.ids("to")
    way = _ways(roads, list(zip(tails, heads, strict=True)))
    rows = np.repeat(np.arange(len(roads)), np.where(way == BOTH, 2, 1))
    is_second = np.diff(rows, prepend=-1) == 0
    is_back = is_second | (way[rows] == BACKWARD)
    order = list(zip(rows.tolist(), is_back.tolist(), strict=True))
    starts = [heads[row] if back else tails[row] for row, back in order]
    ends = [tails[row] if back else heads[row] for row, back in order]
    if roads.filled("link"):
        own = roads.ids("link")
        counts = Counter(own)
        mend = (
            f"It is repeated: give each once, or go by the ends (--ignore {roads.header('link')})."
        )
        roads.refuse([counts[link] > 1 for link in own], "link", mend)
        totals = [link.lower() in TOTALS for link in own]
        roads.refuse(totals, "link", "A row of totals is no link: remove it.")
        ids = [
            own[r] + ":reverse" * second for r, second in zip(rows, is_second.tolist(), strict=True)
        ]
    else:
        ids = list(default_link_ids(starts, ends))
    links = roads.take(rows)
    links = replace(links, cells={**links.cells, "link": ids, "from": starts, "to": ends})
    for role in BY_SIDE:
        links = _merge_sides(links, role, is_back)
    return links


def _ways(roads: Table, ends: list[tuple[str, str]]) -> IntArray:
    """Which way each road may be driven."""
    for role in filter(roads.filled, DIRECTION_ROLES):
        codes = roads.codes(role)
        meaning = _CODES[role] | (_FROM_TO_BOTH if "b" in codes else {})
        if role == "direction" and not any(c in meaning or c.isdecimal() for c in {*codes} - {""}):
            roads.note(role, f"it should be {_LEGENDS[role]}", "unused")  # northbound, say
            continue
        mend = f"Write {_LEGENDS[role]}; or leave the column out (--ignore)."
        roads.refuse([code not in meaning for code in codes], role, mend)
        roads.note(role, _LEGENDS[role])
        if role != "directed" and (blank := [row for row, code in enumerate(codes) if not code]):
            taken = "two-way" if meaning[""] == BOTH else "one-way"
            warn(f"{roads.where(blank)}: {role} is blank, so the road is taken to be {taken}.")
        for other in DIRECTION_ROLES[DIRECTION_ROLES.index(role) + 1 :]:
            roads.note(other, f"'{roads.header(role)}' is read instead")
        way = np.array([meaning[code] for code in codes], np.int64)
        return way if role == "directed" else _without_doubles(roads, role, way, ends)
    return _ways_by_figures(roads)


def _without_doubles(
    roads: Table, role: str, way: IntArray, ends: list[tuple[str, str]]
) -> IntArray:
    """OSMnx and others mark a street as two-way, and yet give each direction a row of its own."""
    two_way = {ends[row] for row in np.flatnonzero(way == BOTH) if len(set(ends[row])) == 2}
    mirrored = [row for row, pair in enumerate(ends) if pair in two_way and pair[::-1] in two_way]
    all_mirrored = all(pair[::-1] in two_way for pair in two_way)
    if not mirrored or (role == "direction" and not all_mirrored):  # a few are parallel roads
        return way
    if role != "direction" and all_mirrored:
        roads.note(role, "each direction has its own row already")
        return np.where(way == BOTH, FORWARD, way)
    warn(
        f"{roads.where(mirrored)}: these two-way roads join the same nodes, so each direction has "
        f"two links. If a row is one direction, leave out '{roads.header(role)}' (--ignore)."
    )
    return way


def _ways_by_figures(roads: Table) -> IntArray:
    """With no column of directions, a side is open if it has a figure of its own."""
    for role in ("capacity", "lane_capacity", "lanes", "free_flow_time", "speed"):
        if roads.filled(f"{role}_ba") and f"{role}_ab" in roads:
            ab, ba = (roads.numbers(f"{role}_{side}", 0.0, infinite=True) > 0 for side in SIDES)
            warn(
                f"{roads.source} has no column of directions, so a road runs from b to a "
                f"wherever '{roads.header(f'{role}_ba')}' is positive."
            )
            return np.select([ab & ba, ba], [BOTH, BACKWARD], FORWARD)
    return np.full(len(roads), FORWARD)


def _merge_sides(links: Table, role: str, is_back: BoolArray) -> Table:
    """One column for a role: each link's own side's cell, or else the cell for both sides."""
    sides = [f"{role}_{side}" for side in SIDES]
    if not any(side in links for side in sides):
        return links
    names = [name for name in (*sides, role) if name in links]
    if len({links.unit_of(name).casefold() for name in names} - {""}) > 1:
        headers = listing(map(links.header, names))
        raise InputError(f"{links.source}: {headers} are in different units. Use one.")
    ab, ba, both = (links.cells.get(name, [""] * len(links)) for name in (*sides, role))
    own = [ba[i] if back else ab[i] for i, back in enumerate(is_back.tolist())]
    merged = [
        common if is_missing(cell) and common else cell
        for cell, common in zip(own, both, strict=True)
    ]
    if is_back.any() and sides[1] not in links and role not in links:
        warn(f"{links.source}: '{links.header(sides[0])}' has no column for the other direction.")
    entries = [entry for name in names for entry in links.entries.get(name, ())]
    doubt = " ".join(links.doubts[name] for name in names if name in links.doubts)
    return replace(
        links,
        cells={**links.cells, role: merged},
        entries={**links.entries, role: entries},
        doubts={**links.doubts, role: doubt} if doubt else links.doubts,
    )
