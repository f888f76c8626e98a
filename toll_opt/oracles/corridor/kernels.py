"""Godunov's scheme for the stochastic LWR model, and trips through its speeds."""

import math
from typing import Any

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.network.corridor.general_lane import Grid
from toll_opt.solvers.jit import Kernel

_CREEP = 0.01  # of the free-flow speed: the pace of a trip through a standstill, so that it ends
_SPARE_STEPS = 4  # simulated past a trip's expected end, so that it is seldom driven again


def _speed_and_slope(grid: Grid, density: float) -> tuple[float, float]:
    """v(ρ) and v′(ρ), from a table with as many pieces on each side of the critical density."""
    half = grid.speeds.size // 2
    scale = grid.free_scale if density <= grid.critical_density else grid.congested_scale
    place = half + (density - grid.critical_density) * scale
    piece = np.uint64(min(max(int(place), 0), 2 * half - 1))  # unsigned indices are faster
    rise = grid.speeds[piece + np.uint64(1)] - grid.speeds[piece]
    return grid.speeds[piece] + (place - piece) * rise, rise * scale


def _flow(grid: Grid, density: float) -> float:
    return density * _speed_and_slope(grid, density)[0]


def _half_jump(grid: Grid, density: float, wave_speed: float, source: float) -> float:
    """LeVeque's split: the δ for which Q(ρ + δ) − Q(ρ − δ) = source·Δx.

    Near the critical density there is none, so δ is cut to keep both halves on one side of it.
    """
    if wave_speed == 0:
        return 0.0
    most = min(density, grid.jam_density - density, abs(density - grid.critical_density))
    return min(max(source * grid.cell_length / (2 * wave_speed), -most), most)


def _advance(
    grid: Grid, step: int, density: FloatArray, forcing: tuple[Any, FloatArray], speed: FloatArray
) -> None:
    """Move `density` on a step, and write the speeds that it had.

    `forcing` is each cell's standard normal draw, and the source that the managed lane adds.
    The flux between cells is the lesser of what one half-cell can send and the next can take.
    """
    noise, exchange = forcing
    ratio = grid.step / grid.cell_length
    critical = grid.critical_density
    capacity = _flow(grid, critical)
    spread = math.sqrt(ratio)
    sending = grid.inflow[step]
    taking = 0.0
    for cell in range(density.size):
        here = density[cell]
        speed[cell], slope = _speed_and_slope(grid, here)
        source = grid.source[step, cell] + grid.reversion[step, cell] * here + exchange[cell]
        jump = _half_jump(grid, here, speed[cell] + here * slope, source)
        entering = _flow(grid, here - jump)
        leaving = _flow(grid, here + jump)
        is_congested = here > critical
        taking = entering if is_congested else capacity
        onward = capacity if is_congested else leaving
        if cell == 0 and sending < 0:  # beyond an open end lies a copy of the end cell
            sending = onward
        flux = min(sending, taking)
        if cell > 0:
            density[cell - 1] = _bounded(grid, density[cell - 1] - ratio * flux)
        shock = grid.volatility[step, cell] * spread * noise[cell]
        density[cell] = here + ratio * flux + grid.step * source + shock
        sending = onward
    limit = grid.outflow_limit[step]
    flux = min(sending, taking if limit < 0 else limit)
    density[-1] = _bounded(grid, density[-1] - ratio * flux)


def _bounded(grid: Grid, density: float) -> float:
    return min(max(density, 0.0), grid.jam_density)


def _drive(grid: Grid, speed: FloatArray, milepost: float, end: float, hours: float) -> Any:
    """Drive through fixed speeds until `end` or for `hours`. Returns the milepost and the time."""
    cell = min(int(milepost / grid.cell_length), speed.size - 1)
    used = 0.0
    while milepost < end:
        edge = end if cell == speed.size - 1 else min((cell + 1) * grid.cell_length, end)
        pace = max(speed[cell], _CREEP * grid.speeds[0])
        if pace * (hours - used) < edge - milepost:
            return milepost + pace * (hours - used), hours
        used += (edge - milepost) / pace
        milepost = edge
        cell = cell + 1
    return milepost, used


def _trip(grid: Grid, speeds: FloatArray, step: int, milepost: float, end: float) -> Any:
    """Follow dx/dt = v(x, t) from a step. The last row of `speeds` lasts for ever.

    Returns the hours taken, and whether that last row was needed.
    """
    hours = 0.0
    last = len(speeds) - 1
    for row in range(step, last):
        milepost, used = _drive(grid, speeds[row], milepost, end, grid.step)
        hours += used
        if milepost >= end:
            return hours, False
    return hours + _drive(grid, speeds[last], milepost, end, math.inf)[1], True


@Kernel
def advance(
    grid: Grid, step: int, density: FloatArray, forcing: tuple[Any, FloatArray], speed: FloatArray
) -> None:
    """Move `density` on by one step of Godunov's scheme, and write the speeds that it had."""
    _advance(grid, step, density, forcing, speed)


@Kernel
def trip_times(
    grid: Grid, speeds: FloatArray, start: FloatArray, end: FloatArray, hours: FloatArray
) -> None:
    """Write the hours taken by a trip that leaves at each step, for each start and end."""
    for step in range(len(hours)):
        for trip in range(start.size):
            hours[step, trip] = _trip(grid, speeds, step, start[trip], end[trip])[0]


@Kernel
def forecast(grid: Grid, now: Any, trips: Any, noise: Any, work: Any, hours: FloatArray) -> None:
    """Write, by scenario and trip, the hours taken and the hours at the speeds of its departure.

    A scenario is simulated only until its trips have ended. `work` is scratch space.
    """
    step, observed, exchange = now
    delay, start, end = trips
    density, speeds = work
    for scenario in range(len(noise)):
        for cell in range(density.size):
            density[cell] = observed[cell]
        known = 0
        for trip in range(delay.size):
            leaves = delay[trip]
            unfinished = True
            wanted = leaves + 1
            while unfinished:
                for row in range(known, min(wanted, len(speeds))):
                    forcing = noise[scenario, row], exchange
                    _advance(grid, step + row, density, forcing, speeds[row])
                    known = row + 1
                taken, unfinished = _trip(grid, speeds[:known], leaves, start[trip], end[trip])
                unfinished = unfinished and known < len(speeds)
                expected_end = leaves + int(min(taken / grid.step, len(speeds)))
                wanted = max(expected_end, known) + _SPARE_STEPS
            hours[0, scenario, trip] = taken
            at_once = _drive(grid, speeds[leaves], start[trip], end[trip], math.inf)
            hours[1, scenario, trip] = at_once[1]
