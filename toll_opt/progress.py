"""Progress messages from long work, the time that it has left, and the request to cut it short."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakSet

_log = logging.getLogger("toll_opt.progress")
_task = threading.local()
_untimed_seconds = 0.0
_in_force: "WeakSet[Deadline]" = WeakSet()  # the limits in seconds that some search still holds
_in_force_lock = threading.Lock()  # a terminal reads them from a thread of its own


def report(message: str, done: int = 0, total: int = 0) -> None:
    """Say where the work stands. The command line shows the latest message on a terminal.

    Work of `total` like steps says how many are `done`, from which the time left is estimated.
    """
    _log.info(message, extra={"done": done, "total": total})


def seconds_allowed() -> float | None:
    """The seconds until the last of the deadlines in force. None if there is no such deadline."""
    with _in_force_lock:
        last = max((deadline._end for deadline in _in_force), default=-math.inf)
    left = last - clock()
    return left if left > 0 else None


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
    """Whether a step of the present task has caught Ctrl-C."""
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
    """A limit in seconds, in work, or both. It has passed as soon as the task is interrupted.

    A search counts its work with `spend`, in a unit that it states, such as solves. One that
    ends by its limit in work does the same steps on any machine, and so repeats exactly.
    """

    def __init__(self, seconds: float | None = None, work: float | None = None) -> None:
        self._end = clock() + (math.inf if seconds is None else seconds)
        self._work_left = math.inf if work is None else float(work)
        self._whole: Deadline | None = None
        if math.isfinite(self._end):
            with _in_force_lock:
                _in_force.add(self)

    @property
    def left(self) -> float:
        """The seconds that remain: none once the work is used up."""
        return 0.0 if self.work_left == 0 else self.seconds_left

    @property
    def seconds_left(self) -> float:
        """The seconds that remain, whatever the work."""
        return 0.0 if interrupted() else max(self._end - clock(), 0.0)

    @property
    def limit(self) -> float | None:
        """Those seconds as a function's `time_limit`, which is positive or None."""
        return max(self.seconds_left, math.ulp(1.0)) if math.isfinite(self._end) else None

    @property
    def work_left(self) -> float:
        """The work that remains, within that of any deadline of which this is a portion."""
        of_whole = self._whole.work_left if self._whole else math.inf
        return max(min(self._work_left, of_whole), 0.0)

    @property
    def passed(self) -> bool:
        """Whether either limit is reached, so that the search should give its best so far."""
        return self.left == 0

    def spend(self, work: float = 1.0) -> None:
        """Count work done, here and in any deadline of which this is a portion."""
        self._work_left -= work
        if self._whole:
            self._whole.spend(work)

    def portion(self, fraction: float, at_most: float = math.inf) -> "Deadline":
        """An earlier deadline, for one part of the work, of `at_most` seconds."""
        part = Deadline(min(self.left * fraction, at_most), self.work_left * fraction)
        part._whole = self
        return part

    share = portion  # its name in release 0.1
