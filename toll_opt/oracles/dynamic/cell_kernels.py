"""Cell transmission. Amounts are vehicles, and time is counted in steps.

Cells hold totals only. Who the vehicles are is kept by element: what entered in each step, by leg,
joins the element's `front` in order of entry as the last cell offers it. So the work of a step is
cells + legs, not cells × paths.
"""

from typing import NamedTuple

import numpy as np

from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.oracles.dynamic.routes import Legs
from toll_opt.oracles.dynamic.traffic import Counts, Trips
from toll_opt.solvers.jit import Kernel

_TRACE = 1e-12  # a cell sends so few vehicles whole, or their tail would never end
_ROUNDS = 30  # of sharing out the full links, which mostly takes two


class Roads(NamedTuple):
    """By link. `free` and `congested` have the speed, bend and reach of a `Branch` as columns."""

    first_cell: IntArray
    free: FloatArray
    congested: FloatArray
    room: FloatArray  # in one cell
    capacity: FloatArray  # by element; a queue has that of its link


class State(NamedTuple):
    cells: FloatArray
    entries: FloatArray  # by step and leg
    front: FloatArray  # by leg: the vehicles that are next to leave
    front_total: FloatArray  # by element, as are the next three
    batch: IntArray  # the earliest step whose entrants have not all joined the front
    batch_left: FloatArray
    sending: FloatArray
    supply: FloatArray  # by link, as are the next two
    requested: FloatArray
    full: IntArray
    share: FloatArray  # by turn, as are the next two: its part of the element's front
    allowed: FloatArray  # the most that the element may send, for this turn's sake
    wanted: FloatArray


@Kernel
def load(roads: Roads, legs: Legs, trips: Trips, state: State, counts: Counts) -> int:
    """Run until the network empties, locks or meets the horizon. Returns the steps run."""
    links = roads.room.size
    for step in range(counts.inflow.shape[0]):
        state.entries[step, :] = 0.0
        if step < trips.period.size:
            _depart(legs, trips, state, counts, step)
        _offer(roads, legs, state, counts, step)
        _share_full_links(roads, legs, state)
        for element in range(2 * links):
            _pass_node(legs, state, counts, element, step)
        moved = 0.0
        for link in range(links):
            moved += _advance_cells(roads, state, counts, link, step)
        if step + 1 >= trips.period.size and moved < trips.negligible:
            return step + 1
    return int(counts.inflow.shape[0])


def _depart(legs: Legs, trips: Trips, state: State, counts: Counts, step: int) -> None:
    share, departures = trips.share[trips.period[step]], trips.departures[step]
    for path in range(trips.pair.size):
        vehicles = share[path] * departures[trips.pair[path]]
        state.entries[step, legs.start[path]] = vehicles
        counts.inflow[step, trips.queue[path]] += vehicles


def _branch(shape: FloatArray, link: int, vehicles: float) -> float:
    vehicles = min(max(vehicles, 0.0), shape[link, 2])
    return float((shape[link, 0] - shape[link, 1] * vehicles) * vehicles)


def _sending(roads: Roads, link: int, vehicles: float) -> float:
    return vehicles if vehicles < _TRACE else min(_branch(roads.free, link, vehicles), vehicles)


def _receiving(roads: Roads, link: int, vehicles: float) -> float:
    return _branch(roads.congested, link, roads.room[link] - vehicles)


def _offer(roads: Roads, legs: Legs, state: State, counts: Counts, step: int) -> None:
    """Find what each link can take in, and what each element would send to it."""
    links = roads.room.size
    state.requested[:] = 0.0
    for link in range(links):
        state.supply[link] = _receiving(roads, link, state.cells[roads.first_cell[link]])
        leaving = _sending(roads, link, state.cells[roads.first_cell[link + 1] - 1])
        _fill_front(legs, state, counts, link, leaving, step)
        queue = links + link
        _fill_front(legs, state, counts, queue, roads.capacity[queue], step + 1)


def _fill_front(
    legs: Legs, state: State, counts: Counts, element: int, offered: float, steps: int
) -> None:
    """Bring the front up to `offered` from the entrants of the first `steps`, oldest first."""
    first, last = legs.first_turn[element], legs.first_turn[element + 1]
    low, high = legs.first_leg[first], legs.first_leg[last]
    front = state.front[low:high]
    lacking = offered - state.front_total[element]
    while lacking > 0 and state.batch[element] < steps:
        batch, left = state.batch[element], state.batch_left[element]
        entered = counts.inflow[batch, element]
        if left * entered > lacking:
            part, lacking = lacking / entered, 0.0
            state.batch_left[element] = left - part
        else:
            part, lacking = left, lacking - left * entered
            state.batch[element], state.batch_left[element] = batch + 1, 1.0
        entrants = state.entries[batch, low:high]
        for leg in range(high - low if entered > 0 else 0):
            front[leg] += part * entrants[leg]
    _request(legs, state, element, offered)


def _request(legs: Legs, state: State, element: int, offered: float) -> None:
    first, last = legs.first_turn[element], legs.first_turn[element + 1]
    total = 0.0
    for turn in range(first, last):
        state.share[turn] = state.front[legs.first_leg[turn] : legs.first_leg[turn + 1]].sum()
        total += state.share[turn]
    state.front_total[element], state.sending[element] = total, min(offered, total)
    for turn in range(first, last):
        state.share[turn] = state.share[turn] / total if total > 0 else 0.0
        state.allowed[turn] = state.sending[element]
        if legs.turn_link[turn] >= 0:
            state.requested[legs.turn_link[turn]] += state.share[turn] * state.sending[element]


def _share_full_links(roads: Roads, legs: Legs, state: State) -> None:
    """The node model. What one full link withholds from an element frees room on the others."""
    count = 0
    for link in range(state.supply.size):
        if state.requested[link] > state.supply[link]:
            state.full[count] = link
            count += 1
    for _ in range(_ROUNDS):
        change = 0.0
        for link in state.full[:count]:
            change = max(change, _merge(roads, legs, state, link, True))
        if change < 1e-10:
            break
    # A round that only lowers flows leaves no link overfilled, even if the others didn't settle.
    for link in state.full[:count]:
        _merge(roads, legs, state, link, False)


def _merge(roads: Roads, legs: Legs, state: State, link: int, may_rise: bool) -> float:
    """Share a link's supply among the turns into it. Returns the largest relative change."""
    feeders = legs.feeders[legs.first_feeder[link] : legs.first_feeder[link + 1]]
    for turn in feeders:
        outflow = _outflow(legs, state, legs.turn_element[turn], turn)
        state.wanted[turn] = state.share[turn] * outflow
    level = _fair_level(roads, legs, state, feeders, state.supply[link])
    change = 0.0
    for turn in feeders:
        element = legs.turn_element[turn]
        granted, allowed = level * roads.capacity[element], state.sending[element]
        if granted < state.share[turn] * allowed:
            allowed = granted / state.share[turn]
        change = max(change, abs(allowed - state.allowed[turn]) / roads.capacity[element])
        state.allowed[turn] = allowed if may_rise else min(allowed, state.allowed[turn])
    return change


def _fair_level(roads: Roads, legs: Legs, state: State, feeders: IntArray, supply: float) -> float:
    """The level λ at which Σ min(wanted, λ·capacity) over the feeders uses up the supply."""
    level = 0.0
    for _ in range(feeders.size + 1):
        left, weight = supply, 0.0
        for turn in feeders:
            capacity = roads.capacity[legs.turn_element[turn]]
            if state.wanted[turn] <= level * capacity:
                left -= state.wanted[turn]
            else:
                weight += capacity
        if weight == 0:
            return np.inf
        if left / weight <= level:
            break
        level = left / weight
    return level


def _outflow(legs: Legs, state: State, element: int, ignored: int) -> float:
    """First in, first out: the most hindered turn, bar one, holds back the whole element."""
    outflow: float = state.sending[element]
    for turn in range(legs.first_turn[element], legs.first_turn[element + 1]):
        if turn != ignored:
            outflow = min(outflow, state.allowed[turn])
    return outflow


def _pass_node(legs: Legs, state: State, counts: Counts, element: int, step: int) -> None:
    outflow = _outflow(legs, state, element, -1)
    if outflow <= 0:
        return
    counts.outflow[step, element] = outflow
    part = outflow / state.front_total[element]
    state.front_total[element] -= outflow
    entries, front = state.entries[step], state.front
    for turn in range(legs.first_turn[element], legs.first_turn[element + 1]):
        link = legs.turn_link[turn]
        if link >= 0:
            counts.inflow[step, link] += outflow * state.share[turn]
        for leg in range(np.uint64(legs.first_leg[turn]), np.uint64(legs.first_leg[turn + 1])):
            leaving = part * front[leg]
            front[leg] -= leaving
            if link >= 0:
                entries[np.uint64(legs.next_leg[leg])] += leaving


def _advance_cells(roads: Roads, state: State, counts: Counts, link: int, step: int) -> float:
    """Move traffic within a link. Returns all that crossed the edge of a cell."""
    cells = state.cells[roads.first_cell[link] : roads.first_cell[link + 1]]
    entering: float = counts.inflow[step, link]
    moved = entering
    for cell in range(cells.size - 1):
        leaving = min(_sending(roads, link, cells[cell]), _receiving(roads, link, cells[cell + 1]))
        cells[cell] += entering - leaving
        entering = leaving
        moved += leaving
    cells[-1] += entering - counts.outflow[step, link]
    return float(moved + counts.outflow[step, link])


@Kernel
def passage_times(counts: Counts, capacity: FloatArray, horizon: int, times: FloatArray) -> None:
    """How long the middle entrant of each step stays on each element, from the cumulative curves.

    One who has not left by the horizon is taken to leave after it, with those ahead at capacity.
    """
    steps = times.shape[1]
    for element in range(times.shape[0]):
        # The last vehicle of a platoon would wait for the scheme's smeared tail: ignore its end.
        entered, gone, leave = -1e-4 * capacity[element], 0.0, 0
        for step in range(steps):
            number = entered + counts.inflow[step, element] / 2
            entered += counts.inflow[step, element]
            while leave < steps and gone + counts.outflow[leave, element] <= number:
                gone += counts.outflow[leave, element]
                leave += 1
            if leave == steps:
                moment = horizon + (number - gone) / capacity[element]
            elif number > gone:
                moment = leave + (number - gone) / counts.outflow[leave, element]
            else:
                moment = 0.0
            times[element, step] = moment - step - 0.5
