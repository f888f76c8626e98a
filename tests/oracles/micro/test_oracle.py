import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

from toll_opt.errors import InputError
from toll_opt.io import read_study
from toll_opt.oracles.conformance import check_oracle
from toll_opt.oracles.micro import MicroOracle
from toll_opt.oracles.micro.run import Run
from toll_opt.oracles.micro.settings import MicroSettings
from toll_opt.oracles.policies import FixedTolls, TimeOfDayTolls
from toll_opt.oracles.policies.delta import DeltaTolling

SHORT = MicroOracle(duration=600)


def test_conforms():
    assert check_oracle(SHORT, DeltaTolling(16, 1e-3)).revenue > 0


def test_another_process_gives_the_same_run():
    policy = DeltaTolling(8, 0.01)
    here = SHORT.evaluate(policy, seed=5)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = pool.submit(SHORT.evaluate, policy, seed=5).result()
    pd.testing.assert_frame_equal(here.detail["trips"], there.detail["trips"], check_exact=True)
    assert SHORT.evaluate(policy, seed=6).welfare != here.welfare


def test_a_seed_gives_every_policy_the_same_poisson_travellers():
    tolled, free = (SHORT.evaluate(p).detail["trips"] for p in (DeltaTolling(8), FixedTolls()))
    columns = ["departure", "value_of_time", "origin", "destination"]
    pd.testing.assert_frame_equal(tolled[columns], free[columns])
    assert len(free) == pytest.approx(12 * 500 / 6, abs=4 * 1000**0.5)


def test_a_lone_vehicle_going_straight_takes_the_free_flow_time():
    oracle = MicroOracle(1, 4, arrival_rate=1, duration=36_000, destinations=[["E1"]])
    trips = oracle.evaluate(FixedTolls()).detail["trips"].query("origin == 'W1'")
    wait_for_step = -trips.departure % 0.5
    assert (trips.travel_time - wait_for_step).median() == pytest.approx((5 * 200 + 4 * 16) / 15)


def test_drivers_weigh_a_toll_against_the_penalty_by_their_own_value_of_time():
    # From the south, both exits are one link away, and an empty link takes the same time.
    oracle = MicroOracle(1, 1, arrival_rate=30, duration=20_000, destinations=[["E1", "W1"]])
    trips = oracle.evaluate(FixedTolls({"r1c1-E1": 45.0})).detail["trips"].query("origin == 'S1'")
    clear = trips[(trips.value_of_time - 45 / 60).abs() > 0.05]
    assert ((clear.exit == "E1") == (clear.value_of_time > 45 / 60)).all()
    assert (trips.toll == 45 * (trips.exit == "E1")).all()
    assert set(clear.exit) == {"E1", "W1"}
    assert trips.travel_time[trips.exit == "W1"].min() > 60 + 400 / 15


def test_a_driver_blocked_for_96_seconds_goes_another_way():
    oracle = MicroOracle(1, 1, arrival_rate=4, duration=9000, destinations=[["E1", "N1"]])
    run = Run(oracle, FixedTolls(), seed=0)
    # A vehicle that has yet to enter stands at zero. Make the last one block the exit.
    traffic = run._traffic
    traffic.links["last"][oracle.grid.exits["E1"]] = traffic.vehicles["departure"].argmax()
    list(run.steps())
    first = run.outcome().detail["trips"].query("origin != 'N1'").sort_values("departure").iloc[0]
    assert first.exit == "N1"
    assert first.travel_time == pytest.approx(416 / 15 + 96 + 60, abs=5)


def test_a_schedule_charges_only_in_its_period():
    policy = TimeOfDayTolls([0, 300], {"W2-r2c1": [0.0, 7.0]})
    trips = MicroOracle(arrival_rate=100, duration=600).evaluate(policy).detail["trips"]
    assert (trips.toll == 7 * ((trips.origin == "W2") & (trips.departure > 299.5))).all()


def test_subsidies_do_not_keep_drivers_circling():
    oracle = MicroOracle(arrival_rate=50, duration=300)
    outcome = oracle.evaluate(FixedTolls(dict.fromkeys(oracle.links, -100.0)))
    assert outcome.detail["trips"].arrived.all()


def test_waiting_to_enter_and_unfinished_trips_count():
    outcome = MicroOracle(1, 1, arrival_rate=5000, duration=300, clearance=0).evaluate(FixedTolls())
    stuck = outcome.detail["trips"].query("not arrived")
    assert len(stuck) > outcome.detail["times"].vehicles.max() * 2
    np.testing.assert_allclose(stuck.departure + stuck.travel_time, 300)
    assert "unfinished" in outcome.notes[0]


def test_no_traffic():
    oracle = MicroOracle(arrival_rate=0)
    assert oracle.evaluate(FixedTolls()).total_travel_time == 0
    assert oracle.trajectories(FixedTolls()).empty


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rows": 0}, "rows must be a whole number"),
        ({"road_length": 5}, "road_length must be a number of at least 30"),
        ({"duration": np.nan}, "duration"),
        ({"interval": 0.7}, "multiple"),
        ({"destinations": [["E4"]]}, "no road end 'E4'"),
        ({"destinations": ["E1"]}, "a list for each destination"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        MicroOracle(**arguments)


def test_settings(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('version = 1\nkind = "micro"\n[micro]\nrows = 2\ndestinations = [["E2"]]')
    study = read_study(path)
    assert study.settings(MicroSettings).oracle(study) == MicroOracle(2, destinations=(("E2",),))
    assert MicroSettings().oracle(study) == MicroOracle()
    with pytest.raises(InputError, match=r"study\.toml: rows"):
        MicroSettings(rows=0).oracle(study)
