"""How a header is matched to roles."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cache, lru_cache

from toll_opt.io.units import split_unit
from toll_opt.io.vocabulary import FORMATS, QUANTITY, SIDES, SYNONYMS

_LONGEST_HEADER = 200  # characters; a longer cell is data


def plain(header: str) -> str:
    """A header without its case, its punctuation and any unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", header[:_LONGEST_HEADER].casefold())


def split_side(role: str) -> tuple[str, str]:
    """`capacity_ab` as `capacity` and `ab`. A role for both directions has no side."""
    base, _, side = role.rpartition("_")
    return (base, side) if side in SIDES else (role, "")


def unit_of(header: str, role: str) -> str:
    """The unit that a header states, or an empty string."""
    return split_unit(header[:_LONGEST_HEADER], QUANTITY.get(split_side(role)[0]))[1]


def has_headers(header: Sequence[str], names: Collection[str]) -> bool:
    """Whether all these names are among the headers, as they are in some tool's format."""
    return set(map(plain, names)) <= set(map(plain, header))


def find_header(header: Sequence[str], name: str) -> list[int]:
    """The positions of a header that the user named: as written, or else loosely."""
    exact = [i for i, cell in enumerate(header) if cell.casefold() == name.strip().casefold()]
    return exact or [i for i, cell in enumerate(header) if cell and plain(cell) == plain(name)]


def match_columns(
    header: Sequence[str], names: Collection[str], chosen: Mapping[str, str] | None = None
) -> dict[str, list[int]]:
    """For each role found, the positions of the best headers that may mean it."""
    return {role: ranks[0] for role, ranks in rank_columns(header, names, chosen or {}).items()}


def rank_columns(
    header: Sequence[str], roles: Collection[str], chosen: Mapping[str, str]
) -> dict[str, list[list[int]]]:
    """For each role found, the positions of the headers that may mean it, best first.

    The order is: the header that the user has `chosen` for the role, the name that the table's
    format has for it, the role's own name, and its synonyms. Equally good headers share a list.
    """
    picked = {role: find_header(header, name) for role, name in chosen.items()}
    free = [i for i in range(len(header)) if not any(i in at for at in picked.values())]
    own_names = {plain(role) for role in roles}
    formats = [names for marks, names in FORMATS.items() if has_headers(header, marks)]
    found = {}
    for role in roles:
        quantity = QUANTITY.get(split_side(role)[0])
        keys = {i: _key(header[i][:_LONGEST_HEADER], quantity) for i in free}
        ranks = [picked[role]] if role in picked else []
        preferred = [frozenset({plain(names[role])}) for names in formats if role in names]
        barred = own_names - {plain(role)}
        for names in (*preferred, *_names(role)):
            ranks.append([i for i, key in keys.items() if key in names and key not in barred])
            barred |= names
        if any(ranks):
            found[role] = [positions for positions in ranks if positions]
    if "to" in roles and "to" not in found and has_headers(header, "ab"):
        found["to"] = [find_header(header, "b")]  # beside A, B is a node and not BPR's coefficient
        others = [positions for positions in found.pop("b", ()) if positions not in found["to"]]
        if others:
            found["b"] = others
    return found


@lru_cache(maxsize=4096)
def _key(header: str, quantity: str | None) -> str:
    return plain(split_unit(header, quantity)[0])


@cache
def _names(role: str) -> list[frozenset[str]]:
    """A role's plain names, rank by rank."""
    base, side = split_side(role)
    if side:
        return [
            frozenset(affixed for name in names for affixed in (side + name, name + side))
            for names in _names(base)
        ]
    ranks = [frozenset(map(plain, rank.split())) for rank in SYNONYMS.get(role, "").split("|")]
    is_listed = any(plain(role) in names for names in ranks)
    return ranks if is_listed else [frozenset({plain(role)}), *ranks]
