"""Tolls for several scenarios and periods."""

import json
from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from typer.testing import CliRunner

import toll_opt as to
from tests.design.second_best.cases import CLASSES, NINE, PIGOU
from toll_opt import Period, Robust, Scenario
from toll_opt.cli import app

DEMANDS = [Scenario(f"× {factor}", demand_factor=factor) for factor in (0.8, 1.0, 1.2)]
# Where a toll feels k times as large, its share on PIGOU is 4·kτ·(1 − kτ).
FEELINGS = [Scenario("forecast", weight=3), Scenario("poorer", value_of_time_factor=0.5)]


def test_the_worst_share_is_greatest_where_two_scenarios_cross():
    found = to.second_best(PIGOU, ["short"], robust=Robust(FEELINGS))
    assert found.tolls["short"] == pytest.approx(1 / 3, abs=1e-3)
    assert found.worst_share == pytest.approx(8 / 9, abs=1e-3)
    assert (found.status, found.bound) == ("local", None)


def test_the_mean_share_goes_by_the_weights():
    """3·τ·(1 − τ) + 2τ·(1 − 2τ) is greatest at 5/14."""
    found = to.second_best(PIGOU, ["short"], robust=Robust(FEELINGS, "mean"))
    assert found.tolls["short"] == pytest.approx(5 / 14, abs=1e-4)
    assert found.risk.mean_share == pytest.approx(25 / 28)


def test_the_search_and_the_block_agree_and_beat_a_grid_on_nine_node():
    links = ["5-7", "2-5"]
    found = to.second_best(NINE, links, robust=Robust(DEMANDS))
    grid = {str(t): dict(zip(links, t, strict=True)) for t in product(range(4, 12), range(5))}
    assert found.worst_share >= to.stress(NINE, grid, DEMANDS).summary["worst_share"].max() - 1e-3

    problems = {scenario.name: scenario.apply(NINE) for scenario in DEMANDS}
    solved = {name: (to.assign(own), to.assign(own, "so")) for name, own in problems.items()}
    model = pyo.ConcreteModel()
    model.robust = block = to.models.scenario_mpec(solved, links)
    model.objective = pyo.Objective(expr=block.objective)
    for name, (untolled, _) in solved.items():
        to.models.start_at(block.scenario[name], untolled)
    for relaxation in 10, 0.1, 1e-3, 1e-5:
        block.relaxation = relaxation
        to.solve(model)
    judged = to.stress(NINE, {a: pyo.value(toll) for a, toll in block.toll.items()}, DEMANDS)
    assert judged.worst_share == pytest.approx(block.worst_share.value, abs=2e-3)
    assert found.worst_share == pytest.approx(judged.worst_share, abs=2e-3)


def test_a_robust_frontier_matches_trying_every_pair_of_links():
    links = ["2-5", "5-7", "6-8", "8-4"]
    robust = Robust(DEMANDS)
    best = max(
        to.second_best(NINE, pair, robust=robust, starts=1).worst_share
        for pair in combinations(links, 2)
    )
    found = to.frontier(NINE, [2], tollable=links, robust=robust, work_limit=5000)
    assert found.to_dict()["points"][0]["worst_share"] >= best - 2e-3


def test_a_robust_design_starts_from_the_first_best_links():
    problem = NINE.replace(classes=CLASSES)
    fewest = to.design_tolls(to.assign(problem, "so"), "mintb", break_ties=False).toll
    found = to.second_best(problem, to.TollRules(booths=5), robust=Robust(), work_limit=3000)
    assert found.worst_share > to.stress(problem, fewest).worst_share + 0.1


def test_random_scenarios_are_judged_on_a_fresh_sample():
    robust = Robust(to.random_scenarios(3, 0.2), "mean", fresh_draws=8)
    found = to.second_best(NINE, ["5-7"], robust=robust, starts=2)
    fresh = [robust.scenarios[0].replace(name=str(draw), draw=draw) for draw in range(3, 11)]
    shares = to.stress(NINE, found.tolls, fresh).shares["tolls"]
    sample = found.risk.fresh_sample
    assert (sample.mean_share, sample.worst_share) == pytest.approx(
        (shares.mean(), shares.min()), abs=1e-4
    )
    assert sample.high - sample.low == pytest.approx(2 * 2.3646 * shares.sem(), abs=1e-4)


def test_a_scenario_without_a_gain_is_left_out_and_named():
    quiet = Scenario("quiet", demand_factor=0.2)
    found = to.second_best(PIGOU, ["short"], robust=Robust([quiet, Scenario("forecast")]))
    assert found.tolls["short"] == pytest.approx(0.5, abs=1e-4)
    assert "leaves out quiet" in found.notes[0]
    with pytest.raises(to.InputError, match="No scenario has a gain"):
        to.second_best(PIGOU, ["short"], robust=Robust([quiet]))


def test_the_worst_share_comes_by_default_on_a_small_network():
    found = to.second_best(NINE, ["2-5", "5-7", "8-4"], starts=2)
    assert found.worst_share == pytest.approx(to.stress(NINE, found.tolls).worst_share, abs=1e-4)
    assert to.second_best(NINE, ["5-7"], starts=1, stress=False).worst_share is None


def test_each_period_has_its_own_toll():
    periods = [Period("peak", weight=2), Period("night", weight=3, value_of_time_factor=0.5)]
    found = to.second_best(PIGOU, ["short"], periods=periods)
    tolls = {name: own["short"] for name, own in found.schedule.items()}
    assert tolls == pytest.approx({"peak": 0.5, "night": 0.25}, abs=1e-4)
    assert found.total_travel_time == pytest.approx(5 * 3.75)
    assert found.incidence.revenue == pytest.approx(2 * 0.25 + 3 * 0.125, abs=1e-4)
    assert found.status == "proven"


def test_periods_share_the_booths():
    """With one booth, the best link is that with the best sum over periods tolled apart."""
    periods = [Period("peak"), Period("day", weight=4, demand_factor=0.6)]
    links = ["2-5", "5-7", "6-8"]

    def apart(link):
        alone = (to.second_best(p.apply(NINE), [link], starts=3, stress=False) for p in periods)
        return np.array([1, 4]) @ [each.total_travel_time for each in alone]

    (point,) = to.frontier(NINE, [1], tollable=links, periods=periods, work_limit=2000).points
    assert len({link for tolls in point.schedule.values() for link in tolls}) == 1
    assert point.total_travel_time == pytest.approx(min(map(apart, links)), abs=1e-2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mpec", "robust": Robust()}, "'mpec' can't take robust"),
        ({"method": "cma", "periods": [Period("peak")]}, "'cma' can't take periods"),
        ({"robust": Robust(), "scenarios": DEMANDS}, "Give them only once"),
        ({"robust": "worst"}, "robust=Robust"),
        ({"periods": [Period("peak"), Period("peak")]}, "Period names are repeated"),
        ({"robust": Robust([Scenario("cut", closed=["1-5", "1-6"])])}, "Scenario 'cut'.*no route"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(to.InputError, match=message):
        to.second_best(NINE, ["5-7"], **options)


@pytest.mark.parametrize(
    ("command", "scheme"),
    [("second-best --booths 2", []), ("frontier --booths 1,2", ["--scheme", "booths_2"])],
)
def test_a_study_with_everything_is_confirmed_by_stress(tmp_path, command, scheme):
    study = tmp_path / "study.toml"
    classes = "".join(
        f'[[classes]]\nname = "{own.name}"\nshare = {own.share}\n'
        f"value_of_time = {own.value_of_time}\n"
        for own in CLASSES
    )
    study.write_text(
        'version = 1\nnetwork = "nine-node-ed"\n[robust]\nobjective = "worst"\n'
        "[toll_limits]\nstep = 0.5\ncost_per_transaction = 0.01\nby_class = true\n"
        '[[periods]]\nname = "am"\n[[periods]]\nname = "pm"\ndemand_factor = 0.7\nweight = 2\n'
        f"[[scenarios]]\ndemand_factor = 0.9\n[[scenarios]]\ndemand_factor = 1.1\n{classes}"
    )

    def answer(name, *words):
        result = CliRunner().invoke(app, [name, str(study), *map(str, words), "--json"])
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    found = answer(*command.split(), "--work-limit", 800, "--out", tmp_path / "out")
    design = found["points"][-1] if "points" in found else found
    tolls = [toll for own in design["schedule"].values() for toll in own.values()]
    assert len(design["schedule"]) == 6
    assert not np.mod(tolls, 0.5).any()
    judged = answer("stress", "--tolls", tmp_path / "out" / "tolls.csv", *scheme)
    assert judged["worst_share"] == pytest.approx(design["worst_share"], abs=1e-4)
    assert design["worst_share"] > 0.1
