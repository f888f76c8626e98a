"""Blocks that measure the tolls of a toll set, for objectives (Yildirim and Hearn, table 2)."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from toll_opt.errors import InputError
from toll_opt.models.parts import new_block


def largest_charge(pricing: Any, *others: Any) -> Any:
    """A block whose `value` is at least every absolute charge of these toll sets."""
    block = new_block()
    block.value = pyo.Var(within=pyo.NonNegativeReals)
    # With one toll set the rows are indexed by link, and with several by (its number, link).
    charges = {
        (number, link) if others else link: charge
        for number, each in enumerate([pricing, *others])
        for link, charge in each.charge.items()
    }
    above = {index: charge <= block.value for index, charge in charges.items()}
    below = {index: -charge <= block.value for index, charge in charges.items()}
    block.above = pyo.Constraint(list(charges), rule=above)
    block.below = pyo.Constraint(list(charges), rule=below)
    return block


def booths(*pricings: Any, max_charge: float, costs: Mapping[str, float] | None = None) -> Any:
    """A block of binary `open[link]`: no toll set in `pricings` may charge on a link without one.

        −M·y_a ≤ charge_a ≤ M·y_a,   count = Σ_a cost_a·y_a

    A subsidy needs a booth as a toll does. M is `max_charge`: what is proven of `count` holds
    among charges up to that size. A link that `costs` leaves out costs 1.
    """
    if not pricings or not 0 <= max_charge < float("inf"):
        raise InputError("Give at least one toll set, and a finite, nonnegative max_charge.")
    block = new_block()
    costs = costs or {}
    links = dict.fromkeys(link for pricing in pricings for link in pricing.charge)
    block.open = pyo.Var(list(links), within=pyo.Binary)
    block.needed = pyo.ConstraintList()
    for pricing in pricings:
        for link, charge in pricing.charge.items():
            block.needed.add(charge <= max_charge * block.open[link])
            block.needed.add(-charge <= max_charge * block.open[link])
    block.count = pyo.Expression(expr=sum(costs.get(a, 1.0) * block.open[a] for a in links))
    return block
