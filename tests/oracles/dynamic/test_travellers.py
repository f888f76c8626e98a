"""Classes, and the choice of departure time, against closed forms."""

import numpy as np
import pytest

import toll_opt as to
from toll_opt.errors import InputError
from toll_opt.network.classes import TravellerClass
from toll_opt.network.delay import Preloaded
from toll_opt.network.dynamic import (
    Conversion,
    DynamicDemand,
    DynamicNetwork,
    DynamicProblem,
    ScheduleDelay,
    Triangular,
)
from toll_opt.network.values_of_time import Uniform
from toll_opt.oracles.dynamic import DepartureChoice, Deterministic, DynamicEquilibrium, Logit
from toll_opt.oracles.policies import FixedTolls, TimeOfDayTolls
from toll_opt.oracles.vehicles import VehicleOracle

# Vickrey's bottleneck: 3,000 travellers, 50 a minute, α = 1, β = 0.5 and γ = 2, so δ = 0.4.
VICKREY = 0.4 * 3000**2 / 50
STEP = 0.5


def parallel(lengths, capacity=100.0, rate=20.0, end=30, **settings):
    relation = Triangular(1, capacity, 5 * np.asarray(capacity))
    count = len(lengths)
    network = DynamicNetwork("o" * count, "d" * count, lengths, relation, links="xyz"[:count])
    demand = DynamicDemand([("o", "d")], [0, end], rate)
    return DynamicProblem(network, demand, time_step=STEP, horizon=300, **settings)


def commute(capacities, **settings):
    delay = ScheduleDelay(0.5, 2, (80, 80))
    problem = parallel([2] * len(capacities), capacities, 25, 120, schedule_delay=delay, **settings)
    return DynamicEquilibrium(problem, departure=DepartureChoice(10))


def congestion_cost(outcome):
    paths = outcome.detail["paths"]
    return paths["travel_time"].sum() - 3000 * 2 + paths["schedule_delay"].sum()


@pytest.mark.parametrize("capacities", [[50], [20, 30]])
def test_vickreys_peak(capacities):
    outcome = commute(capacities).evaluate(FixedTolls())
    assert outcome.converged
    assert congestion_cost(outcome) == pytest.approx(VICKREY, rel=0.02)
    assert outcome.detail["paths"]["schedule_delay"].sum() == pytest.approx(VICKREY / 2, rel=0.02)
    rate = outcome.detail["departures"]["vehicles"] / STEP
    assert rate.loc[36:50].mean() == pytest.approx(50 / (1 - 0.5), rel=0.02)
    assert rate.loc[60:85].mean() == pytest.approx(50 / (1 + 2), rel=0.02)


def test_vickreys_toll_turns_the_queue_into_revenue():
    # A step charges the toll of its start, so the schedule runs half a step ahead.
    toll = TimeOfDayTolls(np.array([30, 78, 90]) - STEP / 2, {"x": [0, 24, 0]}, interpolate=True)
    outcome = commute([50]).evaluate(toll)
    assert outcome.converged
    assert congestion_cost(outcome) == pytest.approx(VICKREY / 2, rel=0.02)
    assert outcome.revenue == pytest.approx(VICKREY / 2, rel=0.02)


def test_those_who_mind_a_queue_least_travel_at_its_height():
    """With one β and γ, the class with the higher α takes the two ends of the peak."""
    classes = [TravellerClass("low", 1.0, share=0.5), TravellerClass("high", 2.0, share=0.5)]
    outcome = commute([50], classes=classes).evaluate(FixedTolls())
    waiting = outcome.detail["classes"]["travel_time"] / 1500 - 2
    # Each fills 30 minutes of the peak, over which its queue grows by δ·30 / α.
    assert waiting["high"] == pytest.approx(6 / 2, abs=0.3)
    assert waiting["low"] == pytest.approx(6 + 12 / 2, abs=0.3)


def test_without_congestion_departures_follow_logit():
    oracle = DynamicEquilibrium(
        parallel([2], end=10), choice=Logit(1.0, gap=1e-8), departure=DepartureChoice(0.4), period=5
    )
    outcome = oracle.evaluate(TimeOfDayTolls([0, 5], {"x": [0, 3]}))
    late = 200 / (1 + np.exp(0.4 * 3))
    assert outcome.detail["departures"]["vehicles"].tolist() == pytest.approx([200 - late, late])
    logsum = np.log((1 + np.exp(-0.4 * 3)) / 2) / 0.4
    assert outcome.welfare == pytest.approx(200 * (logsum - 2) + 3 * late)


def test_each_class_weighs_the_toll_in_its_own_way():
    classes = [
        TravellerClass("hurried", 2.0, share=0.3),
        TravellerClass("thrifty", 0.5, share=0.4),
        TravellerClass("exempt", 0.5, share=0.1, toll_factor=0, occupancy=3),
        TravellerClass("lorry", 9.0, share=0.2, banned=["x"]),
    ]
    outcome = DynamicEquilibrium(parallel([2, 5], classes=classes)).evaluate(FixedTolls({"x": 3}))
    table = outcome.detail["classes"]
    assert (table["travel_time"] / table["vehicles"]).tolist() == pytest.approx([2, 5, 2, 5], 0.01)
    assert table["revenue"].tolist() == pytest.approx([540, 0, 0, 0], abs=3)
    assert table["people"]["exempt"] == pytest.approx(180)


def test_a_spread_of_values_splits_at_the_toll_over_the_time_saved():
    spread = [TravellerClass("all", Uniform(0.5, 2.5, levels=8), share=1.0)]
    oracle = DynamicEquilibrium(parallel([2, 5], classes=spread), choice=Deterministic(1e-4))
    outcome = oracle.evaluate(FixedTolls({"x": 3}))
    assert outcome.detail["links"]["vehicles"].tolist() == pytest.approx([450, 150], abs=5)


def test_a_lorry_takes_the_room_of_its_cars():
    lorries = [TravellerClass("lorry", 1.0, share=1.0, pce=2.5)]
    outcome = DynamicEquilibrium(parallel([2], 10, 10, 20, classes=lorries)).evaluate(FixedTolls())
    assert outcome.total_travel_time == pytest.approx(200 * (2 + (500 / 10 - 20) / 2), rel=1e-3)
    assert outcome.throughput == pytest.approx(200)


def test_a_conversion_carries_classes_and_closed_links():
    roads = to.Network(
        "ooo", "ddd", to.BPR([0.1, 0.2, 0.01], 6000), links="xyz", length=[1, 2, 3],
        distance_weight=0.01, existing_toll=[3, 0, 0], toll_weight=1,
    )  # fmt: skip
    classes = [
        TravellerClass("car", 12.0, share=1.0),
        TravellerClass("van", 60.0, demand=to.FixedDemand([("o", "d")], 100)),
    ]
    static = to.Problem(roads, to.FixedDemand([("o", "d")], 400), classes=classes, closed=["z"])
    problem = Conversion(duration=30, minutes_per_time_unit=60).apply(static)
    outcome = DynamicEquilibrium(problem).evaluate(FixedTolls())
    assert outcome.detail["links"]["vehicles"].tolist() == pytest.approx([50, 200, 0], abs=1)
    costs = [200 * 12 * 0.22, 50 * (60 * 0.11 + 3)]
    assert outcome.detail["classes"]["cost"].tolist() == pytest.approx(costs, rel=5e-3)
    with pytest.raises(InputError, match="classes, closed"):
        VehicleOracle(problem)


def test_what_cannot_be_honoured_is_named():
    with pytest.raises(InputError, match="class 'lorry' no route"):
        parallel([2], classes=[TravellerClass("lorry", 1.0, share=1.0, banned=["x"])])
    with pytest.raises(InputError, match="don't add up"):
        parallel([2], classes=[TravellerClass("a", 1.0, demand=to.FixedDemand([("o", "d")], 5))])
    with pytest.raises(InputError, match="Leave out the problem's"):
        parallel([2], classes=[TravellerClass("a", 1.0, share=1.0)], value_of_time=2)
    with pytest.raises(InputError, match="DepartureChoice"):
        DynamicEquilibrium(parallel([2]), departure=3)
    nine = to.load("nine-node")
    loaded = nine.network.replace(delay=Preloaded(nine.network.delay, 2.0))
    with pytest.raises(InputError, match="have a preload"):
        Conversion().apply(nine.replace(network=loaded))


def test_a_class_pays_its_own_existing_toll():
    classes = [
        TravellerClass("visitor", 1.0, share=0.25, existing_tolls={"x": 4}),
        TravellerClass("resident", 1.0, share=0.75),
    ]
    outcome = DynamicEquilibrium(parallel([2, 5], classes=classes)).evaluate(FixedTolls())
    assert outcome.detail["links"]["vehicles"].tolist() == pytest.approx([450, 150], abs=3)
