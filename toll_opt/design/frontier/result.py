"""The best tolls found for each number of booths."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from toll_opt.errors import listing
from toll_opt.network import Assignment, Problem
from toll_opt.results import Result


@dataclass(frozen=True)
class FrontierPoint:
    """The figures of an equilibrium solved afresh under tolls on at most `booths` links.

    Attributes:
        share_of_gain: of the net benefit that first-best tolls add.
        status: "proven" if no tolls on so few links do better, and else "local".
        tolls: by link, those that are not zero.
    """

    booths: int
    total_travel_time: float
    net_benefit: float
    revenue: float
    share_of_gain: float
    relative_gap: float
    status: str
    tolls: Mapping[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Result):
    """`first_best_booths` is the fewest booths found that capture the whole gain, if any do."""

    user_equilibrium: Assignment
    system_optimum: Assignment
    points: tuple[FrontierPoint, ...]
    first_best_booths: int | None
    evaluations: int
    seconds: float
    seed: int
    notes: tuple[str, ...]
    preview_rows = 100

    def __repr__(self) -> str:
        return f"Frontier of {self.problem.name}\n{self.summary}"

    @property
    def problem(self) -> Problem:
        return self.system_optimum.problem

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each number of booths, with the links that it tolls."""
        figures = ["total_travel_time", "share_of_gain", "revenue", "status"]
        if not self.problem.has_fixed_demand:
            figures.insert(1, "net_benefit")
        table = pd.DataFrame([asdict(point) for point in self.points]).set_index("booths")
        return table[figures].assign(links=[" ".join(point.tolls) for point in self.points])

    @property
    def tolls(self) -> pd.DataFrame:
        """A row a link, and a column of tolls for each number of booths."""
        network = self.problem.network
        columns = {f"booths_{p.booths}": network.link_vector(p.tolls) for p in self.points}
        return network.link_table(columns)

    def preview(self) -> list[pd.DataFrame]:
        return [self.summary.assign(links=[listing(p.tolls, 6) for p in self.points])]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"frontier": self.summary, "tolls": self.tolls}

    def to_dict(self) -> dict[str, Any]:
        return {
            "case": self.problem.name,
            "first_best_booths": self.first_best_booths,
            "user_equilibrium": self.user_equilibrium.to_dict(),
            "system_optimum": self.system_optimum.to_dict(),
            "points": [asdict(point) for point in self.points],
            "evaluations": self.evaluations,
            "seconds": self.seconds,
            "seed": self.seed,
            "notes": list(self.notes),
        }
