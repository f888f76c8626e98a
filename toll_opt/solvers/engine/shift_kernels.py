"""Kernels that shift flow round cycles until both sides of each cost the same."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toll_opt.network.arrays import FloatArray
from toll_opt.network.warm_start import Indices
from toll_opt.solvers.jit import Kernel

# A link, an OD pair or a side constraint. Its cost is offset + rise·(flow·per_scale)^power, with
# a logarithm for power 0. A side constraint's cost is clipped between floor and ceiling.
ELEMENT = np.dtype(
    [(name, float) for name in ("flow", "cost", "slope", "offset", "rise", "per_scale", "power")]
    + [("floor", float), ("ceiling", float), ("drift", float)]
)

_LEAST_RATIO = 1e-90  # of flow to scale: keeps logarithms and fractional powers finite
MOST_TRIPS_LOST = 0.9  # in one step, by a pair whose inverse demand has no limit at zero
_OVERSHOOT = 0.5  # of a cycle's imbalance: a step that leaves more the other way is taken back
_RETURNS = 8  # the most secant steps that take back one overshoot
_LEAST_STRETCH = 0.5  # of the latest moves: a shorter extrapolation is not worth its cost
_MOST_STRETCH = 1e3
_NEGLIGIBLE = 1e-3  # of the largest move: a cycle with less may run dry without stopping the rest
_EXTRAPOLATE_EVERY = 6  # sweeps
_DRIFT_SWEEPS = 2  # the last sweeps before an extrapolation, whose moves it extends
_BLOCKED = -1.0  # in place of an imbalance, where no flow can move


class Flows(NamedTuple):
    """What the kernels change."""

    elements: NDArray[Any]
    origin_flow: FloatArray  # by origin and link
    first_constraint: int  # where the OD pairs end among the elements
    longest_step: float  # for a cycle whose cost does not depend on flow


class Pool(NamedTuple):
    """The rows of `Cycles`, with real weights on side constraints, and working space by cycle."""

    start: Indices
    element: Indices
    weight: FloatArray
    constant: FloatArray  # what the cycle's own travellers pay beside its elements' costs
    owner_start: Indices
    owner: Indices
    movable: Indices
    moved: FloatArray


class Rivals(NamedTuple):
    """Groups of cycles on the same links that differ in their constants, least constant first."""

    start: Indices
    cycle: Indices
    way: FloatArray  # 1 if the cycle runs the group's way round, and −1 if not


def _price_constraint(element: Any) -> None:
    price = element["offset"] + element["rise"] * element["flow"]
    element["cost"] = min(max(price, element["floor"]), element["ceiling"])
    element["slope"] = element["rise"] if element["cost"] == price else 0.0


def _price(element: Any) -> None:
    """Bring a link's or an OD pair's cost and slope up to date with its flow."""
    ratio = max(element["flow"] * element["per_scale"], _LEAST_RATIO)
    power = element["power"]
    if power == 4.0:
        growth = element["rise"] * ratio * ratio * ratio
    elif power == 1.0:
        element["cost"] = element["offset"] + element["rise"] * ratio
        element["slope"] = element["rise"] * element["per_scale"]
        return
    elif power == 0.0:
        element["cost"] = element["offset"] + element["rise"] * math.log(ratio)
        element["slope"] = element["rise"] * element["per_scale"] / ratio
        return
    else:
        growth = element["rise"] * ratio ** (power - 1.0)
    element["cost"] = element["offset"] + growth * ratio
    element["slope"] = growth * power * element["per_scale"]


def _add_flow(flows: Flows, index: Any, change: float) -> None:
    element = flows.elements[index]
    element["flow"] += change
    if index < flows.first_constraint:
        _price(element)
    else:
        _price_constraint(element)


@Kernel
def price_all(flows: Flows) -> None:
    """Bring every element's cost and slope up to date."""
    for index in range(flows.elements.size):
        _add_flow(flows, index, 0.0)


def _excess(flows: Flows, pool: Pool, cycle: Any) -> tuple[float, float]:
    """The cycle's cost, and how fast it grows as flow goes round."""
    excess = pool.constant[cycle]
    curvature = 0.0
    for i in range(pool.start[cycle], pool.start[cycle + 1]):
        element = flows.elements[pool.element[i]]
        excess += pool.weight[i] * element["cost"]
        curvature += pool.weight[i] * pool.weight[i] * element["slope"]
    return excess, curvature


def _room(flows: Flows, pool: Pool, cycle: Any, flow: FloatArray, step: float) -> float:
    """How much of the step one origin's flow can take, in size."""
    room = abs(step)
    for i in range(pool.start[cycle], pool.start[cycle + 1]):
        index = pool.element[i]
        if pool.weight[i] * step >= 0:
            continue
        if index < flow.size:
            room = min(room, flow[index])
        elif index < flows.first_constraint:
            pair = flows.elements[index]
            room = min(room, pair["flow"] * (1.0 if pair["power"] > 0 else MOST_TRIPS_LOST))
        if room <= 0:
            return 0.0
    return room


def _all_room(flows: Flows, pool: Pool, cycle: Any, step: float) -> float:
    """How much of the step the cycle's origins can take together, in size."""
    room = 0.0
    for member in range(pool.owner_start[cycle], pool.owner_start[cycle + 1]):
        room += _room(flows, pool, cycle, flows.origin_flow[pool.owner[member]], step)
        if room >= abs(step):
            return abs(step)
    return room


def _move_origins(flows: Flows, pool: Pool, cycle: Any, step: float) -> float:
    """Divide a step among the origins that have flow to move. Gives how much of it they took."""
    left = step
    moved = 0.0
    first = pool.owner_start[cycle]
    for member in range(first, pool.owner_start[cycle + 1]):
        flow = flows.origin_flow[pool.owner[member]]
        part = math.copysign(_room(flows, pool, cycle, flow, left), step)
        if part == 0:
            continue
        for i in range(pool.start[cycle], pool.start[cycle + 1]):
            if pool.element[i] < flow.size:
                flow[pool.element[i]] += pool.weight[i] * part
        left -= part
        moved += part
        if left == 0:  # this origin had flow to spare, so ask it first next time
            pool.owner[first], pool.owner[member] = pool.owner[member], pool.owner[first]
            break
    return moved


def _move(flows: Flows, pool: Pool, cycle: Any, step: float) -> float:
    """Send as much of a step round the cycle as its origins can, and reprice its elements."""
    moved = _move_origins(flows, pool, cycle, step)
    if moved != 0:
        pool.moved[cycle] += moved
        for i in range(pool.start[cycle], pool.start[cycle + 1]):
            _add_flow(flows, pool.element[i], pool.weight[i] * moved)
    return moved


def _is_loop(pool: Pool, cycle: Any) -> bool:
    """Whether the cycle is one route back to its start, rather than two beside each other."""
    against = 0
    for i in range(pool.start[cycle], pool.start[cycle + 1]):
        against += int(pool.weight[i] < 0)
    return against == 0


def _balance(flows: Flows, pool: Pool, cycle: Any, tolerance: float) -> float:
    """Take a Newton step on one cycle. Gives the imbalance that it had, or `_BLOCKED`."""
    excess, curvature = _excess(flows, pool, cycle)
    if abs(excess) <= tolerance:
        if curvature > 0:
            return 0.0
        if _is_loop(pool, cycle):  # it costs nothing, but nobody would drive it
            _move(flows, pool, cycle, -flows.longest_step)
        return _BLOCKED
    is_steep = abs(excess) < curvature * flows.longest_step
    size = abs(excess) / curvature if is_steep else flows.longest_step
    moved = _move(flows, pool, cycle, -math.copysign(size, excess))
    if moved == 0:
        return _BLOCKED
    for _ in range(_RETURNS):  # a flat start or a kink can make Newton overshoot
        after, _ = _excess(flows, pool, cycle)
        if after / excess > -_OVERSHOOT:
            break
        moved += _move(flows, pool, cycle, moved * after / (excess - after))
    return abs(excess)


def _extrapolate(flows: Flows, pool: Pool, count: int) -> None:
    """Take a Newton step along the sum of the latest moves.

    Cycles that share steep links undo one another's work, and only creep along that sum.
    """
    elements = flows.elements
    gain = curvature = largest = 0.0
    for cycle in pool.movable[:count]:
        largest = max(largest, abs(pool.moved[cycle]))
        gain -= pool.constant[cycle] * pool.moved[cycle]
        for i in range(pool.start[cycle], pool.start[cycle + 1]):
            elements[pool.element[i]]["drift"] += pool.weight[i] * pool.moved[cycle]
    for cycle in pool.movable[:count]:
        for i in range(pool.start[cycle], pool.start[cycle + 1]):
            element = elements[pool.element[i]]
            gain -= element["drift"] * element["cost"]
            curvature += element["drift"] * element["drift"] * element["slope"]
            element["drift"] = 0.0
    if gain > _LEAST_STRETCH * curvature > 0:
        stretch = min(gain / curvature, _MOST_STRETCH)
        for cycle in pool.movable[:count]:  # stop where the first of them runs out of flow
            step = stretch * pool.moved[cycle]
            if step != 0 and abs(pool.moved[cycle]) > _NEGLIGIBLE * largest:
                stretch *= _all_room(flows, pool, cycle, step) / abs(step)
        for cycle in pool.movable[:count]:
            _move(flows, pool, cycle, stretch * pool.moved[cycle])


@Kernel
def trade(flows: Flows, pool: Pool, rivals: Rivals) -> None:
    """Let classes swap sides of the same cycle, so that each has the side that suits it best.

    One at a time they would crawl, each undoing the other's step. A swap changes no link's load.
    """
    for group in range(rivals.start.size - 1):
        low = rivals.start[group]
        high = rivals.start[group + 1] - 1
        while low < high:
            forward = rivals.way[low]
            backward = -rivals.way[high]
            offered = _all_room(flows, pool, rivals.cycle[low], forward * flows.longest_step)
            if offered == 0:
                low += 1
                continue
            taken = abs(_move_origins(flows, pool, rivals.cycle[high], backward * offered))
            if taken > 0:
                _move_origins(flows, pool, rivals.cycle[low], forward * taken)
            if taken < offered:
                high -= 1
            else:
                low += 1


@Kernel
def sweep(flows: Flows, pool: Pool, sweeps: int, tolerance: float) -> float:
    """Balance every cycle, then those that can move, again and again. Gives the last imbalance."""
    movable = pool.movable
    count = movable.size
    for cycle in range(count):
        movable[cycle] = cycle
    imbalance = 0.0
    for turn in range(sweeps):
        until_extrapolation = _EXTRAPOLATE_EVERY - 1 - turn % _EXTRAPOLATE_EVERY
        if until_extrapolation == 0:
            _extrapolate(flows, pool, count)
        still_movable = 0
        imbalance = 0.0
        for i in range(count):
            if until_extrapolation == _DRIFT_SWEEPS:
                pool.moved[movable[i]] = 0.0
            excess = _balance(flows, pool, movable[i], tolerance)
            if excess >= 0:
                movable[still_movable] = movable[i]
                still_movable += 1
                imbalance += excess
        count = still_movable
        if imbalance == 0:
            break
    return imbalance
