"""Named columns of text, which become ids, numbers or flags with errors that name the line."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Literal

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.io.numbers import decimal_marks, is_ambiguous, parse_number
from toll_opt.network.arrays import BoolArray, FloatArray

BLANKS = frozenset({"", "null", "(null)", "none", "na", "n/a", "#n/a", "-"})
TOTALS = frozenset({"total", "totals", "grand total", "sum", "all"})
_FLAGS = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "wahr", "vrai"), True)
_FLAGS |= dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "falsch", "faux"), False)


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
    """A table from any source.

    Attributes:
        lines: where each row stands in the source, counted in `unit`s.
        decimal: the decimal mark, if the user named it.
        semicolons: whether semicolons part the cells, which suggests that 1.234 may be 1234.
    """

    source: str
    cells: Mapping[str, Sequence[str]]
    lines: Sequence[int]
    unit: str = "line"
    decimal: str | None = None
    semicolons: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def where(self, rows: Iterable[int]) -> str:
        """The source and the lines of these rows, for a message."""
        lines = dict.fromkeys(self.lines[row] for row in rows)
        return f"{self.source}, {self.unit}{'s' * (len(lines) > 1)} {listing(lines)}"

    def refuse(self, bad: BoolArray | Sequence[bool], name: str, rule: str) -> None:
        """Raise `InputError` if any row is marked, showing its cell in the named column."""
        if rows := np.flatnonzero(bad).tolist():
            found = listing(dict.fromkeys(repr(self.cells[name][row][:40]) for row in rows), 4)
            raise InputError(f"{self.where(rows)}: {name} is {found}. {rule}")

    def require(self, *names: str) -> None:
        if missing := [name for name in names if name not in self]:
            raise InputError(f"{self.source} has no column for {listing(missing)}. Add it.")

    def ids(self, name: str, unique: bool = False) -> list[str]:
        """A column of ids, as given."""
        self.require(name)
        cells = list(map(str, self.cells[name]))
        if not all(cells):
            self.refuse([not cell for cell in cells], name, "Fill it in.")
        if unique and len(set(cells)) < len(cells):
            _, which, counts = np.unique(cells, return_inverse=True, return_counts=True)
            self.refuse(counts[which] > 1, name, "It is repeated: give each once.")
        return cells

    def numbers(
        self,
        name: str,
        default: float | FloatArray | None = None,
        sign: Literal["any", "nonnegative", "positive"] = "nonnegative",
    ) -> FloatArray:
        """A column of finite numbers. Blank cells, or a missing column, need a `default`."""
        if default is None:
            self.require(name)
        values = self._values(name) if name in self else np.full(len(self), np.nan)
        if sign != "any":
            wrong = values <= 0 if sign == "positive" else values < 0
            self.refuse(wrong, name, f"It must be {sign}: correct it.")
        if default is None:
            self.refuse(np.isnan(values), name, "Fill in a number.")
            return values
        return np.where(np.isnan(values), default, values)

    def flags(self, name: str, default: bool) -> BoolArray:
        """A column of true or false, however written."""
        cells = [cell.lower() for cell in self.cells.get(name, [""] * len(self))]
        self.refuse([c not in _FLAGS and c not in BLANKS for c in cells], name, "Write 1 or 0.")
        return np.array([_FLAGS.get(cell, default) for cell in cells], bool)

    def _values(self, name: str) -> FloatArray:
        """The column's numbers, with NaN for a blank."""
        cells = self.cells[name]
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
        blank = np.array([cell.lower() in BLANKS for cell in cells], bool)
        self.refuse(~np.isfinite(values) & ~blank, name, "Write a finite number, with no unit.")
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
