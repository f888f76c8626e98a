"""What an outer loop found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from toll_opt.design.tuning.intervals import Interval
from toll_opt.errors import InputError
from toll_opt.network import Problem
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.interface import FIGURES, Outcome, Policy
from toll_opt.oracles.policies.fixed import FixedTolls
from toll_opt.results import Result, without_nan
from toll_opt.solvers.search.box import Point
from toll_opt.solvers.search.methods import Search


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Result):
    """The best policy that a search found.

    Attributes:
        value, outcome: the objective and the figures, from fresh runs of `policy`.
        interval: the 95% interval of `value`, if the search had holdout seeds.
        references: outcomes to compare with, by name, such as the baseline's.
        change: `value` less the baseline's, with the 95% interval of the paired differences.
        history: a row for each point tried: its parameters, `status`, `value`, the `best` value
            so far, the figures, `gap`, `seconds` and `message`.
        problem: the oracle's, if it has one.
    """

    parameters: dict[str, float]
    policy: Policy
    objective: str
    value: float
    outcome: Outcome
    interval: Interval | None
    references: Mapping[str, Outcome]
    change: Interval | None
    history: pd.DataFrame
    search: Search
    notes: tuple[str, ...] = ()
    _grid: tuple[Point, ...] = field(default=())
    problem: Problem | DynamicProblem | None = None

    def __repr__(self) -> str:
        return f"Tuning({self.objective}={self.value:.10g}, {len(self.history)} points tried)"

    def surface(self) -> "pd.Series[float]":
        """The objective at every point of a grid, indexed by the parameters.

        It is NaN where a point failed or was not reached. With two parameters, `unstack()`
        makes it a matrix.
        """
        if not self._grid:
            raise InputError("Only a grid search has a surface. Use Search(method='grid').")
        good = self.history[self.history["status"] == "ok"]
        points = good.iloc[:, : len(self.parameters)].itertuples(index=False, name=None)
        values = dict(zip(points, good["value"], strict=True))
        index = pd.MultiIndex.from_tuples(self._grid, names=list(self.parameters))
        return pd.Series(
            [values.get(point, math.nan) for point in self._grid],
            index=index if index.nlevels > 1 else index.get_level_values(0),
            name=self.objective,
        )

    @property
    def summary(self) -> pd.DataFrame:
        """The figures of the tuned policy and of each reference, a row each."""
        rows = {"tuned": self.outcome, **self.references}
        figures = [[getattr(outcome, name) for name in FIGURES] for outcome in rows.values()]
        return pd.DataFrame(figures, pd.Index(list(rows), name="policy"), list(FIGURES))

    def tables(self) -> dict[str, pd.DataFrame]:
        """`summary`, `parameters`, `history`, `tolls` if fixed, a grid's `surface`, and detail."""
        tables = {
            "summary": self.summary,
            "parameters": _table(self.parameters, "parameter", "value"),
        }
        if isinstance(self.policy, FixedTolls):
            tables["tolls"] = _table(self.policy.tolls, "link", "toll")
        tables["history"] = self.history
        if self._grid:
            tables["surface"] = self.surface().to_frame()
        for name, table in self.outcome.detail.items():
            tables[f"oracle_{name}" if name in tables else name] = table
        return tables

    def to_dict(self) -> dict[str, Any]:
        """The winner's parameters and figures, the references', and how the search went."""
        tolls = {"tolls": dict(self.policy.tolls)} if isinstance(self.policy, FixedTolls) else {}
        return {
            "method": self.search.method,
            "objective": self.objective,
            "value": self.value,
            "interval": without_nan(self.interval._asdict()) if self.interval else None,
            "change": without_nan(self.change._asdict()) if self.change else None,
            "parameters": self.parameters,
            **tolls,
            **without_nan(self.outcome.to_dict()),
            "references": {name: without_nan(o.to_dict()) for name, o in self.references.items()},
            "evaluations": len(self.history),
            "failures": int((self.history["status"] != "ok").sum()),
            "notes": [*self.notes, *self.outcome.notes],
        }


def _table(values: Mapping[str, float], index: str, name: str) -> pd.DataFrame:
    return pd.DataFrame({name: list(values.values())}, pd.Index(list(values), name=index))
