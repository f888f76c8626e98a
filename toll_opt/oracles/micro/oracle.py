"""The microsimulation as an oracle."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.oracles.interface import READINGS, Outcome, Policy, require_signals
from toll_opt.oracles.micro.scenario import Scenario
from toll_opt.oracles.sensors import UNITS
from toll_opt.oracles.units import Units

if TYPE_CHECKING:
    from toll_opt.oracles.micro.run import Run

_REPORT_EVERY = 500  # updates


@dataclass(frozen=True)
class MicroOracle(Scenario):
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

    @property
    def units(self) -> Units:
        """Seconds, for tolls too."""
        return UNITS

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """Simulate from empty roads. `detail` has `trips`, `links` and `times`."""
        run = self._start(policy, seed)
        for update, time in enumerate(run.steps(), 1):
            if update % _REPORT_EVERY == 0:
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
