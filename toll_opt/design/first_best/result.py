"""One scheme's tolls, and what is known of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.design.first_best.schemes import Scheme
from toll_opt.design.first_best.verification import Verification
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.results import Result
from toll_opt.solvers.first_best.cycles import NOISE


@dataclass(frozen=True, eq=False, repr=False)
class TollDesign(Result):
    """First-best tolls, and what is known of them.

    Attributes:
        charge: by link, the toll β plus the constraint cost γ. Revenue, booths and the largest
            toll all speak of it.
        multipliers: by side constraint, those that go with these tolls.
        objective, bound: the scheme's own objective, and a value that no tolls can beat.
        status: "optimal" if the bound proves it, "feasible" if not, "local" for a nonlinear
            objective, and "formula" for marginal-cost pricing.
        big_m: if the bound holds only among charges up to some size, that size.
        ties_proven: whether no other optimum has fewer booths or a smaller top charge.
        seconds: the time to design the tolls, without their verification.
        repeatable: whether the same input and seed give these same tolls. They do unless the
            clock, or Ctrl-C, ended some part of the search.
    """

    scheme: Scheme
    optimum: Assignment
    charge: FloatArray
    multipliers: FloatArray
    objective: float | None
    bound: float | None
    status: str
    big_m: float | None
    ties_proven: bool
    seconds: float
    verification: Verification
    notes: tuple[str, ...]
    repeatable: bool = True

    def __repr__(self) -> str:
        figures = f"{self.booths} booths, revenue {self.revenue:.7g}, {self.status}"
        return f"TollDesign({self.scheme.name}: {figures})"

    @property
    def problem(self) -> Problem:
        """The problem whose optimum these tolls bring about."""
        return self.optimum.problem

    @property
    def constraint_cost(self) -> FloatArray:
        """γ by link."""
        return np.asarray(self.multipliers @ self.problem.side_rows.links)

    @property
    def toll(self) -> FloatArray:
        """β by link."""
        return without_noise(self.charge - self.constraint_cost, self.optimum)

    @property
    def revenue(self) -> float:
        """What the charges take in at the optimum, less what subsidies pay out."""
        return float(self.optimum.flow @ self.charge)

    @property
    def booths(self) -> int:
        """The number of links with a charge, be it a toll or a subsidy."""
        return int(np.count_nonzero(self.charge))

    @property
    def max_toll(self) -> float:
        """The largest absolute charge."""
        return float(np.abs(self.charge).max())

    @property
    def verified(self) -> bool:
        """Whether both checks passed. See `verification.warm_check_only` for how firmly."""
        return self.verification.verified

    def tables(self) -> dict[str, pd.DataFrame]:
        """`tolls`: by link, the optimum's flow, the charge, and its parts β and γ."""
        columns = {"charge": self.charge, "beta": self.toll, "gamma": self.constraint_cost}
        return {"tolls": self.problem.network.link_table({"flow": self.optimum.flow, **columns})}

    def headline(self) -> dict[str, Any]:
        """The single figures, where tolls that passed only the warm check say so."""
        return super().headline() | {"verified": self.verification.verdict}

    def to_dict(self) -> dict[str, Any]:
        """The figures of the tolls and of their verification."""
        plain = ("revenue", "booths", "max_toll", "status", "objective", "bound", "big_m")
        return {
            **{name: getattr(self, name) for name in (*plain, "ties_proven", "repeatable")},
            "toll_revenue": float(self.optimum.flow @ self.toll),
            "constraint_revenue": float(self.optimum.flow @ self.constraint_cost),
            **self.verification.figures(),
            "seconds": self.seconds,
            "notes": [*self.notes, *self.verification.notes],
        }


def without_noise(charge: FloatArray, optimum: Assignment) -> FloatArray:
    """The charges, with exact zeros for those that are a solver's round-off."""
    return np.where(np.abs(charge) > NOISE * optimum.trip_cost, charge, 0.0)
