import json
from pathlib import Path

import pytest

from toll_opt.design.managed_lane import (
    Baselines,
    CorridorOracle,
    RollingHorizon,
    compare_policies,
    load_corridor,
)
from toll_opt.design.reproduce import reproduce
from toll_opt.design.studies import RunOptions, run
from toll_opt.errors import InputError
from toll_opt.oracles.policies import FixedTolls
from toll_opt.report.folder import write
from toll_opt.report.plots import figures

EXAMPLE = Path(__file__).parents[3] / "models" / "managed_lane_several_exits.toml"
SMALL = """version = 1
kind = "managed-lane"
[managed-lane]
days = 2
relief = true
[managed-lane.corridor]
entrances = [0, 2]
exits = [4, 8]
free_flow_speed = 60
capacity = 1200
max_price = 30
cell_length = 1
steps = 40
[managed-lane.choice]
potential = { times = [0, 0.5], values = [600, 1200] }
alpha = 15
eta = 0.5
gamma = 0.69
[managed-lane.general_lane]
speed_density = { free_flow_speed = 60, jam_density = 120 }
initial_density = 40
inflow = 1600
source = 180
reversion = -2
volatility = 8
[managed-lane.pricing]
scenarios = 10
[managed-lane.baselines]
periods = 4
search = { budget = 60, replications = 1 }
"""


def study(folder, *changes):
    text = SMALL
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return run(study(tmp_path_factory.mktemp("study")))


def test_the_baselines_come_near_but_not_beyond(result):
    revenue = result.summary["revenue"] / result.summary["revenue"]["rolling-horizon"]
    assert 0.97 < revenue["time-of-day"] < 1
    assert 0.8 < revenue["flat"] < revenue["time-of-day"]
    assert 0.8 < revenue["occupancy-feedback"] < 1
    assert revenue["rolling-horizon, with relief"] < 1


def test_policies_are_judged_on_days_that_tuning_did_not_see(result):
    assert result.runs.loc["flat"].index.tolist() == [1, 2]
    oracle = CorridorOracle(result.corridor, result.policies["rolling-horizon"].predictor)
    again = oracle.evaluate(result.policies["flat"], seed=2)
    assert again.revenue == result.runs.loc[("flat", 2), "revenue"]


def test_differences_are_between_runs_of_the_same_kind(result):
    revenue = result.summary["revenue"]
    change = revenue["flat, with relief"] - revenue["rolling-horizon, with relief"]
    assert result.differences.loc[("flat, with relief", "revenue"), "mean"] == pytest.approx(change)


def test_it_is_written_with_its_plots(result, tmp_path):
    drawn = figures(result)
    assert len(drawn) == 5
    prices = result.tables()["pairs"].loc["rolling-horizon"].xs("0-4", level="pair")["price"]
    assert drawn["Rolling-horizon prices"].axes[0].lines[0].get_ydata().tolist() == prices.tolist()
    write(result, tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["days"] == 2
    assert (tmp_path / "pairs.csv").read_text().startswith("policy,time,pair,price")


def test_a_queue_penalty_makes_a_baseline_keep_free_flow(result, tmp_path):
    change = "periods = 4", 'names = ["flat"]\nqueue_penalty = 1e4'
    strict = run(study(tmp_path, change, ("relief = true", "")))
    assert strict.summary["queue_hours"]["flat"] < result.summary["queue_hours"]["flat"] / 2


def test_closures_are_reported_and_drawn(tmp_path):
    changes = [("max_price = 30", "max_price = 1"), ("scenarios = 10", 'fallback = "closure"')]
    changes += [("periods = 4", "names = []"), ("relief = true", "")]
    found = run(study(tmp_path, *changes), RunOptions(seed=5))
    assert found.runs.index.tolist() == [("rolling-horizon", 6), ("rolling-horizon", 7)]
    assert any("closed an entrance" in note for note in found.notes)
    assert figures(found)["Rolling-horizon prices"].axes[0].collections


def test_ctrl_c_keeps_the_whole_days(result):
    class Interrupting:
        needs, runs = frozenset(), 0

        def start(self, links):
            self.runs += 1
            if self.runs == 2:
                raise KeyboardInterrupt
            return FixedTolls().start(links)

    rolling = RollingHorizon(result.corridor)
    found = compare_policies(rolling, Baselines(names=[]), others={"mine": Interrupting()})
    assert found.runs.index.tolist() == [("rolling-horizon", 2), ("mine", 2)]
    assert "Ctrl-C" in found.notes[-1]


def test_the_example_is_calibrated_from_its_table():
    demand = load_corridor(EXAMPLE).demand
    assert (demand.alpha[0], demand.eta[0]) == pytest.approx((15, 0.5), rel=0.05)


def test_the_papers_figures_are_reproduced():
    rows = reproduce("yang-saigal-zhou").rows
    verdicts = ["agrees after a repair"] * 4 + ["matches our reference"] * 20
    assert [row.verdict for row in rows] == verdicts
    assert {row.published for row in rows[4:]} == {None}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("volatility", "volatilty", "line 25.*Did you mean 'volatility'"),
        ("[600, 1200]", "[600]", "needs one number for each"),
        ("alpha = 15", 'observations = "a.csv"', "either alpha, eta and gamma"),
        ("jam_density = 120", "capacity = 1800", "takes free_flow_speed, jam_density"),
        ("[0, 2]", "[0, 9]", "study.toml: No trip can use entrance 9"),
        ("periods = 4", 'names = ["flats"]', "Did you mean 'flat'"),
    ],
)
def test_bad_studies_are_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        run(study(tmp_path, (old, new)))
