"""The local system optimum and its toll set, against closed forms and the linear program."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from toll_opt.design.dynamic import FirstBest, TimedTollSet, compare_tolls, system_optimum
from toll_opt.errors import InfeasibleError, InputError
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
from toll_opt.oracles.policies import FixedTolls
from toll_opt.solvers.dynamic.optimum import dynamic_bound

TIMES = range(0, 32, 2)


@pytest.fixture(scope="module")
def optimum(bridges):
    return system_optimum(bridges)


def test_the_optimum_meets_the_linear_programs_bound(bridges, optimum):
    bound = dynamic_bound(bridges.problem, "total_cost")
    assert 0.995 * bound < optimum.total_cost < 1.005 * bound
    # While the bridge is full, one more on it sends another round by the bypass.
    assert optimum.external_cost.loc[4:20, "a bridge"].mean() == pytest.approx(6, rel=0.15)


def test_every_aim_is_verified_by_a_fresh_equilibrium(bridges):
    plans = {aim: FirstBest(aim, TIMES) for aim in ("marginal-cost", "minsys", "minmax", "mintb")}
    result = compare_tolls(bridges, plans)
    possible = result.optimum.welfare - result.untolled.welfare
    for name in "minsys", "minmax", "mintb":
        assert result.gain(name) > 0.9 * possible
    marginal = result.schemes["marginal-cost"].policy.tolls
    assert set(marginal) == {"a bridge", "b bridge"}
    assert np.mean(marginal["a bridge"][:12]) == pytest.approx(6, rel=0.15)
    assert set(result.schemes["mintb"].policy.tolls) == {"a bridge", "b bridge"}
    assert "at least 2 booths" in result.schemes["mintb"].notes[0]
    assert max(result.schemes["minmax"].parameters.values()) == pytest.approx(6, rel=0.05)
    assert result.schemes["minsys"].parameters["b bridge at 10"] == pytest.approx(3, rel=0.05)


def test_the_block_takes_the_users_own_rows_and_a_limit_on_the_rate(optimum):
    def complete(model):
        model.free_start = pyo.Constraint(expr=model.pricing.toll["a bridge", 0] == 0)
        model.objective = pyo.Objective(expr=model.pricing.excess)

    found = TimedTollSet(optimum, TIMES, tollable=["a bridge", "b bridge"], max_rate=1).solve(
        None, complete
    )
    assert found.tolls.tolls["a bridge"][:5] == pytest.approx([0, 2, 4, 6, 6], abs=0.1)
    assert found.excess * optimum.total_cost == pytest.approx(found.solution.objective, rel=1e-4)


def test_the_rows_price_paths_as_the_equilibrium_does_with_classes():
    """The block's excess is summed from its own matrix, and the other along the paths."""
    classes = [
        TravellerClass("car", 1.0, share=0.8),
        TravellerClass("lorry", 2.0, share=0.2, pce=2, toll_factor=1.5, banned=["5-7"]),
    ]
    peak = Conversion(duration=12, demand_scale=0.6, flow_period=1, time_step=1)
    problem = peak.apply(load("nine-node")).replace(classes=classes)
    optimum = system_optimum(DynamicEquilibrium(problem, period=3), moves=60)

    def complete(model):
        model.objective = pyo.Objective(expr=model.pricing.excess + model.pricing.revenue / 100)
        models.append(model)

    models = []
    found = TimedTollSet(optimum, [0, 7.5, 15]).solve(None, complete)
    excess = pyo.value(models[-1].pricing.excess) / optimum.total_cost
    assert found.tolls.tolls
    assert excess <= found.excess * (1 + 1e-6) <= 1.06 * excess


def test_vickreys_optimum_and_its_toll_come_from_the_general_model():
    """3,000 travellers, 50 a minute, δ = 0.4: the queue costs 36,000, and so does the schedule."""
    network = DynamicNetwork("o", "d", 2.0, Triangular(1, 50, 250), links=["x"])
    demand = DynamicDemand([("o", "d")], [0, 120], 25)
    delay = ScheduleDelay(0.5, 2, (80, 80))
    problem = DynamicProblem(network, demand, time_step=0.5, horizon=200, schedule_delay=delay)
    oracle = DynamicEquilibrium(problem, departure=DepartureChoice(10))
    optimum = system_optimum(oracle, oracle.evaluate(FixedTolls()))
    paths = optimum.outcome.detail["paths"].sum(numeric_only=True)
    assert paths["travel_time"] - 6000 + paths["schedule_delay"] == pytest.approx(36_000, rel=0.02)

    def complete(model):
        model.objective = pyo.Objective(expr=model.pricing.revenue)

    tolls = TimedTollSet(optimum, np.arange(0, 120, 0.5)).solve(1e-4, complete).tolls.tolls["x"]
    assert max(tolls) == pytest.approx(24, rel=0.02)
    assert (tolls[140] - tolls[80]) / 30 == pytest.approx(0.5, rel=0.02)


def test_what_has_no_toll_set_says_why(bridges):
    with pytest.raises(InfeasibleError, match="The least is about"):
        compare_tolls(bridges, {"x": FirstBest("minsys", [0], upper=1, slack=1e-6)})
    with pytest.raises(InputError, match="deterministic choice"):
        compare_tolls(replace(bridges, choice=Logit(1)), {"x": FirstBest("minsys", [0])})
    with pytest.raises(InputError, match="no link 'ford'"):
        compare_tolls(bridges, {"x": FirstBest("mintb", [0], links=["ford"])})
