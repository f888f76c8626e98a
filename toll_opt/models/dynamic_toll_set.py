"""The tolls by link and period under which given dynamic flows are an equilibrium."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt.errors import InputError, unknown
from toll_opt.models.parts import new_block, weighted_sum
from toll_opt.network.dynamic.options import TimedOptions
from toll_opt.network.scalars import require_positive


def dynamic_toll_set(
    options: TimedOptions,
    slack: float | None = 0.0,
    *,
    tollable: Sequence[str] | None = None,
    upper: float | None = None,
    max_rate: float | None = None,
) -> Any:
    """A block whose feasible points leave nobody much to gain by another option.

        π_k ≤ c_i + A_i·τ  for each option i of chooser k,   Σ_i f_i·(c_i + A_i·τ − π_k) ≤ ε·C

    Here f and c are the options' flows and costs, A says which tolls τ they pay, π is each
    chooser's least cost, C the total cost and ε the slack. The flows fix all travel times, so this
    is linear. Tolls that hold for a whole period can seldom make the flows an exact equilibrium:
    at ε = 0 the set is mostly empty.

    Args:
        slack: ε. None leaves that row out, so that `excess` can be minimised.
        tollable: by default every link.
        upper: the highest toll.
        max_rate: from one time to the next, a toll changes by at most this × the time between.

    Components:
        toll[link, time], least_cost[chooser]: variables.
        period[time].charge[link]: the same tolls, as `booths` and `largest_charge` take them.
        revenue, excess: expressions in money. The excess is the sum above.
    """
    if slack is not None and not 0 <= slack < np.inf:
        raise InputError(f"The slack must be 0 or more, not {slack}.")
    limits = {"upper": upper, "max_rate": max_rate}
    require_positive(**{name: limit for name, limit in limits.items() if limit is not None})
    block = new_block()
    _add_tolls(block, options, options.links if tollable is None else tollable, upper)
    _add_choices(block, options)
    if slack is not None:
        block.within_slack = pyo.Constraint(expr=block.excess <= slack * options.total_cost)
    if max_rate is not None:
        _add_rate_limit(block, options, max_rate)
    return block


def _add_tolls(
    block: Any, options: TimedOptions, tollable: Sequence[str], upper: float | None
) -> None:
    allowed = set(tollable)
    for link in allowed - set(options.links):
        raise unknown("link", link, options.links)
    block.toll = pyo.Var(
        list(product(options.links, options.times)),
        bounds=lambda _, link, time: (0.0, upper if link in allowed else 0.0),
    )
    block.period = pyo.Block(options.times)
    for time, period in block.period.items():
        period.charge = pyo.Reference({link: block.toll[link, time] for link in options.links})
    paid = zip(options.payers.tolist(), block.toll.values(), strict=True)
    block.revenue = pyo.Expression(expr=pyo.quicksum(count * toll for count, toll in paid))


def _add_choices(block: Any, options: TimedOptions) -> None:
    tolls = list(block.toll.values())
    demand = np.bincount(options.chooser, options.flow)
    block.least_cost = pyo.Var(range(demand.size))

    def no_bargain(block: Any, option: int) -> Any:
        paid = weighted_sum(options.passes, option, tolls)
        return block.least_cost[int(options.chooser[option])] - paid <= options.cost[option]

    block.no_bargain = pyo.Constraint(range(options.cost.size), rule=no_bargain)
    payers = (options.flow @ options.passes).tolist()
    paid = pyo.quicksum(count * toll for count, toll in zip(payers, tolls, strict=True))
    least = pyo.quicksum(trips * block.least_cost[k] for k, trips in enumerate(demand.tolist()))
    block.excess = pyo.Expression(expr=float(options.flow @ options.cost) + paid - least)


def _add_rate_limit(block: Any, options: TimedOptions, max_rate: float) -> None:
    """Nothing is charged before the first time, so a later start is a rise from zero."""
    block.gradual = pyo.ConstraintList()
    first = options.times[0]
    for link in options.links:
        if first > 0:
            block.gradual.add(block.toll[link, first] <= max_rate * first)
        for earlier, later in pairwise(options.times):
            most = max_rate * (later - earlier)
            change = block.toll[link, later] - block.toll[link, earlier]
            block.gradual.add(pyo.inequality(-most, change, most))
