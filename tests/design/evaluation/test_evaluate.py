"""The same tolls on several oracles: units, intervals, refusals, the command and the study."""

import json

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import toll_opt as to
from toll_opt.cli import app
from toll_opt.errors import InputError
from toll_opt.network.classes import TravellerClass
from toll_opt.network.dynamic import Conversion
from toll_opt.oracles import FunctionOracle, TimeOfDayTolls
from toll_opt.report.plots import figures

HOURS = Conversion(duration=20, minutes_per_time_unit=60)
LIGHT = ["--duration", "10", "--demand-scale", "20", "--seeds", "2"]


def two_roads(**options):
    """In hours: 3 minutes by the bridge and 6 by the bypass, at any flow. 600 drive in an hour."""
    roads = to.Network("oo", "dd", to.BPR([0.05, 0.1], 6000, b=0), links=["bridge", "bypass"])
    return to.Problem(roads, to.FixedDemand([("o", "d")], 600), **options)


@pytest.mark.parametrize(("units", "minute"), [(None, 1 / 60), ("s", 60), ("money", 0.2)])
def test_every_oracle_reads_a_toll_in_the_units_given(units, minute):
    tolls = {"paid": {"bridge": 2 * minute}, "avoided": {"bridge": 4 * minute}}
    problem = two_roads(value_of_time=12)
    result = to.evaluate(problem, tolls, conversion=HOURS, units=units, seeds=2)
    for oracle, trips in ("static", 600), ("dynamic", 200), ("vehicles", 200):
        rows = result.summary.loc[oracle]
        assert rows["revenue"]["paid"] == pytest.approx(trips * 2 * minute, rel=0.01)
        assert rows["time_change"]["avoided"] == pytest.approx(100, rel=0.05)
        assert rows["verdict"]["avoided"] == "loss"


def test_tolls_for_classes_are_money_in_both_equilibria():
    classes = [TravellerClass("rich", 60.0, share=0.25), TravellerClass("poor", 6.0, share=0.75)]
    result = to.evaluate(two_roads(classes=classes), {"bridge": 1.0}, conversion=HOURS)
    revenue = result.summary.xs("tolls", level="policy")["revenue"]
    assert revenue.to_dict() == pytest.approx({"static": 150, "dynamic": 50}, rel=0.01)
    assert any("'vehicles' can't run" in note and "classes" in note for note in result.notes)


def test_an_interval_is_students_on_paired_seeds_and_disagreement_is_said():
    def simulator(effect):
        def total(tolls, seed):
            common, own = np.random.default_rng(seed).normal(size=2)
            return 1000 + 100 * common + tolls["x"] * (effect + own)

        return FunctionOracle(total, ["x"])

    oracles = {"good": simulator(-9), "bad": simulator(9), "idle": simulator(0)}
    result = to.evaluate(None, {"x": 1.0}, oracles, seeds=8)
    rows = result.summary.xs("tolls", level="policy")
    assert rows["verdict"].tolist() == ["gain", "loss", "within noise"]
    runs = result.runs["total_travel_time"].sort_index()["good"]
    interval = stats.ttest_rel(runs["tolls"], runs["no toll"]).confidence_interval()
    ends = rows.loc["good", ["time_change_low", "time_change_high"]].to_numpy(float)
    assert ends == pytest.approx(100 * np.array(interval) / runs["no toll"].mean())
    assert result.notes[0].startswith("The oracles disagree.")
    assert list(figures(result)) == ["What each oracle says"]


def test_an_oracle_that_cannot_run_a_policy_is_listed_as_refusing():
    schedule = TimeOfDayTolls([0, 0.1], {"bridge": [0, 1]})
    result = to.evaluate(two_roads(), schedule, ["static", "dynamic"], conversion=HOURS)
    rows = result.summary.xs("tolls", level="policy")
    assert rows["verdict"].tolist() == ["refused", "loss"]
    assert rows["time_change"]["dynamic"] == pytest.approx(100 * 14 / 20, rel=0.08)
    with pytest.raises(InputError, match="No oracle can run"):
        to.evaluate(two_roads(), schedule, ["static"])


def test_the_command_reads_a_schedule_and_writes_a_report(tmp_path):
    tolls = tmp_path / "tolls.csv"
    tolls.write_text("link,flat,peak at 0,peak at 5\n5-7,8,0,8\n")
    given = ["--tolls", str(tolls), "--column", "flat,peak", "--out", str(tmp_path / "out")]
    result = CliRunner().invoke(app, ["evaluate", "nine-node", *given, *LIGHT, "--json"])
    assert result.exit_code == 0, result.output
    oracles = json.loads(result.stdout)["oracles"]
    assert list(oracles) == ["static", "dynamic", "vehicles"]
    static = oracles["static"]["policies"]
    assert static["flat"]["total_travel_time"] == pytest.approx(2361.164, abs=0.01)
    assert static["peak"]["verdict"] == "refused"
    assert (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "no tolls"),
        ('tolls = { 5-9 = 1 }\noracles = ["logit"]', "needs a dispersion"),
        ('tolls = { 5-7 = 1 }\noracles = ["static"]\nvehicles = { latest = 2 }', "not among"),
        ("policies.a = { tolls = { 5-7 = [1, 2] } }", "needs times"),
    ],
)
def test_a_mistake_in_a_study_is_named(tmp_path, table, message):
    path = tmp_path / "study.toml"
    path.write_text(f'version = 1\nkind = "evaluate"\nnetwork = "nine-node"\n[evaluate]\n{table}')
    with pytest.raises(InputError, match=message):
        to.run(path)


def test_the_command_takes_one_of_a_studys_periods(tmp_path):
    periods = '[[periods]]\nname = "am"\n[[periods]]\nname = "night"\ndemand_factor = 0.5\n'
    (tmp_path / "study.toml").write_text(f'version = 1\nnetwork = "nine-node"\n{periods}')
    (tmp_path / "tolls.csv").write_text("link,toll\n5-7,8\n")
    command = ["evaluate", str(tmp_path / "study.toml"), "--tolls", str(tmp_path / "tolls.csv")]
    command += ["--oracles", "static", "--json"]
    assert "period 'am' alone" in CliRunner().invoke(app, command).stderr
    night = json.loads(CliRunner().invoke(app, [*command, "--period", "night"]).stdout)
    assert night["oracles"]["static"]["policies"]["tolls"]["throughput"] == pytest.approx(50)
