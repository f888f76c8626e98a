"""Prices for a sign, and what booths cost to run."""

from itertools import product

import numpy as np
import pytest

import toll_opt as to
from tests.design.second_best.cases import NINE, PIGOU

LINKS = ["2-5", "5-7", "8-4"]


@pytest.mark.parametrize(("step", "least"), [(2.5, None), (3, None), (1.5, 4.5)])
def test_a_step_gives_the_best_of_every_combination(step, least):
    prices = [toll for toll in np.arange(0, 10.1, step) if toll == 0 or toll >= (least or 0)]
    every = (dict(zip(LINKS, tolls, strict=True)) for tolls in product(prices, repeat=3))
    best = min(to.assign(NINE, tolls=tolls).total_travel_time for tolls in every)
    rules = to.Pricing(LINKS, upper=10, step=step, min_toll=least)
    found = to.second_best(NINE, rules, starts=2, stress=False)
    assert set(found.tolls.values()) <= set(prices)
    assert found.total_travel_time == pytest.approx(best)


@pytest.mark.parametrize(("least", "toll"), [(0.3, 0.5), (0.8, 0.8), (1.2, 0)])
def test_a_least_toll_is_charged_only_if_it_still_gains(least, toll):
    found = to.second_best(PIGOU, to.Pricing(["short"], min_toll=least), stress=False)
    assert found.tolls["short"] == pytest.approx(toll, abs=1e-4)


def test_prices_hold_even_if_there_is_no_time_to_search():
    found = to.frontier(NINE, [3], tollable=to.TollRules(step=0.7), work_limit=20, stress=False)
    steps = np.array(list(found.points[0].tolls.values())) / 0.7
    assert steps == pytest.approx(steps.round())


def test_a_cost_for_each_transaction_raises_the_toll():
    """The gain is (τ − c)·(1 − τ), less the booth."""
    rules = to.Pricing(["short"], cost_per_transaction=0.2, cost_per_booth=0.1)
    found = to.second_best(PIGOU, rules, stress=False)
    assert found.tolls["short"] == pytest.approx(0.6, abs=1e-4)
    assert found.to_dict()["gain_after_costs"] == pytest.approx(0.06)
    dear = to.Pricing(["short"], cost_per_transaction=0.2, cost_per_booth=0.17)
    assert to.second_best(PIGOU, dear, stress=False).booths == 0


@pytest.mark.parametrize(("cost", "best"), [(10, 5), (60, 1), (100, 0)])
def test_the_frontier_marks_the_count_that_pays_best(cost, best):
    """One booth gains 94.7, and five gain 202.0."""
    rules = to.TollRules(cost_per_booth=cost)
    found = to.frontier(NINE, [1, 5], tollable=rules, work_limit=500, stress=False)
    assert found.best_booths == best
    assert found.summary["gain_after_costs"][5] == pytest.approx(201.952 - 5 * cost, abs=1e-2)


def test_other_methods_refuse_prices():
    with pytest.raises(to.InputError, match="'mpec' can't honour step"):
        to.second_best(NINE, to.Pricing(LINKS, step=1), "mpec")
    with pytest.raises(to.InputError, match="MPEC can't honour cost_per_booth"):
        to.models.mpec(NINE, to.Pricing(LINKS, cost_per_booth=1))
