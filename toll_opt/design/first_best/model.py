"""The Pyomo model of a scheme: its toll sets, and what binds them together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pyomo.environ as pyo

from toll_opt.design.first_best.options import DesignOptions
from toll_opt.design.first_best.schemes import Scheme
from toll_opt.models.fairness import group_losses, refund_shortfall, worst_rise
from toll_opt.models.payers import Payers, payers_of
from toll_opt.models.toll_set import revenue_limits, toll_set
from toll_opt.network import Assignment
from toll_opt.solvers.engine.assign import assign

_FAIRNESS = {"rise": worst_rise, "shortfall": refund_shortfall}


@dataclass(frozen=True, eq=False)
class Part:
    """One of the periods that a scheme prices on the same booths. Most designs have only one.

    Attributes:
        optimum: what its tolls must bring about.
        weight: how many times its revenue counts: a period's hours.
        untolled: its equilibrium without tolls, if that is at hand.
    """

    optimum: Assignment
    weight: float = 1.0
    untolled: Assignment | None = None

    @cached_property
    def payers(self) -> list[Payers]:
        """Those who have a toll set each: everybody together, or else each class."""
        return payers_of(self.optimum, self.optimum.problem.limits.by_class)


def scheme_model(parts: Assignment | Sequence[Part], scheme: Scheme, options: DesignOptions) -> Any:
    """A model with a lazy toll set for each part's payers, and any objective that is smooth.

    Components:
        pricings: the toll sets, as a list. The first is also `pricing`.
        revenue: an expression, over all the parts.
        limit[description]: the limits on that revenue.
    """
    parts = [Part(parts)] if isinstance(parts, Assignment) else parts
    priced = [(part, _toll_set(each, scheme, options)) for part in parts for each in part.payers]
    model = pyo.ConcreteModel()
    model.pricings = [pricing for _, pricing in priced]
    for number, pricing in enumerate(model.pricings):
        model.add_component(f"pricing_{number}" if number else "pricing", pricing)
    model.revenue = pyo.Expression(expr=sum(part.weight * each.revenue for part, each in priced))

    rows = revenue_limits(model.revenue, parts[0].optimum.problem.limits)
    if scheme.zero_revenue and any(each.target.payers.flow.any() for each in model.pricings):
        rows["zero revenue"] = model.revenue == 0
    model.limit = pyo.Constraint(list(rows), rule=lambda _, name: rows[name])

    if scheme.objective == "revenue":
        model.objective = pyo.Objective(expr=model.revenue)
    elif callable(own := scheme.objective):
        model.objective = pyo.Objective(expr=sum(part.weight * own(each) for part, each in priced))
    elif scheme.objective in _FAIRNESS:
        before = {part: part.untolled or assign(part.optimum.problem) for part in parts}
        losses = [group_losses(each, before[part], part.weight) for part, each in priced]
        model.fairness = _FAIRNESS[scheme.objective]([loss for own in losses for loss in own])
        model.objective = pyo.Objective(expr=model.fairness.value)
    return model


def _toll_set(payers: Payers, scheme: Scheme, options: DesignOptions) -> Any:
    by_link = replace(payers.optimum.problem.limits, min_revenue=None, max_revenue=None)
    return toll_set(
        payers.optimum,
        by_link,
        subsidies=scheme.subsidies,
        multipliers=options.multipliers,
        lazy=True,
        traveller_class=payers.traveller_class,
        margin=options.margin or 0.0,
    )
