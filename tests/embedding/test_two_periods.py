import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

import toll_opt as to


@pytest.fixture(scope="module")
def example(script):
    return script("two_periods")


def fewest_booths(toll_sets, max_charge):
    """SciPy's MILP over (tolls, least costs) for each period, and then 18 booths."""
    matrices, limits = zip(*toll_sets, strict=True)
    first_best = block_diag(*matrices, np.zeros((0, 18)))
    tolls = block_diag(*[np.eye(18, 22)] * len(matrices))
    at_booths = np.c_[tolls, -max_charge * np.vstack([np.eye(18)] * len(matrices))]
    booth = np.r_[np.zeros(tolls.shape[1]), np.ones(18)]
    rows = [
        LinearConstraint(first_best, ub=np.concatenate(limits)),
        LinearConstraint(at_booths, ub=0),
    ]
    return round(milp(booth, integrality=booth, bounds=Bounds(0), constraints=rows).fun)


def assert_first_best(periods, charges, booths):
    assert (charges[list(periods)].abs().max(axis=1) > 1e-7).sum() == round(booths)
    for name, problem in periods.items():
        assert to.verify(to.assign(problem, "so"), charges[name])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("trips", [[6, 12, 18, 24], [40, 30, 20, 10]])
def test_the_count_matches_a_milp_over_routes(example, nine_node, route_toll_set, trips, lazy):
    other = nine_node.replace(demand=to.FixedDemand(nine_node.demand.pairs, trips))
    periods = {"peak": nine_node, "off_peak": other}
    solution, charges = example.shared_booths(**periods, max_charge=50, lazy=lazy)
    toll_sets = [route_toll_set(to.assign(problem, "so")) for problem in periods.values()]
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(fewest_booths(toll_sets, 50))
    assert_first_best(periods, charges, solution.objective)


def test_two_like_periods_need_the_published_five(example, nine_node):
    assert example.shared_booths(nine_node, nine_node)[0].objective == pytest.approx(5)


def test_eastern_massachusetts_with_lazy_rows(example, networks):
    peak = to.load(networks / "Eastern-Massachusetts")
    periods = {"peak": peak, "off_peak": example.quieter(peak, 0.6)}
    solution, charges = example.shared_booths(**periods, lazy=True)
    assert_first_best(periods, charges, solution.objective)
    alone = [to.compare(p, ["mintb"], break_ties=False).schemes["mintb"] for p in periods.values()]
    together = np.count_nonzero(alone[0].charge + alone[1].charge)
    assert max(design.booths for design in alone) < round(solution.objective) <= together
