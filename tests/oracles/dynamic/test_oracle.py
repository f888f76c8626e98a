import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from toll_opt.errors import InputError
from toll_opt.io import load
from toll_opt.network.dynamic import (
    Conversion,
    DynamicDemand,
    DynamicNetwork,
    DynamicProblem,
    ScheduleDelay,
    Triangular,
)
from toll_opt.network.paths import least_costs
from toll_opt.oracles.conformance import check_oracle
from toll_opt.oracles.dynamic import (
    DensityTolls,
    Deterministic,
    DynamicEquilibrium,
    FixedPathTolls,
    Logit,
    RuleTolls,
)
from toll_opt.oracles.policies import FixedTolls, TimeOfDayTolls

LOADERS = ["cell-transmission", "whole-link"]
NINE_NODE = Conversion(duration=20, profile=(0.6, 0.9), flow_period=1, time_step=1, horizon=200)


def parallel(lengths, capacity=100.0, rate=20.0, **settings):
    relation = Triangular(1, capacity, 5 * np.asarray(capacity))
    count = len(lengths)
    network = DynamicNetwork("o" * count, "d" * count, lengths, relation, links="xyz"[:count])
    demand = DynamicDemand([("o", "d")], [0, 30], rate)
    return DynamicProblem(network, demand, time_step=0.25, horizon=100, **settings)


def vehicles(outcome):
    return outcome.detail["links"]["vehicles"].tolist()


def test_a_queue_grows_until_the_longer_road_is_as_quick():
    oracle = DynamicEquilibrium(parallel([2, 7], capacity=[10, 100]), choice=Deterministic(1e-4))
    outcome = oracle.evaluate(FixedTolls())
    # All take x for 5 minutes, as its wait rises to 5. Then half take each, in 7.
    assert outcome.total_travel_time == pytest.approx(100 * 4.5 + 500 * 7, rel=1e-3)
    assert vehicles(outcome) == pytest.approx([350, 250], abs=2)
    tolled = oracle.evaluate(FixedTolls({"x": 4}), warm_start=outcome)
    assert tolled.total_travel_time == pytest.approx(20 * 2.5 + 290 * 3 + 290 * 7, rel=2e-3)
    assert tolled.revenue == pytest.approx(4 * 310, rel=5e-3)


@pytest.mark.parametrize("loader", LOADERS)
def test_logit_shares_weigh_time_tolls_and_lateness(loader):
    problem = parallel([2, 3, 5], value_of_time=2, schedule_delay=ScheduleDelay(0, 0.5, (0, 0)))
    policy = FixedPathTolls({"y": 1.0}, links=FixedTolls({"x": 3.0}))
    outcome = DynamicEquilibrium(problem, loader, Logit(0.3, gap=1e-9)).evaluate(policy)
    time = np.array([2, 3, 5])
    weight = np.exp(-0.3 * (2.5 * time + [3, 1, 0]))
    expected = 600 * weight / weight.sum()
    assert vehicles(outcome) == pytest.approx(expected)
    assert outcome.revenue == pytest.approx(expected @ [3, 1, 0])
    assert outcome.welfare == pytest.approx(-(2.5 * expected @ time + 0.5 * 600 * 15))


def test_a_toll_is_paid_at_the_time_of_entry():
    network = DynamicNetwork("omo", "mdd", [10, 1, 13], Triangular(1, 100, 500))
    problem = parallel([1]).replace(network=network)
    oracle = DynamicEquilibrium(problem, choice=Deterministic(1e-9))
    outcome = oracle.evaluate(TimeOfDayTolls([20, 25], {"m-d": [5, 1]}))
    assert vehicles(outcome) == pytest.approx([500, 500, 100])
    assert outcome.detail["inflow"].loc[10:14.75, "o-d"].to_numpy() == pytest.approx(20)
    assert outcome.revenue == pytest.approx(300)


def test_a_path_toll_or_subsidy_uncovers_the_next_best_path():
    network = DynamicNetwork("oomm", "mmdd", [1, 2, 1, 4], Triangular(1, 100, 500), links="abcd")
    oracle = DynamicEquilibrium(parallel([1]).replace(network=network))
    for tolls, used in [
        ({"a > c": 9}, "b > c"),
        ({"a > c": 9, "b > c": 1}, "b > c"),
        ({"a > c": 9, "b > c": 9}, "a > d"),
        ({"b > d": -5}, "b > d"),
    ]:
        paths = oracle.evaluate(FixedPathTolls(tolls)).detail["paths"]
        assert paths["vehicles"][used] == pytest.approx(600)


def test_paths_keep_out_of_closed_nodes():
    network = DynamicNetwork("ozo", "zdd", [1, 1, 9], Triangular(1, 100, 500), no_through="z")
    outcome = DynamicEquilibrium(parallel([1]).replace(network=network)).evaluate(FixedTolls())
    assert vehicles(outcome) == pytest.approx([0, 0, 600])


@pytest.fixture(scope="module")
def nine_node():
    return NINE_NODE.apply(load("nine-node"))


@pytest.mark.parametrize("loader", LOADERS)
def test_the_gap_holds_against_every_simple_path(nine_node, loader):
    """With all paths given, nothing is left to generate; the two must agree."""
    graph = nx.DiGraph([tuple(link.split("-")) for link in nine_node.network.links])
    walks = [walk for pair in nine_node.demand.pairs for walk in nx.all_simple_paths(graph, *pair)]
    paths = {"".join(w): [f"{a}-{b}" for a, b in itertools.pairwise(w)] for w in walks}
    policy = TimeOfDayTolls([0, 15], {"5-7": [1, 4]}, interpolate=True)
    oracle = DynamicEquilibrium(nine_node, loader)
    generated = oracle.evaluate(policy)
    routes, share = generated.state.start
    listed = replace(oracle, problem=nine_node.replace(paths=paths), max_loadings=1)
    state = listed.evaluate(policy).state
    every = state.start.routes
    start = state.start._replace(share=every.carried(share, routes))
    again = listed.evaluate(
        policy, warm_start=replace(generated, state=state._replace(start=start))
    )
    assert generated.converged
    assert 4 < len(routes) < len(every)
    assert again.gap == pytest.approx(generated.gap, rel=0.02)


@pytest.mark.parametrize("loader", LOADERS)
@pytest.mark.parametrize("choice", [Deterministic(), Logit(0.5, gap=1e-8)])
@pytest.mark.parametrize(
    "policy",
    [
        FixedPathTolls({"2-5 > 5-7 > 7-3": 3.0}),
        TimeOfDayTolls([0, 15], {"5-7": [1, 3]}),
        DensityTolls({"5-7": 1.0}, {"5-7": 0.05}, upper=5),
    ],
)
def test_every_pairing_conforms(nine_node, loader, choice, policy):
    problem = nine_node
    if loader == "whole-link" and isinstance(choice, Deterministic):
        # Overloaded whole links have many deterministic equilibria, so the start would matter.
        problem = replace(NINE_NODE, demand_scale=0.6, relation="smulders").apply(load("nine-node"))
    tolerance = 0.02 if isinstance(choice, Deterministic) else 1e-6
    outcome = check_oracle(DynamicEquilibrium(problem, loader, choice), policy, tolerance=tolerance)
    assert outcome.throughput == pytest.approx(problem.demand.trips.sum())
    assert outcome.revenue > 0


def test_a_rule_sees_only_the_past_and_matches_the_affine_policy(nine_node):
    oracle, seen = DynamicEquilibrium(nine_node, choice=Logit(0.5)), []

    def rule(now):
        seen.append((now.time, now.flow[0], now.travel_time[0]))
        return np.minimum(1 + 0.05 * now.density, 2)

    own = oracle.evaluate(RuleTolls(["5-7"], rule))
    affine = oracle.evaluate(DensityTolls({"5-7": 1.0}, {"5-7": 0.05}, upper=2))
    assert own.revenue == pytest.approx(affine.revenue)
    inflow, time = own.detail["inflow"]["5-7"], own.detail["travel_time"]["5-7"]
    for now, flow, latest in seen[-len(inflow) :][12:]:
        assert flow == inflow[round(now) - 1]
        assert latest == time[time.index + 0.5 + time < now].iloc[-1]


def test_a_warm_start_saves_loadings_and_a_foreign_one_is_ignored(nine_node):
    oracle = DynamicEquilibrium(nine_node)
    done, hasty = oracle.evaluate(FixedTolls()), replace(oracle, max_loadings=2)
    assert hasty.evaluate(FixedTolls(), warm_start=done).converged
    foreign = DynamicEquilibrium(parallel([1, 2])).evaluate(FixedTolls())
    cold = hasty.evaluate(FixedTolls(), warm_start=foreign)
    assert not cold.converged
    assert "after 2 loadings" in cold.notes[0]


def test_ctrl_c_returns_the_best_point_so_far(nine_node):
    calls = itertools.count()

    def rule(_):
        if next(calls) == 600:
            raise KeyboardInterrupt
        return 0.0

    stopped = DynamicEquilibrium(nine_node).evaluate(RuleTolls(["5-7"], rule))
    first = DynamicEquilibrium(nine_node, max_loadings=1).evaluate(FixedTolls())
    assert not stopped.converged
    assert stopped.gap < first.gap


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (FixedPathTolls({"slow": 1}), "no path 'slow'"),
        (FixedPathTolls({"y": 1}), "no path 'y'"),
        (FixedPathTolls({"fast": 1, "x": 2}), "two names"),
        (DensityTolls({"w": 1}, {}), "no link 'w'"),
        (RuleTolls(["x"], lambda _: np.nan), "must be finite"),
        (RuleTolls(["x"], lambda _: [1, 2]), "one number"),
    ],
)
def test_a_bad_policy_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        DynamicEquilibrium(parallel([1, 2], paths={"fast": ["x"]})).evaluate(policy)


@pytest.mark.parametrize(
    "settings", [{"loader": "cells"}, {"choice": "logit"}, {"period": -1}, {"max_loadings": 0}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError):
        DynamicEquilibrium(parallel([1]), **settings)


def test_congested_sioux_falls_reaches_its_gap(networks):
    peak = Conversion(duration=40, demand_scale=0.45, time_step=1)
    oracle = DynamicEquilibrium(peak.apply(load(networks / "SiouxFalls")), period=4)
    outcome = oracle.evaluate(FixedTolls())
    assert outcome.converged
    assert outcome.throughput == pytest.approx(360_600 * 0.45 * 40 / 60)
    assert outcome.total_travel_time / outcome.throughput > 1.2 * 8.81  # the mean at free flow


@pytest.mark.parametrize(("name", "unit"), [("Berlin-Friedrichshain", 1 / 60), ("Anaheim", 1)])
def test_light_traffic_takes_its_free_flow_time(networks, name, unit):
    static = load(networks / name)
    light = Conversion(duration=10, demand_scale=0.01, minutes_per_time_unit=unit).apply(static)
    network = static.network
    ends = static.pair_origin, static.pair_destination
    minutes = unit * least_costs(network, network.delay.free_flow_time, *ends)
    outcome = DynamicEquilibrium(light, period=10).evaluate(FixedTolls())
    mean = np.average(minutes, weights=static.demand.trips)
    assert outcome.total_travel_time / outcome.throughput == pytest.approx(mean, rel=0.01)
