"""Progress messages from long work, and the request to cut it short."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_log = logging.getLogger("toll_opt.progress")
_task = threading.local()
_untimed_seconds = 0.0


def report(message: str) -> None:
    """Say where the work stands. The command line shows the latest message on a terminal."""
    _log.info(message)


@contextmanager
def task() -> Iterator[None]:
    """Work of many steps that one Ctrl-C ends as a whole. Tasks may nest."""
    outermost = not hasattr(_task, "interrupted")
    if outermost:
        _task.interrupted = False
    try:
        yield
    finally:
        if outermost:
            del _task.interrupted


def interrupt() -> None:
    """Called by a step that caught Ctrl-C to return its best answer: the task must wind up too."""
    if hasattr(_task, "interrupted"):
        _task.interrupted = True


def interrupted() -> bool:
    return getattr(_task, "interrupted", False)


@contextmanager
def untimed() -> Iterator[None]:
    """Work that is done once for all later runs, and so counts against no deadline."""
    global _untimed_seconds
    started = time.perf_counter()
    try:
        yield
    finally:
        _untimed_seconds += time.perf_counter() - started


def clock() -> float:
    """The seconds by which deadlines go."""
    return time.perf_counter() - _untimed_seconds


class Deadline:
    """A moment by which to finish. It has passed as soon as the task is interrupted."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = clock() + (float("inf") if seconds is None else seconds)

    @property
    def left(self) -> float:
        return 0.0 if interrupted() else max(self._end - clock(), 0.0)

    @property
    def passed(self) -> bool:
        return self.left == 0

    def share(self, fraction: float, at_most: float = float("inf")) -> "Deadline":
        """An earlier deadline, for one part of the work."""
        return Deadline(min(self.left * fraction, at_most))
