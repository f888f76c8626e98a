"""What the benchmarks share: their options, a stopwatch, and the rows that they print."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Options:
    """`quick` shrinks the work to a smoke test, whose figures mean nothing."""

    networks: Path
    tap_b: Path | None = None
    quick: bool = False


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
