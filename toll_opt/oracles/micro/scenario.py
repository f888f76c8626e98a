"""What a microsimulation is run on: the grid, its demand and its drivers."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real

from toll_opt.errors import InputError, unknown
from toll_opt.network.scalars import require_count
from toll_opt.oracles.micro.geometry import Grid

STEP = 0.5  # seconds

_RANGES = {
    "road_length": (30, math.inf),
    "arrival_rate": (0, 10_000),
    "duration": (1, math.inf),
    "clearance": (0, math.inf),
    "exit_penalty": (0, math.inf),
    "interval": (STEP, math.inf),
    "speed_limit": (3, 30),
    "turn_speed": (3, 30),
    "acceleration": (1, 6),
    "braking": (1, 9),
}


@dataclass(frozen=True)
class Scenario:
    """The arguments of `MicroOracle`, which describes them, once they have been checked."""

    rows: int = 3
    columns: int = 3
    _: KW_ONLY
    road_length: float = 200.0
    arrival_rate: float = 500.0
    duration: float = 3600.0
    clearance: float = 3600.0
    destinations: Sequence[Sequence[str]] | None = None
    exit_penalty: float = 60.0
    interval: float = 6.0
    speed_limit: float = 15.0
    turn_speed: float = 8.0
    acceleration: float = 3.0
    braking: float = 4.5

    def __post_init__(self) -> None:
        require_count(rows=self.rows, columns=self.columns)
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if not (
                isinstance(value, Real) and math.isfinite(value) and least <= float(value) <= most
            ):
                span = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
                raise InputError(f"{name} must be a number {span}, not {value!r}.")
        if self.interval % STEP:
            raise InputError(
                f"interval must be a multiple of the {STEP} s step, not {self.interval}."
            )
        if not self.exits or not all(self.exits) or any(isinstance(e, str) for e in self.exits):
            raise InputError(
                "destinations must hold a list for each destination: its road end, then any "
                'alternatives. Write, say, [["E2", "E3"], ["W2"]].'
            )
        for name in (name for exits in self.exits for name in exits):
            if name not in self.grid.exits:
                raise unknown("road end", name, self.grid.exits)

    @cached_property
    def grid(self) -> Grid:
        """The roads and intersections, and how they join."""
        return Grid(self.rows, self.columns, self.road_length)

    @property
    def links(self) -> tuple[str, ...]:
        """The ids that a policy may toll, such as `W1-r1c1`."""
        return self.grid.links

    @property
    def exits(self) -> Sequence[Sequence[str]]:
        """`destinations`, or their default."""
        if self.destinations is not None:
            return self.destinations
        return (f"E{(self.rows + 1) // 2}", f"E{self.rows}"), (f"W{self.rows // 2 + 1}", "W1")
