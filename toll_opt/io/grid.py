"""The cells of a CSV file, a sheet or a frame, and the search for the header among them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.errors import InputError, listing, unknown
from toll_opt.io.columns import find_header, match_columns, plain, rank_columns, unit_of
from toll_opt.io.delimited import TITLE_ROWS
from toll_opt.io.ledger import Entry
from toll_opt.io.missing import is_missing
from toll_opt.io.numbers import Typed, parse_number
from toll_opt.io.reading import Reading, TableKind, warn
from toll_opt.io.table import SHOWN_CHARACTERS, Table
from toll_opt.io.vocabulary import LABEL_ROLES, neutral_value, why_harmless

_MISSPELLING = 0.8  # how like a role's name a header must be for the role to be suggested
# Some tools end a row at its last value, and these columns are often last and empty.
_OFTEN_EMPTY = frozenset(
    {"allowed_uses", "modes", "node_type", "centroid", "toll", "nodes"}
    | {"geometry", "geometry_id", "dir_flag"}
)


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty.

    Attributes:
        chosen: the header that the user chose for each role.
        lines, unit, semicolons: as in `Table`.
    """

    source: str
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    reading: Reading
    unit: str = "line"
    semicolons: bool = False
    chosen: Mapping[str, str] = field(default_factory=dict)

    @property
    def decimal(self) -> str | None:
        """The decimal mark, if the user named it."""
        return self.reading.decimal

    def holding(self, kind: TableKind | None) -> "Grid":
        """The grid, with the user's choice of columns for this kind of table."""
        return replace(self, chosen=self.reading.chosen(kind))

    def header_row(self, required: Sequence[str]) -> int | None:
        """The first row that names all these columns."""
        for i, row in enumerate(self.rows[:TITLE_ROWS]):
            if len(match_columns(row, required, self.chosen)) == len(required):
                return i
        return None

    def header(self, required: Sequence[str]) -> Sequence[str]:
        """The cells of the header, which must have these columns."""
        return self.rows[self._top(required)]

    def table(self, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
        """The columns that have these roles. Every column is entered in the reading's account."""
        top = self._top(required)
        header = self.rows[top]
        self._check_chosen(top, [*required, *optional])
        heeded = ["" if self.reading.ignores(cell) else cell for cell in header]
        entries = [Entry(self.source, cell or f"column {i + 1}") for i, cell in enumerate(header)]
        columns = {}
        doubts = {}
        for role, ranks in rank_columns(heeded, [*required, *optional], self.chosen).items():
            best = ranks[0] if role in self.chosen else self._first_filled(top, ranks)
            columns[role] = best[0]
            if not all(self._agree(top, best[0], other) for other in best[1:]):
                doubts[role] = (
                    f"{self.where(top)}: columns {listing(header[i] for i in best)} could each be "
                    f"{role}. Say which (--map, or [columns] in a study), or rename the others."
                )
            self._enter_role(top, entries, role, best[0], [i for rank in ranks for i in rank])
        if lacking := [role for role in required if role not in columns]:
            raise InputError(f"{self.source}: {listing(lacking)} is needed, so can't be ignored.")
        spare = [i for i in range(len(header)) if i not in columns.values()]
        for i in spare:
            self._enter_spare(top, entries[i], i, [r for r in optional if r not in columns])
        self.reading.progress.entries.extend(
            entry for entry, cell in zip(entries, header, strict=True)
            if cell or entry.remark != "empty"
        )  # fmt: skip
        return replace(
            self.below(top, columns),
            entries={role: [entries[i]] for role, i in columns.items()},
            doubts=doubts,
            spare=[header[i] for i in spare if entries[i].status == "unused"],
        )

    def below(self, top: int, columns: Mapping[str, int]) -> Table:
        """The rows under a header, with the columns at these positions."""
        width = max(i for i, cell in enumerate(self.rows[top]) if cell) + 1
        body = self.rows[top + 1 :]
        least = max((i for name, i in columns.items() if name not in _OFTEN_EMPTY), default=0) + 1
        for i, row in enumerate(body, top + 1):
            if len(row) < least or any(row[width:]):
                raise InputError(
                    f"{self.where(i)}: the row has {len(row)} cells under {width} headers. Look "
                    "for a missing or stray delimiter, a note among the rows, or a file cut short."
                )
        if ragged := [self.lines[i] for i, row in enumerate(body, top + 1) if len(row) < width]:
            warn(
                f"{self.source}, {self.unit} {listing(ragged)}: there are fewer cells than "
                "headers. Check that only the last are missing, and that the file is not cut short."
            )
        cells = {name: self._column(top, i) for name, i in columns.items()}
        lines = self.lines[top + 1 :]
        return Table(self.source, cells, lines, self.unit, self.decimal, self.semicolons)

    def where(self, row: int) -> str:
        """The source and the line of a row, for a message."""
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def _top(self, required: Sequence[str]) -> int:
        top = self.header_row(required)
        if top is not None:
            return top
        if not self.rows:
            raise InputError(f"{self.source} is empty. It needs columns {listing(required)}.")
        found = [match_columns(row, required, self.chosen) for row in self.rows[:TITLE_ROWS]]
        best = max(found, key=len)
        header = (cell[:SHOWN_CHARACTERS] for cell in self.rows[found.index(best)])
        raise InputError(
            f"{self.source} has no column for {listing(r for r in required if r not in best)}; "
            f"its header seems to be: {listing(header, 12)}. Add the column, or say which it is "
            "(--map, or [columns] in a study)."
        )

    def _check_chosen(self, top: int, roles: Sequence[str]) -> None:
        for role, name in self.chosen.items():
            if role not in roles:
                raise InputError(f"{self.source}: {unknown('role', role, roles)}")
            if not find_header(self.rows[top], name):
                raise InputError(f"{self.where(top)}: {unknown('column', name, self.rows[top])}")

    def _column(self, top: int, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for row in self.rows[top + 1 :]]

    def _is_empty(self, top: int, position: int) -> bool:
        return all(map(is_missing, self._column(top, position)))

    def _first_filled(self, top: int, ranks: list[list[int]]) -> list[int]:
        """The best of the columns that could have a role. An empty one outranks nothing."""
        filled = ([i for i in rank if not self._is_empty(top, i)] for rank in ranks)
        return next(filter(None, filled), ranks[0][:1])

    def _agree(self, top: int, first: int, second: int) -> bool:
        pairs = zip(self._column(top, first), self._column(top, second), strict=True)
        return all(a == b or a.removesuffix(".0") == b.removesuffix(".0") for a, b in pairs)

    def _enter_role(
        self, top: int, entries: list[Entry], role: str, winner: int, candidates: list[int]
    ) -> None:
        """Account for the column that has a role, and for those that it outranks."""
        entry = entries[winner]
        entry.role = role
        entry.unit = unit_of(entry.column, role)
        if self._is_empty(top, winner):
            entry.status = "harmless"
            entry.remark = "empty"
        for i in candidates:
            if i != winner and not entries[i].role:
                entries[i].remark = f"'{entry.column}' is read instead"
                if role in LABEL_ROLES or role in self.chosen or self._agree(top, winner, i):
                    entries[i].status = "harmless"

    def _enter_spare(self, top: int, entry: Entry, position: int, vacant: list[str]) -> None:
        """Account for a column without a role: it is harmless for some reason, or stays unused."""
        name = plain(self.rows[top][position])
        if reason := self._why_harmless(top, position, name):
            entry.status = "harmless"
            entry.remark = reason
        elif not entry.remark:
            roles = {plain(role): role for role in vacant}
            if close := get_close_matches(name, roles, 1, _MISSPELLING):
                entry.remark = f"Is it '{roles[close[0]]}'?"

    def _why_harmless(self, top: int, position: int, name: str) -> str | None:
        if self.reading.ignores(self.rows[top][position] or f"column {position + 1}"):
            return "ignored, as asked"
        if self._is_empty(top, position):
            return "empty"
        if not name and position == 0:
            return "a label"  # the index that pandas and R write
        if (neutral := neutral_value(name)) is not None:
            values = {
                parse_number(c) for c in set(self._column(top, position)) if not is_missing(c)
            }
            if values == {neutral}:
                return f"always {neutral:g}"
        return why_harmless(name)


def grid_of(source: str, values: Iterable[Iterable[Any]], reading: Reading, first: int = 1) -> Grid:
    """A grid from rows of Python values, which are numbered from `first`."""
    numbered = [(i, [cell_text(value) for value in row]) for i, row in enumerate(values, first)]
    kept = [(i, row) for i, row in numbered if any(row)]
    return Grid(source, [row for _, row in kept], [i for i, _ in kept], reading, "row")


def cell_text(value: Any) -> str:
    """A value as text. A whole number loses its `.0`, since it may be an id."""
    if isinstance(value, str):
        return value.strip()
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return Typed(repr(float(value)).removesuffix(".0"))
    return str(value)
