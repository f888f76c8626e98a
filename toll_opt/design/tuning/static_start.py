"""Places from which to start a search: static first-best tolls, or tolls that the user gives."""

from contextlib import suppress

import numpy as np

from toll_opt.errors import InputError, SolveError
from toll_opt.network import BPR, FixedDemand, Network, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.interface import Observation, Oracle, Policy, PolicyFamily
from toll_opt.oracles.policies.dynamic_families import DensityFamily, RuleFamily, TimeOfDayFamily
from toll_opt.oracles.policies.fixed import FixedTolls, LinkTolls, TimeOfDayTolls
from toll_opt.oracles.units import units_of
from toll_opt.progress import Deadline
from toll_opt.solvers.engine.assign import assign

MARGINAL = "static marginal-cost tolls"
MINSYS = "static MINSYS"

# At capacity BPR adds only 15%, where a queue would grow without end. So the peak is raised.
_OVERLOAD = 1.5
_GAP = 1e-11
_MOST_FOR_MINSYS = 50_000  # origins × links: above this its program takes longer than it saves


def static_tolls(
    problem: Problem | DynamicProblem, deadline: Deadline | None = None
) -> dict[str, FloatArray]:
    """By link, in the problem's own money: marginal-cost tolls, and MINSYS if time allows."""
    from toll_opt.design.first_best import design_tolls  # Pyomo would slow every worker's start

    deadline = deadline or Deadline()
    static, money = _static_form(problem)
    found = {}
    with suppress(SolveError):
        optimum = assign(static, "so", gap=_GAP, time_limit=deadline.limit)
        found[MARGINAL] = money * optimum.marginal_charge
        is_small = static.origins.size * len(static.network.links) <= _MOST_FOR_MINSYS
        if optimum.converged and is_small and not deadline.passed:
            minsys = design_tolls(optimum, "minsys", break_ties=False, time_limit=deadline.limit)
            found[MINSYS] = money * minsys.charge
    return found


def static_policy(oracle: Oracle, problem: Problem | None = None) -> FixedTolls:
    """Static marginal-cost tolls, in the oracle's units. By default the problem is its own."""
    source = problem or getattr(oracle, "problem", None)
    if not isinstance(source, Problem | DynamicProblem):
        raise InputError(
            f"{type(oracle).__name__} has no problem to take static tolls from. Give the tolls "
            "to start from, such as FixedTolls({'5-7': 8})."
        )
    static, money = _static_form(source)
    factor = money * units_of(source).factors(units_of(oracle)).toll
    tolls = factor * assign(static, "so").marginal_charge
    return FixedTolls(dict(zip(static.network.links, tolls.tolist(), strict=True)))


def nearest_parameters(family: PolicyFamily, policy: Policy) -> FloatArray:
    """Those at which the family's links charge most like the policy, within the bounds."""
    if not isinstance(policy, FixedTolls | TimeOfDayTolls):
        raise InputError(f"Start from fixed tolls or a schedule, not {type(policy).__name__}.")
    if isinstance(family, LinkTolls):
        values = _by_group(family, policy, None)
    elif isinstance(family, TimeOfDayFamily):
        values = np.array([_by_group(family.tolls, policy, time) for time in family.times]).T
    elif isinstance(family, DensityFamily | RuleFamily):
        base = _by_group(family.tolls, policy, None)
        values = np.pad(base, (0, len(family.bounds) - base.size))
    else:
        raise InputError(f"{type(family).__name__} can't start from tolls. Give its parameters.")
    nearest: FloatArray = values.ravel().clip(*np.array(list(family.bounds.values())).T)
    return nearest


def _by_group(
    tolls: LinkTolls, policy: FixedTolls | TimeOfDayTolls, time: float | None
) -> FloatArray:
    """Each group's mean rate at this time, or without one, over all of the policy's times."""
    links = list(dict.fromkeys([*tolls.links, *policy.tolls]))
    times = getattr(policy, "times", [0.0]) if time is None else [time]
    charge = policy.start(links)
    mean = np.mean([charge(Observation(each)) for each in times], axis=0)
    by_link = dict(zip(links, mean.tolist(), strict=True))
    return np.array(
        [
            sum(by_link[link] for link in group) / (sum(map(tolls.size, group)) or 1.0)
            for group in tolls.groups.values()
        ]
    )


def _static_form(problem: Problem | DynamicProblem) -> tuple[Problem, float]:
    """A static problem, and what a unit of its tolls is in the given one's money."""
    if isinstance(problem, DynamicProblem):
        return _peak_of(problem), problem.mean_value_of_time
    return problem, 1.0


def _peak_of(problem: DynamicProblem) -> Problem:
    """A static likeness of the busiest time, in car equivalents and with one class."""
    roads = problem.network
    network = Network(
        [roads.nodes[at] for at in roads.tail],
        [roads.nodes[at] for at in roads.head],
        BPR(roads.free_flow_time, roads.relation.capacity),
        links=roads.links,
        no_through=[roads.nodes[at] for at in np.flatnonzero(~roads.through)],
        virtual=roads.virtual,
    )
    demand = problem.demand
    cars = sum(group.share * group.pce for group in problem.groups)
    rates = _OVERLOAD * cars * demand.rates.max(axis=1)
    return Problem(network, FixedDemand(demand.pairs, rates), closed=problem.closed)
