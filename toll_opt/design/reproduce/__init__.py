"""Compute the papers' figures afresh, and set them beside the published ones."""

from dataclasses import asdict, dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from toll_opt import progress
from toll_opt.design.reproduce.rows import Row
from toll_opt.errors import unknown
from toll_opt.results import Result

__all__ = ["PAPERS", "Reproduction", "Row", "reproduce"]

# Each has a module of its name here, with `rows(sioux_falls)`.
PAPERS = ("yildirim-hearn", "stewart-ge", "stankova-bliemer", "sharon", "yang-saigal-zhou")


@dataclass(frozen=True)
class Reproduction(Result):
    """Published figures beside those computed here, a row each."""

    rows: tuple[Row, ...]
    preview_rows = 10_000

    def to_dict(self) -> dict[str, Any]:
        """How many rows agree and disagree, and the rows themselves."""
        agreeing = sum(row.agrees for row in self.rows)
        counts = {"agree": agreeing, "disagree": len(self.rows) - agreeing}
        return {**counts, "rows": [asdict(row) for row in self.rows]}

    def tables(self) -> dict[str, pd.DataFrame]:
        """The rows, indexed by paper and quantity."""
        rows = pd.DataFrame([asdict(row) for row in self.rows], dtype=object)
        return {"rows": rows.set_index(["paper", "quantity"])}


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
