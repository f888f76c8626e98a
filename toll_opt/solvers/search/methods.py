"""The settings of a search, and the one call that runs any method."""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from toll_opt.errors import InputError, TooLargeError, unknown
from toll_opt.network.arrays import FloatArray, set_fields
from toll_opt.network.scalars import require_count, require_time_limit
from toll_opt.solvers.search.box import Box, Point, Spent

Method: TypeAlias = Literal["pattern", "grid", "cma", "evolution", "surrogate"]


class _Method(NamedTuple):
    """Where a method is. It is imported when it is used, since some are slow to import."""

    module: str
    function: str
    budget_a_parameter: int  # by default


_METHODS = {
    "pattern": _Method("pattern", "pattern_search", 300),
    "cma": _Method("population", "cma_es", 300),
    "evolution": _Method("population", "differential_evolution", 300),
    "surrogate": _Method("surrogate", "surrogate_search", 25),
}
_GRID_BUDGET = 1500  # by default
_GRID_POINTS = 21  # the most along a parameter, by default
_LARGEST_GRID = 1_000_000
_ROUND_OFF = 1e-9  # so that the cube root of 1000 counts as 10
LEAST_HOLDOUT = 10  # seeds, by default


@dataclass(frozen=True)
class Search:
    """How to search, for how long, and where.

    Attributes:
        budget: the most points to try, the start included. Each costs `replications` runs.
        seed: of the method, and the first of the seeds that the points are run on.
        replications: every point is run on the same this many seeds, and judged by the mean.
        holdout: how many further seeds the winner is judged on. By default none after one
            replication, and otherwise as many as the replications, but at least 10.
        points: a grid's values along each parameter: one count for all, or one for each.
        time_limit: seconds after which no further point is begun.
        journal: the file that records every run, and from which the search resumes.
        workers, scheduler: run in this many processes, or on the Dask cluster at this address.
    """

    method: Method = "pattern"
    budget: int | None = None
    _: KW_ONLY
    seed: int = 0
    replications: int = 1
    holdout: int | None = None
    points: int | Sequence[int] | None = None
    time_limit: float | None = None
    journal: Path | str | None = None
    workers: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise unknown("search method", self.method, get_args(Method))
        least = {"budget": 1, "seed": 0, "replications": 1, "holdout": 0, "workers": 1}
        for name, smallest in least.items():
            if getattr(self, name) is not None or name not in ("budget", "holdout"):
                require_count(smallest, **{name: getattr(self, name)})
                set_fields(self, **{name: int(getattr(self, name))})
        if self.holdout == 1:
            raise InputError("An interval needs a holdout of at least 2 seeds. Give 0 for none.")
        if self.points is not None:
            if self.method != "grid":
                raise InputError("points is for a grid. Set method to 'grid', or give a budget.")
            counts = tuple(np.ravel(self.points).tolist())
            for count in counts:
                require_count(2, points=count)
            set_fields(self, points=counts if np.ndim(self.points) else counts[0])
        require_time_limit(self.time_limit)
        if self.scheduler is not None and self.workers > 1:
            raise InputError("Give workers or a scheduler, not both: a cluster has its own.")

    @property
    def seeds(self) -> range:
        """The common random numbers: every point is run on each of these."""
        return range(self.seed, self.seed + self.replications)

    @property
    def holdout_seeds(self) -> range:
        """The seeds that the winner is judged on, which follow those of the search."""
        usual = 0 if self.replications == 1 else max(self.replications, LEAST_HOLDOUT)
        count = usual if self.holdout is None else self.holdout
        return range(self.seeds.stop, self.seeds.stop + count)

    def most_points(self, bounds: FloatArray) -> int:
        """The budget, or the method's default for these bounds."""
        if self.method == "grid":
            return self.budget or math.prod(self.grid_shape(bounds)) + 1
        free = int((bounds[:, 0] < bounds[:, 1]).sum())
        return self.budget or _METHODS[self.method].budget_a_parameter * max(free, 1)

    def grid_shape(self, bounds: FloatArray) -> tuple[int, ...]:
        """The number of grid values of each parameter. A fixed parameter has one."""
        free = bounds[:, 0] < bounds[:, 1]
        points = self.points
        if points is None:
            fitting = int((self.budget or _GRID_BUDGET) ** (1 / max(free.sum(), 1)) + _ROUND_OFF)
            points = max(fitting if self.budget else min(fitting, _GRID_POINTS), 2)
        if np.ndim(points) and np.size(points) != free.size:
            raise InputError(
                f"Give points as one count, or one for each of {free.size} parameters."
            )
        shape = tuple(np.where(free, points, 1).tolist())
        if math.prod(shape) > (most := self.budget or _LARGEST_GRID):
            raise TooLargeError(
                f"The grid has {math.prod(shape):,} points, and the budget allows {most:,}. "
                "Raise the budget, use fewer points, or choose another method."
            )
        return shape


def with_own_journal(search: Search, label: str) -> Search:
    """A journal belongs to one search, so each of a study's gets a file beside the one named."""
    if search.journal is None:
        return search
    path = Path(search.journal)
    return replace(search, journal=path.with_stem(f"{path.stem}-{label}"))


def minimise(
    function: Callable[[Sequence[Point]], Sequence[float]],
    bounds: FloatArray,
    start: FloatArray,
    search: Search,
) -> dict[Point, float]:
    """Every point tried, in order, with its value. The start comes first, in a batch alone.

    The points depend only on the seed and on the values, so a search can be replayed.

    Args:
        function: the values of a batch of points: infinity for a failure. It may raise `Spent`.
        bounds: a row for each coordinate: lower, upper.
    """
    box = Box(function, bounds, start, search.most_points(bounds))
    grid = grid_units(box, search.grid_shape(bounds)) if search.method == "grid" else None
    if grid is not None:
        box.budget = len(grid) + 1  # a start that is off the grid must not cost it a point
    with suppress(Spent):
        box(box.start[None])
        if grid is not None:
            box(grid)
        elif box.size:
            module, name, _ = _METHODS[search.method]
            method = getattr(import_module(f"{__package__}.{module}"), name)
            method(box, np.random.default_rng(search.seed))
    return box.values


def grid_units(box: Box, shape: Sequence[int]) -> FloatArray:
    """The grid in the unit cube, a row a point, with the last coordinate changing fastest."""
    axes = [np.linspace(0, 1, count) for count in itertools.compress(shape, box.free)]
    return np.array(list(itertools.product(*axes)))


def grid_points(bounds: FloatArray, start: FloatArray, search: Search) -> list[Point]:
    """The points of a grid search, as `minimise` gives them to the function."""
    box = Box(lambda _: [], bounds, start, 0)
    return [box.point(unit) for unit in grid_units(box, search.grid_shape(bounds))]
