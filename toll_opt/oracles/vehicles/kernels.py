"""Kernels that move whole vehicles through cells and nodes, and choose their routes.

Vehicles keep their order on a link, so a link is a queue of vehicles and a cell only a count.
Sending and receiving flows are fractional. Each boundary carries its unused fraction of a vehicle
into the next step, so that whole vehicles cross it at the right rate.
"""

import math
from typing import Any

from numpy.typing import NDArray

from toll_opt.oracles.vehicles.state import CELL, COUNTS, LINK, NODE, QUEUE, VEHICLE, Traffic
from toll_opt.solvers.jit import Kernel

__all__ = ["CELL", "COUNTS", "GOLDEN", "LINK", "NODE", "QUEUE", "VEHICLE", "Traffic", "advance"]

_CARRY = 1 - 1e-6  # the most that a boundary carries over: a vehicle finds an idle one open
GOLDEN = 0.6180339887498949  # its multiples fill [0, 1) evenly


def _push(traffic: Traffic, key: float, node: int) -> None:
    """Put a node on the binary heap, moving parents with a greater key down."""
    keys = traffic.heap_key
    nodes = traffic.heap_node
    at = traffic.counts[0]["heap"]
    traffic.counts[0]["heap"] += 1
    while at > 0 and keys[(at - 1) // 2] > key:
        keys[at] = keys[(at - 1) // 2]
        nodes[at] = nodes[(at - 1) // 2]
        at = (at - 1) // 2
    keys[at] = key
    nodes[at] = node


def _pop(traffic: Traffic) -> int:
    """Take the node of least key, and sink the heap's last entry from the top."""
    traffic.counts[0]["heap"] -= 1
    keys = traffic.heap_key
    nodes = traffic.heap_node
    size = traffic.counts[0]["heap"]
    least: int = nodes[0]
    at = 0
    child = 1
    while child < size:
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= keys[size]:
            break
        keys[at] = keys[child]
        nodes[at] = nodes[child]
        at = child
        child = 2 * child + 1
    keys[at] = keys[size]
    nodes[at] = nodes[size]
    return least


def _is_jammed(traffic: Traffic, link: int) -> bool:
    return bool(traffic.links[link]["closed_for"] > traffic.counts[0]["patience"])


def _best_link(traffic: Traffic, vehicle: Any, start: int, avoid_jams: bool) -> int:
    """The first link of the path of least toll + value of time × measured time, or −1.

    It is an A* search, with free-flow times as the estimate. Each search marks nodes with two new
    numbers, for seen and finished, so that nothing has to be cleared in between.
    """
    counts = traffic.counts[0]
    nodes = traffic.nodes
    bound = traffic.bounds[vehicle["bounds"]]
    counts["searches"] += 2
    seen = counts["searches"]
    finished = counts["searches"] + 1
    nodes[start]["search"] = seen
    nodes[start]["cost"] = 0.0
    counts["heap"] = 0
    _push(traffic, 0.0, start)
    while counts["heap"]:
        at = _pop(traffic)
        node = nodes[at]
        if at == vehicle["destination"]:
            return int(node["via"])
        if node["search"] == finished or not (node["through"] or at == start):
            continue
        node["search"] = finished
        for index in traffic.node_exits[node["first_exit"] : node["end_exit"]]:
            if avoid_jams and at == start and _is_jammed(traffic, index):
                continue
            link = traffic.links[index]
            head = nodes[link["head"]]
            money = link["toll"] + link["fixed_cost"]
            time = max(link["time"], link["free_flow_time"])
            cost = node["cost"] + time + money / vehicle["value_of_time"]
            if head["search"] < seen or (head["search"] == seen and cost < head["cost"]):
                head["search"] = seen
                head["cost"] = cost
                head["via"] = index if at == start else node["via"]
                _push(traffic, cost + bound[link["head"]], link["head"])
    return -1


def _green_until(link: Any, time: float) -> float:
    """All the green that the link has had, from its first green until this time."""
    cycles = math.floor((time - link["green_start"]) / link["cycle"])
    into_cycle = time - link["green_start"] - cycles * link["cycle"]
    return float(cycles * link["green"] + min(into_cycle, link["green"]))


def _allow(traffic: Traffic, link: Any) -> None:
    """Add this step's sending and receiving flows to what each boundary carried over."""
    cells = traffic.cells
    now = traffic.counts[0]["now"]
    step = traffic.counts[0]["time_step"]
    for at in range(link["first"], link["last"] + 1):
        cell = cells[at]
        onward = cells[at + 1]["admits"] if at < link["last"] else link["releases"]
        carried = min(cell["admits"], _CARRY)
        # With the carried fractions this is a fluid's content, so rounding costs no capacity.
        content = cell["vehicles"] + carried - min(onward, _CARRY)
        room = min(max(link["jam"] - content, 0.0), link["reach"])
        cell["admits"] = carried + (link["wave"] - link["wave_bend"] * room) * room
        speed = link["speed"] - link["bend"] * min(cell["vehicles"], link["critical"])
        cell["ready"] = min(cell["ready"], _CARRY) + speed * cell["vehicles"]
    green = (_green_until(link, now + step) - _green_until(link, now)) / step
    link["releases"] = min(link["releases"], _CARRY) + link["capacity"] * green
    link["closed_for"] = link["closed_for"] + step if cells[link["first"]]["admits"] < 1 else 0.0


def _drive(cells: NDArray[Any], link: Any) -> None:
    """Move vehicles between the cells of a link."""
    for at in range(link["first"], link["last"]):
        cell = cells[at]
        ahead = cells[at + 1]
        moved = min(int(min(cell["ready"], ahead["admits"])), cell["vehicles"])
        cell["vehicles"] -= moved
        cell["ready"] -= moved
        ahead["vehicles"] += moved
        ahead["admits"] -= moved


def _join(traffic: Traffic, index: int, vehicle: int) -> None:
    queue = traffic.queues[index]
    if queue["size"]:
        traffic.vehicles[queue["back"]]["behind"] = vehicle
    else:
        queue["front"] = vehicle
    queue["back"] = vehicle
    queue["size"] += 1


def _measure(traffic: Traffic, index: int, time: float) -> None:
    """Record a vehicle's time. An emptied link is free again, or an old jam would keep it empty."""
    link = traffic.links[index]
    ring = traffic.latest[index]
    link["left"] += 1
    link["total_time"] += time
    ring[link["readings"] % ring.size] = time
    link["readings"] += 1
    count = min(link["readings"], ring.size)
    total = 0.0
    for at in range(count):
        total += ring[at]
    link["time"] = total / count
    if link["left"] == link["entered"]:
        link["readings"] = 0
        link["time"] = link["free_flow_time"]


def _leave(traffic: Traffic, index: int) -> None:
    queue = traffic.queues[index]
    now = traffic.counts[0]["now"]
    vehicle = traffic.vehicles[queue["front"]]
    queue["front"] = vehicle["behind"]
    queue["size"] -= 1
    if index < traffic.links.size:
        link = traffic.links[index]
        link["releases"] -= 1
        traffic.cells[link["last"]]["ready"] -= 1
        traffic.cells[link["last"]]["vehicles"] -= 1
        _measure(traffic, index, now - vehicle["since"])
        vehicle["since"] = now


def _enter(traffic: Traffic, index: int, number: int) -> None:
    link = traffic.links[index]
    vehicle = traffic.vehicles[number]
    traffic.cells[link["first"]]["admits"] -= 1
    traffic.cells[link["first"]]["vehicles"] += 1
    link["entered"] += 1
    link["revenue"] += link["toll"]
    vehicle["toll"] += link["toll"]
    vehicle["next_link"] = -1
    _join(traffic, index, number)


def _cross(traffic: Traffic, index: int, node: int) -> bool:
    """Take a queue's first vehicle across the node, unless the link that it wants is full."""
    number = traffic.queues[index]["front"]
    vehicle = traffic.vehicles[number]
    if node == vehicle["destination"]:
        _leave(traffic, index)
        vehicle["arrival"] = traffic.counts[0]["now"]
        traffic.counts[0]["arrived"] += 1
        return True
    if vehicle["next_link"] < 0:
        vehicle["next_link"] = _best_link(traffic, vehicle, node, False)
    if _is_jammed(traffic, vehicle["next_link"]):
        other = _best_link(traffic, vehicle, node, True)
        if other >= 0:
            traffic.links[vehicle["next_link"]]["diverted"] += 1
            vehicle["next_link"] = other
    if traffic.cells[traffic.links[vehicle["next_link"]]["first"]]["admits"] < 1:
        return False
    _leave(traffic, index)
    _enter(traffic, vehicle["next_link"], number)
    return True


def _can_send(traffic: Traffic, index: int) -> bool:
    if index >= traffic.links.size:
        return bool(traffic.queues[index]["size"])
    link = traffic.links[index]
    last = traffic.cells[link["last"]]
    return bool(last["vehicles"] and min(last["ready"], link["releases"]) >= 1)


def _next_queue(traffic: Traffic, node: Any) -> int:
    """One of the node's open queues, in turns that go as their capacities, or −1."""
    members = traffic.node_queues[node["first_queue"] : node["end_queue"]]
    total = 0.0
    for index in members:
        total += traffic.queues[index]["open"] * traffic.queues[index]["weight"]
    if total:
        node["lot"] = (node["lot"] + GOLDEN) % 1.0
    chosen = -1
    lot = node["lot"] * total
    for index in members:
        if traffic.queues[index]["open"] and lot >= 0:
            chosen = index
            lot = lot - traffic.queues[index]["weight"]
    return chosen


def _serve(traffic: Traffic, at: int) -> None:
    """Let vehicles cross a node one by one. One that can't holds up those behind it."""
    node = traffic.nodes[at]
    for index in traffic.node_queues[node["first_queue"] : node["end_queue"]]:
        traffic.queues[index]["open"] = _can_send(traffic, index)
    chosen = _next_queue(traffic, node)
    while chosen >= 0:
        crossed = _cross(traffic, chosen, at)
        traffic.queues[chosen]["open"] = crossed and _can_send(traffic, chosen)
        chosen = _next_queue(traffic, node)


def _depart(traffic: Traffic) -> None:
    """Put each vehicle whose time has come in the queue to start on its first link."""
    counts = traffic.counts[0]
    for number in range(counts["departed"], traffic.vehicles.size):
        vehicle = traffic.vehicles[number]
        if vehicle["departure"] > counts["now"]:
            break
        vehicle["since"] = counts["now"]  # a wait to enter counts towards the first link's time
        vehicle["next_link"] = _best_link(traffic, vehicle, vehicle["origin"], False)
        _join(traffic, traffic.links.size + vehicle["next_link"], number)
        counts["departed"] += 1


@Kernel
def advance(traffic: Traffic, first_step: int, end_step: int) -> None:
    """Run these steps under the links' present tolls."""
    for step in range(first_step, end_step):
        traffic.counts[0]["now"] = step * traffic.counts[0]["time_step"]
        _depart(traffic)
        for index in range(traffic.links.size):
            _allow(traffic, traffic.links[index])
            _drive(traffic.cells, traffic.links[index])
        for node in range(traffic.nodes.size):
            _serve(traffic, node)
