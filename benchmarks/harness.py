"""What the benchmarks share: their options, a stopwatch, and the rows that they print."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

from toll_opt import Problem, load

T = TypeVar("T")


@dataclass(frozen=True)
class Options:
    """`quick` shrinks the work to a smoke test, whose figures mean nothing."""

    networks: Path
    tap_b: Path | None = None
    quick: bool = False

    def load(self, name: str) -> Problem:
        """A public network. Chicago Sketch's published equilibrium weighs each mile at 0.04."""
        weight = 0.04 if name == "Chicago-Sketch" else None
        return load(self.networks / name, distance_weight=weight)


# One line of a printed table, by column. Neighbouring rows with the same columns share a table.
Row = dict[str, str | float]


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The least wall time of some runs, and the last one's result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def apart(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """The result of work in a new process, and that process's peak memory in GB (on Linux)."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    result, status = work(*arguments), Path("/proc/self/status")
    if not status.exists():
        return result, float("nan")
    return result, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6
