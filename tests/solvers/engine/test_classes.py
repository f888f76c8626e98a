"""The engine with classes, against closed forms, the Pyomo block and published flows."""

import numpy as np
import pandas as pd
import pytest

import toll_opt as to
from tests.classes import THREE, least_value_of_time, mixed_fleet
from tests.random_problems import KINDS, random_problem
from toll_opt.network.gap import relative_gap


def two_roads(*classes, **fields):
    """A fast road whose time is 1 + flow, beside a slow one whose time is 3; two trips."""
    network = to.Network("aa", "bb", to.BPR([1, 3], 1, b=[1, 0], power=1), links=["fast", "slow"])
    return to.Problem(network, to.FixedDemand([("a", "b")], 2), classes=classes, **fields)


def value_spent(optimum):
    values = optimum.problem.layers.value_of_time
    return values @ (optimum.layer_flow * optimum.layer_cost).sum(axis=1)


def test_those_who_value_time_most_pay_the_toll():
    poor, rich = to.TravellerClass("poor", 1, share=0.75), to.TravellerClass("rich", 4, share=0.25)
    found = to.assign(two_roads(poor, rich), tolls={"fast": 1.2})
    # The poor are indifferent where 1 + flow + 1.2 = 3.
    assert found.class_flow == pytest.approx(np.array([[0.3, 1.2], [0.5, 0.0]]))
    assert found.revenue == pytest.approx(1.2 * 0.8)
    assert list(found.flows.columns[-2:]) == ["flow_poor", "flow_rich"]


def test_equivalents_factors_and_bans_in_closed_form():
    cars = to.TravellerClass("cars", 1, share=0.8, toll_factor=0.5)
    lorries = to.TravellerClass("lorries", 1, share=0.2, pce=2, toll_factor=3, banned=["slow"])
    found = to.assign(two_roads(cars, lorries), tolls={"fast": 1})
    assert found.flow == pytest.approx([1.5, 0.9])
    assert found.class_flow == pytest.approx(np.array([[0.7, 0.9], [0.4, 0.0]]))
    assert found.total_travel_time == pytest.approx(1.1 * 2.5 + 0.9 * 3)
    assert found.revenue == pytest.approx(0.7 * 0.5 + 0.4 * 3)


def test_a_class_pays_its_own_existing_tolls():
    charged = to.TravellerClass("charged", 2, share=0.5, existing_tolls={"fast": 1})
    problem = two_roads(charged, to.TravellerClass("free", 2, share=0.5))
    assert to.assign(problem).class_flow == pytest.approx(np.array([[0.5, 0.5], [1.0, 0.0]]))
    assert to.compare(problem, ["minsys"]).schemes["minsys"].verified


def test_a_uniform_value_of_time_in_closed_form():
    # Those above v pay: flow = 2·(3 − v)/2, and 1 + flow + 2/v = 3, so v = 2.
    found = to.assign(
        two_roads(to.TravellerClass("all", to.Uniform(1, 3, levels=64), share=1)), tolls=[2, 0]
    )
    assert found.flow[0] == pytest.approx(1, abs=1e-2)
    assert found.level_error < 1e-2


def test_one_class_with_a_value_of_1_is_the_problem_without_classes():
    plain = to.load("nine-node")
    one = plain.replace(classes=[to.TravellerClass("all", 1, share=1)])
    for principle in "ue", "so":
        flows = [to.assign(each, principle, tolls={"5-7": 3}).flow for each in (plain, one)]
        assert np.array_equal(*flows)


@pytest.mark.parametrize("principle", ["ue", "so"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_it_agrees_with_pyomo(principle, kind, seed):
    problem = random_problem(seed, kind)
    problem = (
        problem.replace(classes=THREE) if seed or problem.constraints else mixed_fleet(problem)
    )
    problem = problem.replace(objective="time")
    tolls = np.random.default_rng(seed).uniform(0, 2, len(problem.network.links))
    own = to.assign(problem, principle, tolls=tolls, split=False)
    other = to.assign(problem, principle, tolls=tolls, solvers=to.Solvers(), split=False)
    assert own.converged
    assert own.flow == pytest.approx(other.flow, abs=1e-3)
    assert own.trips == pytest.approx(other.trips, abs=1e-3)
    assert own.objective == pytest.approx(other.objective, rel=1e-8)


@pytest.mark.parametrize("case", ["nine-node", "nine-node-ed", "nine-node-edc", "nine-node-cdam"])
def test_the_optimum_in_money_agrees_with_pyomo(case):
    problem = to.load(case).replace(classes=THREE, objective="money")
    own = to.assign(problem, "so")
    other = to.assign(problem, "so", solvers=to.Solvers())
    assert relative_gap(own) < 1e-9
    assert "local" in own.notes[0]
    # Both are local optima, so they need not be the same one.
    assert own.net_benefit == pytest.approx(other.net_benefit, rel=2e-3)
    assert own.net_benefit > to.assign(problem).net_benefit


@pytest.mark.parametrize("seed", range(4))
def test_the_split_solves_the_linear_program(seed):
    problem = random_problem(seed).replace(classes=THREE)
    optimum = to.assign(problem, "so")
    assert value_spent(optimum) == pytest.approx(least_value_of_time(problem, optimum.flow))
    assert optimum.flow == pytest.approx(to.assign(random_problem(seed), "so").flow)


def test_the_split_has_the_reference_values(networks):
    halves = [to.TravellerClass("low", 0.5, share=0.5), to.TravellerClass("high", 1.5, share=0.5)]
    for case, classes, least in [
        ("nine-node", halves, 2107.2777),
        ("nine-node", THREE, 2060.2055),
        (networks / "SiouxFalls", THREE, 7_128_758.86),
        (networks / "Berlin-Friedrichshain", THREE, 667_770.26),
    ]:
        optimum = to.assign(to.load(case).replace(classes=classes), "so")
        assert value_spent(optimum) == pytest.approx(least, rel=3e-8)


def test_a_warm_start_may_have_other_classes():
    plain = to.load("nine-node")
    problem = plain.replace(classes=THREE)
    tolls = {"5-7": 4, "7-3": 2}
    warm = to.assign(problem, tolls=tolls, warm_start=to.assign(plain))
    assert warm.flow == pytest.approx(to.assign(problem, tolls=tolls).flow, abs=1e-6)


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim"])
def test_published_flows_under_a_continuous_value_of_time(networks, name):
    folder = networks / "value-of-time" / name
    problem = to.load(next(folder.glob("*_net.tntp")))
    everyone = to.TravellerClass("all", to.Uniform(0.1, 0.5), share=1)
    tolls = to.io.read_tolls(folder / "tolls.csv", problem.network)
    found = to.assign(problem.replace(classes=[everyone]), tolls=tolls, gap=1e-7)
    published = pd.read_csv(folder / "published-flows.txt", sep=r"\s+")["flow"]
    error = np.abs(found.flow - published).sum() / published.sum()
    assert error < 1e-4
    assert error < found.level_error  # so the error that is stated is no boast
