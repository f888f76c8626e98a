"""Running evaluations in this process, and what the runners of `remote` have in common."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from toll_opt import progress
from toll_opt.errors import InputError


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


def pack(study: object) -> bytes:
    """What a worker is sent."""
    import cloudpickle  # it also carries lambdas, and code typed in a notebook

    try:
        return bytes(cloudpickle.dumps(study))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"The study can't be sent to workers: {error}. Keep no open files or locks in it, or "
            "use one worker."
        ) from None
