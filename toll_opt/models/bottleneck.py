"""Time-varying tolls above an equilibrium of route and departure time: a dynamic MPEC."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt.errors import TooLargeError
from toll_opt.models.parts import new_block
from toll_opt.network.arrays import FloatArray
from toll_opt.network.bottleneck import Commute

LARGEST = 10_000  # routes × steps
# Presolve probes each binary along the whole price ladder, which takes far longer than the solve.
HIGHS_OPTIONS = {"presolve": "off"}


def bottleneck_mpec(commute: Commute) -> Any:
    """A block whose `total_cost`, when minimised, gives the best tolls within their bounds.

    For each route r and step t, with x the vehicles that pass the bottleneck and q their wait:

        0 ≤ x ⊥ α·(T_r + q) + schedule delay(t) + toll − price ≥ 0     (choice of route and time)
        0 ≤ q ⊥ capacity_r·Δt − x ≥ 0                                  (the point queue)
        q(t) ≤ q(t − 1) + Δt                                           (first in, first out)
        Σ x = travellers

    Only a full slot has a queue, so Σ x·q = Σ capacity·Δt·q, and the totals are linear. Each ⊥
    takes a binary variable, with big-Ms from the prices under the least and the greatest tolls.
    The block is thus an exact mixed-integer linear program. Solve it with `HIGHS_OPTIONS`.

    Components:
        toll[route, step], flow[...], queue[...], excess[...], price: the continuous variables.
        used[route, step], full[...]: the binary ones.
        total_cost, revenue: expressions, in money.
    """
    if commute.base_cost.size > LARGEST:
        raise TooLargeError(
            f"The dynamic MPEC has {commute.base_cost.size:,} routes × steps, above its limit of "
            f"{LARGEST:,}. Lengthen the time step."
        )
    block = new_block()
    (lower, upper) = commute.toll_bounds
    slots = [(route, step) for route in commute.names for step in range(commute.times.size)]

    def by_slot(table: FloatArray) -> dict[tuple[str, int], float]:
        return dict(zip(slots, table.ravel().tolist(), strict=True))

    base, room, least, most = map(by_slot, (commute.base_cost, commute.slot_capacity, lower, upper))
    cheapest = commute.equilibrium(lower).price
    dearest = commute.equilibrium(upper).price
    block.price = pyo.Var(bounds=(cheapest, dearest))
    block.toll = pyo.Var(slots, bounds={slot: (least[slot], most[slot]) for slot in slots})
    block.flow, block.queue, block.excess = (pyo.Var(slots, bounds=(0, None)) for _ in range(3))
    block.used, block.full = (pyo.Var(slots, within=pyo.Binary) for _ in range(2))
    block.demand = pyo.Constraint(expr=sum(block.flow.values()) == commute.travellers)
    block.rows = rows = pyo.ConstraintList()
    for slot in slots:
        flow = block.flow[slot]
        used = block.used[slot]
        full = block.full[slot]
        waiting = commute.value_of_time * block.queue[slot]
        excess = block.excess[slot]
        rows.add(excess == base[slot] + waiting + block.toll[slot] - block.price)
        rows.add(flow <= room[slot] * used)
        rows.add(excess <= max(base[slot] + most[slot] - cheapest, 0) * (1 - used))
        rows.add(flow >= room[slot] * full)
        rows.add(waiting <= max(dearest - base[slot] - least[slot], 0) * full)
        if slot[1]:
            rows.add(block.queue[slot] <= block.queue[slot[0], slot[1] - 1] + commute.step)
    _add_price_ladder(block, commute.base_cost + lower, commute.base_cost + upper)
    queueing = commute.value_of_time * sum(room[slot] * block.queue[slot] for slot in slots)
    block.total_cost = pyo.Expression(expr=queueing + sum(base[s] * block.flow[s] for s in slots))
    block.revenue = pyo.Expression(expr=commute.travellers * block.price - block.total_cost)
    return block


def _add_price_ladder(block: Any, least: FloatArray, most: FloatArray) -> None:
    """Cuts: a slot is empty until the price reaches its least cost, and full above its greatest.

    `climbed` is the share of each rung, from one such cost to the next, that lies below the price.
    """
    # Costs that differ by round-off must share a rung, or it would decide their tie.
    digits = 9 - int(np.log10(np.abs(block.price.bounds).max() or 1.0))
    (low, high), cheapest, dearest = (
        np.round(costs, digits).ravel().tolist() for costs in (block.price.bounds, least, most)
    )
    rungs = sorted(cost for cost in {low, high, *cheapest, *dearest} if low <= cost <= high)
    block.climbed = pyo.Var(rungs[1:], bounds=(0, 1))
    if above := dict(pairwise(rungs)):
        rise = sum((top - foot) * block.climbed[top] for foot, top in above.items())
        block.rows.add(block.price == low + rise)
    for foot, top in pairwise(rungs[1:]):
        block.rows.add(block.climbed[top] <= block.climbed[foot])
    for slot, opens, fills in zip(block.flow, cheapest, dearest, strict=True):
        if opens > low:
            block.rows.add(block.used[slot] <= (block.climbed[opens] if opens <= high else 0))
        if fills < high:
            block.rows.add(block.full[slot] >= (block.climbed[above[fills]] if fills >= low else 1))
