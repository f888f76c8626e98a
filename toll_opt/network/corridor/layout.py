"""The corridor: where drivers can join and leave the managed lane, and the grid it is run on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from toll_opt.errors import InputError, TooLargeError, listing
from toll_opt.network.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    column,
    require_numbers,
    set_fields,
)
from toll_opt.network.corridor.choice import LaneChoice, each
from toll_opt.network.corridor.general_lane import GeneralLane, Grid
from toll_opt.network.corridor.profile import increasing, sample
from toll_opt.network.scalars import require_count, require_positive

# Mileposts in order, with names or without.
Places: TypeAlias = Sequence[float] | Mapping[str, float]

_LOOK_AHEAD = 8  # a forecast's reach, in free-flow runs of the corridor
_LARGEST_GRID = 20_000_000  # steps × cells


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each entrance with each exit beyond it, in the order of the road.

    Attributes:
        entrance: the position of the pair's entrance among `entrances`.
        start, end: mileposts.
        passes: by entrance and pair, whether the pair's traffic is in the lane just past there.
    """

    names: tuple[str, ...]
    entrances: tuple[str, ...]
    entrance: IntArray
    start: FloatArray
    end: FloatArray
    passes: BoolArray


@dataclass(frozen=True, eq=False)
class Demand:
    """A `LaneChoice` by pair. The potential has a row a step."""

    potential: FloatArray
    alpha: FloatArray
    eta: FloatArray
    gamma: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Corridor:
    """A managed lane from milepost 0 to its last exit, beside a general lane.

    A pair is named `entrance-exit`, and a place with no name by its milepost. A time step is the
    time to cross one cell at `free_flow_speed`.

    Attributes:
        capacity: the flow that stays free just past an entrance: one number, or one by entrance.
        cell_length: it is adjusted so that whole cells fill the corridor.
        steps: the length of a simulated run.
    """

    entrances: Places
    exits: Places
    free_flow_speed: float
    capacity: float | Mapping[str, float]
    choice: LaneChoice
    general_lane: GeneralLane
    max_price: float
    min_price: float = 0.0
    cell_length: float = 0.5
    steps: int = 400

    pairs: Pairs = field(init=False, repr=False)
    capacities: FloatArray = field(init=False, repr=False)
    entrance_cells: IntArray = field(init=False, repr=False)
    initial_density: FloatArray = field(init=False, repr=False)
    demand: Demand = field(init=False, repr=False)
    grid: Grid = field(init=False, repr=False)

    def __post_init__(self) -> None:
        require_count(steps=self.steps)
        require_positive(
            free_flow_speed=self.free_flow_speed,
            cell_length=self.cell_length,
            max_price=self.max_price,
        )
        if not 0 <= self.min_price <= self.max_price:
            raise InputError(f"min_price must lie between 0 and max_price, {self.max_price:g}.")
        entrances = _places(self.entrances, "entrances")
        set_fields(self, pairs=_pairs(entrances, _places(self.exits, "exits")))
        cells = max(round(self.length / self.cell_length), 1)
        rows = self.steps + _LOOK_AHEAD * cells
        if cells * rows > _LARGEST_GRID:
            raise TooLargeError(
                f"{cells:,} cells for {self.steps:,} steps are too many. Lengthen cell_length, or "
                "take fewer steps."
            )
        cell_length = self.length / cells
        centres = (np.arange(cells) + 0.5) * cell_length
        set_fields(
            self,
            capacities=_numbers(self.capacity, "capacity", "entrance", self.pairs.entrances),
            entrance_cells=_cells(entrances, cell_length),
            initial_density=self.general_lane.start(centres),
            grid=self.general_lane.grid(centres, cell_length / self.free_flow_speed, rows),
        )
        times = np.arange(rows, dtype=float) * self.step
        set_fields(self, demand=_demand(self.choice, self.pairs, times))

    @property
    def length(self) -> float:
        """The milepost of the last exit."""
        return float(self.pairs.end.max())

    @property
    def cells(self) -> int:
        """How many cells the general lane is cut into."""
        return self.initial_density.size

    @property
    def step(self) -> float:
        """Hours."""
        return self.grid.step

    @property
    def times(self) -> FloatArray:
        """The hour at which each step starts."""
        return np.arange(self.steps, dtype=float) * self.step

    @property
    def look_ahead(self) -> int:
        """The most steps that a forecast simulates."""
        return _LOOK_AHEAD * self.cells

    @property
    def free_flow_time(self) -> FloatArray:
        """Each pair's hours in the managed lane."""
        return (self.pairs.end - self.pairs.start) / self.free_flow_speed

    def step_at(self, time: float) -> int:
        """The step that starts nearest to an hour of the run."""
        if not 0 <= time <= (self.steps + 0.5) * self.step:
            raise InputError(
                f"The time {time:g} is outside the run, 0 to {self.steps * self.step:.4g} hours. "
                "Count hours from its start, or give the corridor more steps."
            )
        return round(time / self.step)

    def by_pair(self, given: Any, name: str) -> FloatArray:
        """Finite numbers in the pairs' order, from one number, a list, a mapping or a Series."""
        names = self.pairs.names
        if hasattr(given, "keys"):
            given = each(dict(given), name, "pair", names)
        values: FloatArray = column(given, len(names), name)
        require_numbers(values, name, names, "any")
        return values


def _places(given: Places, name: str) -> dict[str, float]:
    named = isinstance(given, Mapping)
    listed = list(given.values()) if isinstance(given, Mapping) else given
    mileposts = increasing(listed, f"The mileposts of the {name}").tolist()
    if mileposts[0] < 0:
        raise InputError(f"The {name} begin before milepost 0. Count from the corridor's start.")
    names = [str(key) if named else f"{key:.10g}" for key in given]
    return dict(zip(names, mileposts, strict=True))


def _pairs(entrances: dict[str, float], exits: dict[str, float]) -> Pairs:
    first, last = min(entrances.values()), max(exits.values())
    idle = [f"entrance {name}" for name, milepost in entrances.items() if milepost >= last]
    idle += [f"exit {name}" for name, milepost in exits.items() if milepost <= first]
    if idle:
        raise InputError(
            f"No trip can use {listing(idle)}. An entrance needs an exit beyond it, and an exit "
            "an entrance before it."
        )
    rows = [
        (f"{entrance}-{way_out}", position, start, end)
        for position, (entrance, start) in enumerate(entrances.items())
        for way_out, end in exits.items()
        if end > start
    ]
    names, positions, starts, ends = zip(*rows, strict=True)
    if len(set(names)) < len(names):
        raise InputError("Two pairs get the same name. Leave hyphens out of the places' names.")
    start, end = np.array(starts), np.array(ends)
    here = np.array([*entrances.values()])[:, None]
    return Pairs(
        names, tuple(entrances), np.array(positions), start, end, (start <= here) & (here < end)
    )


def _cells(entrances: dict[str, float], cell_length: float) -> IntArray:
    """The cell boundary nearest to each entrance."""
    mileposts = np.array([*entrances.values()])
    cells: IntArray = np.floor(mileposts / cell_length + 0.5).astype(np.int64)
    if (same := np.flatnonzero(np.diff(cells) == 0)).size:
        names = list(entrances)[same[0] : same[0] + 2]
        raise InputError(f"Entrances {' and '.join(names)} share a cell. Shorten cell_length.")
    return cells


def _numbers(
    given: Any,
    name: str,
    kind: str,
    keys: Sequence[str],
    sign: Literal["any", "positive"] = "positive",
) -> FloatArray:
    values: FloatArray = column(each(given, name, kind, keys), len(keys), name)
    require_numbers(values, name, keys, sign)
    return values


def _demand(choice: LaneChoice, pairs: Pairs, times: FloatArray) -> Demand:
    given = each(choice.potential, "potential", "pair", pairs.names)
    potential = [
        sample(value, f"The potential of {name}", start, times, 1)
        for value, name, start in zip(given, pairs.names, pairs.start, strict=True)
    ]
    return Demand(
        np.hstack(potential),
        _numbers(choice.alpha, "alpha", "pair", pairs.names),
        _numbers(choice.eta, "eta", "pair", pairs.names),
        _numbers(choice.gamma, "gamma", "pair", pairs.names, "any"),
    )
