"""Cell transmission. Amounts are vehicles, and time is counted in steps.

Cells hold totals only. Who the vehicles are is kept by element: what entered in each step, by leg,
joins the element's `front` in order of entry as the last cell offers it. So the work of a step is
cells + legs, not cells × paths. Each stage loops over the whole network, as a call costs more than
a link's arithmetic.

A step has two rounds. First those who were already on a link move, by the node model. Then those
who just entered a link shorter than a step go on, as far as the room left over allows.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.oracles.dynamic.routes import Legs
from toll_opt.oracles.dynamic.traffic import Counts, Trips
from toll_opt.solvers.jit import Kernel

_TRACE = 1e-12  # a cell sends so few vehicles whole, or their tail would never end
_ROUNDS = 30  # of sharing out the full links, which mostly takes two
_AGREED = 1e-10  # the change in a round, as a share of capacity, at which sharing out ends
_ROUND_OFF = 1e-12  # relative

# What limited a leg's passage through a short link.
BY_ENTRANTS, BY_NEXT_LINK, BY_CAPACITY = 0, 1, 2


class Roads(NamedTuple):
    """By link. `free` and `congested` have the speed, bend and reach of a `Branch` as columns."""

    first_cell: IntArray
    free: FloatArray
    congested: FloatArray
    room: FloatArray  # in one cell
    capacity: FloatArray  # by element; a queue has that of its link
    passing: FloatArray  # the share of unhindered entrants who leave in the same step


class Junctions(NamedTuple):
    """What depends on both the roads and the paths."""

    priority: FloatArray  # by turn: its weight in sharing out a full link
    short_legs: IntArray  # those on short links, each before the leg that follows it
    short_link: IntArray  # by short leg: the link that it is on
    next_link: IntArray  # by short leg: −1 at the end of a trip


class State(NamedTuple):
    """The traffic, and room for the workings of a step."""

    cells: FloatArray
    entries: FloatArray  # by step and leg: those who entered and did not pass straight through
    stayed: FloatArray  # by step and element: the sum of those
    front: FloatArray  # by leg: the vehicles that are next to leave
    front_total: FloatArray  # by element, as are the next six
    batch: IntArray  # the earliest step whose entrants have not all joined the front
    batch_left: FloatArray
    batch_part: FloatArray  # the part of that batch that joined in this step
    sending: FloatArray
    outflow: FloatArray  # in the first round
    spare: FloatArray  # the capacity left after it
    supply: FloatArray  # by link, as are the next three
    passing: FloatArray
    requested: FloatArray
    full: IntArray
    share: FloatArray  # by turn, as are the next two: its part of the element's front
    allowed: FloatArray  # the most that the element may send, for this turn's sake
    wanted: FloatArray


class Tape(NamedTuple):
    """What `cell_adjoint` must know of each step, a row each. With no rows, nothing is kept."""

    cells: FloatArray  # at the start of the step, as are the next two
    batch: IntArray
    batch_left: FloatArray
    batch_part: FloatArray
    front: FloatArray  # once filled, as is the next
    front_total: FloatArray
    share: FloatArray
    outflow: FloatArray
    binding: IntArray  # by element: the turn that held it back, or −1
    passing: FloatArray
    passed: FloatArray  # by short leg, as is the next
    limit: IntArray


@Kernel
def load(
    roads: Roads,
    junctions: Junctions,
    legs: Legs,
    trips: Trips,
    state: State,
    counts: Counts,
    tape: Tape,
) -> int:
    """Run until the network empties, locks or meets the horizon. Returns the steps run."""
    for step in range(counts.inflow.shape[0]):
        taping = step < tape.front.shape[0]
        state.entries[step, :] = 0.0
        if step < trips.period.size:
            _depart(legs, trips, state, counts, step)
        _offer(roads, state)
        _fill_fronts(legs, state, step)
        _request(legs, state)
        _share_full_links(roads, junctions.priority, legs, state)
        if taping:
            _record(legs, state, tape, step)
        _pass_nodes(legs, state, counts, step)
        _open_short_links(roads, state, counts, step)
        _pass_short_links(junctions, legs, state, counts, tape, step)
        if taping:
            _copy(state.outflow, tape.outflow[step])
            _copy(state.passing, tape.passing[step])
        moved = _advance_cells(roads, state, counts, step)
        if step + 1 >= trips.period.size and moved < trips.negligible:
            return step + 1
    return int(counts.inflow.shape[0])


def _copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for position in range(source.size):
        target[position] = source[position]


def _record(legs: Legs, state: State, tape: Tape, step: int) -> None:
    _copy(state.cells, tape.cells[step])
    _copy(state.batch, tape.batch[step + 1])
    _copy(state.batch_left, tape.batch_left[step + 1])
    _copy(state.batch_part, tape.batch_part[step])
    _copy(state.front, tape.front[step])
    _copy(state.front_total, tape.front_total[step])
    _copy(state.share, tape.share[step])
    for element in range(state.sending.size):
        least = state.sending[element] * (1 - _ROUND_OFF)
        tape.binding[step, element] = -1
        for turn in range(legs.first_turn[element], legs.first_turn[element + 1]):
            if state.allowed[turn] < least:
                least = state.allowed[turn]
                tape.binding[step, element] = turn


def _depart(legs: Legs, trips: Trips, state: State, counts: Counts, step: int) -> None:
    share = trips.share[trips.period[step]]
    departures = trips.departures[step]
    for path in range(trips.pair.size):
        vehicles = share[path] * departures[trips.pair[path]]
        if vehicles > 0:
            state.entries[step, legs.start[path]] = vehicles
            counts.inflow[step, trips.queue[path]] += vehicles
    for queue in range(state.supply.size, state.sending.size):
        state.stayed[step, queue] = counts.inflow[step, queue]


def _branch(shape: FloatArray, link: int, vehicles: float) -> float:
    vehicles = min(max(vehicles, 0.0), shape[link, 2])
    return float((shape[link, 0] - shape[link, 1] * vehicles) * vehicles)


def _sending(free: FloatArray, link: int, vehicles: float) -> float:
    return vehicles if vehicles < _TRACE else min(_branch(free, link, vehicles), vehicles)


def _offer(roads: Roads, state: State) -> None:
    """Find what each link can take in, and the most that each element can send."""
    links = roads.room.size
    for link in range(links):
        first = state.cells[roads.first_cell[link]]
        last = state.cells[roads.first_cell[link + 1] - 1]
        state.supply[link] = _branch(roads.congested, link, roads.room[link] - first)
        state.sending[link] = _sending(roads.free, link, last)
        state.sending[links + link] = roads.capacity[link]


def _fill_fronts(legs: Legs, state: State, step: int) -> None:
    """Bring each front up to what can be sent, oldest entrants first."""
    for element in range(state.sending.size):
        low = legs.first_leg[legs.first_turn[element]]
        high = legs.first_leg[legs.first_turn[element + 1]]
        latest = step if element >= state.supply.size else step - 1  # a queue takes no time
        lacking = state.sending[element] - state.front_total[element]
        state.batch_part[element] = 0.0
        while lacking > 0 and state.batch[element] <= latest:
            batch = state.batch[element]
            left = state.batch_left[element]
            entered = state.stayed[batch, element]
            # A tie counts as a limit, or the adjoint would let one more vehicle jump the queue.
            if left * entered >= lacking:
                part = lacking / entered
                lacking = 0.0
                state.batch_left[element] = left - part
                state.batch_part[element] = part
            else:
                part = left
                lacking = lacking - left * entered
                state.batch[element] = batch + 1
                state.batch_left[element] = 1.0
            front = state.front[low:high]
            entrants = state.entries[batch, low:high]
            for leg in range(high - low if entered > 0 else 0):
                front[leg] += part * entrants[leg]


def _request(legs: Legs, state: State) -> None:
    """Split each front by turn, and add up what each link is asked to take."""
    state.requested[:] = 0.0
    for element in range(state.sending.size):
        first = legs.first_turn[element]
        last = legs.first_turn[element + 1]
        total = 0.0
        for turn in range(first, last):
            state.share[turn] = _total(state.front, legs.first_leg[turn], legs.first_leg[turn + 1])
            total += state.share[turn]
        sending = min(state.sending[element], total)
        state.front_total[element] = total
        state.sending[element] = sending
        for turn in range(first, last):
            state.share[turn] = state.share[turn] / total if total > 0 else 0.0
            state.allowed[turn] = sending
            if legs.turn_link[turn] >= 0:
                state.requested[legs.turn_link[turn]] += state.share[turn] * sending


def _total(values: FloatArray, low: int, high: int) -> float:
    """In two sums, so that one addition need not wait for the last."""
    even = values[low] if (high - low) % 2 else 0.0
    odd = 0.0
    for position in range(low + (high - low) % 2, high, 2):
        # Unsigned positions spare Numba its check for negative ones.
        even += values[np.uint64(position)]
        odd += values[np.uint64(position + 1)]
    return float(even + odd)


def _share_full_links(roads: Roads, priority: FloatArray, legs: Legs, state: State) -> None:
    """The node model. What one full link withholds from an element frees room on the others."""
    count = 0
    for link in range(state.supply.size):
        if state.requested[link] > state.supply[link]:
            state.full[count] = link
            count += 1
    full = state.full[:count]
    for _ in range(_ROUNDS if count else 0):
        if _merge(roads, priority, legs, state, full, True) < _AGREED:
            break
    # A round that only lowers flows leaves no link overfilled, even if the others didn't agree.
    _merge(roads, priority, legs, state, full, False)


def _merge(
    roads: Roads, priority: FloatArray, legs: Legs, state: State, full: IntArray, may_rise: bool
) -> float:
    """Share each full link's supply among its turns. Returns the largest relative change."""
    change = 0.0
    for link in full:
        feeders = legs.feeders[legs.first_feeder[link] : legs.first_feeder[link + 1]]
        for turn in feeders:
            element = legs.turn_element[turn]
            outflow = _outflow(legs.first_turn, state.allowed, element, turn)
            state.wanted[turn] = state.share[turn] * min(outflow, state.sending[element])
        level = _fair_level(priority, state.wanted, feeders, state.supply[link])
        for turn in feeders:
            element = legs.turn_element[turn]
            granted = level * priority[turn]
            allowed = state.sending[element]
            if granted < state.share[turn] * allowed:
                allowed = granted / state.share[turn]
            change = max(
                change,
                abs(allowed - state.allowed[turn]) / min(priority[turn], roads.capacity[element]),
            )
            state.allowed[turn] = allowed if may_rise else min(allowed, state.allowed[turn])
    return change


def _fair_level(
    priority: FloatArray, wanted: FloatArray, feeders: IntArray, supply: float
) -> float:
    """The level λ at which Σ min(wanted, λ·priority) over the feeders uses up the supply."""
    level = 0.0
    for _ in range(feeders.size + 1):
        left = supply
        weight = 0.0
        for turn in feeders:
            if wanted[turn] <= level * priority[turn]:
                left -= wanted[turn]
            else:
                weight += priority[turn]
        if weight == 0:
            return np.inf
        if left / weight <= level:
            break
        level = left / weight
    return level


def _outflow(first_turn: IntArray, allowed: FloatArray, element: int, ignored: int) -> float:
    """First in, first out: the most hindered turn, bar one, holds back the whole element."""
    outflow = np.inf
    for turn in range(first_turn[element], first_turn[element + 1]):
        if turn != ignored:
            outflow = min(outflow, allowed[turn])
    return outflow


def _pass_nodes(legs: Legs, state: State, counts: Counts, step: int) -> None:
    entries = state.entries[step]
    front = state.front
    for element in range(state.sending.size):
        outflow = min(state.sending[element], _outflow(legs.first_turn, state.allowed, element, -1))
        state.outflow[element] = max(outflow, 0.0)
        if outflow <= 0:
            continue
        counts.outflow[step, element] = outflow
        part = outflow / state.front_total[element]
        state.front_total[element] -= outflow
        for turn in range(legs.first_turn[element], legs.first_turn[element + 1]):
            link = legs.turn_link[turn]
            low = np.uint64(legs.first_leg[turn])
            high = np.uint64(legs.first_leg[turn + 1])
            if link < 0:
                for leg in range(low, high):
                    front[leg] -= part * front[leg]
                continue
            counts.inflow[step, link] += outflow * state.share[turn]
            for leg in range(low, high):
                leaving = part * front[leg]
                front[leg] -= leaving
                entries[np.uint64(legs.next_leg[leg])] += leaving


def _open_short_links(roads: Roads, state: State, counts: Counts, step: int) -> None:
    """Find the room left over, and the share of each link's entrants who have time to leave.

    They must first wait for those whom the first round left behind.
    """
    for link in range(roads.room.size):
        state.stayed[step, link] = counts.inflow[step, link]
        state.supply[link] = max(state.supply[link] - counts.inflow[step, link], 0.0)
        state.passing[link] = roads.passing[link]
        if roads.passing[link] > 0:
            outflow = state.outflow[link]
            state.spare[link] = max(roads.capacity[link] - outflow, 0.0)
            behind = state.cells[roads.first_cell[link]] - outflow
            if behind > _ROUND_OFF * roads.capacity[link]:
                wait = behind / outflow if outflow > 0 else 1.0
                state.passing[link] = max(roads.passing[link] - wait, 0.0)


def _pass_short_links(
    junctions: Junctions, legs: Legs, state: State, counts: Counts, tape: Tape, step: int
) -> None:
    """Send this step's entrants on along their paths, upstream legs first."""
    entries = state.entries[step]
    taping = step < tape.front.shape[0]
    for k in range(junctions.short_legs.size):
        leg = junctions.short_legs[k]
        if entries[leg] == 0:
            continue
        link = junctions.short_link[k]
        onward = junctions.next_link[k]
        passed = state.passing[link] * entries[leg]
        limit = BY_ENTRANTS
        if state.spare[link] < passed:
            passed = state.spare[link]
            limit = BY_CAPACITY
        if onward >= 0:
            if state.supply[onward] < passed:
                passed = state.supply[onward]
                limit = BY_NEXT_LINK
            state.supply[onward] -= passed
            entries[legs.next_leg[leg]] += passed
            state.stayed[step, onward] += passed
            counts.inflow[step, onward] += passed
        state.spare[link] -= passed
        entries[leg] -= passed
        state.stayed[step, link] = max(state.stayed[step, link] - passed, 0.0)
        counts.outflow[step, link] += passed
        if taping:
            tape.passed[step, k] = passed
            tape.limit[step, k] = limit


def _advance_cells(roads: Roads, state: State, counts: Counts, step: int) -> float:
    """Move traffic within each link. Returns all that crossed the edge of a cell."""
    moved = 0.0
    for link in range(roads.room.size):
        cells = state.cells[roads.first_cell[link] : roads.first_cell[link + 1]]
        entering = state.stayed[step, link]
        for cell in range(cells.size - 1):
            receiving = _branch(roads.congested, link, roads.room[link] - cells[cell + 1])
            leaving = min(_sending(roads.free, link, cells[cell]), receiving)
            cells[cell] += entering - leaving
            moved = moved + entering
            entering = leaving
        cells[-1] += entering - state.outflow[link]
        moved += entering + counts.outflow[step, link]
    return moved


@Kernel
def passage_times(
    counts: Counts, capacity: FloatArray, negligible: FloatArray, horizon: int, times: FloatArray
) -> None:
    """How long the middle entrant of each step stays on each element, from the cumulative curves.

    One who has not left by the horizon is taken to leave after it, with those ahead at capacity.
    Nobody waits for the last `negligible` vehicles ahead, which are the scheme's smeared tail.
    """
    steps = times.shape[1]
    for element in range(times.shape[0]):
        entered = -negligible[element]
        gone = 0.0
        leave = 0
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
