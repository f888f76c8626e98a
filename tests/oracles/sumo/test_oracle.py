import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from toll_opt.errors import InputError
from toll_opt.oracles.conformance import check_oracle
from toll_opt.oracles.policies import FixedTolls
from toll_opt.oracles.policies.delta import DeltaTolling
from toll_opt.oracles.sumo import SumoOracle, process
from toll_opt.solvers.search.fingerprint import fingerprint

STRAIGHT = "W1-r1c1 r1c1-r1c2 r1c2-E1"


@pytest.fixture
def own(grid, tmp_path):
    """Makes an oracle from the grid's network and a file with these routes."""

    def make(routes, **settings):
        path = tmp_path / "own.rou.xml"
        path.write_text(f"<routes>{routes}</routes>")
        return SumoOracle(grid.with_name("scenario.net.xml"), path, **settings)

    return make


def test_conforms_and_prints_nothing(grid, capfd):
    assert check_oracle(SumoOracle(grid, options=["--verbose"]), DeltaTolling(4, 0.1)).revenue > 0
    assert capfd.readouterr() == ("", "")


def test_times_and_tolls_agree_with_sumos_own_records(grid, tmp_path):
    info, driven = tmp_path / "info.xml", tmp_path / "driven.xml"
    options = ["--tripinfo-output", info, "--vehroute-output", driven, "--precision", "3"]
    oracle = SumoOracle(grid, options=[*options, "--vehroute-output.last-route"])
    tolls = {link: 3.0 * i for i, link in enumerate(oracle.links)}
    outcome = oracle.evaluate(FixedTolls(tolls))
    trips = outcome.detail["trips"].set_index("vehicle")
    theirs = pd.read_xml(info, parser="etree", dtype={"id": str}).set_index("id").loc[trips.index]
    assert len(trips) == info.read_text().count("<tripinfo ") == outcome.throughput > 80
    np.testing.assert_allclose(trips.travel_time, theirs.duration + theirs.departDelay, atol=2e-3)
    names = pd.read_xml(driven, parser="etree", dtype={"id": str}).id
    routes = pd.read_xml(driven, xpath=".//route", parser="etree").edges.str.split()
    assert trips.toll[names].tolist() == [sum(tolls[edge] for edge in route) for route in routes]
    timed = pd.Series([edge for route in routes for edge in route[1:-1]]).value_counts()
    assert outcome.detail["links"].query("vehicles > 0").vehicles.to_dict() == timed.to_dict()


def test_threads_and_processes_give_the_same_run(grid):
    oracle, policy = SumoOracle(grid), DeltaTolling(4, 0.1)
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, spawn) as processes:
        jobs = [(threads, 1), (threads, 1), (processes, 1), (threads, 2)]
        runs = [pool.submit(oracle.evaluate, policy, seed=seed) for pool, seed in jobs]
        first, second, third, other = (run.result().detail["trips"] for run in runs)
    assert first.equals(second)
    assert first.equals(third)
    assert not first.equals(other)


def test_drivers_pay_or_go_round_by_their_own_value_of_time(own):
    # Vehicles are so far apart that each finds empty roads, and the way round is two edges more.
    oracle = own('<flow id="f" from="W1-r1c1" to="r1c2-E1" period="300" number="25"/>')
    outcome = oracle.evaluate(FixedTolls({"r1c1-r1c2": 20.0}))
    trips = outcome.detail["trips"]
    assert (trips.toll == 20 * (trips.value_of_time * 2 * 200 / 13.89 > 20)).all()
    assert set(trips.toll) == {0, 20}


def test_vehicles_with_stops_and_closed_roads_are_respected(own, grid, tmp_path):
    bus = f'<vehicle id="bus" depart="0"><route edges="{STRAIGHT}"/>'
    bus += '<stop edge="r1c1-r1c2" duration="5" parking="true"/></vehicle>'
    outcome = own(bus).evaluate(FixedTolls({"r1c1-r1c2": 1e6}))
    assert outcome.revenue == 1e6
    assert "kept their routes" in outcome.notes[0]

    network = tmp_path / "closed.net.xml"
    text = grid.with_name("scenario.net.xml").read_text()
    network.write_text(text.replace('<lane id="r1c1-r2c1_0"', '<lane allow="bus" id="r1c1-r2c1_0"'))
    kinds = '<vType id="bus" vClass="bus"/><trip id="car" depart="0" from="W1-r1c1" to="r1c2-E1"/>'
    kinds += '<trip id="bus" type="bus" depart="9" from="W1-r1c1" to="r1c2-E1"/>'
    outcome = SumoOracle(network, own(kinds).routes).evaluate(FixedTolls({"r1c1-r1c2": 1e6}))
    assert outcome.detail["trips"].toll.tolist() == [1e6, 0]


@pytest.mark.parametrize("reroute", [True, False])
def test_only_the_edges_driven_are_charged(own, reroute):
    routes = f'<route id="r" edges="{STRAIGHT}"/>'
    routes += '<vehicle id="early" depart="0" route="r" arrivalEdge="1"/>'
    routes += '<vehicle id="late" depart="100" route="r" departEdge="1"/>'
    routes += '<flow id="any" begin="200" period="50" number="12" route="r" arrivalEdge="random"/>'
    tolls = dict(zip(STRAIGHT.split(), [1, 2, 4], strict=True))
    paid = own(routes, reroute=reroute).evaluate(FixedTolls(tolls)).detail["trips"].toll
    assert paid[:2].tolist() == [3, 6]
    assert set(paid[2:]) == {1, 3, 7}


def test_a_detour_ends_on_the_arrival_edge(own):
    route = '<route edges="W1-r1c1 r1c1-r1c2 r1c2-r2c2 r2c2-r2c1 r2c1-W2"/>'
    oracle = own(f'<flow id="f" period="99" number="2" arrivalEdge="3">{route}</flow>')
    outcome = oracle.evaluate(FixedTolls({"r2c2-r2c1": 1, "r2c1-W2": 10}))
    assert outcome.detail["trips"].toll.tolist() == [1, 1]


def test_a_vehicle_that_is_removed_pays_no_further(own, tmp_path):
    sink = tmp_path / "sink.add.xml"
    sink.write_text('<additional><vaporizer id="r1c1-r1c2" begin="0" end="999"/></additional>')
    car = f'<vehicle id="car" depart="0"><route edges="{STRAIGHT}"/></vehicle>'
    oracle = own(car, reroute=False, options=["--additional-files", sink])
    assert oracle.evaluate(FixedTolls({"W1-r1c1": 1, "r1c2-E1": 100})).revenue == 1


def test_a_road_closed_during_the_run_is_avoided(own, tmp_path):
    closure = tmp_path / "closure.add.xml"
    closure.write_text(
        '<additional><rerouter id="works" edges="S2-r2c2"><interval begin="100" end="9999">'
        '<closingReroute id="r1c1-r2c1" allow="bus"/></interval></rerouter></additional>'
    )
    flow = '<flow id="f" from="W1-r1c1" to="r1c2-E1" period="200" number="3"/>'
    oracle = own(flow, options=["--additional-files", closure])
    trips = oracle.evaluate(FixedTolls({"r1c1-r1c2": 1e6})).detail["trips"]
    assert trips.toll.tolist() == [0, 1e6, 1e6]


def test_a_run_may_start_from_a_saved_state(grid, tmp_path):
    state = tmp_path / "state.xml"
    saving = ["--save-state.times", "100", "--save-state.files", state]
    policy = DeltaTolling(4)
    paid = SumoOracle(grid, end=110, options=saving).evaluate(policy).revenue
    assert paid == SumoOracle(grid, end=110).evaluate(policy).revenue > 0
    resumed = SumoOracle(grid, options=["--load-state", state, "--begin", "100"])
    trips = resumed.evaluate(policy).detail["trips"]
    assert trips.departure.min() < 100
    assert trips.arrived.all()


def test_waiting_to_enter_and_unfinished_trips_count(own):
    flow = '<flow id="f" from="W1-r1c1" to="r1c2-E1" period="0.5" number="100"/>'
    outcome = own(flow, end=55).evaluate(FixedTolls())
    stuck = outcome.detail["trips"].query("not arrived")
    assert outcome.detail["trips"].departure.tolist() == [i / 2 for i in range(100)]
    assert (stuck.departure + stuck.travel_time == 55).all()
    assert len(stuck) > 2 * outcome.detail["times"].vehicles.max()


BLOCKED = (
    f'<route id="r" edges="{STRAIGHT}"/><vehicle id="wreck" depart="0" route="r">'
    '<stop edge="r1c1-r1c2" duration="{}"/></vehicle><vehicle id="car" depart="5" route="r"/>'
)


def test_teleports_are_reported(own):
    oracle = own(BLOCKED.format(400), reroute=False, options=["--time-to-teleport", "100"])
    outcome = oracle.evaluate(FixedTolls({"r1c2-E1": 1.0}))
    assert outcome.detail["teleports"].vehicle.tolist() == ["car"]
    assert "teleported" in outcome.notes[0]
    assert outcome.revenue == outcome.throughput == 2


def test_a_run_that_can_never_end_is_given_up(own):
    outcome = own(BLOCKED.format(1e6), options=["--time-to-teleport", "-1"]).evaluate(FixedTolls())
    assert not outcome.converged


@pytest.mark.parametrize(
    ("routes", "settings", "message"),
    [
        ('<trip id="t" depart="0" from="nowhere" to="r1c2-E1"/>', {}, "nowhere"),
        ('<trip id="t" depart="900" from="r1c2-E1" to="W1-r1c1"/>', {}, "SUMO refused.*'t'"),
        ("<trip", {}, r"own\.rou\.xml"),
        ("", {}, "No vehicle departs"),
        ("", {"options": ["--no-such-option"]}, "no-such-option"),
        ("", {"options": "--verbose"}, "list of words"),
        ("", {"interval": 0}, "interval must be"),
    ],
)
def test_bad_input_is_named(own, routes, settings, message):
    with pytest.raises(InputError, match=message):
        own(routes, **settings).evaluate(FixedTolls())


def test_missing_files_and_links_are_named(grid):
    with pytest.raises(InputError, match="no file"):
        SumoOracle(grid.with_name("other.sumocfg"))
    with pytest.raises(InputError, match="Give routes"):
        SumoOracle(grid.with_name("scenario.net.xml"))
    with pytest.raises(InputError, match="no link 'W1-r1c9'"):
        SumoOracle(grid).evaluate(FixedTolls({"W1-r1c9": 1.0}))


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(process, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install ".\[sumo\]"'):
        SumoOracle("any.sumocfg")


def test_a_journal_would_notice_edited_routes(grid, tmp_path):
    copy = shutil.copytree(grid.parent, tmp_path / "copy")
    oracle = SumoOracle(copy / grid.name)
    assert fingerprint(oracle) == fingerprint(SumoOracle(grid))
    (copy / "scenario.rou.xml").write_text("<routes/>")
    assert fingerprint(oracle) != fingerprint(SumoOracle(grid))
