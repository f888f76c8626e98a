"""Which links are open to cars, by GMNS's `allowed_uses` or AequilibraE's `modes`."""

import re

import numpy as np

from toll_opt.io.reading import warn
from toll_opt.io.table import Table

USE_ROLES = ("allowed_uses", "modes")
_ANY_CAR = frozenset({"all", "auto", "car", "cars", "drive"})
_NO_CAR = frozenset(
    {"walk", "pedestrian", "foot", "bike", "bicycle", "bus", "rail", "tram", "transit"}
    | {"parking", "shoulder", "closed"}
)
_CAR_LETTER = "c"  # AequilibraE gives each mode a letter


def open_to_cars(links: Table, lettered: bool) -> Table:
    """The links, less those that admit no cars.

    A link that admits only some cars stays open to all, and the column is then named as unused.
    `lettered` says that `modes` has a letter for each mode.
    """
    for role in filter(links.filled, USE_ROLES):
        cells = links.codes(role)
        by_letter = lettered and role == "modes"
        verdict = {cell: _admits_cars(cell, by_letter) for cell in set(cells)}
        closed = np.array([verdict[cell] is False for cell in cells])
        fact = f"{links.where(np.flatnonzero(closed).tolist())}: {role} admits no cars"
        links.note(role, "links that admit no cars are left out")
        if closed.all():
            links.note(role, "it admits no cars on any link, so every link is read", "unused")
            continue
        if None in verdict.values():
            links.note(role, "links for some vehicles only are read as open to all", "unused")
        if closed.any():
            warn(
                f"{fact}, so those links are left out. "
                f"To keep them, leave out the column (--ignore {links.header(role)})."
            )
            links = links.take(np.flatnonzero(~closed))
    return links


def _admits_cars(cell: str, by_letter: bool) -> bool | None:
    """None where that depends on the kind of car."""
    words = set(re.findall(r"\w+", cell))
    if not words or words & _ANY_CAR:
        return True
    if words <= _NO_CAR:
        return False
    return _CAR_LETTER in cell if by_letter else None
