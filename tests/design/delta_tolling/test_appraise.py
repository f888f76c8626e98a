import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from toll_opt.design.delta_tolling import appraise, tune_delta
from toll_opt.design.loading import load
from toll_opt.design.tuning import Search
from toll_opt.errors import InputError, SolveError
from toll_opt.network.dynamic import Conversion
from toll_opt.oracles.policies.delta import DeltaFamily, DeltaTolling
from toll_opt.oracles.travellers import trip_table, trips_outcome
from toll_opt.oracles.vehicles import VehicleOracle
from toll_opt.report.plots import figures


class Toy:
    """Tolls of 1 save 2 at best, at β = 4 and R = 0.01, and only in the day's second half."""

    def __init__(self, stop_at=None, error=KeyboardInterrupt):
        self.seeds, self.stop_at, self.error = [], stop_at, error

    def evaluate(self, policy, *, seed=0, warm_start=None):
        self.seeds.append(seed)
        if len(self.seeds) == self.stop_at:
            raise self.error("stopped")
        departure, tolled = np.arange(120.0), isinstance(policy, DeltaTolling)
        saved = tolled and 2 - (policy.beta - 4) ** 2 / 4 - (np.log10(policy.smoothing) + 2) ** 2
        time = 20 + seed - (saved + tolled * (seed % 2) / 10) * (departure >= 60)
        value = np.tile([0.2, 0.6, 1.0, 1.4, 1.8], 24)
        return trips_outcome(trip_table(departure, departure + time, value, [tolled] * 120, 999))


FAMILY, GRID = DeltaFamily((2, 6), (1e-3, 1e-1)), Search("grid", points=3, replications=2)


def test_intervals_are_the_paired_t_tests():
    result = appraise(Toy(), DeltaTolling(4, 0.01), range(6))
    interval = stats.ttest_rel(result.tolled["welfare"], result.untolled["welfare"])
    low, high = interval.confidence_interval()
    assert result.summary.loc["welfare", ["low", "high"]].tolist() == pytest.approx([low, high])
    assert result.welfare_gain.mean == pytest.approx(100 * 2.05 / 2 / 22.5)
    assert result.summary.loc["average_travel_time", "no_toll"] == pytest.approx(22.5)


def test_the_groups_show_who_gains():
    groups = appraise(Toy(), DeltaTolling(4, 0.01), [0, 2]).groups
    assert groups["by_departure"]["time_saved"].tolist() == pytest.approx([0] * 6 + [2] * 6)
    by_value = groups["by_value_of_time"]
    assert by_value["trips"].tolist() == [24] * 5
    assert by_value["welfare_gain"].tolist() == pytest.approx([0.2, 0.6, 1, 1.4, 1.8])
    assert by_value["net_gain"].tolist() == pytest.approx([-0.8, -0.4, 0, 0.4, 0.8])


def test_the_winner_is_confirmed_on_unused_seeds():
    oracle = Toy()
    result = tune_delta(oracle, FAMILY, GRID)
    assert result.policy == DeltaTolling(4, 0.01)
    assert result.tolled.index.tolist() == list(range(2, 12))
    assert set(oracle.seeds[:-20]) == {0, 1}
    assert result.tried["gain"].max() == pytest.approx(100 * 2.05 / 2 / 20.5)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["search_seeds"] == [0, 1]


@pytest.mark.parametrize(
    ("family", "search", "first"),
    [
        (FAMILY, GRID, "Gain by β and R"),
        (DeltaFamily((0, 6), (1e-3, 1)), Search("pattern", 30), "Gain by β and R"),
        (DeltaFamily(4, (1e-3, 1e-1)), GRID, "Gain on the search"),
    ],
)
def test_each_search_finds_the_best_and_is_plotted(family, search, first):
    result = tune_delta(Toy(), family, search, objective="total_travel_time")
    assert result.policy.beta == pytest.approx(4, abs=0.3)
    assert np.log10(result.policy.smoothing) == pytest.approx(-2, abs=0.2)
    assert result.tried["gain"].max() > 0
    titles = list(figures(result))
    assert titles[0].startswith(first)
    assert titles[1:] == ["Gain by departure time", "Gain by value of time"]


def test_ctrl_c_gives_the_best_so_far_and_calls_it_unconfirmed():
    result = tune_delta(Toy(stop_at=12), FAMILY, GRID)
    assert 0 < len(result.tried) < 9
    assert "unconfirmed" in result.notes[0]
    assert result.to_dict()["welfare_gain_percent"] is None
    assert result.tables()["summary"].isna().all(axis=None)
    assert figures(result) == {}


def test_ctrl_c_in_an_appraisal_keeps_the_whole_pairs():
    result = appraise(Toy(stop_at=6), DeltaTolling(4, 0.01))
    assert result.untolled.index.tolist() == [0, 1]
    assert "Stopped after 2 of 10 seeds." in result.notes


def test_a_failed_run_is_not_dropped():
    with pytest.raises(SolveError, match="Seed 1 with no toll failed"):
        appraise(Toy(stop_at=3, error=RuntimeError), DeltaTolling(4, 0.01))


def test_a_search_with_nothing_held_out_is_refused():
    with pytest.raises(InputError, match="unused seeds"):
        tune_delta(Toy(), FAMILY, Search(holdout=0))


def test_many_processes_give_what_one_does():
    conversion = Conversion(duration=20, demand_scale=30, capacity_scale=80, time_step=0.1)
    oracle, policy = VehicleOracle(conversion.apply(load("nine-node"))), DeltaTolling(4, 0.01)
    alone, shared = (appraise(oracle, policy, range(3), Search(workers=n)) for n in (1, 2))
    for name, table in alone.tables().items():
        pd.testing.assert_frame_equal(table, shared.tables()[name], check_exact=True)
