"""The final figures: fresh runs of a search's winner, and of the policy it is compared with."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from toll_opt import progress
from toll_opt.design.tuning.intervals import Interval, mean_interval
from toll_opt.design.tuning.records import Record, mean_record
from toll_opt.design.tuning.runs import Job, Runs
from toll_opt.oracles.interface import FIGURES, Outcome
from toll_opt.oracles.units import Units
from toll_opt.solvers.search.box import Point
from toll_opt.solvers.search.methods import Search

BASELINE = "baseline"


@dataclass
class Verdict:
    """The final figures of a `Tuning`. They are not `fresh` if they are only the search's own."""

    value: float
    outcome: Outcome
    fresh: bool = True
    interval: Interval | None = None
    change: Interval | None = None
    references: dict[str, Outcome] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def reach_verdict(
    runs: Runs, search: Search, winner: Point, searched: Record, others: Sequence[str]
) -> Verdict:
    """Judge on the holdout seeds if there are any: the best of many noisy means is flattered."""
    seeds = search.holdout_seeds or search.seeds
    jobs = [Job(winner, seed, "final", keep_outcome=seed == seeds[0]) for seed in seeds]
    jobs += [Job(name, seed, "final") for name in others for seed in seeds]
    done = runs.do(jobs, progress.Deadline(), lambda n: f"Final run {n} of {len(jobs)}")
    own = done[: len(seeds)]
    theirs = done[len(seeds) :]
    if fault := _fault(own):
        note = f"The figures are the search's own, as the winner's fresh run {fault}"
        outcome = replace(_outcome(searched, runs.units), converged=not all(own))
        return Verdict(searched["value"], outcome, fresh=False, notes=[note])
    mean = mean_record([record for record in own if record])
    verdict = Verdict(mean["value"], _outcome(mean, runs.units, runs.outcomes.get(jobs[0])))
    if search.holdout_seeds:
        verdict.interval = mean_interval(_values(own))
        verdict.notes.append(
            f"Figures are means over seeds {seeds[0]} to {seeds[-1]}, which the search did not "
            f"use. Detailed tables are of seed {seeds[0]}."
        )
    if fault := _fault(theirs):
        verdict.notes.append(f"There is nothing to compare with, as the baseline's run {fault}")
    elif theirs:
        baseline = mean_record([record for record in theirs if record])
        verdict.references[BASELINE] = _outcome(baseline, runs.units)
        verdict.change = mean_interval(np.subtract(_values(own), _values(theirs)))
    return verdict


def _fault(records: Sequence[Record | None]) -> str | None:
    for record in records:
        if record is None:
            return "was interrupted."
        if record["status"] != "ok":
            return f"failed: {record['message']}"
    return None


def _values(records: Sequence[Record | None]) -> list[float]:
    return [record["value"] for record in records if record]


def _outcome(mean: Record, units: Units, detailed: Outcome | None = None) -> Outcome:
    figures = {name: mean[name] for name in FIGURES}
    gap = None if np.isnan(mean["gap"]) else mean["gap"]
    return replace(detailed or Outcome(**figures, units=units), **figures, gap=gap)
