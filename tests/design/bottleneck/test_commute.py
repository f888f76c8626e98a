import json

import numpy as np
import pytest

from toll_opt.design.bottleneck import (
    Bottleneck,
    Commute,
    CommuteOnCells,
    ScheduleDelay,
    price_commute,
)
from toll_opt.design.studies import RunOptions, run
from toll_opt.design.tuning import Search
from toll_opt.errors import InputError, TooLargeError
from toll_opt.oracles.conformance import check_oracle
from toll_opt.oracles.policies import FixedTolls
from toll_opt.report.plots.bottleneck import figures

ALPHA, BETA, GAMMA, TRAVELLERS = 6.4, 3.9, 15.21, 8000
DELTA = BETA * GAMMA / (BETA + GAMMA)
PRICE = DELTA * TRAVELLERS / 4000  # Vickrey's, where the capacities sum to 4000
VICKREY = PRICE * TRAVELLERS
FREE = Bottleneck("free", 2000, tollable=False)


def commute(*routes, **settings):
    delay = ScheduleDelay(BETA, GAMMA, (8, 8))
    return Commute(routes, TRAVELLERS, delay, value_of_time=ALPHA, **settings)


@pytest.mark.parametrize("time_step", [0.1, 0.01, 0.001])
def test_the_untolled_cost_nears_vickreys_as_the_step_shrinks(time_step):
    peak = commute(Bottleneck("a", 4000), time_step=time_step).equilibrium()
    assert abs(peak.price - PRICE) <= BETA * time_step
    assert peak.total_cost == pytest.approx(peak.price * TRAVELLERS)


@pytest.mark.parametrize(
    ("routes", "share"),
    [
        ([Bottleneck("a", 4000)], 1 / 2),
        ([Bottleneck("a", 3000), Bottleneck("b", 1000)], 1 / 2),
        # A toll capped at half the price removes three quarters of the queueing.
        ([Bottleneck("a", 4000, upper=PRICE / 2)], 5 / 8),
        # Without subsidies the split stays, and only the tolled route's queue goes.
        ([Bottleneck("a", 2000), FREE], 3 / 4),
        # With them, minimising δ·(n²/2 + (N − n)²)/s puts two thirds on the tolled route.
        ([Bottleneck("a", 2000, lower=-10), FREE], 2 / 3),
    ],
)
def test_closed_forms(routes, share):
    result = price_commute(commute(*routes))
    assert result.status == "optimal"
    assert result.peaks["no toll"].total_cost == pytest.approx(VICKREY, rel=0.005)
    assert result.peak.total_cost == pytest.approx(share * VICKREY, rel=0.005)
    assert result.peak.first_in_first_out
    if share == 2 / 3:
        assert result.peak.flow[0].sum() == pytest.approx(2 / 3 * TRAVELLERS, rel=0.02)
        assert result.peak.tolls.min() == pytest.approx(-2 / 3 * PRICE, rel=0.05)


def test_the_best_toll_is_the_queue_that_it_removes():
    result = price_commute(commute(Bottleneck("a", 4000)))
    assert result.peak.tolls == pytest.approx(ALPHA * result.peaks["no toll"].queue, abs=1e-5)
    assert result.peak.queueing_time == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_no_price_and_no_random_toll_beats_the_mpec(seed):
    """At a given price the best toll is the highest that fits, so trying every price is exact."""
    random = np.random.default_rng(seed)
    routes = [
        Bottleneck(name, random.uniform(800, 2000), random.uniform(0, 0.5), **bounds)
        for name, bounds in [
            ("a", {"lower": -random.uniform(0, 3), "upper": random.uniform(0, 4)}),
            ("b", {"lower": random.uniform(0, 1)}),
            ("c", {"tollable": False}),
        ]
    ]
    problem = commute(*routes, time_step=0.1)
    result, (lower, upper), base = price_commute(problem), problem.toll_bounds, problem.base_cost
    tried = [
        np.clip(price - base, lower, upper) for price in np.unique([base + lower, base + upper])
    ]
    tried += [random.uniform(lower, upper) for _ in range(50)]
    best = min(problem.equilibrium(tolls).total_cost for tolls in tried)
    assert result.status == "optimal"
    assert result.peak.total_cost == pytest.approx(best, rel=1e-6)
    assert ((lower <= result.peak.tolls) & (result.peak.tolls <= upper)).all()


def test_a_toll_that_drops_at_once_breaks_the_order_of_the_queue():
    problem = commute(Bottleneck("a", 4000))
    assert not problem.equilibrium({"a": 3.0 * (abs(problem.times - 7.7) < 0.5)}).first_in_first_out


def test_cell_transmission_agrees_with_the_point_queue():
    problem = commute(Bottleneck("a", 2500, 0.3), Bottleneck("b", 1500, 0.4, tollable=False))
    cells = CommuteOnCells(problem)
    result = price_commute(problem, cells=cells)
    for name, peak in result.peaks.items():
        assert result.cells[name].throughput == pytest.approx(TRAVELLERS)
        assert -result.cells[name].welfare == pytest.approx(peak.total_cost, rel=0.01)
        assert result.cells[name].revenue == pytest.approx(peak.revenue, rel=0.01)
    check_oracle(cells, result.policy)


def test_polishing_helps_where_traffic_slows_below_capacity():
    problem = commute(
        Bottleneck("a", 2500, 0.3), Bottleneck("b", 1500, 0.4, tollable=False), time_step=0.05
    )
    cells = CommuteOnCells(problem, relation="quadratic")
    result = price_commute(problem, cells=cells, polish=Search(budget=25))
    assert result.cells["polished"].welfare > result.cells["mpec"].welfare
    assert result.cells["mpec"].welfare > cells.evaluate(FixedTolls()).welfare
    assert not result.peaks["polished"].tolls[1].any()
    json.dumps(result.to_dict(), allow_nan=False)
    assert [len(figure.axes) for figure in figures(result).values()] == [2, 2, 2]


def test_the_built_in_case():
    result = run("vickrey")
    assert result.to_dict()["total_cost"] == pytest.approx(24_000)
    assert result.routes["travellers"].tolist() == pytest.approx([8000, 8000])
    stopped = run("vickrey", RunOptions(time_limit=1e-9)).to_dict()
    assert (stopped["status"], stopped["bound"], stopped["revenue"]) == ("feasible", None, 0)


def test_a_period_that_limits_the_choice_is_noted():
    result = price_commute(commute(Bottleneck("a", 4000), period=(7, 10), time_step=0.1))
    assert "limits their choice" in result.to_dict()["notes"][0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: commute(), "no routes"),
        (lambda: commute(FREE, FREE), "repeated: free"),
        (lambda: Bottleneck("a", 0), "capacity must be finite and positive"),
        (lambda: Bottleneck("a", 1, lower=2, upper=1), "lower bound is above"),
        (lambda: Bottleneck("a", 1, tollable=False, upper=1), "not tollable"),
        (lambda: commute(FREE).replace(value_of_time=3), "less than queueing"),
        (lambda: commute(FREE, period=(7, 9)), "serve everyone"),
        (lambda: commute(FREE, time_step=0), "time_step"),
        (lambda: commute(FREE).equilibrium({"fre": 1}), "Did you mean 'free'"),
        (lambda: commute(FREE).equilibrium({"free": [1, 2]}), "one number, or"),
        (lambda: price_commute(commute(FREE)), "No route is tollable"),
        (lambda: CommuteOnCells(commute(FREE), approach_width=0.5), "narrower"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_too_many_steps_are_refused():
    with pytest.raises(TooLargeError, match="Lengthen the time step"):
        price_commute(commute(Bottleneck("a", 4000), time_step=1e-4))
