"""Single runs of an oracle: done on any worker, recorded in the journal, never done twice."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from toll_opt import progress
from toll_opt.design.tuning.records import Record, entry_fault, failure, stored_outcome
from toll_opt.design.tuning.stored_tables import store_tables
from toll_opt.errors import InputError, TollOptError, unknown
from toll_opt.oracles.interface import FIGURES, Oracle, Outcome, Policy, PolicyFamily
from toll_opt.oracles.units import Units, units_of
from toll_opt.solvers.search.box import Point
from toll_opt.solvers.search.executors import Runner, WorkerLost
from toll_opt.solvers.search.journal import Journal
from toll_opt.solvers.search.methods import Search
from toll_opt.solvers.search.remote import open_runner

Objective: TypeAlias = str | Callable[[Outcome], float]
Stage: TypeAlias = Literal["first", "cold", "warm", "final"]


def direction(objective: Objective) -> int:
    """1 for an objective to minimise, and −1 for one to maximise."""
    if callable(objective):
        return 1
    if objective not in FIGURES:
        raise unknown("objective", objective, FIGURES)
    return 1 if objective == "total_travel_time" else -1


class Job(NamedTuple):
    """A run of a point of the family, or of a named policy.

    A `first` run is of the search's start. A `warm` run starts from the first one's outcome. A
    `final` run is made afresh, by the judge. One that keeps its outcome is run again unless the
    journal has its tables too.
    """

    policy: Point | str
    seed: int
    stage: Stage
    keep_outcome: bool = False

    @property
    def key(self) -> dict[str, Any]:
        """What the journal knows the run by. A warm start is no part of it: it only saves time."""
        return {"policy": self.policy, "seed": self.seed, "final": self.stage == "final"}


@dataclass(eq=False)
class Task:
    """Everything that a worker needs to do a job.

    Every warm run starts from the same outcome, that of `first`, which each worker works out
    for itself. Starting from the latest run would be faster, but would make the values depend
    on which worker ran what, and on where a search was resumed.
    """

    oracle: Oracle
    judge: Oracle
    objective: Objective = "total_travel_time"
    family: PolicyFamily | None = None
    named: Mapping[str, Policy] = field(default_factory=dict)
    first: Job | None = None
    _anchor: Outcome | None = None

    def __call__(self, job: Job) -> tuple[Record, Outcome | None]:
        """The job's record, and its outcome if that is to be kept. An error is a failed run."""
        started = time.perf_counter()
        try:
            outcome = self._evaluate(job)
            record = self._record(outcome)
        except Exception as error:
            # Bad input at the very start is a mistake in the study, not a bad point.
            if isinstance(error, InputError) and job.stage == "first":
                raise
            kind = "" if isinstance(error, TollOptError) else f"{type(error).__name__}: "
            return failure(f"{kind}{error}", time.perf_counter() - started), None
        record["seconds"] = time.perf_counter() - started
        return record, replace(outcome, state=None) if job.keep_outcome else None

    def _evaluate(self, job: Job) -> Outcome:
        if isinstance(job.policy, str):
            policy = self.named[job.policy]
        else:
            assert self.family is not None
            policy = self.family.policy(np.array(job.policy))
        if job.stage == "warm" and self.first:
            anchor = self._anchor or self._evaluate(self.first)
            return self.oracle.evaluate(policy, seed=job.seed, warm_start=anchor)
        oracle = self.judge if job.stage == "final" else self.oracle
        outcome = oracle.evaluate(policy, seed=job.seed)
        if not isinstance(outcome, Outcome):
            raise InputError(f"An oracle must return an Outcome, not {type(outcome).__name__}.")
        if job == self.first:
            self._anchor = outcome
        return outcome

    def _record(self, outcome: Outcome) -> Record:
        objective = self.objective
        value = _number(objective(outcome) if callable(objective) else getattr(outcome, objective))
        status = "ok"
        message = ""
        if not outcome.converged:
            status = "unconverged"
            message = "The oracle did not converge."
        elif value is None:
            name = "objective" if callable(objective) else objective
            status = "failed"
            message = f"The {name} is missing, or is not a finite number."
        figures = {name: _number(getattr(outcome, name)) for name in (*FIGURES, "gap")}
        warms = outcome.state is not None
        return {"status": status, "value": value, **figures, "message": message, "warms": warms}


def _number(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


@dataclass(eq=False)
class Runs:
    """Does jobs that the journal lacks, and records each as it ends."""

    runner: Runner
    journal: Journal
    units: Units
    resumed: int = 0
    outcomes: dict[Job, Outcome] = field(default_factory=dict)

    def do(
        self,
        jobs: Sequence[Job],
        deadline: progress.Deadline,
        say: Callable[[int], str],
        earlier: int = 0,
        total: int = 0,
    ) -> list[Record | None]:
        """Each job's record, or None if time ran out or Ctrl-C was pressed before it ended.

        Args:
            say: the progress message, given the number of these jobs that are done.
            earlier, total: if these jobs are part of a search, its runs before them and in all.
        """
        missing = [job for job in jobs if not self._recall(job)]
        done = len(jobs) - len(missing)
        self.resumed += done
        try:
            for position, result in self.runner.run(missing, deadline):
                self._keep(missing[position], result)
                done += 1
                progress.report(say(done), earlier + done, total or len(jobs))
        except KeyboardInterrupt:
            progress.interrupt()
        return [self.journal.get(job.key) for job in jobs]

    def _recall(self, job: Job) -> bool:
        """Whether the journal has all that the job would give."""
        record = self.journal.get(job.key)
        if record is None or not job.keep_outcome:
            return record is not None
        if "detail" in record:
            self.outcomes[job] = stored_outcome(record, self.units)
        return "detail" in record

    def _keep(self, job: Job, result: Any) -> None:
        if isinstance(result, WorkerLost):
            self.journal.add(job.key, failure(str(result)))
            return
        record, outcome = result
        if outcome is not None:
            self.outcomes[job] = outcome
        can_be_stored = self.journal.path and type(outcome) is Outcome and record["status"] == "ok"
        if can_be_stored and (detail := store_tables(outcome.detail)) is not None:
            record = {**record, "detail": detail, "notes": list(map(str, outcome.notes))}
        self.journal.add(job.key, record)


@contextmanager
def open_runs(task: Task, search: Search, study: Mapping[str, object]) -> Iterator[Runs]:
    """The search's journal and workers. `study` is what the journal must have been made for."""
    path = None if search.journal is None else Path(search.journal)
    with (
        progress.task(),
        closing(Journal(path, study, entry_fault)) as journal,
        closing(open_runner(task, search.workers, search.scheduler)) as runner,
    ):
        yield Runs(runner, journal, units_of(task.judge))
