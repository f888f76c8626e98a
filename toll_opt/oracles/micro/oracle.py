"""The microsimulation as an oracle."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.errors import InputError, unknown
from toll_opt.network.scalars import require_count
from toll_opt.oracles.interface import READINGS, Outcome, Policy, require_signals
from toll_opt.oracles.micro.geometry import Grid

if TYPE_CHECKING:
    from toll_opt.oracles.micro.run import Run

_RANGES = {
    "road_length": (30, math.inf),
    "arrival_rate": (0, 10_000),
    "duration": (1, math.inf),
    "clearance": (0, math.inf),
    "exit_penalty": (0, math.inf),
    "interval": (0.5, math.inf),
    "speed_limit": (3, 30),
    "turn_speed": (3, 30),
    "acceleration": (1, 6),
    "braking": (1, 9),
}


@dataclass(frozen=True)
class MicroOracle:
    """Single vehicles on a grid of two-way roads, crossing intersections by reservation.

    This is Model C of Sharon et al. (2017). At each intersection a driver takes the path of least
    toll + value of time × measured time. Units are metres and seconds; tolls are in seconds at
    the mean value of time, and are paid on entering a link.

    Attributes:
        rows, columns: intersections, named `r1c1`… from the north-west. Roads end at `N1`, `S1`…
            by column and `W1`, `E1`… by row. A link is named `from-to`.
        road_length: between one intersection's edge and the next.
        arrival_rate: vehicles an hour on each incoming lane, at random, for `duration`.
        clearance: how much longer the run may go on for the roads to empty.
        destinations: for each, its road end and then any alternatives, which cost `exit_penalty`.
            By default the middle of the east side, with that side's south end as the alternative;
            and the middle of the west side, with its north end.
        interval: the time between updates of measured times and tolls.
    """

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
        if self.interval % 0.5:
            raise InputError(f"interval must be a multiple of the 0.5 s step, not {self.interval}.")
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
        return Grid(self.rows, self.columns, self.road_length)

    @property
    def links(self) -> tuple[str, ...]:
        return self.grid.links

    @property
    def exits(self) -> Sequence[Sequence[str]]:
        """`destinations`, or their default."""
        if self.destinations is not None:
            return self.destinations
        return (f"E{(self.rows + 1) // 2}", f"E{self.rows}"), (f"W{self.rows // 2 + 1}", "W1")

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """Simulate from empty roads. `detail` has `trips`, `links` and `times`."""
        run = self._start(policy, seed)
        for update, time in enumerate(run.steps(), 1):
            if update % 500 == 0:
                progress.report(f"Microsimulation: {time:.0f} s simulated")
        return run.outcome()

    def trajectories(self, policy: Policy, *, seed: int = 0) -> pd.DataFrame:
        """The same run as `evaluate`, with a row for each vehicle on the roads at each step.

        The columns are `time`, `trip`, `link`, `x` and `y` of the vehicle's centre (east and north
        of the middle of `r1c1`), `heading` (radians anticlockwise from east), `speed`, and
        `acceleration` over the step before.
        """
        run = self._start(policy, seed)
        steps = [run.snapshot(), *(run.snapshot() for _ in run.steps(singly=True))]
        table = pd.DataFrame({key: np.concatenate([s[key] for s in steps]) for key in steps[0]})
        table["link"] = pd.Categorical.from_codes(table["link"], pd.Index(self.links))
        return table

    def _start(self, policy: Policy, seed: int) -> "Run":
        require_signals(self, policy, READINGS)
        from toll_opt.oracles.micro.run import Run  # imports Numba

        return Run(self, policy, seed)
