"""One published figure beside the one computed here."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, TypeAlias

Verdict: TypeAlias = Literal[
    "reproduces", "agrees after a repair", "matches our reference", "differs"
]

_ROUND_OFF = 1e-9  # of a tolerance, so that 0.21 is within 0.01 of 0.20


@dataclass(frozen=True)
class Row:
    """A figure of a paper. Where it disagrees, or is not unique, the note says why.

    Attributes:
        published: `None` if the paper has no such figure.
        tolerance: the largest difference that counts as agreement; `None` for a figure in words.
        reference: what the figure was checked against in place of a published one. It is this
            project's own, found by another method.
        repaired: whether the case is not wholly as printed: an input was changed, inferred or
            supplied.
    """

    paper: str
    quantity: str
    published: float | str | None
    computed: float | str
    agrees: bool
    note: str = ""
    _: KW_ONLY
    tolerance: float | None = None
    reference: float | None = None
    repaired: bool = False

    @property
    def verdict(self) -> Verdict:
        """How much the row shows. Only "reproduces" means the paper's figure from its own data."""
        if not self.agrees:
            return "differs"
        if self.published is None:
            return "matches our reference"
        return "agrees after a repair" if self.repaired else "reproduces"


def within(
    paper: str, quantity: str, published: float, computed: float, tolerance: float, note: str = ""
) -> Row:
    """A row that agrees if the two figures differ by no more than `tolerance`."""
    agrees = bool(abs(computed - published) <= tolerance * (1 + _ROUND_OFF))
    return Row(paper, quantity, published, float(computed), agrees, note, tolerance=tolerance)


def beside_reference(
    paper: str, quantity: str, reference: float, computed: float, tolerance: float, note: str
) -> Row:
    """The same for a figure that the paper does not print."""
    row = within(paper, quantity, reference, computed, tolerance, note)
    return replace(row, published=None, reference=reference)


def repaired(row: Row) -> Row:
    """The row, marked as coming from a case that is not wholly as printed."""
    return replace(row, repaired=True)
