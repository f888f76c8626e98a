"""The runs of every policy on one oracle, and what kind of model that oracle is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import pandas as pd

from toll_opt import progress
from toll_opt.design.tuning.runs import Job, Task, open_runs
from toll_opt.errors import InputError
from toll_opt.oracles.conversion import InUnits
from toll_opt.oracles.day_to_day import DayToDayOracle
from toll_opt.oracles.dynamic import DynamicEquilibrium
from toll_opt.oracles.interface import Oracle, Outcome, Policy
from toll_opt.oracles.logit import LogitEquilibrium
from toll_opt.oracles.micro import MicroOracle
from toll_opt.oracles.static import StaticEquilibrium
from toll_opt.oracles.sumo import SumoOracle
from toll_opt.oracles.vehicles import VehicleOracle
from toll_opt.solvers.search.journal import journal_beside
from toll_opt.solvers.search.methods import Search

# What makes one run of an oracle differ from the next: nothing, its start, or its seed.
Noise: TypeAlias = Literal["none", "starts", "seeds"]
Status: TypeAlias = Literal["ok", "in doubt", "refused", "failed", "not run"]

_STARTS = (0, 1)
_REFUSED = "Refused: "
_VOLUME_COLUMNS = ("flow", "entered", "vehicles")  # what the oracles call a link's traffic


class Trial(NamedTuple):
    """One run. It has an outcome if it is "ok" or "in doubt", and otherwise may have a message."""

    oracle: str
    policy: str
    seed: int
    status: Status
    outcome: Outcome | None = None
    message: str = ""


def noise_of(oracle: Oracle) -> Noise:
    """An oracle that is not known to be free of chance is run on every seed."""
    if isinstance(oracle, StaticEquilibrium | LogitEquilibrium | DayToDayOracle):
        return "none"
    return "starts" if isinstance(oracle, DynamicEquilibrium) else "seeds"


def assumptions(oracle: Oracle) -> dict[str, str]:
    """What one of our own oracles takes for granted, where models commonly part."""
    classes = bool(getattr(getattr(oracle, "problem", None), "classes", ()))
    spread = getattr(oracle, "values_of_time", "dagum" if type(oracle) is MicroOracle else "equal")
    if isinstance(oracle, StaticEquilibrium | LogitEquilibrium | DayToDayOracle):
        traffic = "delay functions"
        routes = "logit" if isinstance(oracle, LogitEquilibrium) else "equilibrium"
        junctions = "none"
    elif isinstance(oracle, DynamicEquilibrium):
        traffic = oracle.loader.replace("-", " ")
        routes = "logit" if hasattr(oracle.choice, "dispersion") else "equilibrium"
        junctions = "none"
    elif isinstance(oracle, VehicleOracle):
        traffic = "cell transmission"
        routes = "latest times"
        junctions = "signals" if oracle.signals else "none"
    elif isinstance(oracle, SumoOracle | MicroOracle):
        traffic = "car following"
        routes = "latest times" if getattr(oracle, "reroute", True) else "fixed"
        junctions = "reservations" if isinstance(oracle, MicroOracle) else "signals and priority"
    else:
        return {}
    classes = classes or (isinstance(oracle, SumoOracle) and oracle.has_classes)
    return {
        "traffic": traffic,
        "route_choice": routes,
        "values_of_time": "by class" if classes else spread,
        "junction_control": junctions,
    }


def run_trials(
    name: str,
    oracle: InUnits,
    policies: Mapping[str, Policy],
    seeds: Sequence[int],
    search: Search,
    deadline: progress.Deadline,
) -> list[Trial]:
    """Seed by seed, so that running out of time leaves runs that can be compared."""
    noise = noise_of(oracle.oracle)
    seeds = {"none": seeds[:1], "starts": _STARTS, "seeds": seeds}[noise]
    if isinstance(oracle.oracle, DynamicEquilibrium):
        oracle = replace(oracle, oracle=_FromStarts(oracle.oracle), own=oracle.own_units)
    brief = _Brief(oracle)
    study = {"oracle": brief, "policies": policies}
    if search.journal is not None:
        search = replace(search, journal=journal_beside(Path(search.journal), study))
    jobs = [Job(policy, seed, "cold", keep_outcome=True) for seed in seeds for policy in policies]
    with open_runs(Task(brief, brief, named=policies), search, study) as runs:
        records = runs.do(jobs, deadline, lambda done: f"{name}: run {done} of {len(jobs)}")
    trials = []
    for job, record in zip(jobs, records, strict=True):
        outcome = runs.outcomes.get(job)
        status: Status = "not run"
        message = record["message"] if record else ""
        if outcome is not None and record and record["value"] is not None:
            status = "ok" if outcome.converged else "in doubt"
        elif record:
            status = "refused" if message.startswith(_REFUSED) else "failed"
            outcome = None
        trials.append(
            Trial(name, str(job.policy), job.seed, status, outcome, message.removeprefix(_REFUSED))
        )
    return trials


@dataclass(frozen=True, eq=False)
class _FromStarts:
    """A dynamic equilibrium, in which the seed picks the start."""

    oracle: DynamicEquilibrium

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        return self.oracle.recheck(policy) if seed else self.oracle.evaluate(policy)


@dataclass(frozen=True, eq=False)
class _Brief:
    """Keeps only each link's traffic of an outcome's tables, which may be large.

    Unfinished trips count only until the run ends, so a total that has any is in doubt.
    """

    oracle: Oracle

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        try:
            outcome = self.oracle.evaluate(policy, seed=seed)
        except InputError as error:
            raise InputError(f"{_REFUSED}{error}") from None
        trips = outcome.detail.get("trips", pd.DataFrame())
        finished = "arrived" not in trips or bool(trips["arrived"].all())
        converged = outcome.converged and finished
        return replace(outcome, converged=converged, detail=_volumes(outcome), state=None)


def _volumes(outcome: Outcome) -> dict[str, pd.DataFrame]:
    for table in (outcome.detail.get(name, pd.DataFrame()) for name in ("flows", "links")):
        for column in _VOLUME_COLUMNS:
            if column in table and table.index.name == "link":
                return {"volumes": table[column].astype(float).to_frame("volume")}
    return {}
