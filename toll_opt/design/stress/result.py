"""What each scheme of tolls achieves in each scenario."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from toll_opt.errors import listing
from toll_opt.network import Problem
from toll_opt.results import Result, without_nan


@dataclass(frozen=True)
class ScenarioOutcome:
    """The equilibrium under one scheme's tolls in the scenario called `name`.

    Attributes:
        weight: the scenario's, as a share of all the weights.
        untolled_travel_time, optimal_travel_time: at the scenario's own equilibrium and optimum.
        gain: the net benefit that the tolls add to that equilibrium's.
        first_best_gain: what the optimum adds to it.
        share_of_gain: the one over the other; NaN if there is no gain to share.
        worse_than_no_toll: whether the gain is negative by more than the solves' error.
        relative_gap: the largest of the three solves'.
    """

    name: str
    scheme: str
    weight: float
    total_travel_time: float
    untolled_travel_time: float
    optimal_travel_time: float
    revenue: float
    gain: float
    first_best_gain: float
    share_of_gain: float
    worse_than_no_toll: bool
    relative_gap: float
    converged: bool


@dataclass(frozen=True, eq=False, repr=False)
class Stress(Result):
    """An outcome for each scenario and scheme.

    Attributes:
        remarks: notes on the run itself, which `notes` gives after those on the outcomes.
    """

    problem: Problem
    outcomes: tuple[ScenarioOutcome, ...]
    seconds: float
    remarks: tuple[str, ...] = ()
    preview_rows = 100

    def __repr__(self) -> str:
        return f"Stress test of {self.problem.name}\n{self.shares}"

    @property
    def schemes(self) -> dict[str, list[ScenarioOutcome]]:
        """Each scheme's outcomes, in the order of the scenarios."""
        by_scheme: dict[str, list[ScenarioOutcome]] = {}
        for outcome in self.outcomes:
            by_scheme.setdefault(outcome.scheme, []).append(outcome)
        return by_scheme

    @property
    def worst_share(self) -> float:
        """The least share of any scheme in any scenario; NaN if none has a gain to share."""
        return float(_verdict(self.outcomes)["worst_share"])

    @property
    def summary(self) -> pd.DataFrame:
        """A row a scheme: its worst share and where that is, and its weighted mean share."""
        rows = {name: _verdict(outcomes) for name, outcomes in self.schemes.items()}
        return pd.DataFrame.from_dict(rows, "index").rename_axis("scheme")

    @property
    def scenarios(self) -> pd.DataFrame:
        """A row for each scenario and scheme, with the fields of `ScenarioOutcome`."""
        table = pd.DataFrame([asdict(outcome) for outcome in self.outcomes])
        return table.rename(columns={"name": "scenario"}).set_index(["scenario", "scheme"])

    @property
    def shares(self) -> pd.DataFrame:
        """A row a scenario, and a column of shares for each scheme."""
        by_scheme = {
            name: {outcome.name: outcome.share_of_gain for outcome in outcomes}
            for name, outcomes in self.schemes.items()
        }
        return pd.DataFrame(by_scheme).rename_axis("scenario")

    @property
    def notes(self) -> tuple[str, ...]:
        """Where tolls do harm, where shares have no meaning, and what limits the figures."""
        return (*self.harms(), *self._doubts(), *self.remarks)

    def harms(self) -> Iterator[str]:
        """A sentence for each scheme that is worse than no toll in some scenario."""
        for name, outcomes in self.schemes.items():
            if harmed := [outcome for outcome in outcomes if outcome.worse_than_no_toll]:
                who = "These tolls" if name == "tolls" else f"The tolls of {name}"
                yield f"{who} are worse than no toll at all under: {listing(map(_loss, harmed))}."

    def _doubts(self) -> Iterator[str]:
        if idle := {o.name: None for o in self.outcomes if math.isnan(o.share_of_gain)}:
            yield (
                f"There is no gain to share under: {listing(idle)}. The untolled equilibrium is "
                "optimal there already, so the worst and mean shares leave that out."
            )
        if rough := {o.name: None for o in self.outcomes if not o.converged}:
            yield f"The gap asked for was not reached under: {listing(rough)}. Those are rough."

    def preview(self) -> list[pd.DataFrame]:
        """One scheme's figures by scenario, or several schemes' shares side by side."""
        if len(self.schemes) > 1:
            return [self.summary, self.shares]
        shown = ["share_of_gain", "gain", "total_travel_time", "untolled_travel_time", "revenue"]
        return [self.scenarios.droplevel("scheme")[shown]]

    def tables(self) -> dict[str, pd.DataFrame]:
        """`summary` and `scenarios`."""
        return {"summary": self.summary, "scenarios": self.scenarios}

    def to_dict(self) -> dict[str, Any]:
        """With several schemes, the first figures are over all of them."""
        return {
            "case": self.problem.name,
            **without_nan(_verdict(self.outcomes)),
            "converged": all(outcome.converged for outcome in self.outcomes),
            "schemes": {name: without_nan(_verdict(own)) for name, own in self.schemes.items()},
            "scenarios": [without_nan(asdict(outcome)) for outcome in self.outcomes],
            "seconds": self.seconds,
            "notes": list(self.notes),
        }


def _verdict(outcomes: Sequence[ScenarioOutcome]) -> dict[str, Any]:
    shared = [outcome for outcome in outcomes if not math.isnan(outcome.share_of_gain)]
    worst = min(shared, key=lambda outcome: outcome.share_of_gain, default=None)
    weight = sum(outcome.weight for outcome in shared)
    weighted = sum(outcome.weight * outcome.share_of_gain for outcome in shared)
    return {
        "worst_share": worst.share_of_gain if worst else math.nan,
        "worst_scenario": worst.name if worst else None,
        "mean_share": weighted / weight if weight else math.nan,
        "worse_than_no_toll": any(outcome.worse_than_no_toll for outcome in outcomes),
    }


def _loss(outcome: ScenarioOutcome) -> str:
    if math.isnan(outcome.share_of_gain):
        return f"{outcome.name} (a loss of {-outcome.gain:.4g})"
    return f"{outcome.name} (share {outcome.share_of_gain:.2g})"
