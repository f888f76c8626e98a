"""Toll schemes on one dynamic problem, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.design.dynamic.noise import Verdict, noise, verdict
from toll_opt.design.dynamic.toll_files import toll_table
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.interface import FIGURES, Outcome, Policy
from toll_opt.results import Result, without_nan

NO_TOLL = "no toll"


@dataclass(frozen=True, eq=False)
class Scheme:
    """The best tolls found of one kind.

    Attributes:
        history: a row for each equilibrium tried, with its parameters, `welfare` and `revenue`.
            A descent's trials are not solved to the gap, and have the status `rough`.
        started_from: the earlier scheme at whose tolls the search began.
        surface: the objective over a grid, if the search was one.
        ranking: the paths in order of what a toll on each alone gains, if they were ranked.
        tradeoff: the least total cost found for each revenue, if asked for.
        rechecks: the figures of the same tolls when solved again, in other ways.
        most_booths: the limit within which its links were chosen, if they were.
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
    rechecks: tuple[Outcome, ...] = ()
    most_booths: int | None = None

    @property
    def booths(self) -> int:
        """The links that charge at some time."""
        tolls = self.outcome.detail.get("toll", pd.DataFrame())
        return int(tolls.any().sum())


@dataclass(frozen=True, eq=False, repr=False)
class DynamicTolls(Result):
    """The untolled equilibrium and each scheme's. No scheme is proven the best of its kind.

    Attributes:
        bound: a total cost that no tolls can go below, if one was found.
        rechecks: the untolled figures when solved again, in other ways.
        optimum: a local system optimum, if one was sought.
    """

    problem: DynamicProblem
    objective: str
    untolled: Outcome
    schemes: Mapping[str, Scheme]
    bound: float | None = None
    notes: tuple[str, ...] = ()
    rechecks: tuple[Outcome, ...] = ()
    optimum: Outcome | None = None

    def __repr__(self) -> str:
        return f"DynamicTolls({self.problem.name}: {', '.join(self.outcomes)})"

    @property
    def outcomes(self) -> dict[str, Outcome]:
        """The untolled equilibrium and each scheme's, by name."""
        return {NO_TOLL: self.untolled, **{k: scheme.outcome for k, scheme in self.schemes.items()}}

    @property
    def best(self) -> str:
        """The scheme with the greatest gain that is not within its noise; or else no toll."""
        gaining = [name for name in self.schemes if self.verdict(name) in ("gain", "not checked")]
        return max([NO_TOLL, *gaining], key=self.gain)

    def gain(self, name: str) -> float:
        """By how much a scheme's objective beats no toll. Finite only if both converged."""
        if name == NO_TOLL:
            return 0.0
        return loss(self.untolled, self.objective) - loss(self.outcomes[name], self.objective)

    def noise(self, name: str, figure: str | None = None) -> float:
        """The gain that can't be told from none, in the objective or in another figure."""
        scheme = self.schemes[name]
        sides = (self.untolled, *self.rechecks), (scheme.outcome, *scheme.rechecks)
        return noise(*sides, figure or self.objective)

    def verdict(self, name: str) -> Verdict:
        """Whether a scheme gains or loses, beyond its noise."""
        return "baseline" if name == NO_TOLL else verdict(self.gain(name), self.noise(name))

    @property
    def summary(self) -> pd.DataFrame:
        """A row a scheme. `total_cost` is in money, without tolls; the percentages are of that."""
        rows: dict[str, dict[str, Any]] = {
            name: {
                "total_travel_time": outcome.total_travel_time,
                **self._cost(-outcome.welfare),
                "noise_percent": self._noise_percent(name),
                "verdict": self.verdict(name),
                "booths": self.schemes[name].booths if name in self.schemes else 0,
                "revenue": outcome.revenue,
                "gap": outcome.gap,
                "converged": outcome.converged,
            }
            for name, outcome in self.outcomes.items()
        }
        if optimum := self.optimum:
            time = {"total_travel_time": optimum.total_travel_time}
            rows["system optimum (local)"] = time | self._cost(-optimum.welfare)
        if self.bound is not None:
            rows["system optimum (bound)"] = self._cost(self.bound)
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="scheme"))

    @property
    def frontier(self) -> pd.DataFrame:
        """The rows of `summary` for the schemes whose booths were chosen, with their limits."""
        limits = {name: scheme.most_booths for name, scheme in self.schemes.items()}
        chosen = {name: most for name, most in limits.items() if most is not None}
        return self.summary.loc[list(chosen)].assign(most_booths=list(chosen.values()))

    @property
    def tolls(self) -> pd.DataFrame | None:
        """By link, the tolls of the schemes that go by the clock. `read_policy` reads it back."""
        policies = {name: scheme.policy for name, scheme in self.schemes.items()}
        return toll_table(policies, self.problem.network)

    def _noise_percent(self, name: str) -> float:
        if name == NO_TOLL:
            return np.nan
        return 100 * self.noise(name, "welfare") / -self.untolled.welfare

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
        if (tolls := self.tolls) is not None:
            joined["tolls"] = tolls
        if len(self.frontier) > 1:
            joined["frontier"] = self.frontier
        return {"summary": self.summary, **joined, **self.outcomes[self.best].detail}

    def to_dict(self) -> dict[str, Any]:
        """Each scheme's `gain` and `noise` are in the objective's units."""
        schemes = {
            name: {
                **scheme.outcome.to_dict(),
                **without_nan({"gain": self._finite_gain(name), "noise": self.noise(name)}),
                "verdict": self.verdict(name),
                "booths": scheme.booths,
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
            if self.verdict(name) == "within noise":
                new.append(
                    f"Its gain of {self.gain(name):.4g} can't be told from none, as solving again "
                    f"leaves {self.noise(name):.4g} open."
                )
            notes += [f"{name}: {note}" for note in new]
        if self.optimum:
            notes.append("The local system optimum is the least cost found, and is no bound.")
        return {
            "case": self.problem.name,
            "time_unit": self.problem.time_unit,
            "objective": self.objective,
            "best": self.best,
            "bound": self.bound,
            "system_optimum": self.optimum and self.optimum.to_dict(),
            "untolled": self.untolled.to_dict(),
            "schemes": schemes,
            "notes": notes,
        }

    def _finite_gain(self, name: str) -> float:
        return self.gain(name) if np.isfinite(self.gain(name)) else np.nan


def history_of(
    names: Sequence[str], trials: Sequence[tuple[Sequence[float], Outcome | Mapping[str, float]]]
) -> pd.DataFrame:
    """Rows of a scheme's history, from parameters with an outcome, or with rough figures."""
    rows = []
    for _, found in trials:
        if isinstance(found, Outcome):
            figures = {name: getattr(found, name) for name in (*FIGURES, "gap")}
            rows.append({"status": "ok" if found.converged else "unconverged", **figures})
        else:
            rows.append({"status": "rough", **found})
    index = pd.RangeIndex(1, len(rows) + 1, name="evaluation")
    table = pd.DataFrame(rows, index, ["status", *FIGURES, "gap"])
    labels = [f"{name} (parameter)" if name in table else name for name in names]
    return pd.DataFrame([values for values, _ in trials], index, labels).join(table)


def loss(outcome: Outcome, objective: str) -> float:
    """The objective as something to minimise. An outcome that can't be trusted never wins."""
    value: float = getattr(outcome, objective)
    if not outcome.converged:
        return float("inf")
    return value if objective == "total_travel_time" else -value
