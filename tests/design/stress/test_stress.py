"""Stress tests, against closed forms, plain solves and the reference figures."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from typer.testing import CliRunner

import toll_opt as to
from toll_opt import Scenario
from toll_opt.cli import app
from toll_opt.design.stress import worst_shares

NINE = to.load("nine-node")
FEWEST = {"2-5": 4, "5-7": 11.2, "6-8": 7.2, "7-3": 4, "9-7": 3.2}
# Times 1 + v and 2. With d ≥ 1 trips, v is 1 without a toll, 1 − τ under a toll τ, and ½ at the
# optimum. So the gain is τ·(1 − τ), of a possible ¼.
PIGOU = to.Problem(
    to.Network("aa", "bb", to.BPR([1, 2], 1, b=[1, 0], power=1), links=["short", "long"]),
    to.FixedDemand([("a", "b")], [2]),
)


def test_shares_on_two_roads_have_their_closed_form():
    scenarios = [
        Scenario("forecast", weight=2),
        Scenario("poorer", value_of_time_factor=0.625),  # τ feels like 0.8
        Scenario("rounded", toll_step=0.3),  # τ = 0.6
        Scenario("light", demand_factor=0.4, weight=0),  # v = 0.8 without a toll
        Scenario("narrow", capacities={"short": 0.5}, weight=0),
    ]
    found = to.stress(PIGOU, {"short": 0.5}, scenarios)
    assert list(found.shares["tolls"]) == pytest.approx([1, 0.64, 0.96, 1, 1], abs=1e-6)
    assert found.worst_share == pytest.approx(0.64)
    assert found.summary["mean_share"]["tolls"] == pytest.approx((2 + 0.64 + 0.96) / 4)
    assert found.summary["worst_scenario"]["tolls"] == "poorer"
    assert found.notes == ()


def test_harm_is_said_plainly_even_where_there_is_no_gain_to_share():
    quiet = Scenario("quiet", demand_factor=0.2)  # 0.4 trips, all best on the short road
    found = to.stress(PIGOU, {"short": 0.9}, [quiet, Scenario("forecast")])
    assert found.worst_share == pytest.approx(0.36)
    assert "worse than no toll at all under: quiet (a loss of 0.15)" in found.notes[0]
    assert "no gain to share under: quiet" in found.notes[1]
    figures = to.stress(PIGOU, {"short": 0.9}, [quiet]).to_dict()
    assert figures["worst_share"] is figures["scenarios"][0]["share_of_gain"] is None
    assert figures["worse_than_no_toll"]


def test_logit_shares_match_a_search_over_the_one_toll():
    def welfare(toll):
        def costs(flow):
            return np.array([1 + flow + toll, 2])

        flow = brentq(lambda v: v - 2 / (1 + np.exp(3 * (costs(v)[0] - 2))), 0, 2)
        return 2 * np.log(np.exp(-3 * costs(flow)).sum()) / 3 + toll * flow

    best = -minimize_scalar(lambda toll: -welfare(toll), bounds=(0, 2)).fun
    (found,) = to.stress(PIGOU, {"short": 0.3}, [Scenario("logit", dispersion=3)]).outcomes
    assert found.first_best_gain == pytest.approx(best - welfare(0), rel=1e-6)
    assert found.gain == pytest.approx(welfare(0.3) - welfare(0), rel=1e-6)


@pytest.mark.parametrize("case", ["nine-node", "nine-node-ed"])
@pytest.mark.parametrize("with_classes", [False, True])
def test_warm_starts_give_the_figures_of_plain_solves(case, with_classes):
    problem = to.load(case)
    if with_classes:
        values = {"poor": 0.6, "rich": 2.0}
        classes = [to.TravellerClass(name, value, share=0.5) for name, value in values.items()]
        problem = problem.replace(classes=classes, objective="time")
    scenarios = [
        Scenario("heavy", demand_factor=1.3, value_of_time_factor=0.7),
        Scenario("works", closed=["9-7"], capacity_factor={"5-7": 0.6}),
        Scenario("other", demand=to.FixedDemand([("1", "4"), ("2", "3")], [40, 30])),
    ]
    found = to.stress(problem, FEWEST, scenarios, gap=1e-10)
    for scenario, outcome in zip(scenarios, found.outcomes, strict=True):
        changed = scenario.apply(problem)
        before = to.assign(changed, gap=1e-10).net_benefit
        gain = to.assign(changed, tolls=FEWEST, gap=1e-10).net_benefit - before
        most = to.assign(changed, "so", gap=1e-10, split=False).net_benefit - before
        assert outcome.share_of_gain == pytest.approx(gain / most, abs=1e-5)


def test_tolls_by_class_are_judged():
    classes = [to.TravellerClass("poor", 1, share=0.5), to.TravellerClass("rich", 4, share=0.5)]
    by_class = np.array([[0.5, 0], [2, 0]])
    found = to.stress(PIGOU.replace(classes=classes), by_class, [Scenario("forecast")])
    assert found.worst_share == pytest.approx(1, abs=1e-6)


def test_schemes_share_each_scenarios_equilibrium_and_optimum(monkeypatch):
    from toll_opt.design.stress import trial

    principles = []

    def counting(problem, principle, **options):
        principles.append(principle)
        return to.assign(problem, principle, **options)

    monkeypatch.setattr(trial, "assign", counting)
    schemes = {"low": {"short": 0.2}, "right": {"short": 0.5}, "high": {"short": 0.9}}
    found = to.stress(PIGOU, schemes, [Scenario("a"), Scenario("b", demand_factor=2)])
    assert list(found.summary["worst_share"]) == pytest.approx([0.64, 1, 0.36])
    assert (principles.count("so"), len(principles)) == (3, 3 * 5)  # the forecast, and two more


def test_processes_give_the_same_figures():
    scenarios = to.random_scenarios(3, 0.2)
    alone = to.stress(NINE, FEWEST, scenarios)
    assert to.stress(NINE, FEWEST, scenarios, workers=2).outcomes == alone.outcomes


def test_a_dask_cluster_gives_the_same_figures():
    distributed = pytest.importorskip("distributed")
    scenarios = to.random_scenarios(3, 0.2)
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    options |= {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        found = to.stress(NINE, FEWEST, scenarios, scheduler=cluster.scheduler_address)
    assert found.outcomes == to.stress(NINE, FEWEST, scenarios).outcomes


def test_demand_that_cannot_be_carried_is_named():
    limited = PIGOU.replace(constraints=to.link_capacities({"short": 1.1, "long": 1.2}))
    assert "Scenario 'demand × 1.2': The demand can't" in to.stress(limited, {}).notes[-1]
    with pytest.raises(to.InfeasibleError, match="Scenario 'heavy'"):
        to.stress(limited, {}, [Scenario("heavy", demand_factor=2)])


def test_ctrl_c_keeps_the_scenarios_that_are_done():
    class Interrupting(Scenario):
        def charged(self, tolls):
            raise KeyboardInterrupt

    found = to.stress(PIGOU, {"short": 0.5}, [Scenario("first"), Interrupting("second")])
    assert list(found.shares.index) == ["first"]
    assert "ended before these, which may be worse: second" in found.notes[-1]


def test_the_reference_figures_of_sioux_falls(networks):
    problem = to.load(networks / "SiouxFalls")
    scenarios = [Scenario(str(factor), demand_factor=factor) for factor in (0.8, 0.9, 1.1, 1.2)]
    shares = to.stress(problem, to.compare(problem, ["mscp", "minsys"]).tolls, scenarios).shares
    assert list(shares["mscp"]) == pytest.approx([0.98, 1.00, 1.00, 0.99], abs=0.005)
    assert list(shares["minsys"]) == pytest.approx([0.35, 0.77, 1.00, 0.99], abs=0.005)


def test_a_design_gets_its_worst_share_only_if_that_is_cheap_or_asked_for(networks):
    problem = to.load(networks / "Anaheim")
    solved = to.assign(problem), to.assign(problem, "so")
    tolls = {"mscp": solved[1].marginal_charge}
    dear = worst_shares(tolls, *solved, solves=3)
    assert dear.of("mscp") is None
    assert "toll-opt stress" in dear.notes[0]
    expected = to.stress(problem, tolls).worst_share
    for reason in {"solves": 20}, {"solves": 3, "wanted": True}:
        assert worst_shares(tolls, *solved, **reason).of("mscp") == pytest.approx(
            expected, abs=1e-3
        )


def test_the_command_reads_a_study_and_writes_a_report(tmp_path):
    (tmp_path / "tolls.csv").write_text("link,one,two\n5-7,8,30\n2-5,4,0\n8-4,4,0\n")
    study = tmp_path / "study.toml"
    study.write_text(
        'version = 1\nkind = "stress"\nnetwork = "nine-node"\n'
        '[stress]\ntolls = "tolls.csv"\nschemes = ["one", "two"]\n'
        '[[scenarios]]\nname = "forecast"\n[[scenarios]]\nname = "light"\ndemand_factor = 0.8\n'
    )

    def answer(*words):
        result = CliRunner().invoke(app, [*map(str, words), "--json"])
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    both = answer("run", study, "--out", tmp_path / "out")
    assert list(both["schemes"]) == ["one", "two"]
    assert "What the tolls keep" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    one = answer("stress", study, "--scheme", "one")
    assert [each["name"] for each in one["scenarios"]] == ["forecast", "light"]
    assert one["scenarios"][0]["share_of_gain"] == pytest.approx(0.86, abs=0.005)
    assert one["worst_share"] == both["schemes"]["one"]["worst_share"]
    default = answer("stress", "nine-node", "--tolls", tmp_path / "tolls.csv", "--scheme", "one")
    assert len(default["scenarios"]) == 7
    assert "default ones" in default["notes"][-1]


PERIODS = [to.Period("peak", weight=2), to.Period("night", weight=3, capacities={"short": 0.5})]


def test_periods_are_summed_by_their_weights():
    """At half the capacity a toll gains τ·(1 − τ)/2, of a possible ⅛."""
    by_period = {"peak": {"short": 0.5}, "night": {"short": 0.2}}
    schemes = {"varied": by_period, "flat": {"short": 0.2}}
    found = to.stress(PIGOU, schemes, [Scenario("forecast")], periods=PERIODS)
    varied = (2 * 0.25 + 3 * 0.08) / (2 * 0.25 + 3 * 0.125)
    assert list(found.summary["worst_share"]) == pytest.approx([varied, 0.64])
    alone = to.stress(PIGOU, by_period, [Scenario("forecast")], periods=PERIODS)
    assert alone.worst_share == pytest.approx(varied)
    with pytest.raises(to.InputError, match="each of: peak, night"):
        to.stress(PIGOU, {"peak": {"short": 0.5}}, periods=PERIODS)
    with pytest.raises(to.InputError, match="has one demand, but there are periods"):
        to.stress(PIGOU, {}, [Scenario("other", demand=PIGOU.demand)], periods=PERIODS)


def test_logit_takes_classes_and_counts_vehicles():
    """Classes that feel a toll alike are one class, and a lorry of two cars is one vehicle."""
    lorries = [to.TravellerClass("lorry", 2, share=1, pce=2)]
    halved = PIGOU.replace(demand=PIGOU.demand.scaled(0.5), classes=lorries)
    logit = [Scenario("logit", dispersion=3)]
    (cars,) = to.stress(PIGOU, {"short": 0.3}, logit).outcomes
    (found,) = to.stress(halved, {"short": 0.6}, logit).outcomes
    assert found.share_of_gain == pytest.approx(cars.share_of_gain)
    assert found.optimal_travel_time == pytest.approx(cars.optimal_travel_time / 2)
    mixed = [to.TravellerClass(str(value), value, share=0.5) for value in (1, 2)]
    with pytest.raises(to.InputError, match='Set objective = "time"'):
        to.stress(PIGOU.replace(classes=mixed, objective="money"), {"short": 0.6}, logit)
