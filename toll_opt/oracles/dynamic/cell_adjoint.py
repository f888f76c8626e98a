"""Cell transmission run backwards: what one more vehicle, anywhere, adds to some total.

Each function undoes the one of `cell_kernels` that it names, by the chain rule. The `worth` of a
quantity is the total's derivative in it. Where a minimum has a tie, one side is taken.
"""

from typing import NamedTuple

import numpy as np

from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.oracles.dynamic.cell_kernels import (
    BY_CAPACITY,
    BY_NEXT_LINK,
    Junctions,
    Roads,
    Tape,
)
from toll_opt.oracles.dynamic.routes import Legs
from toll_opt.oracles.dynamic.traffic import Counts, Trips
from toll_opt.solvers.jit import Kernel

_ROUNDS = 30  # of sharing out the full links, as in the loading
_AGREED = 1e-10  # the relative change in a round at which that ends


class Past(NamedTuple):
    """The loading's own `entries` and `stayed`."""

    entries: FloatArray
    stayed: FloatArray


class Worth(NamedTuple):
    """The derivatives in the fields of `cell_kernels.State`, and room for the workings."""

    inflow: FloatArray  # by step and element: given, as is the next
    outflow: FloatArray
    share: FloatArray  # by period and path: the answer
    supply: FloatArray  # by step and link: also an answer
    entries: FloatArray  # by step and leg
    stayed: FloatArray  # by step and element
    cells: FloatArray
    front: FloatArray
    batch_left: FloatArray  # by element, as are the next four
    sent: FloatArray  # the first round's outflow, apart from its effect on others at the node
    sent_in_all: FloatArray
    spare: FloatArray
    sending: FloatArray
    passing: FloatArray  # by link, as are the next three
    room_left: FloatArray
    level: FloatArray  # of one more vehicle's room, shared among the turns that the link holds back
    weight: FloatArray  # the priorities of those turns
    held: IntArray  # the elements that were held back


@Kernel
def pull_back_times(
    counts: Counts, capacity: FloatArray, negligible: FloatArray, times: FloatArray, so_far: Counts
) -> None:
    """Undo `passage_times`, given the worth of `times`.

    `so_far` gets the worth of the cumulative counts, with a row for the start of each step.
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
            if times[element, step] == 0 or number <= gone:
                continue
            rate = capacity[element] if leave == steps else counts.outflow[leave, element]
            worth = times[element, step] / rate
            so_far.inflow[step, element] += worth / 2
            so_far.inflow[step + 1, element] += worth / 2
            late = 0.0 if leave == steps else (number - gone) / rate
            so_far.outflow[leave, element] -= worth * (1 - late)
            so_far.outflow[min(leave + 1, steps), element] -= worth * late


@Kernel
def pull_back(
    roads: Roads,
    junctions: Junctions,
    legs: Legs,
    trips: Trips,
    past: Past,
    tape: Tape,
    worth: Worth,
) -> None:
    """Undo `load`: from the worth of the counts, find that of each path's share."""
    for step in range(worth.inflow.shape[0] - 1, -1, -1):
        _undo_advance_cells(roads, tape, worth, step)
        _spread_totals(legs, worth, step, 0, roads.room.size)
        _undo_short_links(roads, junctions, legs, tape, worth, step)
        _undo_pass_nodes(legs, tape, worth, step)
        _undo_share_full_links(junctions.priority, legs, tape, worth, step)
        _undo_request(legs, tape, worth, step)
        _undo_fill_fronts(legs, past, tape, worth, step)
        _undo_offer(roads, tape, worth, step)
        if step < trips.period.size:
            _spread_totals(legs, worth, step, roads.room.size, roads.capacity.size)
            share = worth.share[trips.period[step]]
            for path in range(trips.pair.size):
                departures = trips.departures[step, trips.pair[path]]
                share[path] += departures * worth.entries[step, legs.start[path]]


def _flow(shape: FloatArray, link: int, vehicles: float) -> float:
    vehicles = min(max(vehicles, 0.0), shape[link, 2])
    return float((shape[link, 0] - shape[link, 1] * vehicles) * vehicles)


def _slope(shape: FloatArray, link: int, vehicles: float) -> float:
    if vehicles >= shape[link, 2]:
        return 0.0
    return float(shape[link, 0] - 2 * shape[link, 1] * max(vehicles, 0.0))


def _undo_advance_cells(roads: Roads, tape: Tape, worth: Worth, step: int) -> None:
    cells = tape.cells[step]
    for element in range(worth.sent.size):
        worth.sent[element] = worth.outflow[step, element]
    for link in range(roads.room.size):
        first = roads.first_cell[link]
        last = roads.first_cell[link + 1] - 1
        worth.stayed[step, link] += worth.cells[first]
        worth.sent[link] -= worth.cells[last]
        here = worth.cells[first]
        for cell in range(first, last):
            ahead = worth.cells[cell + 1]
            room = roads.room[link] - cells[cell + 1]
            if _flow(roads.free, link, cells[cell]) <= _flow(roads.congested, link, room):
                worth.cells[cell] += (ahead - here) * _slope(roads.free, link, cells[cell])
            else:
                worth.cells[cell + 1] -= (ahead - here) * _slope(roads.congested, link, room)
            here = ahead


def _spread_totals(legs: Legs, worth: Worth, step: int, first: int, end: int) -> None:
    """An element's inflow is the sum over its legs, so each of them has that worth too."""
    for element in range(first, end):
        low = legs.first_leg[legs.first_turn[element]]
        high = legs.first_leg[legs.first_turn[element + 1]]
        total = worth.stayed[step, element] + worth.inflow[step, element]
        entries = worth.entries[step, low:high]
        for leg in range(high - low):
            entries[leg] += total


def _undo_short_links(
    roads: Roads, junctions: Junctions, legs: Legs, tape: Tape, worth: Worth, step: int
) -> None:
    """Undo `_pass_short_links`, and then `_open_short_links`."""
    entries = worth.entries[step]
    worth.spare[:] = 0.0
    worth.passing[:] = 0.0
    worth.room_left[:] = 0.0
    for k in range(junctions.short_legs.size - 1, -1, -1):
        link = junctions.short_link[k]
        passing = tape.passing[step, link]
        if passing == 0:
            continue
        leg = junctions.short_legs[k]
        onward = junctions.next_link[k]
        passed = worth.inflow[step, link] + worth.outflow[step, link]
        passed -= entries[leg] + worth.spare[link]
        if onward >= 0:
            passed += entries[legs.next_leg[leg]] - worth.room_left[onward]
        if tape.limit[step, k] == BY_NEXT_LINK:
            worth.room_left[onward] += passed
        elif tape.limit[step, k] == BY_CAPACITY:
            worth.spare[link] += passed
        else:
            entries[leg] += passing * passed
            worth.passing[link] += passed * tape.passed[step, k] / passing
    for link in range(roads.room.size):
        worth.supply[step, link] = worth.room_left[link]
        worth.sent[link] -= worth.spare[link]
        if 0 < tape.passing[step, link] < roads.passing[link]:
            cell = roads.first_cell[link]
            outflow = tape.outflow[step, link]
            worth.cells[cell] -= worth.passing[link] / outflow
            worth.sent[link] += worth.passing[link] * tape.cells[step, cell] / outflow**2


def _undo_pass_nodes(legs: Legs, tape: Tape, worth: Worth, step: int) -> None:
    """The worth of each front's total waits in `sending`, for `_undo_request`."""
    entries = worth.entries[step]
    front = tape.front[step]
    for element in range(worth.sent.size):
        total = tape.front_total[step, element]
        worth.sending[element] = 0.0
        if total <= 0:
            continue
        part = tape.outflow[step, element] / total
        of_part = 0.0
        for turn in range(legs.first_turn[element], legs.first_turn[element + 1]):
            link = legs.turn_link[turn]
            crowding = worth.room_left[link] if link >= 0 else 0.0
            for leg in range(np.uint64(legs.first_leg[turn]), np.uint64(legs.first_leg[turn + 1])):
                onward = entries[np.uint64(legs.next_leg[leg])] - crowding if link >= 0 else 0.0
                change = onward - worth.front[leg]
                of_part += front[leg] * change
                worth.front[leg] += part * change
        worth.sent[element] += of_part / total
        worth.sending[element] = -of_part * part / total


def _undo_share_full_links(
    priority: FloatArray, legs: Legs, tape: Tape, worth: Worth, step: int
) -> None:
    """A turn that is held back gets its priority's part of what the other turns leave.

    So one element's outflow tells on another's, and their worths are found together.
    """
    binding = tape.binding[step]
    worth.weight[:] = 0.0
    worth.level[:] = 0.0
    count = 0
    for element in range(binding.size):
        worth.sent_in_all[element] = 0.0
        if binding[element] >= 0:
            worth.weight[legs.turn_link[binding[element]]] += priority[binding[element]]
            worth.held[count] = element
            count += 1
    for _ in range(_ROUNDS):
        agreed = True
        for element in worth.held[:count]:
            turn = binding[element]
            link = legs.turn_link[turn]
            in_all = _sent_in_all(legs, tape, worth, step, element)
            change = in_all - worth.sent_in_all[element]
            agreed = agreed and abs(change) <= _AGREED * abs(in_all)
            worth.sent_in_all[element] = in_all
            granted = priority[turn] / worth.weight[link]
            worth.level[link] += change * granted / tape.share[step, turn]
        if agreed:
            break
    for link in range(worth.level.size):
        worth.supply[step, link] += worth.level[link]


def _sent_in_all(legs: Legs, tape: Tape, worth: Worth, step: int, element: int) -> float:
    in_all = worth.sent[element]
    for turn in range(legs.first_turn[element], legs.first_turn[element + 1]):
        if turn != tape.binding[step, element] and legs.turn_link[turn] >= 0:
            in_all -= tape.share[step, turn] * worth.level[legs.turn_link[turn]]
    return float(in_all)


def _undo_request(legs: Legs, tape: Tape, worth: Worth, step: int) -> None:
    for element in range(worth.sent.size):
        total = tape.front_total[step, element]
        if total <= 0:
            continue
        first = legs.first_turn[element]
        last = legs.first_turn[element + 1]
        of_total = worth.sending[element]
        worth.sending[element] = 0.0
        if tape.binding[step, element] < 0:
            in_all = _sent_in_all(legs, tape, worth, step, element)
            if tape.outflow[step, element] < total:
                worth.sending[element] = in_all
            else:
                of_total += in_all
        for turn in range(first, last):
            of_share = _of_share(legs, tape, worth, step, turn)
            of_total -= of_share * tape.share[step, turn] / total
        for turn in range(first, last):
            of_turn = of_total + _of_share(legs, tape, worth, step, turn) / total
            front = worth.front[legs.first_leg[turn] : legs.first_leg[turn + 1]]
            for leg in range(front.size):
                front[leg] += of_turn


def _of_share(legs: Legs, tape: Tape, worth: Worth, step: int, turn: int) -> float:
    element = legs.turn_element[turn]
    outflow = tape.outflow[step, element]
    if turn == tape.binding[step, element]:
        return float(-worth.sent_in_all[element] * outflow / tape.share[step, turn])
    link = legs.turn_link[turn]
    return float(-outflow * worth.level[link]) if link >= 0 else 0.0


def _undo_fill_fronts(legs: Legs, past: Past, tape: Tape, worth: Worth, step: int) -> None:
    for element in range(worth.sent.size):
        low = legs.first_leg[legs.first_turn[element]]
        high = legs.first_leg[legs.first_turn[element + 1]]
        if low == high:
            continue
        front = worth.front[low:high]
        oldest = tape.batch[step, element]
        newest = tape.batch[step + 1, element]
        lacking = 0.0
        part = tape.batch_part[step, element]
        if part > 0:
            entrants = past.entries[newest, low:high]
            of_part = _undo_join(front, entrants, worth.entries[newest, low:high], part)
            lacking = (of_part - worth.batch_left[element]) / past.stayed[newest, element]
            worth.stayed[newest, element] -= lacking * part
        for batch in range(newest - 1, oldest - 1, -1):
            part = tape.batch_left[step, element] if batch == oldest else 1.0
            entrants = past.entries[batch, low:high]
            of_part = _undo_join(front, entrants, worth.entries[batch, low:high], part)
            worth.stayed[batch, element] -= lacking * part
            worth.batch_left[element] = of_part - lacking * past.stayed[batch, element]
        worth.sending[element] += lacking
        if lacking != 0:
            for leg in range(high - low):
                front[leg] -= lacking


def _undo_join(front: FloatArray, entrants: FloatArray, entries: FloatArray, part: float) -> float:
    """A part of a batch joined the front. Returns the worth of that part."""
    of_part = 0.0
    for leg in range(front.size):
        of_part += front[leg] * entrants[leg]
        entries[leg] += part * front[leg]
    return of_part


def _undo_offer(roads: Roads, tape: Tape, worth: Worth, step: int) -> None:
    for link in range(roads.room.size):
        first = roads.first_cell[link]
        last = roads.first_cell[link + 1] - 1
        room = roads.room[link] - tape.cells[step, first]
        worth.cells[first] -= worth.supply[step, link] * _slope(roads.congested, link, room)
        worth.cells[last] += worth.sending[link] * _slope(roads.free, link, tape.cells[step, last])


@Kernel
def split_by_element(
    legs: Legs,
    entries: FloatArray,
    to_go: FloatArray,
    times: FloatArray,
    cars: FloatArray,
    effects: FloatArray,
) -> None:
    """By element and step: add up the entrants, and their worth less that where they leave."""
    last = times.shape[1] - 1
    for step in range(times.shape[1]):
        for element in range(times.shape[0]):
            leaving = min(step + times[element, step], last)
            early = int(leaving)
            late = min(early + 1, last)
            low = legs.first_leg[legs.first_turn[element]]
            for leg in range(low, legs.first_leg[legs.first_turn[element + 1]]):
                effect = to_go[step, leg]
                onward = legs.next_leg[leg]
                if onward >= 0:
                    rise = to_go[late, onward] - to_go[early, onward]
                    effect -= to_go[early, onward] + (leaving - early) * rise
                cars[element, step] += entries[step, leg]
                effects[element, step] += entries[step, leg] * effect
