"""Times are in seconds, and every link runs at one unit of length a second."""

import networkx as nx
import numpy as np
import pytest

from toll_opt.design.loading import load
from toll_opt.errors import InputError, TooLargeError
from toll_opt.network.dynamic import (
    Conversion,
    DynamicDemand,
    DynamicNetwork,
    DynamicProblem,
    Quadratic,
    Triangular,
)
from toll_opt.oracles.conformance import check_oracle
from toll_opt.oracles.policies import FixedTolls, TimeOfDayTolls
from toll_opt.oracles.policies.delta import DeltaTolling
from toll_opt.oracles.vehicles import Green, VehicleOracle, webster_signals


def roads(links, rates, until=600, horizon=6000, relation=Triangular, **options):
    """`links` gives each `from-to` its time and capacity; `rates`, each pair's demand."""
    tails, heads = zip(*(link.split("-") for link in links), strict=True)
    time, capacity = np.array(list(links.values()), float).T
    network = DynamicNetwork(tails, heads, time, relation(1.0, capacity, 5 * capacity), **options)
    pairs = [pair.split("-") for pair in rates]
    demand = DynamicDemand(pairs, [0, until], [[rate] for rate in rates.values()])
    return DynamicProblem(network, demand, time_step=2, horizon=horizon, time_unit="s")


def run(problem, policy=None, signals=None, **options):
    outcome = VehicleOracle(problem, signals=signals, **options).evaluate(policy or FixedTolls())
    trips = outcome.detail["trips"]
    return trips.assign(arrival=trips["departure"] + trips["travel_time"]), outcome.detail["links"]


def rate(times, start, end):
    return times.between(start, end, inclusive="left").sum() / (end - start)


class Spy:
    """Charges nothing, and keeps what it sees."""

    needs = frozenset({"time", "flow", "density", "travel_time"})

    def start(self, links):
        self.seen = []
        return lambda observation: self.seen.append(observation) or np.zeros(len(links))


@pytest.fixture(scope="module")
def peak():
    conversion = Conversion(duration=20, demand_scale=30, capacity_scale=80, time_step=0.1)
    return VehicleOracle(conversion.apply(load("nine-node")))


def test_conformance(peak):
    check_oracle(peak, DeltaTolling(4, 0.01))


@pytest.mark.parametrize("capacity", [0.1, 3])
def test_a_lone_vehicle_takes_the_free_flow_time(capacity):
    trips, _ = run(roads({"a-b": (40, capacity), "b-c": (20, capacity)}, {"a-c": 0.002}))
    assert trips["travel_time"].between(60, 62).all()  # it waits for the next step to start


def test_a_link_of_no_whole_number_of_cells_is_right_on_average():
    _, links = run(roads({"a-b": (7, 2)}, {"a-b": 0.1}, until=5000))
    assert links["time"]["a-b"] == pytest.approx(7, rel=0.01)


@pytest.mark.parametrize("relation", [Triangular, Quadratic])
@pytest.mark.parametrize("capacity", [0.07, 0.5, 1.37])
def test_a_bottleneck_discharges_at_capacity_in_order(capacity, relation):
    links = {"a-b": (100, 4 * capacity), "b-c": (20, capacity)}
    trips, _ = run(roads(links, {"a-c": 2 * capacity}, until=2000, relation=relation))
    assert rate(trips["arrival"], 600, 3600) == pytest.approx(capacity, abs=1.5 / 3000)
    assert (trips["arrival"].round(6).diff().dropna() >= 0).all()


def test_delay_is_the_deterministic_queues():
    trips, _ = run(roads({"a-b": (100, 4), "b-c": (20, 1)}, {"a-c": 2}, until=1000))
    assert trips["travel_time"].mean() == pytest.approx(120 + 1000 * (2 - 1) / 2, rel=0.03)


def test_a_queue_has_the_density_of_the_congested_branch():
    spy = Spy()
    run(roads({"a-b": (100, 2), "b-c": (20, 0.5)}, {"a-c": 1.5}, until=2000), spy)
    steady = [seen for seen in spy.seen if 1500 <= seen.time < 2000]
    density = 10 - 0.5 / 0.25  # jam density − flow / wave speed
    assert np.mean([seen.density[0] for seen in steady]) == pytest.approx(density, rel=0.02)
    assert np.mean([seen.flow[0] for seen in steady]) == pytest.approx(0.5, rel=0.01)


def test_a_merge_shares_by_capacity():
    links = {"a-m": (20, 3), "b-m": (20, 1), "m-z": (20, 1)}
    trips, _ = run(roads(links, {"a-z": 2, "b-z": 1}, until=1000))
    rates = [rate(own["arrival"], 300, 2300) for _, own in trips.groupby("origin", observed=True)]
    assert rates == pytest.approx([0.75, 0.25], abs=0.02)


def test_a_blocked_turn_holds_up_the_other():
    links = {"a-d": (40, 2), "d-x": (20, 0.2), "d-y": (20, 2)}
    trips, _ = run(roads(links, {"a-x": 0.5, "a-y": 0.5}, until=2000))
    free = trips[trips["destination"] == "y"]
    assert rate(free["arrival"], 500, 4500) == pytest.approx(0.2, rel=0.06)


def test_a_signal_passes_capacity_times_green_and_nobody_on_red():
    problem = roads({"a-b": (20, 0.55)}, {"a-b": 0.5}, until=3000)
    trips, _ = run(problem, signals={"a-b": Green(cycle=60, start=10, duration=21)})
    arrival = trips["arrival"][trips["arrived"]].round(6)
    assert rate(arrival, 600, 4200) == pytest.approx(0.55 * 21 / 60, abs=1 / 3600)
    assert (arrival % 60).between(10, 31).all()


def test_signal_delay_is_near_websters():
    green, flow, capacity = 0.5, 0.3, 2.0
    problem = roads({"a-b": (40, capacity)}, {"a-b": flow}, until=5000)
    _, links = run(problem, signals={"a-b": Green(80, 0, 40)})
    uniform = 80 * (1 - green) ** 2 / (2 * (1 - flow / capacity))
    assert links["time"]["a-b"] - 40 == pytest.approx(uniform, rel=0.1)


def test_websters_timing():
    links = {"a-m": (20, 1), "b-m": (20, 1), "m-z": (20, 2)}
    signals = webster_signals(roads(links, {"a-z": 0.4, "b-z": 0.2}))
    cycle = (1.5 * 8 + 5) / (1 - 0.6)
    first = (cycle - 8) * 2 / 3
    assert {link: tuple(vars(green).values()) for link, green in signals.items()} == {
        "a-m": pytest.approx((cycle, 0, first)),
        "b-m": pytest.approx((cycle, first + 4, first / 2)),
    }


def test_only_those_who_value_time_enough_pay():
    links = {"a-z": (20, 9), "a-b": (30, 9), "b-z": (30, 9)}
    trips, _ = run(roads(links, {"a-z": 0.5}), FixedTolls({"a-z": 30}))
    assert ((trips["toll"] == 30) == (trips["value_of_time"] * 40 > 30)).all()
    assert 0.3 < (trips["toll"] > 0).mean() < 0.7


@pytest.mark.parametrize("seed", range(3))
def test_routes_cost_what_dijkstras_do(seed):
    random = np.random.default_rng(seed)
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 5).to_directed())
    times = {f"{a}-{b}": 2 * int(random.integers(1, 20)) for a, b in graph.edges}
    tolls = {link: random.uniform(0, 30) for link in times}
    pairs = dict.fromkeys(["0-24", "20-4", "13-10", "12-0"], 0.03)
    problem = roads({link: (time, 50) for link, time in times.items()}, pairs, no_through=["12"])
    trips, _ = run(problem, FixedTolls(tolls))
    for trip in trips.itertuples():

        def cost(a, b, _, trip=trip):
            closed = a == 12 and trip.origin != "12"
            return None if closed else tolls[f"{a}-{b}"] + trip.value_of_time * times[f"{a}-{b}"]

        least = nx.dijkstra_path_length(graph, int(trip.origin), int(trip.destination), cost)
        driven = trip.arrival - 2 * np.ceil(trip.departure / 2)
        assert trip.toll + trip.value_of_time * driven == pytest.approx(least)


def test_a_toll_that_starts_en_route_turns_vehicles_away():
    links = {"a-m": (1000, 2), "m-z": (20, 2), "m-b": (20, 2), "b-z": (20, 2)}
    trips, table = run(roads(links, {"a-z": 0.1}), TimeOfDayTolls([800], {"m-z": [1e9]}))
    assert table["entered"]["m-b"] == len(trips)


def test_vehicles_go_round_a_link_that_stays_full():
    links = {"a-m": (20, 1), "m-z": (10, 1), "m-b": (100, 1), "b-z": (100, 1)}
    problem, red = roads(links, {"a-z": 0.5}, horizon=2000), {"m-z": Green(9000, 8000, 10)}
    stuck, _ = run(problem, signals=red, patience_seconds=np.inf)
    assert not stuck["arrived"].any()
    assert stuck["arrival"].to_numpy() == pytest.approx(2000)
    trips, table = run(problem, signals=red)
    assert table["entered"]["m-z"] == pytest.approx(50, abs=1)  # its length × jam density
    assert trips["arrived"].sum() == table["diverted"]["m-z"] == 300 - table["entered"]["m-z"]
    last_in = trips[~trips["arrived"]]["departure"].max() + 20
    assert trips[trips["arrived"]]["arrival"].min() >= last_in + 96 + 200


def test_measured_time_is_the_mean_of_the_latest_to_leave():
    spy = Spy()
    trips, _ = run(roads({"a-b": (100, 1)}, {"a-b": 0.3}), spy, {"a-b": Green(60, 0, 30)}, latest=3)
    on_link = trips["arrival"] - 2 * np.ceil(trips["departure"] / 2)
    for seen in spy.seen[100:300:7]:
        latest = on_link[trips["arrival"] < seen.time - 1].tail(3)
        assert seen.travel_time[0] == pytest.approx(latest.mean())


def test_the_policy_is_asked_at_its_interval():
    spy = Spy()
    run(roads({"a-b": (20, 1)}, {"a-b": 0.1}), spy, update_seconds=30)
    assert [seen.time for seen in spy.seen[:3]] == [0, 30, 60]


def test_no_vehicle_or_toll_is_lost(peak):
    outcome = peak.evaluate(DeltaTolling(4, 0.01), seed=3)
    trips, links = outcome.detail["trips"], outcome.detail["links"]
    counts = trips.groupby(["origin", "destination"], observed=True).size()
    demand = dict(zip(peak.problem.demand.pairs, peak.problem.demand.trips, strict=True))
    assert counts.to_dict() == pytest.approx(demand, abs=1)
    assert outcome.throughput == 1000 == links["left"][links["to"].isin(["3", "4"])].sum()
    assert (links["entered"] == links["left"]).all()
    assert (links["toll"] * links["entered"]).sum() == pytest.approx(outcome.revenue)
    assert outcome.welfare != peak.evaluate(DeltaTolling(4, 0.01), seed=4).welfare


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signals": "actuated"}, "signals must be"),
        ({"signals": {"x-y": Green(60, 0, 30)}}, "no link 'x-y'"),
        ({"update_seconds": 0}, "update_seconds"),
        ({"patience_seconds": -1}, "patience_seconds"),
        ({"latest": 0}, "latest"),
        ({"policy": FixedTolls({"a-b": -1})}, "nonnegative"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        run(roads({"a-b": (20, 1)}, {"a-b": 0.1}), **options)


def test_a_static_problem_is_refused():
    with pytest.raises(InputError, match="Conversion"):
        VehicleOracle(load("nine-node"))


def test_trips_cross_a_city_with_zones_and_instant_connectors(networks):
    city = Conversion(duration=10, demand_scale=0.2, time_step=0.1, minutes_per_time_unit=0.05)
    oracle = VehicleOracle(city.apply(load(networks / "Berlin-Friedrichshain")))
    outcome = oracle.evaluate(DeltaTolling(4, 0.01))
    assert outcome.throughput == round(oracle.problem.demand.trips.sum())
    assert "made one step long" in outcome.notes[0]


def test_too_few_or_too_many_vehicles_are_refused():
    with pytest.raises(InputError, match="less than one vehicle"):
        VehicleOracle(roads({"a-b": (20, 1)}, {"a-b": 1e-5}))
    with pytest.raises(TooLargeError, match="vehicles"):
        VehicleOracle(roads({"a-b": (20, 1)}, {"a-b": 1e6}))
