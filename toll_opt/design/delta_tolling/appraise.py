"""Compare Δ-tolling with no toll on common seeds, after tuning it on others."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from toll_opt import progress
from toll_opt.design.delta_tolling.groups import group_tables
from toll_opt.design.delta_tolling.result import FIGURES, Appraisal
from toll_opt.design.tuning import Search, tune
from toll_opt.design.tuning.runs import Job, Task, direction, open_runs
from toll_opt.errors import InputError, SolveError, TimeLimitError
from toll_opt.oracles.day_to_day import DayToDayOracle
from toll_opt.oracles.interface import Oracle, Outcome, Policy
from toll_opt.oracles.policies.delta import DeltaFamily, DeltaTolling
from toll_opt.oracles.policies.fixed import FixedTolls
from toll_opt.solvers.search.methods import LEAST_HOLDOUT


def appraise(
    oracle: Oracle,
    policy: DeltaTolling,
    seeds: Iterable[int] = range(10),
    search: Search | None = None,
) -> Appraisal:
    """Run the policy, and no toll, on each seed. The day-to-day model needs only the first.

    Args:
        search: gives the workers or the scheduler, and a time limit after which no run is begun.

    Raises:
        SolveError: if a run fails, or time runs out before one seed has both its runs.
    """
    result = _appraise(oracle, policy, list(seeds), search or Search())
    if result.outcome is None:
        raise TimeLimitError("Stopped before one seed had run with and without tolls. Allow more.")
    return result


def tune_delta(
    oracle: Oracle,
    family: DeltaFamily | None = None,
    search: Search | None = None,
    *,
    objective: str = "welfare",
) -> Appraisal:
    """Search for β and R, then appraise the winner on seeds that the search did not use.

    The best of many noisy means flatters itself, so only the appraisal's figures are reported.

    Args:
        search: by default a grid, with 3 replications. Its `holdout` is how many seeds the
            appraisal takes: by default the replications, but at least 10.
        objective: `welfare`, `total_travel_time`, `revenue` or `throughput`.
    """
    family = family or DeltaFamily()
    search = search or Search("grid", replications=3)
    if _is_deterministic(oracle):
        search = replace(search, replications=1)
    direction(str(objective))  # refuses a function, for which no gain could be stated
    if search.holdout == 0:
        raise InputError(
            "The winner must be confirmed on unused seeds. Give a holdout of 2 or more."
        )
    holdout = replace(search, holdout=search.holdout or max(search.replications, LEAST_HOLDOUT))
    # At β = 0, the usual start, R has no effect, so a local search would learn nothing of it.
    middle = {name: sum(ends) / 2 for name, ends in family.bounds.items()}
    with progress.task():
        tuning = tune(
            oracle,
            family,
            replace(search, holdout=0),
            objective=objective,
            start=None if search.method == "grid" else middle,
            baseline=FixedTolls(),
        )
        assert isinstance(tuning.policy, DeltaTolling)
        unhurried = replace(search, time_limit=None)
        result = _appraise(oracle, tuning.policy, holdout.holdout_seeds, unhurried)
    return replace(result, tuning=tuning, notes=(*result.notes, *tuning.notes))


def _is_deterministic(oracle: Oracle) -> bool:
    return isinstance(oracle, DayToDayOracle)


def _appraise(
    oracle: Oracle, policy: DeltaTolling, seeds: Sequence[int], search: Search
) -> Appraisal:
    if not seeds or len(set(seeds)) < len(seeds) or min(seeds) < 0:
        raise InputError("Give at least one seed, none negative and none twice.")
    seeds = seeds[:1] if _is_deterministic(oracle) else seeds
    untolled, tolled = _paired_runs(oracle, policy, seeds, search)
    before, after = (
        [outcome.detail["trips"] for outcome in runs.values() if _has_travellers(outcome)]
        for runs in (untolled, tolled)
    )
    result = Appraisal(
        policy,
        _figures(untolled),
        _figures(tolled),
        groups=group_tables(before, after) if before and after else {},
        outcome=next(iter(tolled.values()), None),
    )
    notes = _verdict(result, len(seeds), _is_deterministic(oracle))
    return replace(result, notes=(*notes, *_run_notes(untolled, tolled)))


def _paired_runs(
    oracle: Oracle, policy: Policy, seeds: Sequence[int], search: Search
) -> tuple[dict[int, Outcome], dict[int, Outcome]]:
    """The untolled and the tolled outcome of each seed whose two runs both ended."""
    named = {"no toll": FixedTolls(), "Δ-tolling": policy}
    jobs = [Job(name, int(seed), "first", keep_outcome=True) for seed in seeds for name in named]
    # The journal is the search's, and would refuse these runs as another study.
    with open_runs(Task(oracle, oracle, named=named), replace(search, journal=None), {}) as runs:
        deadline = progress.Deadline(search.time_limit)
        records = runs.do(jobs, deadline, lambda done: f"Appraisal: run {done} of {len(jobs)}")
    for job, record in zip(jobs, records, strict=True):
        if record and job not in runs.outcomes:
            raise SolveError(f"Seed {job.seed} with {job.policy} failed: {record['message']}")
    untolled = {}
    tolled = {}
    for free, charged in zip(jobs[::2], jobs[1::2], strict=True):
        if free in runs.outcomes and charged in runs.outcomes:
            untolled[free.seed] = runs.outcomes[free]
            tolled[charged.seed] = runs.outcomes[charged]
    return untolled, tolled


def _has_travellers(outcome: Outcome) -> bool:
    columns = {*outcome.detail.get("trips", ())}
    return columns >= {"departure", "value_of_time", "travel_time", "toll"}


def _figures(outcomes: Mapping[int, Outcome]) -> pd.DataFrame:
    rows = []
    for outcome in outcomes.values():
        trips = len(outcome.detail["trips"]) if _has_travellers(outcome) else outcome.throughput
        average = outcome.total_travel_time / (trips or math.nan)
        rows.append({**outcome.to_dict(), "average_travel_time": average})
    return pd.DataFrame(rows, pd.Index(list(outcomes), name="seed"), list(FIGURES), dtype=float)


def _verdict(result: Appraisal, asked: int, deterministic: bool) -> list[str]:
    gain = result.welfare_gain
    done = len(result.tolled)
    if not done:
        return ["Stopped before the policy was compared with no toll, so its gain is unconfirmed."]
    note = f"Welfare changes by {gain.mean:+.2f}%"
    if done > 1:
        note += f" (95% interval {gain.low:+.2f}% to {gain.high:+.2f}%, {done} seeds)"
        if gain.low <= 0 <= gain.high:
            note += ", which can't be told from no change"
    elif not deterministic:
        note += " on one seed, which gives no interval"
    notes = [f"{note}."]
    if done < asked:
        notes.append(f"Stopped after {done} of {asked} seeds.")
    return notes


def _run_notes(untolled: Mapping[int, Outcome], tolled: Mapping[int, Outcome]) -> list[str]:
    """Each thing that the runs say, once, from the first run that says it."""
    said: dict[str, str] = {}
    for label, runs in (("Tolled", tolled), ("No toll", untolled)):
        for seed, outcome in runs.items():
            doubt = ["The run did not converge, so its figures are in doubt."]
            for note in outcome.notes if outcome.converged else (*doubt, *outcome.notes):
                # Notes that differ only in their figures say the same thing.
                wording = "".join(letter for letter in note if letter.isalpha())
                said.setdefault(wording, f"{label}, first on seed {seed}: {note}")
    return list(said.values())
