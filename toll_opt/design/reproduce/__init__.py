"""Compute the papers' figures afresh, and set them beside the published ones."""

from collections import Counter
from dataclasses import asdict, dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from toll_opt import progress
from toll_opt.design.reproduce.rows import Row, Verdict
from toll_opt.errors import unknown
from toll_opt.results import Result

__all__ = ["PAPERS", "Reproduction", "Row", "reproduce"]

# Each has a module of its name here, with `rows(sioux_falls)`.
PAPERS = ("yildirim-hearn", "stewart-ge", "stankova-bliemer", "sharon", "yang-saigal-zhou")

_COUNTS: dict[Verdict, str] = {
    "reproduces": "reproduce",
    "agrees after a repair": "agree_after_a_repair",
    "matches our reference": "match_our_reference",
    "differs": "disagree",
}
_SHOWN = ["published", "reference", "computed", "tolerance", "verdict", "note"]


@dataclass(frozen=True)
class Reproduction(Result):
    """Published figures beside those computed here, a row each."""

    rows: tuple[Row, ...]
    preview_rows = 10_000

    def to_dict(self) -> dict[str, Any]:
        """The counts and the rows. `agree` is the sum of the three kinds of agreement."""
        return {
            **self.headline(),
            "agree": sum(row.agrees for row in self.rows),
            "rows": self._records(),
        }

    def headline(self) -> dict[str, Any]:
        """How many rows have each verdict."""
        counts = Counter(row.verdict for row in self.rows)
        return {name: counts[verdict] for verdict, name in _COUNTS.items()}

    def preview(self) -> list[pd.DataFrame]:
        """The rows, without the columns that the verdict sums up."""
        return [self.tables()["rows"][_SHOWN]]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The rows, indexed by paper and quantity."""
        rows = pd.DataFrame(self._records(), dtype=object)
        return {"rows": rows.set_index(["paper", "quantity"])}

    def _records(self) -> list[dict[str, Any]]:
        return [{**asdict(row), "verdict": row.verdict} for row in self.rows]


def reproduce(paper: str | None = None, *, sioux_falls: str | Path | None = None) -> Reproduction:
    """One paper's figures, or all. Rows on Sioux Falls need the folder of that network."""
    if paper is not None and paper not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    rows: list[Row] = []
    for name in [paper] if paper else PAPERS:
        progress.report(f"Reproducing {name}")
        module = import_module(f"{__name__}.{name.replace('-', '_')}")
        rows += module.rows(None if sioux_falls is None else Path(sioux_falls))
    return Reproduction(tuple(rows))
