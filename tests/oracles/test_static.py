import pytest

from tests.classes import THREE
from toll_opt import Solvers, assign
from toll_opt.design.loading import load
from toll_opt.network import BPR, LinearDemand, Network, Problem
from toll_opt.oracles import (
    FixedTolls,
    StaticEquilibrium,
    TimeOfDayTolls,
    UnsupportedPolicyError,
    check_oracle,
)


@pytest.mark.parametrize("case", ["nine-node", "nine-node-ed", "nine-node-edc", "nine-node-cdam"])
def test_it_conforms_under_every_demand_model(case):
    check_oracle(StaticEquilibrium(load(case)), FixedTolls({"5-7": 3}))


def test_one_road_agrees_with_the_closed_form():
    # Time is 1 + v and the last trip is worth 10 − v, so a toll of 3 leaves v = 3.
    problem = Problem(Network("a", "b", BPR([1], 1, 1, 1)), LinearDemand([("a", "b")], 10, 1))
    outcome = StaticEquilibrium(problem).evaluate(FixedTolls({"a-b": 3}))
    figures = outcome.total_travel_time, outcome.welfare, outcome.revenue, outcome.throughput
    assert figures == pytest.approx((12, 25.5 - 12, 9, 3))


def test_a_schedule_is_refused_by_name():
    with pytest.raises(UnsupportedPolicyError, match="StaticEquilibrium can't run TimeOfDayTolls"):
        StaticEquilibrium(load("nine-node")).evaluate(TimeOfDayTolls([0], {"5-7": [1]}))


def test_it_takes_classes_with_tolls_in_money():
    problem = load("nine-node").replace(classes=THREE)
    check_oracle(StaticEquilibrium(problem), FixedTolls({"5-7": 3}))
    outcome = StaticEquilibrium(problem).evaluate(FixedTolls({"5-7": 3}))
    other = assign(problem, tolls={"5-7": 3}, solvers=Solvers())
    assert outcome.total_travel_time == pytest.approx(other.total_travel_time, rel=1e-6)
    assert outcome.revenue == pytest.approx(other.revenue, rel=1e-5)
