"""A scenario in which drivers choose their routes by logit.

Net benefit then counts the logsum, and is greatest under marginal-cost tolls. So the
optimum is the logit equilibrium of a network whose delays are the marginal costs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from toll_opt.design.stress.figures import Charges, Figures
from toll_opt.errors import InputError
from toll_opt.network import Assignment, Delay, Problem
from toll_opt.network.arrays import ALL, FloatArray, Index
from toll_opt.oracles.interface import Outcome
from toll_opt.oracles.logit import LogitEquilibrium
from toll_opt.oracles.policies.fixed import FixedTolls


class _Marginal(Delay):
    """s(v) + v·s′(v), for all links at once."""

    def __init__(self, delay: Delay) -> None:
        super().__init__(delay.free_flow_time, delay.capacity)
        self.delay = delay

    def time(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        return self.delay.time(flow) + self.delay.externality(flow)

    def integral(self, flow: Any, at: Index = ALL, math: Any = np) -> Any:
        return flow * self.delay.time(flow)

    def slope(self, flow: FloatArray) -> FloatArray:
        return 2 * self.delay.slope(flow) + flow * self.delay.curvature(flow)

    def curvature(self, flow: FloatArray) -> FloatArray:
        raise NotImplementedError("A logit equilibrium needs only the slope.")


def logit_figures(
    wardrop: Assignment, dispersion: float, schemes: Sequence[Charges], gap: float
) -> Iterator[Figures]:
    """The untolled equilibrium, the optimum, then each scheme's equilibrium.

    All have the routes of `wardrop`, which is the scenario's untolled equilibrium.
    """
    problem = wardrop.problem
    _require_marginal_optimum(problem)
    network = problem.network
    oracle = LogitEquilibrium(problem, dispersion, gap=gap, reference_cost=wardrop.cost)
    untolled = oracle.evaluate(FixedTolls())
    yield _figures(untolled, wardrop)

    marginal = problem.replace(network=network.replace(delay=_Marginal(network.delay)))
    optimum = replace(oracle, problem=marginal).evaluate(FixedTolls(), warm_start=untolled)
    # What those drivers took for delay is a toll, and so no loss.
    flows = optimum.detail["flows"]
    load = network.link_vector(flows["flow"])
    by_class = [network.link_vector(flows[f"flow_{member.name}"]) for member in problem.classes]
    vehicles = np.sum(by_class or [load], axis=0)
    charged = network.delay.externality(load)
    unfelt = replace(
        optimum,
        total_travel_time=optimum.total_travel_time - float(vehicles @ charged),
        welfare=optimum.welfare + float(problem.layers.weight[0] * load @ charged),
    )
    yield _figures(unfelt, wardrop)

    for tolls, class_tolls in schemes:
        if class_tolls is not None:
            raise InputError("Logit route choice can't take tolls by class. Remove dispersion.")
        policy = FixedTolls(dict(zip(network.links, network.link_vector(tolls), strict=True)))
        yield _figures(oracle.evaluate(policy, warm_start=optimum), wardrop)


def _require_marginal_optimum(problem: Problem) -> None:
    """Refuse classes whose optimum is not the equilibrium under marginal times."""
    if np.ptp(problem.layers.weight):
        raise InputError(
            "Under logit route choice, the optimum is known only if all classes' time counts "
            'alike. Set objective = "time", or remove dispersion.'
        )
    if not np.allclose(problem.fixed_cost, problem.fixed_cost[0]):
        raise InputError(
            "Under logit route choice, the optimum is not known if classes feel the network's own "
            "tolls differently. Set toll_weight to 0, or remove dispersion."
        )


def _figures(outcome: Outcome, wardrop: Assignment) -> Figures:
    return Figures(
        total_travel_time=outcome.total_travel_time,
        total_cost=wardrop.total_cost,  # it only scales the error
        net_benefit=outcome.welfare,
        revenue=outcome.revenue,
        relative_gap=outcome.gap or 0.0,
        converged=outcome.converged,
    )
