"""Car following, after Gipps (1981): drive as fast as still lets you stop behind the leader.

A vehicle's *stopping point*, position + speed²/(2·braking), never moves back. So a follower whose
own stopping point stays a car's spacing behind the leader's is safe whatever the leader does.
"""

import math

from toll_opt.oracles.micro.geometry import VEHICLE_LENGTH
from toll_opt.oracles.micro.state import HORIZON, STEP, Rules, Traffic, Vehicle, kernel

SPACING = VEHICLE_LENGTH + 2.0  # between centres, in a standing queue
MARGIN = 0.25  # seconds of travel kept in hand, beyond the step itself
_RUN_UP = 12.0  # from a waiting vehicle to the box, so that it crosses at speed


@kernel
def position_at(vehicle: Vehicle, step: int) -> float:
    """Where it will be; beyond its plan, the least that is certain."""
    position: float = vehicle.position[min(step, vehicle.planned_until) % HORIZON]
    return position


@kernel
def stopping_point(rules: Rules, vehicle: Vehicle, step: int) -> float:
    """Where it would come to rest if it braked hard from that step, or from its plan's end."""
    at = min(step, vehicle.planned_until) % HORIZON
    point: float = vehicle.position[at] + vehicle.speed[at] ** 2 / (2 * rules.braking)
    return point


@kernel
def stop_line(rules: Rules, road_start: float) -> float:
    """How far a vehicle may go along a road without a reservation."""
    return road_start + rules.road_length - _RUN_UP


@kernel
def leader_limit(traffic: Traffic, vehicle: Vehicle, step: int) -> float:
    """The furthest stopping point that the leader on its road allows."""
    if vehicle.leader < 0:
        return math.inf
    rules = traffic.rules
    leader = traffic.vehicles[vehicle.leader]
    if position_at(leader, step) - vehicle.leader_start > rules.road_length + VEHICLE_LENGTH:
        return math.inf  # it is well inside the box, where tiles keep vehicles apart
    along: float = stopping_point(rules, leader, step) - vehicle.leader_start
    return float(vehicle.road_start) + along - SPACING


@kernel
def safe_speed(rules: Rules, room: float, speed: float) -> float:
    """The greatest next speed v with (speed + v)·STEP/2 + v·MARGIN + v²/(2·braking) ≤ room."""
    lag = rules.braking * (STEP / 2 + MARGIN)
    return math.sqrt(lag**2 + rules.braking * max(2 * room - speed * STEP, 0.0)) - lag


@kernel
def drive(rules: Rules, vehicle: Vehicle, limit: float, top_speed: float) -> None:
    """Extend the plan by a step of constant acceleration, able to stop by `limit`."""
    now = vehicle.planned_until % HORIZON
    then = (vehicle.planned_until + 1) % HORIZON
    position = vehicle.position[now]
    speed = vehicle.speed[now]
    wanted = min(speed + rules.acceleration * STEP, safe_speed(rules, limit - position, speed))
    new_speed = max(min(wanted, top_speed), speed - rules.braking * STEP)
    if new_speed > 0:
        vehicle.position[then] = position + (speed + new_speed) * STEP / 2
    else:  # it comes to rest within the step
        vehicle.position[then] = position + speed**2 / (2 * rules.braking)
    vehicle.speed[then] = new_speed
    vehicle.planned_until += 1
