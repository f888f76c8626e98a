"""What each oracle says of each policy, and whether they agree."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from toll_opt.design.evaluation.trials import Noise, Trial
from toll_opt.design.tuning.intervals import Interval, mean_interval
from toll_opt.errors import listing
from toll_opt.oracles.interface import FIGURES
from toll_opt.oracles.units import Units
from toll_opt.results import Result, without_nan

NO_TOLL = "no toll"

_NEGLIGIBLE = 1e-4  # per cent: about what a tight equilibrium can resolve
_UNKNOWN = Interval(math.nan, math.nan, math.nan)
_CHANGES = {"total_travel_time": "time_change", "welfare": "welfare_change"}
_ASSUMPTIONS = ("values_of_time", "junction_control", "route_choice", "traffic")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Result):
    """Several oracles' answers for the same policies, all in one set of units.

    A change is in per cent of the same oracle's untolled figure. Its interval is Student's 95%
    interval of the differences on common seeds. For a dynamic equilibrium it is the range over
    the starts of both sides, and for a static one it is a point.

    Attributes:
        trials: every run.
        noise: by oracle, what differs between its runs.
        models: by oracle, what it assumes and its own units.
        objective: the figure by which a verdict goes.
        remarks: notes on how the runs were set up.
    """

    trials: tuple[Trial, ...]
    noise: Mapping[str, Noise]
    models: pd.DataFrame
    units: Units
    objective: Literal["total_travel_time", "welfare"] = "total_travel_time"
    case: str | None = None
    remarks: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Evaluation({listing(self.policies)} on {listing(self.noise)})"

    @property
    def policies(self) -> list[str]:
        """Their names, without the untolled baseline."""
        return list(dict.fromkeys(t.policy for t in self.trials if t.policy != NO_TOLL))

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each oracle, policy and seed or start: its status, figures and gap."""
        rows = []
        for trial in self.trials:
            figures = trial.outcome.to_dict() if trial.outcome else {}
            rows.append({**trial._asdict(), **figures})
        keys = ["oracle", "policy", "seed"]
        numbers = [*FIGURES, "gap"]
        table = pd.DataFrame(rows, columns=[*keys, "status", *numbers, "message"])
        return table.astype(dict.fromkeys(numbers, float)).set_index(keys)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each oracle and policy: mean figures, changes with intervals, and a verdict."""
        groups = self.runs.groupby(["oracle", "policy"], sort=False)
        own = {key: table.droplevel(["oracle", "policy"]) for key, table in groups}
        rows = [
            self._row(str(oracle), str(policy), own[oracle, NO_TOLL], table)
            for (oracle, policy), table in own.items()
        ]
        return pd.DataFrame(rows, pd.MultiIndex.from_tuples(own, names=["oracle", "policy"]))

    def _row(
        self, oracle: str, policy: str, untolled: pd.DataFrame, own: pd.DataFrame
    ) -> dict[str, Any]:
        ended = own["total_travel_time"].notna()
        row: dict[str, Any] = {name: own[name][ended].mean() for name in FIGURES}
        paired = ended & untolled["total_travel_time"].notna() & (policy != NO_TOLL)
        changes = {}
        for figure, name in _CHANGES.items():
            change = _change(untolled[figure][paired], own[figure][paired], self.noise[oracle])
            row |= {name: change.mean, f"{name}_low": change.low, f"{name}_high": change.high}
            changes[figure] = change
        row["runs"] = int(ended.sum())
        statuses = {*own["status"], *untolled["status"]}
        if not ended.any():
            row["verdict"] = own["status"].iloc[0]
        elif statuses & {"in doubt", "failed", "refused"}:  # a mean of the other runs would lie
            row["verdict"] = "in doubt"
        else:
            row["verdict"] = "baseline" if policy == NO_TOLL else self._verdict(changes)
        return row

    def _verdict(self, changes: Mapping[str, Interval]) -> str:
        change = changes[self.objective]
        if math.isnan(change.low):
            return "no interval"
        if change.low > _NEGLIGIBLE or change.high < -_NEGLIGIBLE:
            return "gain" if (change.mean > 0) == (self.objective == "welfare") else "loss"
        return "no change" if change.half_width <= _NEGLIGIBLE else "within noise"

    @cached_property
    def volumes(self) -> pd.DataFrame:
        """By link, each oracle's mean traffic under each policy: a flow, or a run's vehicles."""
        found = defaultdict(list)
        for trial in self.trials:
            if trial.outcome and "volumes" in trial.outcome.detail:
                found[trial.oracle, trial.policy].append(trial.outcome.detail["volumes"]["volume"])
        means = {key: pd.concat(runs, axis=1).mean(axis=1) for key, runs in found.items()}
        if not means:
            return pd.DataFrame()
        return pd.concat(means, axis=1, names=["oracle", "policy"], sort=False)

    @property
    def notes(self) -> tuple[str, ...]:
        """Whether the oracles agree, how the runs were set up, and what the runs had to say."""
        agreement = [note for policy in self.policies for note in self._agreement(policy)]
        return (*agreement, *self._differences(), *self.remarks, *self._run_notes())

    def _oracles_by_verdict(self, policy: str) -> dict[str, list[str]]:
        found = defaultdict(list)
        for oracle in self.noise:
            found[self.summary["verdict"][oracle, policy]].append(oracle)
        return found

    def _agreement(self, policy: str) -> Iterator[str]:
        found = self._oracles_by_verdict(policy)
        figure = self.objective.replace("_", " ")
        said = "; ".join(f"{verdict} in {listing(names)}" for verdict, names in found.items())
        opening = "The oracles disagree. " if found.keys() >= {"gain", "loss"} else ""
        yield f"{opening}By {figure}, '{policy}' is: {said}."

    def _differences(self) -> Iterator[str]:
        """Where oracles disagree, what they assume differently is the place to look."""
        verdicts = map(self._oracles_by_verdict, self.policies)
        if not any(found.keys() >= {"gain", "loss"} for found in verdicts):
            return
        for name in _ASSUMPTIONS:
            stated = self.models[name].dropna() if name in self.models else pd.Series()
            if stated.nunique() > 1:
                each = "; ".join(f"{oracle}, {value}" for oracle, value in stated.items())
                yield f"The oracles differ in {name.replace('_', ' ')}: {each}."

    def _run_notes(self) -> list[str]:
        """Each thing that an oracle's runs say, once, from the first run that says it."""
        said: dict[tuple[str, str], str] = {}
        for trial in self.trials:
            notes = list(trial.outcome.notes) if trial.outcome else [trial.message]
            if trial.status == "not run":
                notes = ["Some runs were not made, as time ran out or Ctrl-C was pressed."]
            elif trial.status == "in doubt" and not notes:
                notes = ["The run did not converge."]
            for note in notes:
                wording = "".join(letter for letter in note if letter.isalpha())
                said.setdefault((trial.oracle, wording), f"{trial.oracle}, {trial.policy}: {note}")
        return list(said.values())

    def to_dict(self) -> dict[str, Any]:
        """`oracles` has each oracle's assumptions, and under `policies` its rows of `summary`."""
        oracles = {}
        for oracle, noise in self.noise.items():
            rows = pd.DataFrame(self.summary.xs(oracle)).to_dict("index")
            oracles[oracle] = {
                **self.models.loc[oracle].dropna().to_dict(),
                "noise": noise,
                "policies": {policy: without_nan(row) for policy, row in rows.items()},
            }
        return {
            "case": self.case,
            "objective": self.objective,
            "time_unit": self.units.word(),
            "toll_unit": self.units.word(self.units.tolls),
            "welfare_unit": self.units.word(self.units.welfare),
            "oracles": oracles,
            "notes": list(self.notes),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """`summary`, `models`, `runs`, and `volumes` if any oracle gives them."""
        tables = {"summary": self.summary, "models": self.models, "runs": self.runs}
        return tables if self.volumes.empty else {**tables, "volumes": self.volumes}

    def preview(self) -> list[pd.DataFrame]:
        """The summary with each interval in one cell, and what the models assume."""
        summary = self.summary
        shown = summary[["total_travel_time"]].copy()
        for name in _CHANGES.values():
            ends = summary[[name, f"{name}_low", f"{name}_high"]].to_numpy()
            shown[f"{name}, %"] = [_in_words(Interval(*row)) for row in ends]
        return [
            shown.join(summary[["revenue", "runs", "verdict"]]),
            self.models.drop(columns="model"),
        ]


def _change(before: "pd.Series[float]", after: "pd.Series[float]", noise: Noise) -> Interval:
    """In per cent of the untolled mean."""
    size = abs(before.mean()) / 100
    if not size > 0:
        return _UNKNOWN
    differences = (after - before).to_numpy() / size
    mean = float(np.mean(differences))
    if noise == "none":
        return Interval(mean, mean, mean)
    if noise == "starts" and differences.size > 1:
        return Interval(
            mean, (after.min() - before.max()) / size, (after.max() - before.min()) / size
        )
    return mean_interval(differences)


def _in_words(change: Interval) -> str:
    if math.isnan(change.mean):
        return ""
    span = f" ({change.low:+z.2f} to {change.high:+z.2f})" if change.half_width > 0 else ""
    return f"{change.mean:+z.2f}{span}".replace("-", "−")
