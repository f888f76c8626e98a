"""One step of the microsimulation: vehicles enter, ask for tiles, move, and leave."""

from toll_opt.oracles.micro.following import (
    SPACING,
    position_at,
    safe_speed,
    stop_line,
    stopping_point,
)
from toll_opt.oracles.micro.reservations import (
    hold_back,
    is_approaching,
    join_road,
    plan_onward,
    request,
)
from toll_opt.oracles.micro.routing import best_turn
from toll_opt.oracles.micro.state import HORIZON, STEP, Traffic, Vehicle, kernel

_PATIENCE = round(96 / STEP)  # a driver blocked for this many steps tries another way
_GONE = 1e12  # the position of a vehicle that has left, and so holds up nobody


@kernel
def advance(traffic: Traffic, start: int, end: int) -> None:
    """Run from one step to another."""
    moving = traffic.moving
    for now in range(start, end):
        for link in range(traffic.links.size):
            _admit(traffic, link, now)
        for number in moving[1 : moving[0] + 1]:
            if traffic.vehicles[number].planned_until == now:
                _decide(traffic, number, now)
            else:
                plan_onward(traffic, traffic.vehicles[number], now)
        kept = 0
        for number in moving[1 : moving[0] + 1]:
            if _keep_accounts(traffic, traffic.vehicles[number], now):
                kept += 1
                moving[kept] = number
        moving[0] = kept
        for booked in traffic.booked:
            booked[now % HORIZON] = 0


@kernel
def _admit(traffic: Traffic, link: int, now: int) -> None:
    """Let in the first vehicle that waits at a link, if there is room, at a safe speed."""
    rules = traffic.rules
    road = traffic.links[link]
    number = road.next_to_enter
    if number < 0 or traffic.vehicles[number].departure > now * STEP:
        return
    room = stop_line(rules, 0.0)
    if road.last >= 0:
        last = traffic.vehicles[road.last]
        if position_at(last, now) < SPACING:
            return
        room = min(room, stopping_point(rules, last, now) - SPACING)
    vehicle = traffic.vehicles[number]
    road.next_to_enter = vehicle.next_to_enter
    vehicle.planned_until = now
    vehicle.speed[now % HORIZON] = min(rules.speed_limit, safe_speed(rules, room, 0.0))
    join_road(traffic, number, link, 0.0)
    _enter_link(traffic, vehicle, now * STEP)
    traffic.moving[0] += 1
    traffic.moving[traffic.moving[0]] = number


@kernel
def _decide(traffic: Traffic, number: int, now: int) -> None:
    """A vehicle with no commitment gets a reservation, or follows its leader for a step."""
    vehicle = traffic.vehicles[number]
    if _may_ask(traffic, vehicle, now):
        if vehicle.turn < 0 or now - vehicle.chosen_at >= _PATIENCE:
            vehicle.turn = best_turn(traffic, vehicle, vehicle.turn)
            vehicle.chosen_at = now
        if request(traffic, number, now):
            return
    hold_back(traffic, vehicle)


@kernel
def _may_ask(traffic: Traffic, vehicle: Vehicle, now: int) -> bool:
    """Vehicles ask in the order of their lane."""
    if now < vehicle.ask_at or traffic.links[vehicle.road].intersection < 0:
        return False
    if vehicle.leader >= 0 and traffic.vehicles[vehicle.leader].road_start == vehicle.leader_start:
        return False
    return is_approaching(traffic.rules, vehicle)


@kernel
def _keep_accounts(traffic: Traffic, vehicle: Vehicle, now: int) -> bool:
    """Time and charge a vehicle that passes the end of its link. False if it leaves the grid."""
    end = vehicle.link_start + traffic.rules.road_length
    before = position_at(vehicle, now)
    after = position_at(vehicle, now + 1)
    if after < end:
        return True
    time = (now + (end - before) / (after - before)) * STEP
    link = traffic.links[vehicle.link]
    link.vehicles -= 1
    link.left += 1
    link.time_spent += time - vehicle.entered
    if link.intersection >= 0:
        _enter_link(traffic, vehicle, time)
        return True
    vehicle.arrival = time + traffic.penalty[vehicle.destination, vehicle.link]
    vehicle.position[vehicle.planned_until % HORIZON] = _GONE
    return False


@kernel
def _enter_link(traffic: Traffic, vehicle: Vehicle, time: float) -> None:
    vehicle.link = vehicle.road
    vehicle.link_start = vehicle.road_start
    vehicle.link_turn = vehicle.road_turn
    vehicle.entered = time
    link = traffic.links[vehicle.link]
    link.vehicles += 1
    vehicle.toll += link.toll
