"""The whole-link model. Amounts are vehicles, and time is counted in steps."""

from typing import NamedTuple

from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.dynamic.cell_kernels import Junctions
from toll_opt.oracles.dynamic.routes import Legs
from toll_opt.oracles.dynamic.traffic import Counts, Trips
from toll_opt.solvers.jit import Kernel

_ROUND_OFF = 1e-9  # of a step


class Speeds(NamedTuple):
    """By link. Speed is the share of the link covered in a step; density, the vehicles on it."""

    free_speed: FloatArray
    critical_speed: FloatArray
    min_speed: FloatArray
    critical_density: FloatArray
    jam_density: FloatArray


class State(NamedTuple):
    """The traffic, and the times so far."""

    entries: FloatArray  # by step and leg; all zero between runs
    vehicles: FloatArray  # by link
    times: FloatArray  # by element and step


@Kernel
def load(
    speeds: Speeds, junctions: Junctions, legs: Legs, trips: Trips, state: State, counts: Counts
) -> int:
    """Run until the network empties or meets the horizon. Returns the steps run."""
    links = state.vehicles.size
    for step in range(counts.inflow.shape[0]):
        if step < trips.period.size:
            _depart(legs, trips, state, counts, step)
        for link in range(links):
            state.times[link, step] = 1 / _speed(speeds, link, state.vehicles[link])
        _pass_short_links(junctions, legs, state, step)
        for link in range(links):
            _schedule_exits(legs, state, counts, link, step)
            state.vehicles[link] += counts.inflow[step, link] - counts.outflow[step, link]
        state.entries[step, :] = 0.0
        if step + 1 >= trips.period.size and state.vehicles.sum() < trips.negligible:
            _clear(state, counts, step)
            return step + 1
    return int(counts.inflow.shape[0])


def _clear(state: State, counts: Counts, step: int) -> None:
    for later in range(step, counts.outflow.shape[0]):
        if counts.outflow[later].any():
            state.entries[later, :] = 0.0


def _depart(legs: Legs, trips: Trips, state: State, counts: Counts, step: int) -> None:
    """Links refuse nobody, so departures pass straight through their queue."""
    share = trips.share[trips.period[step]]
    departures = trips.departures[step]
    for path in range(trips.pair.size):
        vehicles = share[path] * departures[trips.pair[path]]
        state.entries[step, legs.next_leg[legs.start[path]]] += vehicles
        counts.inflow[step, trips.queue[path]] += vehicles
        counts.outflow[step, trips.queue[path]] += vehicles


def _speed(speeds: Speeds, link: int, density: float) -> float:
    """Smulders' function: straight down to the critical density, then a hyperbola."""
    free = speeds.free_speed[link]
    critical = speeds.critical_speed[link]
    turning = speeds.critical_density[link]
    jam = speeds.jam_density[link]
    if density <= turning:
        return float(free + (critical - free) * max(density, 0.0) / turning)
    left = max(1 / density - 1 / jam, 0.0) / (1 / turning - 1 / jam)
    return float(speeds.min_speed[link] + (critical - speeds.min_speed[link]) * left)


def _pass_short_links(junctions: Junctions, legs: Legs, state: State, step: int) -> None:
    """Send on those who leave a link in the step in which they entered it."""
    entries = state.entries[step]
    for k in range(junctions.short_legs.size):
        leg = junctions.short_legs[k]
        stay = state.times[junctions.short_link[k], step]
        if stay < 1 - _ROUND_OFF and legs.next_leg[leg] >= 0:
            entries[legs.next_leg[leg]] += (1 - stay) * entries[leg]


def _schedule_exits(legs: Legs, state: State, counts: Counts, link: int, step: int) -> None:
    """A step's entrants leave evenly over that step shifted by the link's time."""
    stay = state.times[link, step]
    if abs(stay - 1) <= _ROUND_OFF:
        stay = 1.0
    first = step + int(stay)
    late = stay - int(stay)
    low = legs.first_leg[legs.first_turn[link]]
    high = legs.first_leg[legs.first_turn[link + 1]]
    entrants = state.entries[step, low:high]
    onward = legs.next_leg[low:high]
    counts.inflow[step, link] = entrants.sum()
    for leave in range(first, min(first + 2, counts.outflow.shape[0])):
        part = 1 - late if leave == first else late
        counts.outflow[leave, link] += part * counts.inflow[step, link]
        for leg in range(high - low if leave > step else 0):
            if onward[leg] >= 0:
                state.entries[leave, onward[leg]] += part * entrants[leg]
