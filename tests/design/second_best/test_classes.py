"""Second-best tolls for travellers who differ."""

from itertools import product

import numpy as np
import pytest

import toll_opt as to
from tests.design.second_best.cases import CLASSES, NINE, PIGOU
from tests.random_problems import random_problem
from toll_opt.progress import Deadline
from toll_opt.solvers.second_best.landscape import Landscape

MIXED = [
    to.TravellerClass("car", 0.7, share=0.5),
    to.TravellerClass("lorry", 3.0, share=0.2, pce=2, toll_factor=2.5),
    to.TravellerClass("pool", 1.5, share=0.3, toll_factor=0),
]


@pytest.mark.parametrize("by_class", [False, True])
@pytest.mark.parametrize("objective", ["time", "money"])
@pytest.mark.parametrize("kind", ["fixed", "linear"])
def test_the_gradient_matches_finite_differences(kind, objective, by_class):
    problem = random_problem(1, kind).replace(classes=MIXED, objective=objective)
    rules = to.TollRules(revenue_weight=0.3, by_class=by_class, cost_per_transaction=0.02)
    landscape = Landscape(problem, to.Pricing.of(rules, problem), Deadline())
    random = np.random.default_rng(0)
    point = landscape.at(random.uniform(0.1, 1, landscape.site.size))
    for direction in random.normal(size=(4, landscape.site.size)) * (landscape.upper > 0):
        ahead, behind = (landscape.at(point.parameters + s * direction) for s in (1e-4, -1e-4))
        difference = (ahead.value - behind.value) / 2e-4
        assert landscape.gradient(point) @ direction == pytest.approx(difference, abs=2e-3)


@pytest.mark.parametrize("method", ["gradient", "mpec", "pattern"])
def test_the_toll_is_set_by_the_traveller_at_the_margin(method):
    """The half of a trip that stays on the short road is rich, so the toll is ½ × their value."""
    classes = [to.TravellerClass("poor", 1, share=0.5), to.TravellerClass("rich", 4, share=0.5)]
    found = to.second_best(PIGOU.replace(classes=classes), ["short"], method, stress=False)
    assert found.tolls["short"] == pytest.approx(2, abs=5e-3)
    gains = found.incidence.by_class
    assert list(gains["net_gain"]) == pytest.approx([0, 0], abs=1e-6)
    assert list(gains["tolls_paid"]) == pytest.approx([0, 1], abs=1e-4)
    assert list(gains["net_gain_after_refund"]) == pytest.approx([0.5, 0.5], abs=1e-4)


def test_both_local_methods_beat_a_grid_on_nine_node():
    problem = NINE.replace(classes=CLASSES)
    links = ["5-7", "2-5"]
    grid = (dict(zip(links, pair, strict=True)) for pair in product(range(16), range(8)))
    best = min(to.assign(problem, tolls=tolls, gap=1e-9).total_travel_time for tolls in grid)
    found = to.second_best(problem, links, stress=False)
    assert found.total_travel_time <= best + 1e-4
    by_mpec = to.second_best(problem, links, "mpec", starts=2, stress=False)
    assert by_mpec.total_travel_time == pytest.approx(found.total_travel_time, abs=0.01)


def test_tolls_by_class_reach_what_one_value_of_time_does():
    rules = to.Pricing(["2-5", "5-7", "8-4"], by_class=True)
    found = to.second_best(NINE.replace(classes=CLASSES), rules, stress=False)
    assert found.total_travel_time <= 2281.7185
    again = to.assign(found.problem, class_tolls=found.schedule)
    assert again.total_travel_time == pytest.approx(found.total_travel_time)
    assert list(found.tables()["tolls"])[-3:] == ["toll_low", "toll_middle", "toll_high"]


def test_five_booths_are_first_best_for_three_classes():
    found = to.frontier(NINE.replace(classes=CLASSES), [1, 5], work_limit=1000, stress=False)
    assert found.points[1].total_travel_time == pytest.approx(2253.918, abs=0.01)
    by_class = found.tables()["incidence_by_class"]
    assert by_class["tolls_paid"][5].sum() == pytest.approx(found.points[1].revenue)


def test_a_local_optimum_proves_nothing():
    problem = NINE.replace(classes=CLASSES, objective="money")
    found = to.second_best(problem, ["5-7"], starts=1, stress=False)
    assert (found.bound, found.status) == (None, "local")


def test_refusals():
    with pytest.raises(to.InputError, match="global method can't take classes"):
        to.second_best(NINE.replace(classes=CLASSES), ["5-7"], "global")
    with pytest.raises(to.InputError, match="by_class needs classes"):
        to.second_best(NINE, to.Pricing(["5-7"], by_class=True))
