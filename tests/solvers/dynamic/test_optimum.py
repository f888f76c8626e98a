import numpy as np
import pyomo.environ as pyo
import pytest

from toll_opt.errors import InputError, TooLargeError
from toll_opt.models.dynamic_optimum import dynamic_optimum, waves
from toll_opt.network.dynamic import (
    DynamicDemand,
    DynamicNetwork,
    DynamicProblem,
    Quadratic,
    ScheduleDelay,
    Triangular,
)
from toll_opt.oracles.dynamic import DynamicEquilibrium
from toll_opt.oracles.policies import FixedTolls
from toll_opt.solvers.backends.access import solve
from toll_opt.solvers.dynamic.optimum import dynamic_bound


def stewart_ge(network, b, time_step):
    def rate(t):
        rising = (12.5 + b) * np.sin(np.pi * t / 12)
        return np.where(t <= 6, rising, 12.5 + b * np.sin(np.pi * (t + 3) / 18) ** 5)

    demand = DynamicDemand.sampled([("o", "d")], rate, 15, time_step)
    return DynamicProblem(network, demand, time_step=time_step, horizon=27)


def crossing(relation, **settings):
    """Two origins merge, and then part. The road to y is narrow, and its queue blocks x."""
    network = DynamicNetwork("abmnn", "mmnxy", [1.1, 0.7, 0.9, 1, 0.6], relation)
    demand = DynamicDemand([("a", "x"), ("a", "y"), ("b", "y")], [0, 4], [[8], [5], [6]])
    return DynamicProblem(network, demand, time_step=0.25, horizon=30, **settings)


def test_one_bottleneck_has_vickreys_queue():
    network = DynamicNetwork("om", "md", 2, Triangular(1, [30, 10], 100))
    demand = DynamicDemand([("o", "d")], [0, 5], 20)
    problem = DynamicProblem(network, demand, time_step=0.5, horizon=40)
    assert dynamic_bound(problem) == pytest.approx(100 * 4 + 100 * 5 / 2, rel=1e-6)
    # All arrive late, on average at 9.
    late = problem.replace(value_of_time=2, schedule_delay=ScheduleDelay(1, 3, (0, 1)))
    assert dynamic_bound(late, "total_cost") == pytest.approx(2 * 650 + 3 * 8 * 100, rel=1e-6)


def test_closed_nodes_and_given_paths_are_honoured():
    def bound(no_through=(), **settings):
        relation = Triangular(1, 10, 100)
        network = DynamicNetwork("ozo", "zdd", [1, 1, 5], relation, no_through=no_through)
        demand = DynamicDemand([("o", "d")], [0, 1], 1)
        return dynamic_bound(DynamicProblem(network, demand, time_step=1, horizon=20, **settings))

    assert [bound(), bound(["z"]), bound(paths={"long": ["o-d"]})] == pytest.approx([2, 5, 5])


@pytest.mark.parametrize("shape", [Triangular, Quadratic])
def test_a_loading_with_spillback_meets_every_wave_and_the_bound(shape):
    problem = crossing(shape(1, [20, 20, 20, 20, 5], [90, 90, 90, 90, 25]))
    outcome = DynamicEquilibrium(problem).evaluate(FixedTolls())
    entered = (outcome.detail["inflow"].cumsum() * problem.time_step).shift(fill_value=0.0)
    length = problem.cells.length * problem.cells.per_link
    left = entered - outcome.detail["density"] * length
    assert outcome.detail["density"]["m-n"].max() > 45
    for wave in waves(problem, len(entered) - 1):
        count, source = (left, entered) if wave.forward else (entered, left)
        assert (count[wave.link] <= wave.limit(source[wave.link].to_numpy()) + 1e-9).all()
    # Holding those for y at the origin would clear the way to x, which no toll can do.
    assert 0.75 * outcome.total_travel_time < dynamic_bound(problem) < outcome.total_travel_time


def test_adding_rows_as_needed_reaches_the_whole_programs_optimum():
    network = DynamicNetwork("oo", "dd", [1, 1.5], Quadratic(1, [6, 9], 60))
    demand = DynamicDemand([("o", "d")], [0, 3], 12)
    problem = DynamicProblem(network, demand, time_step=0.25, horizon=9)
    model = pyo.ConcreteModel()
    model.traffic = dynamic_optimum(problem)
    model.objective = pyo.Objective(expr=model.traffic.total_travel_time)
    assert dynamic_bound(problem, gap=1e-7) == pytest.approx(solve(model).objective, rel=1e-5)


ONE = DynamicNetwork("oo", "dd", [1.2, 1.05], Quadratic([0.96, 0.7], [26.88, 19.6], 160, 56))
TWO = DynamicNetwork(
    "oomo",
    "mmdd",
    [1.2, 1.05, 0.5, 2],
    Quadratic(
        [0.96, 0.875, 1.25, 1], [26.88, 24.5, 100, 37.5], [160, 160, 280, 180], [56, 56, 160, 75]
    ),
)


@pytest.mark.parametrize(
    ("network", "b", "tolls"),
    [(ONE, 27.5, {"o-d": 0.18}), (TWO, 42.5, {"o-m": 0.23, "o-m#2": 0.26})],
)
def test_the_bound_is_just_below_stewart_and_ges_best_tolls(network, b, tolls):
    problem = stewart_ge(network, b, time_step=0.125)
    tolled = DynamicEquilibrium(problem).evaluate(FixedTolls(tolls)).total_travel_time
    assert 0.99 * tolled < dynamic_bound(problem) < tolled


def test_refusals():
    problem = crossing(Triangular(1, 20, 90))
    with pytest.raises(TooLargeError, match="Lengthen the time step"):
        dynamic_bound(problem.replace(time_step=0.001))
    with pytest.raises(InputError, match="total_cost"):
        dynamic_bound(problem, "cost")
    with pytest.raises(InputError, match="steps must be"):
        dynamic_optimum(problem, steps=0)
