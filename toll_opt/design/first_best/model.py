"""The Pyomo model of a scheme: its toll sets, and what binds them together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from toll_opt.design.first_best.options import DesignOptions
from toll_opt.design.first_best.schemes import Scheme
from toll_opt.models.toll_set import revenue_limits, toll_set
from toll_opt.network import Assignment


@dataclass(frozen=True, eq=False)
class Part:
    """One of the toll vectors that a scheme designs on the same booths. Most have only one.

    Attributes:
        optimum: what these tolls must bring about.
        weight: how many times their revenue counts: a period's hours.
    """

    optimum: Assignment
    weight: float = 1.0


def scheme_model(parts: Assignment | Sequence[Part], scheme: Scheme, options: DesignOptions) -> Any:
    """A model with a lazy toll set for each part, and the scheme's objective if that is smooth.

    Components:
        pricings: the toll sets, as a list. The first is also `pricing`.
        revenue: an expression, over all the parts.
        limit[description]: the limits on that revenue.
    """
    parts = [Part(parts)] if isinstance(parts, Assignment) else parts
    model = pyo.ConcreteModel()
    model.pricings = [_toll_set(part, scheme, options) for part in parts]
    for number, pricing in enumerate(model.pricings):
        model.add_component(f"pricing_{number}" if number else "pricing", pricing)
    weighted = list(zip((part.weight for part in parts), model.pricings, strict=True))
    model.revenue = pyo.Expression(expr=sum(weight * each.revenue for weight, each in weighted))

    rows = revenue_limits(model.revenue, parts[0].optimum.problem.limits)
    if scheme.zero_revenue and any(np.any(part.optimum.flow) for part in parts):
        rows["zero revenue"] = model.revenue == 0
    model.limit = pyo.Constraint(list(rows), rule=lambda _, name: rows[name])

    if scheme.objective == "revenue":
        model.objective = pyo.Objective(expr=model.revenue)
    elif callable(scheme.objective):
        own = scheme.objective
        model.objective = pyo.Objective(expr=sum(weight * own(each) for weight, each in weighted))
    return model


def _toll_set(part: Part, scheme: Scheme, options: DesignOptions) -> Any:
    by_link = replace(part.optimum.problem.limits, min_revenue=None, max_revenue=None)
    return toll_set(
        part.optimum,
        by_link,
        subsidies=scheme.subsidies,
        multipliers=options.multipliers,
        lazy=True,
    )
