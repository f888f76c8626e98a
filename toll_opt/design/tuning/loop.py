"""Tune a family of policies against an oracle."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from toll_opt import progress
from toll_opt.design.tuning.records import Record, mean_record
from toll_opt.design.tuning.result import Tuning
from toll_opt.design.tuning.runs import (
    Job,
    Objective,
    Runs,
    Stage,
    Task,
    direction,
    open_runs,
)
from toll_opt.design.tuning.static_start import nearest_parameters, static_policy
from toll_opt.design.tuning.verdict import BASELINE, Verdict, reach_verdict
from toll_opt.errors import InputError, SolveError, TimeLimitError, listing, unknown
from toll_opt.network import Problem
from toll_opt.network.arrays import FloatArray, column
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.network.limits import TollRules
from toll_opt.oracles.interface import Oracle, Policy, PolicyFamily
from toll_opt.oracles.policies.fixed import as_family
from toll_opt.solvers.search.box import Point, Spent
from toll_opt.solvers.search.methods import Search, grid_points, minimise

_ROUND_OFF = 1e-9  # a relative gain on the start that is no reason to leave it
_SAME = 1e-6  # how far, relatively, a fresh run may be from the search's without remark


def tune(
    oracle: Oracle,
    family: PolicyFamily | TollRules | Sequence[str],
    search: Search | None = None,
    *,
    objective: Objective = "total_travel_time",
    start: Mapping[str, float] | ArrayLike | Policy | None = None,
    baseline: Policy | None = None,
    judge: Oracle | None = None,
) -> Tuning:
    """The best policy of the family that the search finds. It is not proven to be the best.

    Args:
        family: a policy family; or toll rules, or a list of links, for the fixed tolls they allow.
        objective: `total_travel_time`, or a function of an `Outcome`, to minimise; or `welfare`,
            `revenue` or `throughput`, to maximise.
        start: parameters by name or in order; by default each is as near 0 as its bounds allow.
            Or fixed tolls or a schedule, for the nearest parameters; or "static", for the nearest
            to static marginal-cost tolls. They are tried first, and only better ones replace them.
        baseline: a policy to report beside the winner, such as `FixedTolls()`.
        judge: gives the final figures in place of `oracle`, which may then be a rough, fast one.

    Raises:
        SolveError: if no evaluation succeeds.
    """
    search = search or Search()
    sign = direction(objective)
    family = as_family(family, oracle)
    names, bounds = _bounds(family)
    if isinstance(start, str):
        if start != "static":
            raise unknown("start", start, ["static"])
        start = static_policy(oracle)
    if isinstance(start, Policy):
        start = nearest_parameters(family, start)
    origin = _start(start, names, bounds)
    first = Job(tuple(origin.tolist()), search.seed, "first")
    grid = grid_points(bounds, origin, search) if search.method == "grid" else []
    named = {} if baseline is None else {BASELINE: baseline}
    task = Task(oracle, judge or oracle, objective, family, named, first)
    study = {
        "oracle": (oracle, judge),
        "family": (family, names),
        "objective": objective,
        "search": (search.method, search.seed, search.replications, first.policy),
        "baseline": baseline,
    }
    with open_runs(task, search, study) as runs:
        trials = _Trials(runs, search, sign, max(len(grid), search.most_points(bounds)))
        try:
            minimise(trials, bounds, origin, search)
        except KeyboardInterrupt:
            progress.interrupt()
        notes = trials.notes()
        winner, verdict = trials.conclude(list(named), has_judge=judge is not None)
    problem = getattr(oracle, "problem", None)
    return Tuning(
        parameters=dict(zip(names, winner, strict=True)),
        policy=family.policy(np.array(winner)),
        objective=objective if isinstance(objective, str) else "objective",
        value=verdict.value,
        outcome=verdict.outcome,
        interval=verdict.interval,
        references=verdict.references,
        change=verdict.change,
        history=trials.history(names),
        search=search,
        notes=(*notes, *_at_bounds(names, winner, bounds), *verdict.notes),
        _grid=tuple(grid),
        problem=problem if isinstance(problem, Problem | DynamicProblem) else None,
    )


def _bounds(family: PolicyFamily) -> tuple[list[str], FloatArray]:
    names = list(family.bounds)
    bounds = np.array(list(family.bounds.values()), float).reshape(len(names), 2)
    if not names:
        raise InputError("The family has no parameters, so there is nothing to tune.")
    sound = np.isfinite(bounds).all(axis=1) & (bounds[:, 0] <= bounds[:, 1])
    if not sound.all():
        wrong = listing(name for name, good in zip(names, sound, strict=True) if not good)
        raise InputError(f"A search needs finite bounds, the lower first. Mend those of {wrong}.")
    return names, bounds


def _start(
    start: Mapping[str, float] | ArrayLike | None, names: list[str], bounds: FloatArray
) -> FloatArray:
    point: FloatArray = np.clip(0.0, *bounds.T)
    if isinstance(start, Mapping | pd.Series):
        for name, value in start.items():
            if str(name) not in names:
                raise unknown("parameter", name, names)
            point[names.index(str(name))] = column(value, 1, f"The start of {name}")[0]
    elif start is not None:
        point[:] = column(start, len(names), "The start")
    for name, value, (lower, upper) in zip(names, point, bounds, strict=True):
        if not lower <= value <= upper:
            raise InputError(
                f"{name} starts at {value:g}, outside its bounds [{lower:g}, {upper:g}]. "
                "Move the start or the bounds."
            )
    return point + 0.0  # turns −0 into 0


def _at_bounds(names: list[str], winner: Point, bounds: FloatArray) -> list[str]:
    ends = zip(names, winner, bounds, strict=True)
    capped = [name for name, value, (lower, upper) in ends if lower < upper == value]
    return [f"At the upper bound, where more might do better: {listing(capped)}."] if capped else []


class _Trials:
    """The function that a method minimises. It keeps a record of every point."""

    def __init__(self, runs: Runs, search: Search, sign: int, budget: int) -> None:
        self.runs = runs
        self.search = search
        self.sign = sign
        self.budget = budget
        self.deadline = progress.Deadline(search.time_limit)
        self.records: dict[Point, Record] = {}
        self.best = np.inf
        self.warm = False
        self.cut_short = False

    def __call__(self, points: Sequence[Point]) -> list[float]:
        seeds = self.search.seeds
        starting = not self.records
        stage: Stage = "warm" if self.warm else "cold"
        jobs = [
            Job(point, seed, "first" if starting else stage) for point in points for seed in seeds
        ]
        deadline = progress.Deadline() if starting else self.deadline
        earlier = len(self.records) * len(seeds)
        done = self.runs.do(jobs, deadline, self._say, earlier, self.budget * len(seeds))
        if starting and done[0]:
            self.warm = done[0]["warms"] and done[0]["status"] == "ok"
        for k, point in enumerate(points):
            own = [record for record in done[k * len(seeds) : (k + 1) * len(seeds)] if record]
            if len(own) == len(seeds):
                self.records[point] = mean_record(own)
                self.best = min(self.best, self._loss(point))
        if not all(done):
            self.cut_short = True
            raise Spent
        return [self._loss(point) for point in points]

    def _loss(self, point: Point) -> float:
        record = self.records[point]
        return float(self.sign * record["value"]) if record["status"] == "ok" else np.inf

    def _say(self, runs: int) -> str:
        tried = len(self.records) + runs // self.search.replications
        best = f", best {self.sign * self.best:.8g}" if self.best < np.inf else ""
        return f"Search ({self.search.method}): {tried} of {self.budget} points{best}"

    def conclude(self, others: Sequence[str], has_judge: bool) -> tuple[Point, Verdict]:
        """The winner, and what fresh runs say of it."""
        winner = self._winner()
        start = next(iter(self.records))
        searched = self.records[winner]["value"]
        verdict = reach_verdict(self.runs, self.search, winner, self.records[winner], others)
        if has_judge and verdict.fresh and winner != start:
            second = reach_verdict(self.runs, self.search, start, self.records[start], others)
            if second.fresh and self.sign * second.value < self.sign * verdict.value:
                second.notes.append("The start is kept: judged afresh, it beat the search's best.")
                return start, second
        if not (has_judge or verdict.interval or np.isclose(verdict.value, searched, rtol=_SAME)):
            verdict.notes.append(
                f"The search saw {searched:.8g} here, and a fresh run gives {verdict.value:.8g}. "
                "The oracle is loosely converged, ignores its seed, or has been changed."
            )
        return winner, verdict

    def _winner(self) -> Point:
        if not self.records:
            raise TimeLimitError("The search was stopped before its first evaluation ended.")
        if self.best == np.inf:
            first = next(iter(self.records.values()))["message"]
            advice = " The journal keeps failures: delete it once the cause is mended."
            raise SolveError(
                f"None of the {len(self.records)} points tried gave a usable outcome. The first: "
                f"{first}{advice if self.search.journal else ''}"
            )
        start = next(iter(self.records))
        if self._loss(start) <= self.best + _ROUND_OFF * abs(self.best):
            return start
        return min(self.records, key=self._loss)

    def notes(self) -> list[str]:
        tried = len(self.records)
        notes = [f"The best of {tried} points tried; a better one may exist."]
        if self.cut_short or progress.interrupted():
            cause = "Ctrl-C" if progress.interrupted() else "The time limit"
            notes.append(f"{cause} ended the search before its budget of {self.budget} points.")
        if bad := [record for record in self.records.values() if record["status"] != "ok"]:
            notes.append(
                f"{len(bad)} of {tried} points failed or did not converge, and could not win. "
                f"The first: {bad[0]['message']}"
            )
        if self.runs.resumed:
            notes.append(f"{self.runs.resumed} runs were read from the journal.")
        if outdated := self.runs.journal.outdated:
            notes.append(
                f"{outdated} runs in the journal are of another revision of the model, and were "
                "not used."
            )
        return notes

    def history(self, names: list[str]) -> pd.DataFrame:
        index = pd.RangeIndex(1, len(self.records) + 1, name="evaluation")
        table = pd.DataFrame(list(self.records.values()), index=index)
        best = np.minimum.accumulate([self._loss(point) for point in self.records])
        table.insert(2, "best", np.where(np.isfinite(best), self.sign * best, np.nan))
        labels = [f"{name} (parameter)" if name in table else name for name in names]
        return pd.DataFrame(list(self.records), index=index, columns=labels).join(table)
