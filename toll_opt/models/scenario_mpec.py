"""One set of tolls for several scenarios, as one MPEC with an equilibrium for each."""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

import pyomo.environ as pyo

from toll_opt.errors import InputError, unknown
from toll_opt.models.mpec import add_equilibrium, add_objective, add_tolls
from toll_opt.models.parts import new_block
from toll_opt.network import Assignment
from toll_opt.network.limits import TollRules
from toll_opt.network.pricing import SEARCH_ONLY, Pricing
from toll_opt.network.scenarios import Robustness, Scenario, scenario_weights

_LEAST_GAIN = 1e-6  # of the total cost


def scenario_mpec(
    scenarios: Mapping[str, tuple[Assignment, Assignment]],
    pricing: TollRules | Sequence[str] | None = None,
    objective: Robustness = "worst",
    *,
    weights: Mapping[str, float] | None = None,
) -> Any:
    """A block whose `objective`, when minimised, gives the most robust tolls that `pricing` allows.

        max  z  s.t. z ≤ share_s for every scenario s      ("worst")
        max  Σ_s p_s·share_s                               ("mean")
        share_s = (B_s − B_s,untolled) / (B_s,optimum − B_s,untolled)

    B_s is the net benefit at scenario s's equilibrium under the tolls, which all scenarios share.
    Each equilibrium is held as in `mpec`, and so is any range for the revenue.

    Args:
        scenarios: by name, its untolled equilibrium and its optimum. The limits and the default
            upper bound are those of the first one's problem.
        weights: p, by name. By default they are equal.

    Components:
        parameter[name], toll[link], booth[name], relaxation: as in `mpec`.
        scenario[name]: a block with the flows and prices of `mpec`, which `start_at` can load.
        share[name], mean_share, objective: expressions.
        worst_share: z, only for the objective "worst".
    """
    if objective not in get_args(Robustness):
        raise unknown("robust objective", objective, get_args(Robustness))
    likelihood = _likelihood(list(scenarios), weights)
    first = next(iter(scenarios.values()))[0].problem
    pricing = Pricing.of(pricing, first)
    pricing.refuse("The scenario block", *SEARCH_ONLY, "revenue_weight")
    parameters = pricing.parameters(first)

    block = new_block()
    add_tolls(block, first, pricing, parameters)
    block.relaxation = pyo.Param(initialize=0.0, mutable=True, within=pyo.NonNegativeReals)
    block.scenario = pyo.Block(list(scenarios))
    block.share = pyo.Expression(list(scenarios))
    for name, (untolled, optimum) in scenarios.items():
        gain = _gain(name, untolled, optimum)
        own = block.scenario[name]
        add_equilibrium(own, untolled.problem, block.toll, block.relaxation)
        add_objective(own, pricing, parameters)
        block.share[name] = (own.user_benefit - own.total_cost - untolled.net_benefit) / gain

    block.mean_share = pyo.Expression(expr=sum(p * block.share[s] for s, p in likelihood.items()))
    if objective == "mean":
        block.objective = pyo.Expression(expr=-block.mean_share)
        return block
    block.worst_share = pyo.Var(initialize=0.0)
    block.worst = pyo.Constraint(list(scenarios), rule=lambda b, s: b.worst_share <= b.share[s])
    block.objective = pyo.Expression(expr=-block.worst_share)
    return block


def _likelihood(names: Sequence[str], weights: Mapping[str, float] | None) -> dict[str, float]:
    weights = weights or {}
    if strange := [name for name in weights if name not in names]:
        raise unknown("scenario", strange[0], names)
    shares = scenario_weights([Scenario(name, weight=weights.get(name, 1.0)) for name in names])
    return dict(zip(names, shares.tolist(), strict=True))


def _gain(name: str, untolled: Assignment, optimum: Assignment) -> float:
    if (untolled.principle, optimum.principle) != ("ue", "so") or untolled.revenue:
        raise InputError(f"Give scenario '{name}' as (assign(problem), assign(problem, 'so')).")
    gain = optimum.net_benefit - untolled.net_benefit
    if gain <= _LEAST_GAIN * untolled.total_cost:
        raise InputError(f"Scenario '{name}' has no gain to share. Leave it out.")
    return gain
