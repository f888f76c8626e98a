import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from toll_opt.design.dynamic import PathRanking, compare_tolls, load_dynamic
from toll_opt.design.dynamic.nesting import parameters_for
from toll_opt.design.tuning import Search
from toll_opt.errors import InputError, SolveError
from toll_opt.network.dynamic import DynamicDemand, DynamicNetwork, DynamicProblem, Quadratic
from toll_opt.oracles.dynamic import (
    DensityFamily,
    DynamicEquilibrium,
    FixedPathTolls,
    Logit,
    PathTolls,
    RuleFamily,
    TimeOfDayFamily,
)
from toll_opt.oracles.policies import FixedTolls, LinkTolls, TimeOfDayTolls
from toll_opt.report.plots import figures

EACH = LinkTolls(["1", "4"], upper=20)
EQUAL = LinkTolls(["1", "4"], upper=20, shared=[["1", "4"]])


@pytest.fixture(scope="module")
def two_towns():
    """Two OD pairs, each with a quick road and a slow one."""
    network = DynamicNetwork("aabb", "zzzz", [2, 3, 2, 4], Quadratic(1, 20, 150), links="pqrs")
    demand = DynamicDemand([("a", "z"), ("b", "z")], [0, 10], [[24], [28]])
    problem = DynamicProblem(network, demand, time_step=0.5, horizon=60)
    return DynamicEquilibrium(problem, choice=Logit(2.0, gap=1e-7))


def by_flow(seen, slope):
    return slope * seen.flow


@pytest.mark.parametrize(
    ("family", "policy", "expected"),
    [
        (EACH, FixedTolls({"1": 3}), [3, 0]),
        (EQUAL, FixedTolls({"1": 3}), None),
        (EACH, FixedTolls({"2": 3}), None),
        (EACH, FixedTolls({"1": 30}), None),
        (TimeOfDayFamily(EQUAL, [0, 2]), FixedTolls({"1": 3, "4": 3}), [3, 3]),
        (TimeOfDayFamily(EQUAL, [1, 2]), FixedTolls({"1": 3, "4": 3}), None),
        (TimeOfDayFamily(EACH, [0, 1, 2]), TimeOfDayTolls([1], {"4": [5]}), [0, 0, 0, 0, 5, 5]),
        (TimeOfDayFamily(EACH, [0, 1], True), TimeOfDayTolls([0, 1], {"4": [1, 5]}), None),
        (DensityFamily(EACH, (0, 1)), DensityFamily(EQUAL, (0, 1)).policy([2, 1]), [2, 2, 1, 1]),
        (RuleFamily(EACH, by_flow, {"slope": (0, 1)}), FixedTolls({"4": 3}), [0, 3, 0]),
        (PathTolls(["a", "b"], 5), FixedPathTolls({"b": 2}), [0, 2]),
        (PathTolls(["a", "b"], 5), FixedTolls({"b": 2}), None),
    ],
)
def test_a_family_holds_a_policy_only_if_it_can_charge_the_same(family, policy, expected):
    found = parameters_for(family, policy)
    assert (found if found is None else found.tolist()) == expected


def test_richer_families_start_from_poorer_ones_and_stay_above_the_bound(two_towns):
    uniform = LinkTolls(["p", "r"], upper=3)
    families = {
        "uniform": uniform,
        "stepped": TimeOfDayFamily(uniform, [0, 5]),
        "linear": TimeOfDayFamily(uniform, [0, 10], interpolate=True),
        "density": DensityFamily(uniform, (-0.05, 0.05)),
        "rule": RuleFamily(uniform, by_flow, {"slope": (0, 0.1)}),
    }
    result = compare_tolls(two_towns, families, Search(budget=4), bound=True)
    cost = result.summary["total_cost"]
    assert cost["uniform"] < cost["no toll"]
    for name in list(families)[1:]:
        assert result.schemes[name].started_from == "uniform"
        assert result.schemes[name].history["welfare"][1] == pytest.approx(-cost["uniform"])
        assert 0.85 * cost[name] < result.bound < cost[name] <= cost["uniform"]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["best"] == result.best
    assert {"summary", "parameters", "history", "toll"} <= set(result.tables())


def test_ranking_matches_brute_force_and_leaves_each_pair_a_free_path(two_towns):
    scheme = compare_tolls(two_towns, {"ranked": PathRanking(2, 0.25)}).schemes["ranked"]
    assert sorted(scheme.ranking.index[scheme.ranking["kept_free"]]) == ["q", "s"]
    for path in "pr":  # the pairs share no road
        tolls = np.arange(0, 2.1, 0.25)
        times = [two_towns.evaluate(FixedPathTolls({path: t})).total_travel_time for t in tolls]
        assert scheme.parameters[path] == tolls[np.argmin(times)] > 0


def test_the_tradeoff_is_a_true_front(two_towns):
    families = {"grid": PathTolls(["p", "r"], 1.5), "ranked": PathRanking(2, 0.5)}
    searches = {"grid": Search("grid", points=4), "ranked": Search(budget=6)}
    result = compare_tolls(two_towns, families, searches, tradeoff=2)
    for scheme in result.schemes.values():
        curve = scheme.tradeoff
        assert len(curve) > 3
        assert curve.iloc[0, :2].tolist() == pytest.approx([0, -result.untolled.welfare])
        assert (curve["revenue"].diff().dropna() > 0).all()
        assert (curve["total_cost"].diff().dropna() < 0).all()
        again = two_towns.evaluate(FixedPathTolls(curve.iloc[2, 2:].to_dict()))
        assert curve.iloc[2, :2].tolist() == pytest.approx([again.revenue, -again.welfare], 1e-5)
    titles = ["Flows and tolls over time", "The toll surface: grid", "Revenue against total cost"]
    assert list(figures(result)) == titles


def test_each_search_resumes_from_its_own_journal(two_towns, tmp_path):
    families = {"p": LinkTolls(["p"], upper=2), "r": LinkTolls(["r"], upper=2)}
    search = Search(budget=3, journal=tmp_path / "runs.jsonl")
    first, second = (compare_tolls(two_towns, families, search) for _ in range(2))
    assert second.summary.equals(first.summary)
    assert "read from the journal" in " ".join(second.schemes["r"].notes)


def test_ctrl_c_keeps_the_schemes_so_far(two_towns):
    calls = itertools.count()

    def rule(seen, slope):
        if next(calls) == 3000:
            raise KeyboardInterrupt
        return slope * seen.flow

    uniform = LinkTolls(["p"], upper=2)
    families = {"a": uniform, "b": RuleFamily(uniform, rule, {"slope": (0, 0.1)}), "c": uniform}
    result = compare_tolls(two_towns, families, Search(budget=12), bound=True)
    assert list(result.schemes) == ["a", "b"]
    assert result.schemes["b"].outcome.welfare >= result.schemes["a"].outcome.welfare
    assert "Ctrl-C" in result.notes[0]


def test_what_cannot_be_done_is_said(two_towns):
    whole_link = compare_tolls(load_dynamic("stankova-bliemer"), {}, bound=True)
    assert whole_link.bound is None
    assert "only for cell transmission" in whole_link.notes[0]
    cut_short = replace(two_towns, problem=two_towns.problem.replace(horizon=10))
    with pytest.raises(SolveError, match="Lengthen the horizon"):
        compare_tolls(cut_short, {"p": LinkTolls(["p"], upper=2)})
    with pytest.raises(InputError, match="no link 'x'"):
        compare_tolls(two_towns, {"ranked": PathRanking(2, 1, paths=["x"])})
