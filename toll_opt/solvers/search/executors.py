"""Where evaluations run: here, in other processes, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from toll_opt import progress


class WorkerLost(Exception):
    """Stands for the result of a job that killed every worker that tried it."""


class Runner:
    """Runs `task(job)` for each of many jobs, one after another in this process."""

    def __init__(self, task: Callable[[Any], Any]) -> None:
        self.task = task

    def run(self, jobs: Sequence[Any], deadline: progress.Deadline) -> Iterator[tuple[int, Any]]:
        """Each job's position and result, as it ends. None is begun after the deadline."""
        for position, job in enumerate(jobs):
            if deadline.passed:
                return
            result = self.task(job)
            if not progress.interrupted():  # or the task was cut short, and its result is unsound
                yield position, result

    def close(self) -> None:
        """End whatever is still running."""


def open_runner(task: Callable[[Any], Any], workers: int, scheduler: str | None) -> Runner:
    if workers == 1 and scheduler is None:
        return Runner(task)
    from toll_opt.solvers.search.remote import Cluster, Processes

    return Processes(task, workers) if scheduler is None else Cluster(task, scheduler)
