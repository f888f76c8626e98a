"""Tables that give a figure for some of a network's links, such as tolls."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from toll_opt.errors import InputError, listing, unknown
from toll_opt.io.columns import match_columns, plain
from toll_opt.io.reading import Reading, naming, warn
from toll_opt.io.sheets import read_grid
from toll_opt.io.table import Table
from toll_opt.io.units import is_unit, split_unit
from toll_opt.network import Network, Problem
from toll_opt.network.arrays import FloatArray

LINK_NAMES = ("link", "from", "to")
_IN_MONEY = "tollinmoney"  # the header under which results repeat a toll that is in time
_MONEY = re.compile(r"[$€£¥]|\b(usd|eur|gbp|cad|aud|chf|dollars?|euros?|pounds?|money)\b")
_CENTS = re.compile(r"¢|\b(cents?|pence|ct)\b")
_RATE = re.compile(r"(/|\bper )\s*(km|kilomet|mi|m\b|ft)")


class ClassTolls(NamedTuple):
    """The arguments of `assign` that a toll file gives.

    Attributes:
        tolls: by link, for all.
        class_tolls: by class and link, what a vehicle pays on top; `None` if all pay `tolls`.
    """

    tolls: FloatArray
    class_tolls: FloatArray | None = None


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
    columns, as in the `tolls.csv` that a comparison writes. The figures are taken as they stand:
    `read_class_tolls` also heeds their unit.
    """
    file = _TollFile(Path(path), network, encoding, decimal)
    return np.nan_to_num(file.tolls(file.choose(column, file.spare)))


def read_class_tolls(
    path: str | Path,
    problem: Problem,
    column: str | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> ClassTolls:
    """A table's tolls, in the problem's unit of tolls, and by class where it gives them so.

    A class's own tolls are in a column such as `toll_lorry` or `lorry`, or in rows whose `class`
    is its name. They are all that one vehicle pays. Elsewhere it pays the toll for all, times its
    toll factor.

    Raises:
        InputError: if a header shows a unit that can't be turned into the problem's.
    """
    file = _TollFile(Path(path), problem.network, encoding, decimal)
    names = [member.name for member in problem.classes]
    common, own = file.class_columns(column, names)

    def read(header: str, name: str | None) -> FloatArray:
        return file.tolls(header, name, names) * _unit_factor(file, header, problem)

    tolls = np.nan_to_num(read(common, None)) if common else np.zeros(len(problem.network.links))
    if common and names and file.class_column:
        own = dict.fromkeys(names, common) | own
    if not own:
        return ClassTolls(tolls)
    extra = np.zeros((len(names), tolls.size))
    for row, member in zip(extra, problem.classes, strict=True):
        if member.name in own:
            paid = read(own[member.name], member.name)
            row[:] = np.nan_to_num(paid - member.toll_factor * tolls)
    return ClassTolls(tolls, extra)


class _TollFile:
    """A table whose rows name links. Its `spare` columns may hold tolls."""

    def __init__(
        self, path: Path, network: Network, encoding: str | None, decimal: str | None
    ) -> None:
        self.network = network
        self.grid = read_grid(path, Reading.of({"encoding": encoding, "decimal": decimal}))
        self.keys = ["from", "to"] if self.grid.header_row(["from", "to"]) is not None else ["link"]
        self.header = self.grid.header(self.keys)
        taken = match_columns(self.header, LINK_NAMES).values()
        others = [cell for i, cell in enumerate(self.header) if cell and [i] not in taken]
        self.class_column = next((cell for cell in others if plain(cell) == "class"), None)
        self.spare = [cell for cell in others if cell != self.class_column]

    def choose(self, column: str | None, among: Sequence[str]) -> str:
        """The header of the tolls: the one named, or `toll`, or the only one that may be."""
        source = self.grid.source
        if column is not None:
            choices = [cell for cell in among if cell.casefold() == column.casefold()]
            if not choices:
                raise InputError(f"{source}: {unknown('column', column, self.spare)}")
        else:
            choices = [cell for cell in among if plain(cell) in ("toll", "tolls")]
            choices = choices or [cell for cell in among if not _is_result(cell)]
        if not choices:
            raise InputError(f"{source} has no column of tolls. Add one called 'toll'.")
        if len(choices) > 1:
            raise InputError(
                f"{source} has several columns that may be tolls: {listing(choices, 12)}. "
                "Name the column to use."
            )
        rivals = [c for c in among if "toll" in plain(c) and plain(c) != _IN_MONEY]
        if column is None and (rivals := [cell for cell in rivals if cell != choices[0]]):
            warn(f"{source}: '{choices[0]}' is read, and not {listing(map(repr, rivals))}.")
        return choices[0]

    def class_columns(
        self, column: str | None, names: Sequence[str]
    ) -> tuple[str | None, dict[str, str]]:
        """The header of the toll for all, if there is one, and those of classes' own tolls."""
        stems = [column] if column else ["toll", ""]
        own = {
            name: cell
            for name in names
            for cell in self.spare
            if plain(cell) in {plain(stem + name) for stem in stems}
        }
        rest = [cell for cell in self.spare if cell not in own.values()]
        if not own:
            return self.choose(column, rest), own
        common = next((cell for cell in rest if plain(cell) == plain(stems[0])), None)
        strays = [c for c in rest if c != common and plain(c).startswith(plain(stems[0]))]
        if strays:
            raise InputError(
                f"{self.grid.source}: {listing(map(repr, strays))} is the toll of no class. "
                f"The classes are {listing(names)}: correct the header, or remove the column."
            )
        if common is None and (free := [name for name in names if name not in own]):
            warn(f"{self.grid.source} has no tolls for classes {listing(free)}, so they pay none.")
        return common, own

    def tolls(self, header: str, name: str | None = None, names: Sequence[str] = ()) -> FloatArray:
        """A column by link, with NaN where it gives nothing.

        If rows have a class, which must be among `names`, only those of this one are read.
        """
        top = self.grid.header_row(self.keys) or 0
        links = self.grid.table(self.keys, [key for key in LINK_NAMES if key not in self.keys])
        wanted = filter(None, [header, self.class_column])
        table = self.grid.below(top, {cell: self.header.index(cell) for cell in wanted})
        values = table.numbers(header, np.nan, "any")
        if self.class_column:
            codes = table.codes(self.class_column)
            known = {"", "all", *map(str.lower, names)}
            mend = f"The classes are {listing(names)}." if names else "There are no classes here."
            table.refuse([code not in known for code in codes], self.class_column, mend)
            own = {name.lower()} if name else known - set(map(str.lower, names))
            rows = np.flatnonzero([code in own for code in codes])
            links = links.take(rows)
            values = values[rows]
        vector = np.full(len(self.network.links), np.nan)
        named = named_links(links, self.network)
        with naming(self.grid.source):
            self.network.link_vector(dict(zip(named, np.nan_to_num(values).tolist(), strict=True)))
        vector[self.network.positions(named)] = values
        return vector


def _is_result(header: str) -> bool:
    """Whether it is one of the columns that results put beside their tolls."""
    return header.lower().partition("_")[0] in ("flow", "time")


def _unit_factor(file: _TollFile, header: str, problem: Problem) -> float:
    """What turns a column into the problem's unit of tolls, going by its header."""
    words = header.lower().replace("_", " ")
    for member in problem.classes:
        words = words.removesuffix(f" {member.name.lower().replace('_', ' ')}")
    where = f"{file.grid.source}, column '{header}'"
    if _RATE.search(words):
        raise InputError(f"{where}: this is a rate. Multiply it by each link's length.")
    if not problem.classes:
        return _time_per_unit(where, words, problem.value_of_time)
    pays = f"class '{problem.classes[0].name}' pays tolls in the money of its value of time"
    if _CENTS.search(words):
        raise InputError(f"{where}: the tolls are in cents, but {pays}. Give them in that money.")
    if plain(header) == "toll" and _IN_MONEY in map(plain, file.spare):
        raise InputError(f"{where}: the tolls are in time, but {pays}. Use --column toll_in_money.")
    if is_unit("time", split_unit(words, "time")[1]) or re.search(r"\btime\b", words):
        raise InputError(f"{where}: the tolls are in time, but {pays}. Give them in money.")
    return 1.0


def _time_per_unit(where: str, words: str, value_of_time: float | None) -> float:
    if _MONEY.search(words) and value_of_time and not _CENTS.search(words):
        return 1 / value_of_time
    if _MONEY.search(words) or _CENTS.search(words):
        warn(
            f"{where}: the tolls seem to be money, but without classes they are taken as time. To "
            "have them converted, give them in the money of a study's value_of_time."
        )
    return 1.0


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
