"""Kernels that shift flow round cycles until both sides of each cost the same."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toll_opt.network.arrays import FloatArray
from toll_opt.network.warm_start import Indices
from toll_opt.solvers.jit import Kernel

# A link, an OD pair or a side constraint. Its cost is offset + rise·(flow·per_scale)^power, with
# a logarithm for power 0. A side constraint's is linear, and clipped to [floor, ceiling].
ELEMENT = np.dtype(
    [(name, float) for name in ("flow", "cost", "slope", "offset", "rise", "per_scale", "power")]
    + [("floor", float), ("ceiling", float), ("drift", float)]
)


class Flows(NamedTuple):
    elements: NDArray[Any]
    origin_flow: FloatArray  # by origin and link
    first_constraint: int  # where the OD pairs end among the elements
    longest_step: float  # for a cycle whose cost does not depend on flow


class Pool(NamedTuple):
    """The rows of `Cycles`, with real weights on side constraints, and working space by cycle."""

    start: Indices
    element: Indices
    weight: FloatArray
    owner_start: Indices
    owner: Indices
    movable: Indices
    moved: FloatArray


def _price_constraint(element: Any) -> None:
    price = element["offset"] + element["rise"] * element["flow"]
    element["cost"] = min(max(price, element["floor"]), element["ceiling"])
    element["slope"] = element["rise"] if element["cost"] == price else 0.0


def _price(element: Any) -> None:
    """Bring a link's or an OD pair's cost and slope up to date with its flow."""
    ratio, power = max(element["flow"] * element["per_scale"], 1e-90), element["power"]
    if power == 0.0:
        element["cost"] = element["offset"] + element["rise"] * math.log(ratio)
        element["slope"] = element["rise"] * element["per_scale"] / ratio
        return
    if power == 4.0:
        growth = element["rise"] * ratio * ratio * ratio
    elif power == 1.0:
        growth = element["rise"]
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


def _excess(flows: Flows, pool: Pool, cycle: Any) -> tuple[float, float]:
    """The cycle's cost, and how fast it grows as flow goes round."""
    excess = curvature = 0.0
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
        if pool.weight[i] * step >= 0 or index >= flows.first_constraint:
            continue
        if index < flow.size:
            room = min(room, flow[index])
        else:  # trips must stay positive where their inverse demand has no limit at zero
            pair = flows.elements[index]
            room = min(room, pair["flow"] * (1.0 if pair["power"] > 0 else 0.9))
        if room <= 0:
            return 0.0
    return room


def _move_origins(flows: Flows, pool: Pool, cycle: Any, step: float) -> float:
    """Share a step among the origins that have flow to move. Gives how much of it they took."""
    left, moved, first = step, 0.0, pool.owner_start[cycle]
    for member in range(first, pool.owner_start[cycle + 1]):
        flow = flows.origin_flow[pool.owner[member]]
        part = math.copysign(_room(flows, pool, cycle, flow, left), step)
        if part == 0:
            continue
        for i in range(pool.start[cycle], pool.start[cycle + 1]):
            if pool.element[i] < flow.size:
                flow[pool.element[i]] += pool.weight[i] * part
        left, moved = left - part, moved + part
        if left == 0:  # this origin had flow to spare, so ask it first next time
            pool.owner[first], pool.owner[member] = pool.owner[member], pool.owner[first]
            break
    return moved


def _move(flows: Flows, pool: Pool, cycle: Any, step: float) -> float:
    moved = _move_origins(flows, pool, cycle, step)
    if moved != 0:
        pool.moved[cycle] += moved
        for i in range(pool.start[cycle], pool.start[cycle + 1]):
            _add_flow(flows, pool.element[i], pool.weight[i] * moved)
    return moved


def _is_loop(pool: Pool, cycle: Any) -> bool:
    turns = 0
    for i in range(pool.start[cycle], pool.start[cycle + 1]):
        turns += int(pool.weight[i] < 0)
    return turns == 0


def _balance(flows: Flows, pool: Pool, cycle: Any, tolerance: float) -> float:
    """Take a Newton step on one cycle. Gives the imbalance it had, or −1 if no flow can move."""
    excess, curvature = _excess(flows, pool, cycle)
    if abs(excess) <= tolerance:
        if curvature > 0:
            return 0.0
        if _is_loop(pool, cycle):  # it costs nothing, but nobody would drive it
            _move(flows, pool, cycle, -flows.longest_step)
        return -1.0
    is_steep = abs(excess) < curvature * flows.longest_step
    size = abs(excess) / curvature if is_steep else flows.longest_step
    moved = _move(flows, pool, cycle, -math.copysign(size, excess))
    if moved == 0:
        return -1.0
    for _ in range(8):  # a flat start or a kink can make Newton overshoot: return by secant
        after, _ = _excess(flows, pool, cycle)
        if after / excess > -0.5:
            break
        moved += _move(flows, pool, cycle, moved * after / (excess - after))
    return abs(excess)


@Kernel
def price_all(flows: Flows) -> None:
    for index in range(flows.elements.size):
        _add_flow(flows, index, 0.0)


def _extrapolate(flows: Flows, pool: Pool, count: int) -> None:
    """Take a Newton step along the sum of the latest moves.

    Cycles that share steep links undo one another's work, and only creep along that sum.
    """
    elements, gain, curvature = flows.elements, 0.0, 0.0
    for cycle in pool.movable[:count]:
        for i in range(pool.start[cycle], pool.start[cycle + 1]):
            elements[pool.element[i]]["drift"] += pool.weight[i] * pool.moved[cycle]
    for cycle in pool.movable[:count]:
        for i in range(pool.start[cycle], pool.start[cycle + 1]):
            element = elements[pool.element[i]]
            gain -= element["drift"] * element["cost"]
            curvature += element["drift"] * element["drift"] * element["slope"]
            element["drift"] = 0.0
    if gain > 0.5 * curvature > 0:
        stretch = min(gain / curvature, 1e3)
        for cycle in pool.movable[:count]:  # stop where the first of them runs out of flow
            step = stretch * pool.moved[cycle]
            if step != 0:
                stretch *= _all_room(flows, pool, cycle, step) / abs(step)
        for cycle in pool.movable[:count]:
            _move(flows, pool, cycle, stretch * pool.moved[cycle])


def _all_room(flows: Flows, pool: Pool, cycle: Any, step: float) -> float:
    room = 0.0
    for member in range(pool.owner_start[cycle], pool.owner_start[cycle + 1]):
        room += _room(flows, pool, cycle, flows.origin_flow[pool.owner[member]], step)
        if room >= abs(step):
            return abs(step)
    return room


@Kernel
def sweep(flows: Flows, pool: Pool, sweeps: int, tolerance: float) -> float:
    """Balance every cycle, then those that can move, again and again. Gives the last imbalance."""
    movable, imbalance = pool.movable, 0.0
    count = movable.size
    for cycle in range(count):
        movable[cycle] = cycle
    for turn in range(sweeps):
        still, imbalance = 0, 0.0
        if turn % 6 == 5:
            _extrapolate(flows, pool, count)
        for i in range(count):
            if turn % 6 == 3:
                pool.moved[movable[i]] = 0.0
            excess = _balance(flows, pool, movable[i], tolerance)
            if excess >= 0:
                movable[still] = movable[i]
                still, imbalance = still + 1, imbalance + excess
        count = still
        if imbalance == 0:
            break
    return imbalance
