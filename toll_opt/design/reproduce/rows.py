"""One published figure beside the one computed here."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A figure of a paper. Where it disagrees, or is not unique, the note says why."""

    paper: str
    quantity: str
    published: float | str
    computed: float | str
    agrees: bool
    note: str = ""


def within(
    paper: str, quantity: str, published: float, computed: float, tolerance: float, note: str = ""
) -> Row:
    """A row that agrees if the two figures differ by no more than `tolerance`."""
    agrees = bool(abs(computed - published) <= tolerance)
    return Row(paper, quantity, published, float(computed), agrees, note)
