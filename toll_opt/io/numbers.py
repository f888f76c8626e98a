"""Numbers as people write them: decimal commas, grouped thousands, typographic signs."""

import math
import re
from collections.abc import Iterable

_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")
_INFINITE = re.compile(r"\+?(inf|infinity|∞)", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("−－’．，\u00a0\u202f\u2009", "--'.,   ")


class Typed(str):
    """The text of a value that its source held as a number, so its point is a decimal point."""


def is_ambiguous(cell: str) -> bool:
    """Whether the cell, like 1,234 or 1.234, is another number under the other decimal mark."""
    return not isinstance(cell, Typed) and bool(_AMBIGUOUS.fullmatch(cell.translate(_TYPOGRAPHY)))


def parse_number(cell: str, decimal: str | None = ".") -> float | None:
    """The cell's value, or None if it is no number. `decimal` decides an ambiguous cell."""
    text = cell.translate(_TYPOGRAPHY)
    if _INFINITE.fullmatch(text):
        return math.inf
    if is_ambiguous(cell):
        text = text.replace("." if decimal == "," else ",", "")
    elif not _PLAIN.fullmatch(text):
        grouped = _GROUPED.fullmatch(text)
        if not grouped:
            return None
        text = text.replace(grouped[1], "")
    return float(text.replace(",", "."))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the unambiguous cells show."""
    marks = set()
    for cell in cells:
        if isinstance(cell, Typed) or is_ambiguous(cell) or parse_number(cell) is None:
            continue
        for mark, other in (".,", ",."):
            if cell.count(mark) > 1:
                marks.add(other)
            elif cell.rfind(mark) > cell.rfind(other):
                marks.add(mark)
    return marks
