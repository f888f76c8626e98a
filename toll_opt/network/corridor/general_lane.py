"""The traffic model of the free lanes."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from toll_opt.errors import InputError
from toll_opt.network.arrays import FloatArray
from toll_opt.network.corridor.profile import Varying, sample
from toll_opt.network.corridor.speed import SpeedDensity
from toll_opt.network.scalars import require_positive

OPEN = -1.0  # in place of a boundary's flow: the road goes on as it is in the end cell
_ROUND_OFF = 1e-6  # by which, relatively, a wave may outrun a cell a step


class Grid(NamedTuple):
    """A general lane as the scheme reads it. What varies has a row a step and a column a cell."""

    cell_length: float
    step: float
    critical_density: float
    jam_density: float
    speeds: FloatArray
    free_scale: float  # entries of `speeds` per unit of density, below the critical one
    congested_scale: float
    source: FloatArray
    reversion: FloatArray
    volatility: FloatArray
    inflow: FloatArray
    outflow_limit: FloatArray


@dataclass(frozen=True, eq=False)
class GeneralLane:
    """The stochastic LWR model, ∂ρ/∂t + ∂(ρ·v(ρ))/∂x = a + b·ρ + σ·(Brownian-sheet noise).

    Densities and flows are per lane. Each quantity is a number, a `Profile`, or a function of
    (milepost, time).

    Attributes:
        source, reversion, volatility: a, b ≤ 0 and σ. Density is drawn towards −a/b.
        inflow: the flow that seeks to enter at milepost 0. What finds no room is lost.
        outflow_limit: the most that can leave the far end. `None` leaves an end open.
        lanes: the number over which the traffic that the managed lane takes away is spread.
    """

    speed_density: SpeedDensity
    _: KW_ONLY
    initial_density: Varying = 0.0
    source: Varying = 0.0
    reversion: Varying = 0.0
    volatility: Varying = 0.0
    inflow: Varying | None = None
    outflow_limit: Varying | None = None
    lanes: float = 3

    def __post_init__(self) -> None:
        require_positive(lanes=self.lanes)
        if not isinstance(self.speed_density, SpeedDensity):
            raise InputError("Give a SpeedDensity first, such as Greenshields(65, 130).")

    def start(self, centres: FloatArray) -> FloatArray:
        """The density of each cell at time 0."""
        density: FloatArray = sample(self.initial_density, "initial_density", centres, 0, 1)[0]
        if density.max() > (jam := self.speed_density.jam_density):
            raise InputError(f"initial_density is above the jam density, {jam:g}. Lower it.")
        return density

    def grid(self, centres: FloatArray, step: float, steps: int) -> Grid:
        """The lane on cells with these centres, for so many steps."""
        curve = self.speed_density
        cell_length = 2 * centres[0]
        times = step * np.arange(steps)
        if curve.fastest_wave * step > cell_length * (1 + _ROUND_OFF):
            raise InputError(
                f"The general lane's waves reach a speed of {curve.fastest_wave:.4g}, above the "
                f"managed lane's {cell_length / step:.4g}, which sets the time step. Raise the "
                "managed lane's free_flow_speed, or correct the speed-density function."
            )
        reversion = sample(self.reversion, "reversion", centres, times, -1)
        if reversion.min() * step < -1:
            raise InputError(
                f"A reversion below {-1 / step:.4g} overshoots in one step. Weaken it, or shorten "
                "cell_length."
            )

        def boundary(flow: Varying | None, name: str, milepost: float) -> FloatArray:
            if flow is None:
                return np.full(steps, OPEN)
            return sample(flow, name, milepost, times, 1).ravel()

        densities, speeds = curve.table
        return Grid(
            float(cell_length),
            float(step),
            curve.critical_density,
            float(curve.jam_density),
            speeds,
            1 / (densities[1] - densities[0]),
            1 / (densities[-1] - densities[-2]),
            sample(self.source, "source", centres, times),
            reversion,
            sample(self.volatility, "volatility", centres, times, 1),
            boundary(self.inflow, "inflow", 0),
            boundary(self.outflow_limit, "outflow_limit", cell_length * centres.size),
        )
