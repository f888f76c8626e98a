"""Intersections that grant tiles, first come, first served (Dresner and Stone, 2004).

A vehicle asks for a whole trajectory: through the box, and on behind whoever last booked the same
exit. It gets the earliest one whose tiles are free, and then keeps to it exactly. Because the
trajectory follows what its leaders are themselves committed to, it never has to be withdrawn.
"""

import numpy as np

from toll_opt.oracles.micro.following import (
    MARGIN,
    SPACING,
    drive,
    leader_limit,
    position_at,
    safe_speed,
    stop_line,
    stopping_point,
)
from toll_opt.oracles.micro.geometry import OVERHANG, PATH_LENGTH, SLICE, STRAIGHT
from toll_opt.oracles.micro.state import HORIZON, STEP, Link, Rules, Traffic, Vehicle, kernel

_NOTICE = 12.0  # metres: it asks this long before it would have to slow for the stop line
_LONGEST_WAIT = 36  # steps that it will offer to hold back
_EXIT_MARGIN = 1.0  # metres of room that an exit must have beyond a vehicle's overhang
_SPACING_TOLERANCE = 0.5  # metres by which it may leave the box closer than a queue stands
_FURTHEST = HORIZON - 2  # steps ahead that a plan may reach: the ring also holds the last step
_RETRY = 4  # steps before asking again, when no tiles were free


@kernel
def is_approaching(rules: Rules, vehicle: Vehicle) -> bool:
    """Whether its plan ends near enough to the stop line to ask for tiles."""
    step = vehicle.planned_until
    slack = vehicle.speed[step % HORIZON] * (STEP + MARGIN) + _NOTICE
    line = stop_line(rules, vehicle.road_start)
    return bool(stopping_point(rules, vehicle, step) + slack >= line)


@kernel
def request(traffic: Traffic, number: int, now: int) -> bool:
    """Book the vehicle's chosen turn and commit it to the trajectory, or change nothing."""
    vehicle = traffic.vehicles[number]
    onward = traffic.links[vehicle.road].onward[vehicle.turn]
    exit_road = traffic.links[onward]
    if _exit_room(traffic, exit_road, now + HORIZON) < OVERHANG + _EXIT_MARGIN:
        return False  # it might be left standing in the box
    for go in range(now, now + _LONGEST_WAIT):
        if _plan_crossing(traffic, vehicle, exit_road, now + _FURTHEST):
            for step in range(now, vehicle.planned_until):
                box = traffic.links[vehicle.road].intersection
                traffic.booked[box, step % HORIZON] |= _tiles(traffic, vehicle, step)
            vehicle.road_turn = vehicle.turn
            join_road(traffic, number, onward, _exit_start(traffic.rules, vehicle))
            plan_onward(traffic, vehicle, now)
            return True
        vehicle.planned_until = go
        hold_back(traffic, vehicle)
    vehicle.planned_until = now
    vehicle.ask_at = now + _RETRY
    return False


@kernel
def hold_back(traffic: Traffic, vehicle: Vehicle) -> None:
    """Extend the plan by a step behind the leader, ready to stop at the line."""
    limit = leader_limit(traffic, vehicle, vehicle.planned_until)
    if traffic.links[vehicle.road].intersection >= 0:
        limit = min(limit, stop_line(traffic.rules, vehicle.road_start))
    drive(traffic.rules, vehicle, limit, traffic.rules.speed_limit)


@kernel
def join_road(traffic: Traffic, number: int, link: int, start: float) -> None:
    """Put a vehicle last in the order of a link's road, which starts at this reading."""
    vehicle = traffic.vehicles[number]
    road = traffic.links[link]
    vehicle.road = link
    vehicle.road_start = start
    vehicle.turn = -1
    vehicle.leader = road.last
    vehicle.leader_start = road.last_start
    road.last = number
    road.last_start = start


@kernel
def _exit_start(rules: Rules, vehicle: Vehicle) -> float:
    return float(vehicle.road_start + rules.road_length + PATH_LENGTH[vehicle.turn])


@kernel
def _exit_room(traffic: Traffic, road: Link, step: int) -> float:
    """How far along a road a newcomer's stopping point may be."""
    room = stop_line(traffic.rules, 0.0)
    if road.last < 0:
        return room
    last = stopping_point(traffic.rules, traffic.vehicles[road.last], step)
    return min(room, float(last - road.last_start - SPACING))


@kernel
def _plan_crossing(traffic: Traffic, vehicle: Vehicle, road: Link, deadline: int) -> bool:
    """Extend the plan to the other side of the box. False if that trajectory can't be had."""
    rules = traffic.rules
    line = stop_line(rules, vehicle.road_start)
    exit_start = _exit_start(rules, vehicle)
    booked = traffic.booked[traffic.links[vehicle.road].intersection]
    for step in range(vehicle.planned_until, deadline):
        limit = max(line, exit_start + _exit_room(traffic, road, step))
        limit = min(limit, leader_limit(traffic, vehicle, step))
        drive(rules, vehicle, limit, _top_speed(rules, vehicle))
        if booked[step % HORIZON] & _tiles(traffic, vehicle, step):
            return False
        along = position_at(vehicle, step + 1) - exit_start
        if along >= OVERHANG:
            if road.last < 0:
                return True
            ahead = position_at(traffic.vehicles[road.last], step + 1) - road.last_start
            # It must come out behind, not before.
            return bool(ahead - along >= SPACING - _SPACING_TOLERANCE)
    return False


@kernel
def plan_onward(traffic: Traffic, vehicle: Vehicle, now: int) -> None:
    """Commit to driving on as far as is certain, so that the next to book can count on it."""
    rules = traffic.rules
    while vehicle.planned_until < now + _FURTHEST:
        step = vehicle.planned_until
        if traffic.links[vehicle.road].intersection >= 0 and is_approaching(rules, vehicle):
            return
        if vehicle.leader >= 0 and step > traffic.vehicles[vehicle.leader].planned_until:
            limit = leader_limit(traffic, vehicle, step)
            speed = vehicle.speed[step % HORIZON]
            if safe_speed(rules, limit - position_at(vehicle, step), speed) <= speed:
                return  # it would brake only because the leader's future is unknown
        hold_back(traffic, vehicle)


@kernel
def _top_speed(rules: Rules, vehicle: Vehicle) -> float:
    """The speed limit, or less so as to take the bend at the turning speed."""
    at = vehicle.planned_until % HORIZON
    if vehicle.turn == STRAIGHT or vehicle.position[at] >= _exit_start(rules, vehicle):
        return rules.speed_limit
    bend = vehicle.road_start + rules.road_length - vehicle.position[at]
    slowing = safe_speed(rules, bend + rules.turn_speed**2 / (2 * rules.braking), vehicle.speed[at])
    return min(rules.speed_limit, max(rules.turn_speed, slowing))


@kernel
def _tiles(traffic: Traffic, vehicle: Vehicle, step: int) -> np.uint64:
    """Every tile that the vehicle sweeps between this step and the next."""
    slices = traffic.swept[traffic.links[vehicle.road].heading, vehicle.turn]
    start = vehicle.road_start + traffic.rules.road_length - OVERHANG
    before = position_at(vehicle, step) - start
    after = position_at(vehicle, step + 1) - start
    tiles = np.uint64(0)
    if after >= 0:
        for i in range(int(max(before, 0.0) / SLICE), min(int(after / SLICE) + 1, slices.size)):
            tiles |= slices[i]
    return tiles
