"""What first-best charges cost each group of travellers, and objectives on that.

A group is a layer's travellers from one origin zone, as in `network.incidence`. Every route that
it uses at the optimum is one of its cheapest, so under fixed demand its loss is linear:

    loss = Σ_a flow_a·(value of time × cost_a + toll factor × charge_a) − its cost without tolls
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from toll_opt.errors import InputError
from toll_opt.models.parts import new_block, origin_keys
from toll_opt.network import Assignment


class Loss(NamedTuple):
    """One group's loss, `constant + paid`, in the unit of the charges.

    Attributes:
        group: the origin zone, after the layer if there are classes.
        paid: an expression in the charges.
        before: what its trips cost without tolls.
    """

    group: tuple[str, ...]
    constant: float
    paid: Any
    before: float


def group_losses(pricing: Any, untolled: Assignment, weight: float = 1.0) -> list[Loss]:
    """What each group loses, `weight` times over, between `untolled` and a toll set's charges.

    A toll set of one class gives only that class's groups.
    """
    payers = pricing.target.payers
    optimum = payers.optimum
    problem = optimum.problem
    layers = problem.layers
    if not problem.has_fixed_demand:
        raise InputError(
            "Groups' losses need fixed demand: when demand varies, a trip costs the same under all "
            "first-best tolls."
        )
    charges = list(pricing.charge.values())
    cost_before = untolled.layer_cost + untolled.constraint_cost
    cost_after = optimum.layer_cost
    losses = []
    for row, group in enumerate(origin_keys(problem)):
        layer = problem.origin_layer[row]
        if payers.traveller_class is not None and not payers.pays[layer]:
            continue
        vehicles = weight / layers.pce[layer]
        value = vehicles * layers.value_of_time[layer]
        before = float(value * untolled.origin_flow[row] @ cost_before[layer])
        after = float(value * optimum.origin_flow[row] @ cost_after[layer])
        paying = vehicles * payers.factor[layer] * optimum.origin_flow[row]
        links = np.flatnonzero(paying)
        terms = zip(paying[links].tolist(), [charges[a] for a in links.tolist()], strict=True)
        paid = LinearExpression([MonomialTermExpression(term) for term in terms])
        losses.append(Loss(group, after - before, paid, before))
    return losses


def worst_rise(losses: list[Loss]) -> Any:
    """A block whose `value` is at least every group's loss, as a share of its cost before."""
    groups = {loss.group: loss for loss in _by_group(losses) if loss.before > 0}
    block = new_block()
    # In per cent it is of the same size as the charges, which suits a solver's tolerances.
    block.per_cent = pyo.Var(bounds=(-100, None))
    block.value = pyo.Expression(expr=block.per_cent / 100)
    rows = {
        group: loss.constant + loss.paid <= loss.before * block.value
        for group, loss in groups.items()
    }
    block.rise = pyo.Constraint(list(rows), rule=rows)
    return block


def refund_shortfall(losses: list[Loss]) -> Any:
    """A block whose `value` is at least what the revenue lacks to make good every group's loss.

    If it can be zero or less, some refund leaves no group worse off (Guo and Yang, 2010). The
    losses add up to the revenue plus their constants. So the shortfall is those constants plus the
    gains of the groups that win, which no refund can take back.
    """
    groups = {loss.group: loss for loss in _by_group(losses) if loss.before > 0}
    block = new_block()
    block.per_cent = pyo.Var(list(groups), within=pyo.NonNegativeReals)
    gain = {group: loss.before / 100 * block.per_cent[group] for group, loss in groups.items()}
    rows = {group: loss.constant + loss.paid + gain[group] >= 0 for group, loss in groups.items()}
    block.gain = pyo.Constraint(list(rows), rule=rows)
    constants = sum(loss.constant for loss in groups.values())
    block.value = pyo.Expression(expr=constants + pyo.quicksum(gain.values()))
    return block


def _by_group(losses: list[Loss]) -> list[Loss]:
    """One loss a group, where several periods each gave it one."""
    found: defaultdict[tuple[str, ...], list[Loss]] = defaultdict(list)
    for loss in losses:
        found[loss.group].append(loss)
    return [
        Loss(
            group,
            sum(loss.constant for loss in own),
            sum(loss.paid for loss in own),
            sum(loss.before for loss in own),
        )
        for group, own in found.items()
    ]
