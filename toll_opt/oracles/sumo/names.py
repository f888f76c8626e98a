"""Ids that SUMO accepts, for nodes and links that may be called anything."""

import re
from collections.abc import Collection, Iterable

# SUMO's separators, XML's marks, and letters outside ASCII, which netconvert may garble.
# SUMO keeps a leading colon for the inside of junctions.
_FORBIDDEN = re.compile(r"""[^!-~]|[|\\'";,<>&!*?]|^:|^$""")


def unused(name: str, taken: Collection[str]) -> str:
    """The name, with as many underscores after it as make it new."""
    while name in taken:
        name += "_"
    return name


def sumo_ids(names: Iterable[str]) -> dict[str, str]:
    """A distinct id for each name: itself where SUMO allows that, else one that is much like it."""
    names = list(names)
    taken = set(names)
    ids = {}
    for name in names:
        allowed = _FORBIDDEN.sub(_stand_in, name)
        ids[name] = name if allowed == name else unused(allowed, taken)
        taken.add(ids[name])
    return ids


def _stand_in(forbidden: re.Match[str]) -> str:
    return "_" if forbidden[0].isascii() else f"u{ord(forbidden[0]):x}"
