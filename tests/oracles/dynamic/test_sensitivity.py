"""Marginal costs and derivatives in tolls, against finite differences and closed forms."""

import numpy as np
import pytest

from toll_opt.errors import InputError
from toll_opt.io import load
from toll_opt.network.classes import TravellerClass
from toll_opt.network.dynamic import (
    Conversion,
    DynamicDemand,
    DynamicNetwork,
    DynamicProblem,
    ScheduleDelay,
    Triangular,
)
from toll_opt.oracles.dynamic import DepartureChoice, DynamicEquilibrium, Logit
from toll_opt.oracles.dynamic.equilibrium import Start
from toll_opt.oracles.dynamic.externality import Externality, Weights
from toll_opt.oracles.dynamic.sensitivity import loss_at, toll_derivative
from toll_opt.oracles.policies import FixedTolls, TimeOfDayTolls

TIME = Weights(1.0, 0.0, 0.0)
CLASSES = [
    TravellerClass("car", 1.0, share=0.8),
    TravellerClass("lorry", 2.0, share=0.2, pce=2, toll_factor=1.5),
]


def nine_node(step=1.0, relation="triangular"):
    peak = Conversion(
        duration=20, profile=(0.6, 0.9), flow_period=1, time_step=step, relation=relation
    )
    return peak.apply(load("nine-node"))


@pytest.mark.parametrize(("step", "relation"), [(1, "triangular"), (2.6, "quadratic")])
def test_marginal_costs_match_finite_differences(step, relation):
    """At the longer step some links are crossed within one."""
    run = DynamicEquilibrium(nine_node(step, relation), period=2 * step).run(FixedTolls())
    routes, share = run.cold_start(4)
    random = np.random.default_rng(0)
    share = share * random.uniform(1.0, 2.0, share.shape)
    point = run.load(Start(routes, share))
    marginal = point.costs.time + Externality(run, point).effect(point.split.flow, TIME).of_vehicle
    change = 1e-6 * random.normal(size=share.shape)
    up, down = (run.load(Start(routes, share + sign * change)).total_time for sign in (1, -1))
    assert (up - down) / 2 == pytest.approx(np.vdot(marginal * point.split.demand, change), 1e-4)


@pytest.mark.parametrize(("first_capacity", "rate"), [(30, 25), (30, 20), (10, 20)])
def test_a_vehicle_in_a_queue_costs_the_time_until_it_clears(first_capacity, rate):
    """At twice the capacity, each step's departures leave in exactly two: a tie in the loader."""
    network = DynamicNetwork("ab", "bc", 2.0, Triangular(1, [first_capacity, 10], [900, 50]))
    demand = DynamicDemand([("a", "c")], [0, 20], rate)
    run = DynamicEquilibrium(DynamicProblem(network, demand, time_step=1, horizon=99)).run(
        FixedTolls()
    )
    point = run.load(run.cold_start())
    external = Externality(run, point).effect(point.split.flow, TIME).of_vehicle[0]
    behind = rate * (20 - np.arange(0.5, 20))
    assert external[1:] == pytest.approx(behind[1:] / 10, abs=0.1)


@pytest.mark.parametrize(
    ("goal", "classes", "departure"),
    [
        ("total_travel_time", (), None),
        ("revenue", CLASSES, None),
        ("welfare", CLASSES, DepartureChoice(0.05)),
    ],
)
def test_the_derivative_in_tolls_matches_finite_differences_under_logit(goal, classes, departure):
    problem = nine_node().replace(classes=classes, schedule_delay=ScheduleDelay(0.3, 0.2, (40, 45)))
    choice = Logit(0.4, gap=1e-10)
    oracle = DynamicEquilibrium(problem, choice=choice, period=4, departure=departure)
    tolls = np.array([[1.13, 3.29], [0.57, 1.31]])  # no two paths tie, or the set of paths jumps
    change = 1e-4 * np.array([[1.0, -2.0], [3.0, 1.0]])

    def run_at(table):
        return oracle.run(TimeOfDayTolls([0, 14], dict(zip(["5-7", "7-3"], table, strict=True))))

    run = run_at(tolls)
    point = oracle.solved(run)
    by_step = toll_derivative(run, point, goal, 80)[problem.network.positions(["5-7", "7-3"])]
    derivative = np.add.reduceat(by_step, [0, 14], axis=1)
    up, down = (
        loss_at(near, near.solve(point.start, 1000, eager=False), goal)
        for near in (run_at(tolls + change), run_at(tolls - change))
    )
    assert (up - down) / 2 == pytest.approx(np.vdot(derivative, change), rel=1e-3)


def test_whole_links_have_no_adjoint():
    run = DynamicEquilibrium(nine_node(), "whole-link").run(FixedTolls())
    with pytest.raises(InputError, match="cell-transmission"):
        Externality(run, run.load(run.cold_start()))
