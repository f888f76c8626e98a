"""Descent on schedules, the choice of booths, and noise, against closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest

from toll_opt.design.dynamic import (
    carried_share,
    compare_tolls,
    dynamic_frontier,
    dynamic_gradient,
    read_policy,
)
from toll_opt.design.dynamic.follower import Follower
from toll_opt.design.dynamic.result import DynamicTolls, Scheme, history_of
from toll_opt.design.tuning import Search, tune
from toll_opt.errors import InputError, SolveError
from toll_opt.io import load
from toll_opt.network.dynamic import (
    Conversion,
    DynamicDemand,
    DynamicNetwork,
    DynamicProblem,
    ScheduleDelay,
    Triangular,
)
from toll_opt.oracles import Outcome
from toll_opt.oracles.dynamic import (
    DensityTolls,
    DepartureChoice,
    Deterministic,
    DynamicEquilibrium,
    Logit,
    TimeOfDayFamily,
)
from toll_opt.oracles.policies import FixedTolls, LinkTolls, TimeOfDayTolls
from toll_opt.report.plots import figures

LINKS = ["a bridge", "a bypass", "b bridge", "b bypass"]


def saving(lead):
    """Of the toll `lead` on a bridge. Untolled, all cross it for `lead` minutes, and then half."""
    untolled = 20 * lead * (2 + lead / 2) + 20 * (30 - lead) * (2 + lead)
    return untolled - 30 * (40 + 10 * lead)


@pytest.fixture(scope="module")
def frontier(bridges):
    return dynamic_frontier(bridges, LinkTolls(LINKS, upper=12), [2, 1], Search(budget=120))


def test_the_first_booth_goes_to_the_bridge_with_the_longer_queue(frontier):
    one, two = (frontier.schemes[name] for name in ("1 booth", "2 booths"))
    assert one.parameters == pytest.approx({"a bridge": 6}, rel=0.05)
    assert two.parameters == pytest.approx({"a bridge": 6, "b bridge": 3}, rel=0.07)
    assert frontier.gain("1 booth") > 0.9 * saving(6)
    assert frontier.gain("2 booths") > 0.9 * (saving(6) + saving(3))
    assert frontier.frontier["booths"].tolist() == [1, 2]
    assert frontier.best == "2 booths"
    assert "What each number of booths saves" in figures(frontier)
    assert json.loads(json.dumps(frontier.to_dict(), allow_nan=False))["best"] == "2 booths"


def test_the_table_of_tolls_reads_back_as_each_policy(frontier, tmp_path):
    ramp = TimeOfDayTolls([0, 7.5], {"b bridge": [1, 2]}, interpolate=True)
    schemes = {**frontier.schemes, "ramp": replace(frontier.schemes["1 booth"], policy=ramp)}
    replace(frontier, schemes=schemes).tables()["tolls"].to_csv(tmp_path / "tolls.csv")
    network = frontier.problem.network
    for name, scheme in schemes.items():
        assert read_policy(tmp_path / "tolls.csv", network, name) == scheme.policy
    with pytest.raises(InputError, match="several schemes: 1 booth, 2 booths, ramp"):
        read_policy(tmp_path / "tolls.csv", network)


def test_a_descent_finds_vickreys_toll_and_keeps_to_a_limit_on_its_rate():
    """600 travellers, 20 a minute, δ = 0.4. The toll rises by β = 0.5 a minute, and falls by 2."""
    network = DynamicNetwork("o", "d", 1.0, Triangular(1, 20, 100), links=["x"])
    demand = DynamicDemand([("o", "d")], [0, 60], 10)
    delay = ScheduleDelay(0.5, 2, (41, 41))
    problem = DynamicProblem(network, demand, time_step=1, horizon=120, schedule_delay=delay)
    oracle = DynamicEquilibrium(problem, departure=DepartureChoice(1.0))
    free = TimeOfDayFamily(LinkTolls(["x"], upper=20), [16, 40, 46], interpolate=True)
    families = {"gentle": replace(free, max_rate=0.25), "free": free}
    result = compare_tolls(oracle, families, Search(budget=40))
    vickrey = oracle.evaluate(TimeOfDayTolls([16, 40, 46], {"x": [0, 12, 0]}, interpolate=True))
    assert result.gain("free") >= 0.98 * (vickrey.welfare - result.untolled.welfare)
    tolls = list(result.schemes["gentle"].parameters.values())
    assert (np.abs(np.diff([0, *tolls])) <= 0.25 * np.diff([0, 16, 40, 46]) + 1e-9).all()
    assert 0 < result.gain("gentle") < result.gain("free")


def test_a_search_starts_from_the_given_tolls(bridges):
    given = FixedTolls({"a bridge": 5.9, "b bridge": 2.9})
    family = {"any": TimeOfDayFamily(LinkTolls(LINKS, upper=12), [0, 20])}
    for descend in True, False:
        result = compare_tolls(bridges, family, Search(budget=2), start=given, descend=descend)
        assert result.schemes["any"].started_from == "the given tolls"
        assert result.outcomes["any"].welfare >= bridges.evaluate(given).welfare


def test_a_finished_descent_is_read_from_the_journal(bridges, tmp_path, monkeypatch):
    family = {"one": LinkTolls(LINKS, upper=12, booths=1)}
    search = Search(budget=8, journal=tmp_path / "runs.jsonl")
    first = compare_tolls(bridges, family, search)
    monkeypatch.delattr(Follower, "slope")
    assert compare_tolls(bridges, family, search).summary.equals(first.summary)


def test_ctrl_c_keeps_the_best_rough_tolls(bridges, monkeypatch):
    slope = Follower.slope
    calls = iter(range(6))

    def failing(self, point):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return slope(self, point)

    monkeypatch.setattr(Follower, "slope", failing)
    result = compare_tolls(bridges, {"any": LinkTolls(LINKS, upper=12)})
    assert result.schemes["any"].parameters["a bridge"] > 0
    assert (result.verdict("any"), result.best) == ("not converged", "no toll")


def test_a_gain_within_its_noise_is_not_the_best(bridges):
    def solved(*totals):
        return [Outcome(total, -total, 0, 1, gap=1e-3) for total in totals]

    def scheme(*totals):
        first, *others = solved(*totals)
        return Scheme(FixedTolls(), {}, first, history_of([], []), rechecks=tuple(others))

    untolled, *again = solved(1000, 1004, 998)
    schemes = {"lucky": scheme(950, 1007, 990), "sure": scheme(980, 981, 979)}
    result = DynamicTolls(bridges.problem, "welfare", untolled, schemes, rechecks=tuple(again))
    assert result.summary["verdict"].tolist() == ["baseline", "within noise", "gain"]
    assert result.noise("sure") == pytest.approx(2 * 6 + 1 + 0.98)
    assert result.best == "sure"
    assert "lucky: Its gain of 50 can't be told from none" in result.to_dict()["notes"][0]


def test_the_gradient_has_the_objectives_own_sign(bridges):
    oracle = replace(bridges, choice=Logit(0.5, gap=1e-10))
    slope = dynamic_gradient(oracle, FixedTolls({"a bridge": 1}), "welfare")["a bridge"].sum()
    up, down = (oracle.evaluate(FixedTolls({"a bridge": t})).welfare for t in (1.001, 0.999))
    assert slope == pytest.approx((up - down) / 0.002, rel=1e-3)
    with pytest.raises(InputError, match="follows the traffic"):
        dynamic_gradient(oracle, DensityTolls({"a bridge": 1}, {}))


def test_what_does_not_all_arrive_is_told_what_would():
    """A road lets 10 a minute through, so about 380 of these 1,000 arrive by the horizon."""
    network = DynamicNetwork("o", "d", 2.0, Triangular(1, 10, 50))
    demand = DynamicDemand([("o", "d")], [0, 20], 50)
    oracle = DynamicEquilibrium(DynamicProblem(network, demand, time_step=1, horizon=40))
    assert 0.38 - 1 / 32 <= carried_share(oracle) <= 0.38
    assert "carries about 38% of this demand" in compare_tolls(oracle, {}).notes[0]
    with pytest.raises(SolveError, match="carries about 38%"):
        compare_tolls(oracle, {"x": LinkTolls(["o-d"], upper=1)})


def test_what_cannot_choose_booths_says_so(bridges):
    two = TimeOfDayFamily(LinkTolls(LINKS, upper=9, booths=2), [0])
    with pytest.raises(InputError, match="Only the descent"):
        compare_tolls(bridges, {"x": two}, Search("cma"))
    with pytest.raises(InputError, match="cell-transmission"):
        compare_tolls(replace(bridges, loader="whole-link"), {"x": two})
    with pytest.raises(InputError, match="booths"):
        tune(bridges, two)
    with pytest.raises(InputError, match="include zero"):
        compare_tolls(bridges, {"x": LinkTolls(LINKS, 1, 9, booths=2)})
    with pytest.raises(InputError, match="max_revenue"):
        compare_tolls(bridges, {"x": LinkTolls(LINKS, upper=9, booths=2, max_revenue=5)})


@pytest.mark.slow
def test_thirty_booths_on_sioux_falls_save_a_quarter(networks):
    peak = Conversion(profile=(0.6, 1.4, 1.4, 0.6), demand_scale=0.45, time_step=1)
    problem = peak.apply(load(networks / "SiouxFalls"))
    oracle = DynamicEquilibrium(problem, choice=Deterministic(0.02), period=5)
    roads = LinkTolls(oracle.problem.network.roads, upper=15, booths=30)
    family = {"peak": TimeOfDayFamily(roads, [0, 15, 45])}
    row = compare_tolls(oracle, family, Search(budget=16)).summary.loc["peak"]
    assert row["booths"] <= 30
    assert row["saving_percent"] > 25
    assert row["verdict"] == "gain"
