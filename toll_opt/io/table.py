"""Named columns of text, which become ids, numbers or flags with errors that name the line."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Literal, TypeAlias

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.io.ledger import Entry, Status
from toll_opt.io.missing import is_error, is_missing, missing_ids
from toll_opt.io.numbers import decimal_marks, is_ambiguous, parse_number
from toll_opt.io.reading import warn
from toll_opt.network.arrays import BoolArray, FloatArray, IntArray

Sign: TypeAlias = Literal["any", "nonnegative", "positive"]
TOTALS = frozenset({"total", "totals", "grand total", "sum", "all"})
YES = ("1", "true", "t", "yes", "y", "wahr", "vrai", "ja", "oui")
NO = ("0", "false", "f", "no", "n", "falsch", "faux", "nein", "non")
_FLAGS = dict.fromkeys(YES, True) | dict.fromkeys(NO, False)
_SHOWN_CELLS = 4  # in a message
SHOWN_CHARACTERS = 40


def spelled_as(ids: Sequence[str], known: Collection[str]) -> list[str]:
    """Ids as another table has them, where one has 7 and the other 7.0, as pandas may write it."""
    other = {}
    for name in set(ids).difference(known):
        whole = name.removesuffix(".0")
        if whole.isdecimal() and (twin := f"{whole}.0" if name == whole else whole) in known:
            other[name] = twin
    return [other.get(name, name) for name in ids]


@dataclass(frozen=True)
class Table:
    """A table from any source, with its columns by role. Reading a column marks it as used.

    Attributes:
        lines: where each row stands in the source, counted in `unit`s.
        decimal: the decimal mark, if the user named it.
        semicolons: whether semicolons part the cells, which suggests that 1.234 may be 1234.
        entries: the account of the columns behind each role.
        doubts: for a role that several columns could have, the error to raise if it is needed.
        spare: the headers that have no role.
    """

    source: str
    cells: Mapping[str, Sequence[str]]
    lines: Sequence[int]
    unit: str = "line"
    decimal: str | None = None
    semicolons: bool = False
    entries: Mapping[str, Sequence[Entry]] = field(default_factory=dict)
    doubts: Mapping[str, str] = field(default_factory=dict)
    spare: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def filled(self, name: str) -> bool:
        """Whether the column is there, with a value in some row."""
        return not all(map(is_missing, self.cells.get(name, ())))

    def is_used(self, name: str) -> bool:
        """Whether anything has read the column so far."""
        return any(entry.status == "used" for entry in self.entries.get(name, ()))

    def header(self, name: str) -> str:
        """What the source calls the column."""
        return self.entries[name][0].column if self.entries.get(name) else name

    def unit_of(self, name: str) -> str:
        """The column's unit, or an empty string if none is known."""
        return next((entry.unit for entry in self.entries.get(name, ()) if entry.unit), "")

    def note(self, name: str, remark: str, status: Status | None = None) -> None:
        """Say in the account how a column was used, or why it was not."""
        for entry in self.entries.get(name, ()):
            if entry.remark != "empty":
                entry.remark = remark
                entry.status = status or entry.status

    def note_unit(self, name: str, unit: str) -> None:
        """Say in the account which unit a column was taken to be in."""
        for entry in self.entries.get(name, ()):
            entry.unit = unit

    def take(self, rows: IntArray) -> "Table":
        """The table of these rows, in this order."""
        at = rows.tolist()
        cells = {name: [column[i] for i in at] for name, column in self.cells.items()}
        lines = [self.lines[i] for i in at]
        return replace(self, cells=cells, lines=lines, decimal=self._mark)

    def without(self, name: str, remark: str, status: Status = "unused") -> "Table":
        """The table less a column, which is set aside for this reason."""
        self.note(name, remark, status)
        return replace(
            self,
            cells={role: cells for role, cells in self.cells.items() if role != name},
            entries={role: entries for role, entries in self.entries.items() if role != name},
        )

    def where(self, rows: Iterable[int]) -> str:
        """The source and the lines of these rows, for a message."""
        lines = dict.fromkeys(self.lines[row] for row in rows)
        return f"{self.source}, {self.unit}{'s' * (len(lines) > 1)} {listing(lines)}"

    def refuse(self, bad: BoolArray | Sequence[bool], name: str, rule: str) -> None:
        """Raise `InputError` if any row is marked, showing its cell in the named column."""
        if np.any(bad):
            raise InputError(f"{self._showing(bad, name)} {rule}")

    def require(self, *names: str) -> None:
        """Raise `InputError` unless there is a column for each of these roles."""
        if missing := [name for name in names if name not in self]:
            mend = (
                f", or give that role to one of {listing(self.spare, 20)} "
                "(--map, or [columns] in a study)"
            )
            raise InputError(
                f"{self.source} has no column for {listing(missing)}. "
                f"Add it{mend if self.spare else ''}."
            )

    def text(self, name: str) -> Sequence[str]:
        """A column's cells as written. Those of a missing column are empty."""
        if name not in self:
            return [""] * len(self)
        if name in self.doubts:
            raise InputError(self.doubts[name])
        for entry in self.entries.get(name, ()):
            if entry.status == "unused":
                entry.status = "used"
        return self.cells[name]

    def codes(self, name: str) -> list[str]:
        """A column's cells in lower case, with 1.0 as 1, and empty where missing."""
        cells = self.text(name)
        code = {c: "" if is_missing(c) else c.lower().removesuffix(".0") for c in set(cells)}
        self._warn_of_errors(name)
        return [code[cell] for cell in cells]

    def ids(self, name: str, unique: bool = False) -> list[str]:
        """A column of ids, as given. None may be missing."""
        self.refuse_missing_ids(name)
        cells = list(map(str, self.cells[name]))
        if unique and len(set(cells)) < len(cells):
            _, which, counts = np.unique(cells, return_inverse=True, return_counts=True)
            self.refuse(counts[which] > 1, name, "It is repeated: give each once.")
        return cells

    def refuse_missing_ids(self, *names: str) -> None:
        """Raise one `InputError` for all the rows that lack an id in any of these columns."""
        self.require(*names)
        missing = missing_ids({cell for name in names for cell in self.text(name)})
        if not missing:
            return
        columns = [self.cells[name] for name in names]
        rows = [i for i, row in enumerate(zip(*columns, strict=True)) if missing.intersection(row)]
        faulty = " or ".join(name for name in names if missing.intersection(self.cells[name]))
        found = listing(map(repr, sorted(missing)), _SHOWN_CELLS)
        raise InputError(f"{self.where(rows)}: {faulty} is {found}. Fill it in, or remove the row.")

    def numbers(
        self,
        name: str,
        default: float | FloatArray | None = None,
        sign: Sign = "nonnegative",
        infinite: bool = False,
    ) -> FloatArray:
        """A column of numbers, finite unless `infinite` allows otherwise.

        Missing cells, or a missing column, need a `default`.
        """
        if default is None:
            self.require(name)
        values = self._values(name, infinite) if name in self else np.full(len(self), np.nan)
        if sign != "any":
            wrong = values <= 0 if sign == "positive" else values < 0
            self.refuse(wrong, name, f"It must be {sign}: correct it.")
        blank = np.isnan(values)
        if default is None:
            self.refuse(blank, name, "Fill in a number.")
            return values
        if blank.any():
            self._warn_of_errors(name)
        return np.where(blank, default, values)

    def idle_numbers(self, name: str, sign: Sign = "nonnegative") -> FloatArray:
        """A column that the answer doesn't depend on. If it can't be read, it is all NaN."""
        try:
            return self.numbers(name, np.nan, sign)
        except InputError as error:
            fault = str(error).removeprefix(f"{self.source}, ").partition(". ")[0]
            self.note(name, fault, "unused")
            return np.full(len(self), np.nan)

    def flags(self, name: str, default: bool | BoolArray) -> BoolArray:
        """A column of true or false, however written."""
        codes = self.codes(name)
        self.refuse([code not in _FLAGS and code != "" for code in codes], name, "Write 1 or 0.")
        given = np.array([code != "" for code in codes], bool)
        return np.where(given, np.array([_FLAGS.get(code, False) for code in codes], bool), default)

    def _showing(self, marked: BoolArray | Sequence[bool], name: str) -> str:
        rows = np.flatnonzero(marked).tolist()
        found = dict.fromkeys(repr(self.cells[name][row][:SHOWN_CHARACTERS]) for row in rows)
        return f"{self.where(rows)}: {name} is {listing(found, _SHOWN_CELLS)}."

    def _warn_of_errors(self, name: str) -> None:
        """A failed formula counts as a blank, but its author meant there to be a value."""
        cells = self.cells.get(name, ())
        if errors := set(filter(is_error, set(cells))):
            warn(f"{self._showing([c in errors for c in cells], name)} It is taken as blank.")

    def _values(self, name: str, infinite: bool) -> FloatArray:
        """The column's numbers, with NaN where missing."""
        cells = self.text(name)
        if self._mark == "." and "_" not in "".join(cells):  # Python would read 1_0 as 10
            try:
                values = np.array(cells, float)
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        if self._mark is None:
            self.refuse(
                [is_ambiguous(cell) for cell in cells],
                name,
                "That mark may part decimals or thousands. Set decimal (--decimal) to '.' or ','.",
            )
        values = np.array([parse_number(cell, self._mark) for cell in cells], float)
        blank = np.array([is_missing(cell) for cell in cells], bool)
        readable = ~np.isnan(values) if infinite else np.isfinite(values)
        self.refuse(~readable & ~blank, name, "Write a finite number, with no unit.")
        return values

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, or None if the table doesn't show it."""
        if self.decimal:
            return self.decimal
        if not self.semicolons and not any("," in "".join(c) for c in self.cells.values()):
            return "."
        marks = decimal_marks(chain.from_iterable(self.cells.values()))
        if not marks and not self.semicolons:
            cells = chain.from_iterable(self.cells.values())
            return None if any("," in cell and is_ambiguous(cell) for cell in cells) else "."
        return marks.pop() if len(marks) == 1 else None
