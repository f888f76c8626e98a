import numpy as np
import pytest

from toll_opt.cases import sharon
from toll_opt.design.loading import load
from toll_opt.errors import InputError
from toll_opt.network import BPR, Network
from toll_opt.oracles.conformance import check_oracle
from toll_opt.oracles.day_to_day import DayToDayOracle
from toll_opt.oracles.interface import Observation
from toll_opt.oracles.policies.delta import DeltaController, DeltaTolling
from toll_opt.solvers.engine.assign import assign


@pytest.fixture(scope="module")
def problem():
    return load("nine-node")


@pytest.fixture(scope="module")
def optimum(problem):
    return assign(problem, "so")


def days_from(problem, tolls, smoothing, count):
    """Each day's equilibrium, under Δ-tolling at β = 4 that starts from these tolls."""
    network = problem.network
    fresh = DeltaTolling(4, smoothing).start(network.links, network.delay.free_flow_time)
    controller = DeltaController.restore(fresh.state() | {"tolls": list(tolls)})
    days = []
    for day in range(count):
        days.append(assign(problem, tolls=controller.tolls))
        controller(Observation(day, travel_time=days[-1].time))
    return days


def test_conformance(problem):
    check_oracle(DayToDayOracle(problem, tolerance=1e-3), DeltaTolling(4))


def test_proposition_1_the_target_is_the_marginal_cost_toll(problem):
    delay = problem.network.delay
    flow = np.random.default_rng(0).uniform(1, 60, delay.capacity.size)
    controller = DeltaTolling(4, 1).start(problem.network.links, delay.free_flow_time)
    slope = (delay.time(flow + 1e-4) - delay.time(flow - 1e-4)) / 2e-4
    tolls = controller(Observation(travel_time=delay.time(flow)))
    assert tolls == pytest.approx(flow * slope, rel=1e-5)


def test_proposition_2_steady_tolls_give_the_optimum_and_keep_it(problem, optimum):
    outcome = DayToDayOracle(problem, tolerance=1e-9).evaluate(DeltaTolling(4, 0.1))
    assert outcome.converged
    for day in days_from(problem, outcome.detail["links"]["toll"], 0.1, 5):
        assert day.flow == pytest.approx(optimum.flow, abs=1e-4)


def test_proposition_3_optimal_flows_stay_while_the_tolls_move(problem, optimum):
    # A constant on every link out of an origin changes no route.
    network = problem.network
    marginal = network.delay.externality(optimum.flow)
    days = days_from(problem, marginal + 10 * (network.tail == network.node_index["1"]), 0.2, 6)
    for day in days:
        assert day.flow == pytest.approx(optimum.flow, abs=1e-5)
    assert np.abs(days[-1].tolls - marginal).max() == pytest.approx(10 * 0.8**5, rel=1e-4)


@pytest.mark.parametrize("beta", [1, 2.5])
def test_the_steady_state_is_an_equilibrium_with_steeper_delay(problem, beta):
    network, delay = problem.network, problem.network.delay
    nodes = np.array(network.nodes)
    steeper = BPR(delay.free_flow_time, delay.capacity, delay.b * (1 + beta), delay.power)
    twin = problem.replace(network=Network(nodes[network.tail], nodes[network.head], steeper))
    outcome = DayToDayOracle(problem, tolerance=1e-8).evaluate(DeltaTolling(beta, 0.1))
    assert outcome.detail["links"]["flow"].to_numpy() == pytest.approx(assign(twin).flow, abs=1e-4)


def test_appendix_a_oscillates_unless_smoothed():
    oracle = DayToDayOracle(sharon.two_links(), days=60)
    jumpy = oracle.evaluate(DeltaTolling(1, 1))
    assert not jumpy.converged
    assert "no steady state" in jumpy.notes[0]
    assert jumpy.detail["days"]["toll_change"].to_numpy() == pytest.approx(1, abs=1e-6)
    assert jumpy.detail["days"]["total_travel_time"].to_numpy() == pytest.approx(1, abs=1e-6)
    smooth = oracle.evaluate(DeltaTolling(1, 0.3))
    assert smooth.converged
    assert smooth.total_travel_time == pytest.approx(0.75, abs=1e-6)


def test_tolls_that_creep_are_no_steady_state(problem):
    assert not DayToDayOracle(problem, days=20).evaluate(DeltaTolling(4, 1e-8)).converged


def test_elastic_demand_reaches_the_best_net_benefit():
    elastic = load("nine-node-ed")
    outcome = DayToDayOracle(elastic).evaluate(DeltaTolling(4, 0.2))
    assert outcome.welfare == pytest.approx(assign(elastic, "so").net_benefit, rel=1e-7)


def test_sioux_falls_gives_the_five_published_averages(networks):
    oracle = DayToDayOracle(load(networks / "SiouxFalls"))
    for beta, minutes in sharon.DAY_TO_DAY_MINUTES.items():
        outcome = oracle.evaluate(DeltaTolling(beta))
        assert outcome.converged
        assert round(outcome.total_travel_time / outcome.throughput, 2) == minutes


@pytest.mark.parametrize("options", [{"days": 0}, {"days": 2.5}, {"tolerance": -1}])
def test_bad_options_are_named(problem, options):
    with pytest.raises(InputError, match=next(iter(options))):
        DayToDayOracle(problem, **options)
