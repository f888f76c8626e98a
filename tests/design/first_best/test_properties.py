"""What must hold on any network, checked on seeded random ones."""

from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import toll_opt as to
from tests.random_problems import KINDS, random_problem

NONNEGATIVE = ("mscp", "minsys", "minmax")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_every_scheme_induces_the_optimum(kind, seed):
    check_schemes(random_problem(seed, kind))


def check_schemes(problem):
    comparison = to.compare(problem)
    optimum, schemes = comparison.system_optimum, comparison.schemes
    assert not comparison.failures
    for name, design in schemes.items():
        assert design.verified, (name, design.verification)
        assert design.status in ("optimal", "formula")
        if not design.scheme.subsidies:
            assert design.toll.min() >= 0
            assert schemes["mintb"].booths <= design.booths
    assert schemes["mintb-minrev"].booths <= schemes["mintb"].booths
    if not problem.has_fixed_demand:
        revenues = comparison.summary["revenue"].to_numpy()
        assert revenues == pytest.approx(revenues[0], abs=1e-6 * optimum.total_cost)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_cycle_rows_and_textbook_rows_give_one_set(kind, seed):
    check_same_set(random_problem(seed, kind), seed)


def check_same_set(problem, seed):
    optimum = to.assign(problem, "so", gap=1e-13)
    direction = np.random.default_rng(seed).normal(size=optimum.flow.size)
    values = []
    for lazy in False, True:
        model = pyo.ConcreteModel()
        model.pricing = to.models.toll_set(optimum, subsidies=bool(seed % 2), lazy=lazy)
        for toll in model.pricing.toll.values():
            toll.setub(10 * optimum.trip_cost)
        charges = zip(direction.tolist(), model.pricing.charge.values(), strict=True)
        model.objective = pyo.Objective(expr=sum(w * charge for w, charge in charges))
        values.append(to.solve(model).objective)
    assert values[1] == pytest.approx(values[0], abs=1e-4 * optimum.trip_cost)


def can_be_first_best(optimum, booths, least):
    """The toll set with potentials, written afresh for SciPy: one equation for each used link."""
    network, count = optimum.problem.network, optimum.flow.size
    nodes, rows, used = len(network.nodes), [], []
    for origin, flow in enumerate(optimum.origin_flow):
        for link in range(count):
            row = np.zeros(count + nodes * len(optimum.origin_flow))
            row[link] = -1
            row[count + origin * nodes + network.head[link]] += 1
            row[count + origin * nodes + network.tail[link]] -= 1
            rows.append(row)
            used.append(flow[link] > 1e-8)
    rows, used, cost = (
        np.array(rows),
        np.array(used),
        np.tile(optimum.cost, len(optimum.origin_flow)),
    )
    bounds = [(least[a], None) if a in booths else (0, 0) for a in range(count)]
    bounds += [(None, None)] * (rows.shape[1] - count)
    found = linprog(0 * rows[0], rows[~used], cost[~used], rows[used], cost[used], bounds)
    return found.status == 0


@pytest.mark.parametrize("scheme", ["mintb", "mintb-minrev"])
@pytest.mark.parametrize("seed", range(8))
def test_mintb_equals_brute_force(scheme, seed):
    problem = random_problem(seed, nodes=4, extra=4)
    costs = np.random.default_rng(seed).choice([1.0, 1.5, 3.0][: 1 + 2 * (seed % 2)], 8)
    limits = to.TollLimits(booth_costs=dict(zip(problem.network.links, costs, strict=True)))
    optimum = to.assign(problem.replace(limits=limits), "so", gap=1e-13)
    least = -optimum.time * (scheme == "mintb-minrev")
    subsets = [list(s) for size in range(9) for s in combinations(range(8), size)]
    subsets.sort(key=lambda subset: costs[subset].sum())
    cheapest = next(s for s in subsets if can_be_first_best(optimum, s, least))
    design = to.design_tolls(optimum, scheme)
    assert costs @ (design.charge != 0) == design.objective == costs[cheapest].sum()
    assert design.bound == pytest.approx(design.objective)
    assert design.verified
