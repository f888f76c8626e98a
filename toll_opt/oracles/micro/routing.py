"""Each driver's choice of turn: the start of the path of least toll + value of time × time."""

import math

from toll_opt.oracles.micro.state import Traffic, Vehicle, kernel

_LEAST_COST = 1e-9  # of a link, so that a subsidy never makes a loop worth driving


@kernel
def best_turn(traffic: Traffic, vehicle: Vehicle, avoid: int) -> int:
    """The turn to take at the end of its road. It is `avoid` only if no other leads to an exit.

    Labels are on links, as there are no U-turns, and are corrected through a queue.
    """
    links = traffic.links
    penalty = traffic.penalty[vehicle.destination]
    for link in links:
        link.cost = math.inf
        link.queued = False
    best = avoid
    least = math.inf
    current = tail = vehicle.road
    links[current].cost = 0.0
    links[current].next_queued = -1
    while current >= 0:
        here = links[current]
        for turn in range(3):
            number = here.onward[turn]
            if current == vehicle.road and turn == avoid:
                continue
            there = links[number]
            price = there.toll + vehicle.value_of_time * there.travel_time
            cost = here.cost + max(price, _LEAST_COST)
            if cost >= min(there.cost, least):
                continue
            there.cost = cost
            there.first_turn = turn if current == vehicle.road else here.first_turn
            if there.intersection < 0:
                cost += vehicle.value_of_time * penalty[number]
                if cost < least:
                    best = there.first_turn
                    least = cost
            elif not there.queued:
                links[tail].next_queued = number
                tail = number
                there.queued = True
                there.next_queued = -1
        here.queued = False
        current = here.next_queued
    return best
