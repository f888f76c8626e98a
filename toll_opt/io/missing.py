"""The ways in which a cell says that it has no value."""

import re
from collections.abc import Collection

BLANKS = frozenset({"", "null", "(null)", "<null>", "none", "na", "<na>", "n/a", "nan", "-", "\\n"})
UNCOMPUTED = "a formula never computed"

# A spreadsheet's errors, in any language: #N/A, #REF!, #DIV/0!, #NAME?, #NV, Err:502.
_ERROR = re.compile(r"#(n/?[advb]|н/д|[^\W\d][\w/ ]*[!?]|[¡¿].*|getting_data|##+)|err:\d{3}", re.I)
_POSSIBLE_NAMES = frozenset({"NA", "Na", "na", "Nan", "None", "none", "-"})


def is_error(cell: str) -> bool:
    """Whether the cell holds what a spreadsheet shows for a formula that failed."""
    return bool(_ERROR.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, a word for "missing", or a spreadsheet's error."""
    return cell.lower() in BLANKS or is_error(cell)


def missing_ids(ids: Collection[str]) -> set[str]:
    """Those of a column's distinct ids that mean "missing".

    A word such as `NA` may be a place's name, but not among ids that are otherwise numbers.
    """
    missing = {cell for cell in ids if is_missing(cell) or cell == UNCOMPUTED}
    others = [cell for cell in ids if cell not in missing]
    numbered = others and all(cell.removesuffix(".0").isdecimal() for cell in others)
    return missing if numbered else missing - _POSSIBLE_NAMES
