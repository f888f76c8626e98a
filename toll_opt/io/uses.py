"""Who may use each link, by GMNS's `allowed_uses` or AequilibraE's `modes`.

A *use* is GMNS's word for a kind of traffic, such as `sov`, `truck` or `walk`. A class of traveller
has one use. Trips without classes, and classes whose use is unknown, go wherever cars may.
"""

import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple, TypeAlias

import numpy as np

from toll_opt.errors import listing
from toll_opt.io.reading import warn
from toll_opt.io.table import Table
from toll_opt.network.arrays import BoolArray

ClassUses: TypeAlias = Mapping[str, str | None]  # each class's use, if one was stated
Words: TypeAlias = frozenset[str]

USE_ROLES = ("allowed_uses", "modes")
CLOSED = "closed"  # TAPLite's word for a road that is shut
_ANY_MOTOR = frozenset({"auto", "drive"})
_ANY_CAR = _ANY_MOTOR | {"car", "cars"}
_NO_CAR = frozenset(
    {"walk", "pedestrian", "foot", "bike", "bicycle", "bus", "rail", "tram", "transit"}
    | {"parking", "shoulder", "none", CLOSED}
)
_KIND_OF_CAR = re.compile(r"sov|hov\d*\+?|cars?|auto")
_HEAVY = frozenset({"truck", "trk", "hgv", "bus"})
_CAR_LETTER = "c"  # AequilibraE gives each mode a letter


class Vehicle(NamedTuple):
    """A row of GMNS's `use_definition`."""

    pce: float = 1.0
    occupancy: float = 1.0


@dataclass(frozen=True)
class Uses:
    """What GMNS's `use_definition` and `use_group` tables define, in lower case."""

    vehicles: Mapping[str, Vehicle] = field(default_factory=dict)
    groups: Mapping[str, Words] = field(default_factory=dict)

    def spelled_out(self, words: Words) -> Words:
        """The uses that these words stand for. Groups may hold groups."""
        reached = set(words)
        while more := {w for word in reached for w in self.groups.get(word, ())} - reached:
            reached |= more
        return frozenset(word for word in reached if word == "all" or word not in self.groups)


@dataclass(frozen=True)
class Access:
    """The links that each class may not use, and those that are shut to all."""

    banned: Mapping[str, Sequence[str]] = field(default_factory=dict)
    closed: Sequence[str] = ()


def words_of(cell: str) -> Words:
    """The items of a list such as `sov;hov2` or `WALK, BIKE`."""
    return frozenset(re.findall(r"[^\s,;|/\[\]'\"]+", cell.lower()))


def open_links(
    links: Table, lettered: bool, uses: Uses, classes: ClassUses
) -> tuple[Table, Access]:
    """The links less those that no trip may use, and who is kept off the others.

    `lettered` says that `modes` has a letter for each mode.
    """
    role = next(filter(links.filled, USE_ROLES), None)
    if role is None:
        return links, Access()
    cells = links.codes(role)
    column = _UseColumn(cells, lettered and role == "modes", uses)
    use_of = {name: column.use_of(name, use) for name, use in classes.items()} or {"": None}
    barred = {name: column.bars(use, {*use_of.values()} - {use}) for name, use in use_of.items()}
    unusable = np.all(list(barred.values()), axis=0)
    if unusable.all():
        links.note(role, "it admits the trips on no link, so every link is read", "unused")
        return links, Access()

    links.note(role, "who may use each link")
    if doubt := column.doubt(use_of, ~unusable):
        links.note(role, doubt, "unused")
    # Among classes, a road that is shut keeps its place in the tables, as one with bans does.
    shut = np.array([cell == CLOSED and bool(classes) for cell in cells])
    ids = links.cells["link"]
    banned = {name: list(compress(ids, barred[name] & ~unusable)) for name in classes}
    left_out = unusable & ~shut
    if left_out.any():
        warn(
            f"{links.where(np.flatnonzero(left_out).tolist())}: {role} admits no "
            f"{'class' if classes else 'cars'}, so those links are left out. "
            f"To keep them, leave out the column (--ignore {links.header(role)})."
        )
        links = links.take(np.flatnonzero(~left_out))
    return links, Access(banned, list(compress(ids, shut)))


class _UseColumn:
    """A column of uses, with each distinct cell's groups spelled out."""

    def __init__(self, cells: Sequence[str], by_letter: bool, uses: Uses) -> None:
        self.cells = cells
        self.by_letter = by_letter
        self.words = {
            cell: frozenset(cell) if by_letter else uses.spelled_out(words_of(cell))
            for cell in set(cells)
        }
        self.named = frozenset().union(*self.words.values())
        self.known = self.named | uses.vehicles.keys() | _HEAVY

    def use_of(self, name: str, stated: str | None) -> str | None:
        """A class's use: as stated, or else its name if that is a use."""
        use = (stated or name).lower()
        is_use = not self.by_letter and (use in self.known or _KIND_OF_CAR.fullmatch(use))
        return use if stated or is_use else None

    def bars(self, use: str | None, taken: Set[str | None]) -> BoolArray:
        """Whether each link is closed to this use, or to all cars if there is none.

        A word that is `taken` by another class is that class's alone, even `auto`.
        """
        is_open = {
            cell: not words or "all" in words or self._admits(words - taken if use else words, use)
            for cell, words in self.words.items()
        }
        return np.array([not is_open[cell] for cell in self.cells])

    def _admits(self, words: Words, use: str | None) -> bool:
        if self.by_letter:
            return (use or _CAR_LETTER) in words
        if use is None:
            return not words <= _NO_CAR
        if any(use in (word, word.rstrip("+"), word.rstrip("+0123456789")) for word in words):
            return True  # `hov` stands for `hov2` and `hov3+`
        if _KIND_OF_CAR.fullmatch(use):
            return bool(words & _ANY_CAR) or (use in _ANY_CAR and "sov" in words)
        # `auto` takes in lorries too, unless the column names them on their own.
        return use not in self.named and bool(words & (_ANY_MOTOR if use in _HEAVY else _ANY_CAR))

    def doubt(self, use_of: ClassUses, is_open: BoolArray) -> str | None:
        """What the column tells apart among open links, but trips of no known use can't heed."""
        vague = [name for name, use in use_of.items() if use is None]
        lists = [self.words[cell] for cell in set(compress(self.cells, is_open))]
        if not vague:
            return None
        for_some = not self.by_letter and any(
            words and not words & {"all", "sov", *_ANY_CAR} for words in lists
        )
        if vague == [""]:
            return "links for some vehicles only are read as open to all" if for_some else None
        limited = [words for words in lists if words and "all" not in words] or [frozenset()]
        varying = frozenset.union(*limited) - frozenset.intersection(*limited)
        if for_some or varying - _NO_CAR - _ANY_CAR - {"sov", *use_of.values()}:
            return f"classes {listing(vague)} go wherever any car may: give each its use"
        return None
