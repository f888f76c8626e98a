"""Toll schemes on one dynamic problem, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.interface import Outcome, Policy
from toll_opt.results import Result

NO_TOLL = "no toll"


@dataclass(frozen=True, eq=False)
class Scheme:
    """The best tolls found of one kind.

    Attributes:
        history: a row for each equilibrium tried, with its parameters, `welfare` and `revenue`.
        started_from: the earlier scheme at whose tolls the search began.
        surface: the objective over a grid, if the search was one.
        ranking: the paths in order of what a toll on each alone gains, if they were ranked.
        tradeoff: the least total cost found for each revenue, if asked for.
    """

    policy: Policy
    parameters: dict[str, float]
    outcome: Outcome
    history: pd.DataFrame
    started_from: str = NO_TOLL
    surface: "pd.Series[float] | None" = None
    ranking: pd.DataFrame | None = None
    tradeoff: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class DynamicTolls(Result):
    """The untolled equilibrium and each scheme's. No scheme is proven the best of its kind.

    Attributes:
        bound: a total cost that no tolls can go below, if one was found.
    """

    problem: DynamicProblem
    objective: str
    untolled: Outcome
    schemes: Mapping[str, Scheme]
    bound: float | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"DynamicTolls({self.problem.name}: {', '.join(self.outcomes)})"

    @property
    def outcomes(self) -> dict[str, Outcome]:
        return {NO_TOLL: self.untolled, **{k: scheme.outcome for k, scheme in self.schemes.items()}}

    @property
    def best(self) -> str:
        """The name of the outcome with the best objective; of equals, the first."""
        outcomes = self.outcomes
        return min(outcomes, key=lambda name: loss(outcomes[name], self.objective))

    @property
    def summary(self) -> pd.DataFrame:
        """A row a scheme. `total_cost` is in money, without tolls; `saving_percent` is of that."""
        rows: dict[str, dict[str, Any]] = {
            name: {
                "total_travel_time": outcome.total_travel_time,
                **self._cost(-outcome.welfare),
                "revenue": outcome.revenue,
                "gap": outcome.gap,
                "converged": outcome.converged,
            }
            for name, outcome in self.outcomes.items()
        }
        if self.bound is not None:
            rows["system optimum (bound)"] = self._cost(self.bound)
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="scheme"))

    def _cost(self, total: float) -> dict[str, float]:
        return {"total_cost": total, "saving_percent": 100 * (1 + total / self.untolled.welfare)}

    def tables(self) -> dict[str, pd.DataFrame]:
        """`summary`, the schemes' tables with a `scheme` column, and the best outcome's detail."""
        own: dict[str, dict[str, pd.DataFrame]] = {}
        for name, scheme in self.schemes.items():
            values = pd.Series(scheme.parameters, dtype=float).rename_axis("parameter")
            parts = {
                "parameters": values.to_frame("value"),
                "ranking": scheme.ranking,
                "tradeoff": scheme.tradeoff,
                "history": scheme.history,
            }
            for stem, table in parts.items():
                if table is not None:
                    own.setdefault(stem, {})[name] = table
        joined = {stem: pd.concat(tables, names=["scheme"]) for stem, tables in own.items()}
        return {"summary": self.summary, **joined, **self.outcomes[self.best].detail}

    def to_dict(self) -> dict[str, Any]:
        schemes = {
            name: {
                **scheme.outcome.to_dict(),
                "parameters": scheme.parameters,
                "started_from": scheme.started_from,
                "evaluations": len(scheme.history),
                "notes": [*scheme.notes, *scheme.outcome.notes],
            }
            for name, scheme in self.schemes.items()
        }
        notes = [*self.untolled.notes, *self.notes]
        for name, scheme in self.schemes.items():
            new = [n for n in (*scheme.notes, *scheme.outcome.notes) if n not in notes]
            notes += [f"{name}: {note}" for note in new]
        return {
            "case": self.problem.name,
            "time_unit": self.problem.time_unit,
            "objective": self.objective,
            "best": self.best,
            "bound": self.bound,
            "untolled": self.untolled.to_dict(),
            "schemes": schemes,
            "notes": notes,
        }


def loss(outcome: Outcome, objective: str) -> float:
    """The objective as something to minimise. An outcome that can't be trusted never wins."""
    value: float = getattr(outcome, objective)
    if not outcome.converged:
        return float("inf")
    return value if objective == "total_travel_time" else -value
