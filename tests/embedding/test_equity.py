from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import toll_opt as to


@pytest.fixture(scope="module")
def example(script):
    return script("equity")


@pytest.fixture(scope="module")
def to_ratios(nine_node, routes):
    """The matrix from OD pairs' least costs to each origin's cost over its untolled cost."""
    trips = np.array([[10, 20, 0, 0], [0, 0, 30, 40]])
    return trips / (trips @ least_costs(routes, to.assign(nine_node).cost))[:, None]


def least_costs(routes, cost):
    links, pairs = routes
    return np.array([(links @ cost)[serves == 1].min() for serves in pairs.T])


@pytest.fixture(scope="module")
def least_rises(nine_node, route_toll_set, to_ratios):
    """Each origin's least rise, from SciPy's LP over routes."""
    rows, limits = route_toll_set(to.assign(nine_node, "so"))
    return [linprog(np.r_[np.zeros(18), ratio], rows, limits).fun - 1 for ratio in to_ratios]


@pytest.mark.parametrize("lazy", [False, True])
def test_the_worst_rise_meets_a_bound_from_routes(example, nine_node, least_rises, lazy):
    solution, charges = example.fairest_tolls(nine_node, lazy=lazy)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(max(least_rises), abs=1e-7)
    assert to.verify(to.assign(nine_node, "so"), charges)


@pytest.mark.parametrize("lazy", [False, True])
def test_the_spread_matches_its_closed_form(example, nine_node, least_rises, lazy):
    # Origin 2, with 70% of the trips, stays at its least. With origin 1 lower by d, the objective
    # is that − 0.3·d + 20·0.3·0.7·d², which is least at d = 1/28.
    exact = to.Solvers.from_file(Path(__file__).parents[2] / "solvers" / "exact.toml")
    spread = example.Burden.spread
    solution, charges = example.fairest_tolls(nine_node, spread, lazy=lazy, solvers=exact)
    rises = example.Burden(nine_node).rise(charges)
    assert rises.tolist() == pytest.approx([least_rises[1] - 1 / 28, least_rises[1]], abs=1e-7)
    assert solution.objective == pytest.approx(least_rises[1] - 0.15 / 28, abs=1e-8)
    assert to.verify(to.assign(nine_node, "so"), charges)


def test_schemes_agree_with_the_blocks_and_with_route_costs(example, nine_node, routes, to_ratios):
    comparison, rises = example.compare_fairness(nine_node)
    assert comparison.summary["verified"].tolist() == [True] * 5
    for name in "worst", "spread":
        block, _ = example.fairest_tolls(nine_node, getattr(example.Burden, name))
        assert comparison.schemes[name].objective == pytest.approx(block.objective, abs=1e-6)
    for name, design in comparison.schemes.items():
        paid = least_costs(routes, to.assign(nine_node, tolls=design.charge).cost + design.charge)
        assert rises[name].to_numpy() == pytest.approx(to_ratios @ paid - 1, abs=1e-6)


def test_anaheim_with_lazy_rows(example, networks):
    problem = to.load(networks / "Anaheim")
    comparison, rises = example.compare_fairness(problem, break_ties=False)
    assert comparison.summary["verified"].tolist() == [True] * 5
    share = example.Burden(problem).share
    mean = share @ rises
    assert (mean + 20 * share @ (rises - mean) ** 2).idxmin() == "spread"
    assert rises.max().idxmin() == "worst"
    assert comparison.schemes["spread"].max_toll <= 2 * comparison.schemes["mscp"].max_toll

    solution, charges = example.fairest_tolls(problem, lazy=True)
    assert solution.objective == pytest.approx(rises["worst"].max(), abs=1e-7)
    assert to.verify(comparison.system_optimum, charges)
