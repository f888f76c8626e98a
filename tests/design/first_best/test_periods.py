"""Periods that share their booths."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import toll_opt as to
from models.two_periods import shared_booths
from tests.classes import THREE
from toll_opt.cli import app

PERIODS = [to.Period("peak", weight=2), to.Period("midday", weight=5, demand_factor=0.6)]


@pytest.fixture(scope="module")
def day():
    return to.compare(to.load("nine-node"), ["minsys", "minmax", "mintb"], periods=PERIODS)


def alone(scheme):
    problems = [period.apply(to.load("nine-node")) for period in PERIODS]
    return [to.compare(problem, [scheme], stress=False).schemes[scheme] for problem in problems]


def test_the_fewest_booths_are_those_of_the_textbook_model(day):
    solution, _ = shared_booths(*(period.apply(to.load("nine-node")) for period in PERIODS))
    assert day.summary.loc["mintb", "booths"] == solution.objective
    assert day.summary.loc["mintb", "status"] == "optimal"
    charged = day.tolls[["mintb_peak", "mintb_midday"]].abs().max(axis=1) > 0
    assert charged.sum() == solution.objective


def test_revenue_is_the_weighted_sum_of_each_periods_least(day):
    peak, midday = alone("minsys")
    assert day.summary.loc["minsys", "revenue"] == pytest.approx(
        2 * peak.revenue + 5 * midday.revenue
    )
    assert day.summary.loc["minmax", "max_toll"] == pytest.approx(
        max(design.max_toll for design in alone("minmax"))
    )


def test_each_period_reaches_its_own_optimum(day):
    for period in PERIODS:
        problem = period.apply(to.load("nine-node"))
        tolled = to.assign(problem, tolls=day.tolls[f"mintb_{period.name}"])
        best = to.assign(problem, "so")
        assert tolled.total_travel_time == pytest.approx(best.total_travel_time, rel=1e-6)


def test_a_limit_on_revenue_is_on_the_whole_day(day):
    wanted = 1.5 * day.summary.loc["minsys", "revenue"]
    problem = to.load("nine-node").replace(limits=to.TollLimits(min_revenue=wanted))
    found = to.compare(problem, ["minsys"], periods=PERIODS, stress=False)
    assert found.summary.loc["minsys", "revenue"] == pytest.approx(wanted)


@pytest.mark.parametrize("case", ["nine-node", "nine-node-ed"])
def test_with_classes_and_elastic_demand(case):
    problem = to.load(case).replace(classes=THREE)
    found = to.compare(problem, ["mintb"], periods=PERIODS, stress=False)
    assert found.summary["verified"].all()
    assert found.tables()["incidence_by_class"].index.names == ["period", "scheme", "class"]


def test_from_a_study(tmp_path):
    study = tmp_path / "day.toml"
    study.write_text(
        'version = 1\nnetwork = "nine-node"\n[[periods]]\nname = "peak"\n'
        '[[periods]]\nname = "night"\ndemand_factor = 0.6\n'
    )
    out = tmp_path / "out"
    words = ["compare", str(study), "--schemes", "mintb", "--json", "--stress", "--out", str(out)]
    result = CliRunner().invoke(app, words)
    assert result.exit_code == 0, result.output
    scheme = json.loads(result.stdout)["schemes"]["mintb"]
    assert set(scheme["periods"]) == {"peak", "night"}
    assert "mintb_night" in pd.read_csv(out / "tolls.csv")

    words = ["stress", str(study), "--tolls", str(out / "tolls.csv"), "--scheme", "mintb", "--json"]
    judged = json.loads(CliRunner().invoke(app, words).stdout)
    assert judged["worst_share"] == pytest.approx(scheme["worst_share"], abs=1e-3)


def test_one_period_at_a_time_is_chosen_by_name_or_refused(tmp_path):
    study = tmp_path / "day.toml"
    study.write_text(
        'version = 1\nkind = "assign"\nnetwork = "nine-node"\n[[periods]]\nname = "peak"\n'
        '[[periods]]\nname = "night"\ndemand_factor = 0.6\n'
    )
    result = CliRunner().invoke(app, ["assign", str(study), "--period", "night", "--json"])
    assert json.loads(result.stdout)["trips"] == pytest.approx(60)
    with pytest.raises(to.InputError, match=r"'assign' can't honour \[\[periods\]\]"):
        to.run(study)
