"""Loading against kinematic-wave solutions. Roads run at 1 km/min; waves go back at a quarter."""

import numpy as np
import pytest

from toll_opt.errors import TooLargeError
from toll_opt.network.dynamic import (
    DynamicDemand,
    DynamicNetwork,
    DynamicProblem,
    Quadratic,
    Smulders,
    Trapezoidal,
    Triangular,
)
from toll_opt.oracles.dynamic import DynamicEquilibrium
from toll_opt.oracles.policies import FixedTolls


def roads(capacities, length=2.0):
    tails, heads = zip(*capacities, strict=True)
    capacity = np.array(list(capacities.values()), float)
    return DynamicNetwork(tails, heads, length, Triangular(1, capacity, 5 * capacity))


def run(network, rates, times=(0, 60), loader="cell-transmission", **settings):
    demand = DynamicDemand(rates, times, [np.atleast_1d(rate) for rate in rates.values()])
    problem = DynamicProblem(network, demand, **{"time_step": 0.1, "horizon": 400, **settings})
    return DynamicEquilibrium(problem, loader).evaluate(FixedTolls())


def inflow_at(outcome, time):
    return outcome.detail["inflow"].loc[time].to_dict()


def test_a_steady_flow_takes_the_time_of_its_density():
    network = DynamicNetwork("a", "b", 1.2, Quadratic(0.96, 26.88, 160))
    density = 56 * (1 - np.sqrt(1 - 20 / 26.88))
    time = run(network, {"ab": 20}, time_step=0.05).detail["travel_time"].loc[30, "a-b"]
    assert 1.2 * density / 20 == pytest.approx(1.660118, abs=1e-6)
    assert time == pytest.approx(1.660118, abs=2e-5)


def test_a_bottleneck_delays_as_a_point_queue_does():
    outcome = run(roads({"ab": 30, "bc": 10}), {"ac": 25}, times=(0, 20))
    queueing = 500 * (500 / 10 - 20) / 2
    assert outcome.total_travel_time == pytest.approx(500 * 4 + queueing, rel=1e-4)
    assert outcome.throughput == pytest.approx(500)


@pytest.mark.parametrize(
    ("relation", "arriving", "queued"),
    [
        (Triangular(1, [30, 10], 150), 25, 150 - 10 / 0.25),
        (Trapezoidal(1, [30, 10], 150, 0.5), 25, 150 - 10 / 0.5),
    ],
)
def test_a_queue_spills_back_at_the_shock_speed(relation, arriving, queued):
    outcome = run(DynamicNetwork("ab", "bc", 4.0, relation), {"ac": 25})
    shock_speed = (25 - 10) / (queued - arriving)
    inflow = outcome.detail["inflow"]["a-b"]
    assert inflow.index[inflow < 17.5][0] == pytest.approx(4 + 4 / shock_speed, abs=0.3)
    assert outcome.detail["density"].loc[55, "a-b"] == pytest.approx(queued)
    waiting = outcome.detail["origin_queue"].loc[55, "a-b"]
    assert waiting == pytest.approx(25 * 55 - 4 * queued - 10 * (55 - 4))


def test_a_queue_on_a_quadratic_road_has_the_congested_branchs_density():
    outcome = run(DynamicNetwork("ab", "bc", 1.0, Quadratic(1, [30, 10], 160)), {"ac": 25})
    expected = 60 + 100 * np.sqrt(1 - 10 / 30)
    assert outcome.detail["density"].loc[55, "a-b"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("second", "expected"), [(15, (20, 10)), (6, (24, 6))])
def test_a_merge_is_shared_by_capacity_and_nothing_is_wasted(second, expected):
    outcome = run(roads({"am": 40, "bm": 20, "mc": 30}), {"ac": 35, "bc": second})
    flow = inflow_at(outcome, 55)
    assert (flow["a-m"], flow["b-m"]) == pytest.approx(expected)


def test_a_blocked_exit_holds_back_the_open_one():
    flow = inflow_at(run(roads({"am": 40, "mb": 5, "mc": 40}), {"ab": 10, "ac": 20}), 30)
    assert (flow["m-b"], flow["m-c"]) == pytest.approx((5, 10))


def test_room_that_a_blocked_approach_cannot_use_goes_to_the_other():
    network = roads({"am": 40, "bm": 40, "mc": 30, "md": 4})
    flow = inflow_at(run(network, {"ac": 15, "ad": 15, "bc": 35}), 55)
    assert flow == pytest.approx({"a-m": 8, "b-m": 26, "m-c": 30, "m-d": 4})


def test_vehicles_leave_a_queue_in_the_order_they_came():
    network = roads({"am": 30, "mn": 10, "nb": 30, "nc": 30})
    flow = run(network, {"ab": [20, 0], "ac": [0, 20]}, times=(0, 10, 20)).detail["inflow"]
    assert flow.loc[4:23, "n-b"].to_numpy() == pytest.approx(10, abs=0.05)
    assert flow.loc[26:43, "n-c"].to_numpy() == pytest.approx(10, abs=0.05)
    assert flow.loc[:23, "n-c"].sum() < 0.01 * flow["n-c"].sum()


@pytest.mark.parametrize("loader", ["cell-transmission", "whole-link"])
def test_every_vehicle_crosses_just_the_links_of_its_path(loader):
    network = roads({"ab": 30, "bc": 12, "cd": 30, "eb": 20, "cf": 6}, length=[2, 1.37, 0.9, 3, 1])
    rates = {"ad": [9, 2], "af": [1, 8], "ed": [5, 5], "ec": [0, 3], "bf": [2, 0]}
    outcome = run(network, rates, times=(0, 10, 20), loader=loader)
    expected = [200, 350, 210, 130, 110]
    assert outcome.detail["links"]["vehicles"].tolist() == pytest.approx(expected)
    present = outcome.detail["density"] @ network.length + outcome.detail["origin_queue"].sum(
        axis=1
    )
    assert outcome.total_travel_time == pytest.approx(present.sum() * 0.1, rel=0.01)


def test_whole_link_times_follow_smulders_speed():
    network = DynamicNetwork("a", "b", 10, Smulders(120, 2000, 150, 80, 10))
    detail = run(network, {"ab": 4000}, (0, 1), "whole-link", time_step=0.002, horizon=4).detail
    density, speed = detail["density"]["a-b"], 10 / detail["travel_time"]["a-b"]
    rising = slice(0, density.argmax())
    found = np.interp([12.5, 50, 100, 200], density.iloc[rising], speed.iloc[rising])
    assert found == pytest.approx([100, 38, 17, 10], rel=1e-3)


@pytest.mark.parametrize("loader", ["cell-transmission", "whole-link"])
def test_a_short_horizon_is_reported(loader):
    outcome = run(roads({"ab": 30}), {"ab": 10}, loader=loader, horizon=60)
    assert not outcome.converged
    assert outcome.throughput == pytest.approx(580)
    assert "20 vehicles have not arrived" in outcome.notes[0]
    assert "Lengthen the horizon" in outcome.notes[0]


def test_gridlock_is_reported_with_its_links():
    ring = roads(dict.fromkeys(["ab", "bc", "cd", "da"], 30), length=0.5)
    outcome = run(ring, dict.fromkeys(["ad", "ba", "cb", "dc"], 25))
    assert not outcome.converged
    assert outcome.notes[0].startswith("Gridlock on links a-b, b-c, c-d, d-a")
    assert outcome.throughput < 600
    assert np.isfinite(outcome.total_travel_time)


@pytest.mark.parametrize("loader", ["cell-transmission", "whole-link"])
@pytest.mark.parametrize("lengths", [[0, 2, 0], [0.03, 2, 0.07], [0.02, 0.05, 0.01]])
def test_connectors_and_short_links_keep_their_free_flow_time(loader, lengths):
    network = roads({"ab": 30, "bc": 30, "cd": 30}, length=lengths)
    outcome = run(network, {"ad": 10}, loader=loader)
    assert outcome.total_travel_time == pytest.approx(600 * sum(lengths), rel=1e-3)
    assert not outcome.notes


@pytest.mark.parametrize("length", [0, 0.04])
def test_a_short_link_keeps_its_capacity(length):
    network = roads({"ab": 30, "bc": 10, "cd": 30}, length=[2, length, 1])
    outcome = run(network, {"ad": 25}, times=(0, 20))
    queueing = 500 * (500 / 10 - 20) / 2
    assert outcome.total_travel_time == pytest.approx(500 * (3 + length) + queueing, rel=3e-3)


def test_a_loading_too_large_for_memory_is_refused():
    with pytest.raises(TooLargeError, match="Lengthen the time step"):
        run(roads({"ab": 30}), {"ab": 10}, horizon=1e9)
