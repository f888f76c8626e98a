import json
from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from typer.testing import CliRunner

import toll_opt as to
from tests.classes import THREE
from toll_opt.cli import app

QUICK = {"work_limit": 500, "stress": False}
AMPLE = {"work_limit": 1500, "stress": False}
SIX = ["2-5", "5-7", "6-8", "7-3", "7-4", "9-7"]
MOSTLY_EXEMPT = [
    to.TravellerClass("payers", 1.0, share=0.1),
    to.TravellerClass("exempt", 1.0, share=0.9, toll_factor=0),
]


def sharing(problem):
    """A function from tolls by link to their share of the gain, and their equilibrium."""
    untolled = to.assign(problem)
    gain = to.assign(problem, "so").net_benefit - untolled.net_benefit

    def share(tolls, **more):
        after = to.assign(problem, tolls=tolls, warm_start=untolled, **more)
        return (after.net_benefit - untolled.net_benefit) / gain, after

    return share


def only(problem, tollable):
    return problem.replace(limits=to.TollRules(tollable=tollable))


@pytest.mark.parametrize("keep", [0.99, 0.75])
def test_the_least_revenue_on_two_roads(keep):
    # Times are 1 + x and 2 + y, for 3 trips. A toll τ on the first leaves it 2 − τ/2, and keeps
    # 1 − (1 − 2τ)² of the gain.
    network = to.Network("aa", "bb", to.BPR([1, 2], [1, 2], b=1, power=1))
    problem = to.Problem(network, to.FixedDemand([("a", "b")], [3]))
    design = to.compare(problem, ["minsys"], keep=keep, **QUICK).schemes["minsys"]
    toll = (1 - np.sqrt(1 - keep)) / 2
    assert design.charge == pytest.approx([toll, 0], abs=1e-5)
    assert design.revenue == design.objective == pytest.approx(toll * (2 - toll / 2), rel=1e-4)
    assert (design.status, design.bound, design.verified) == ("second-best", None, True)


def test_no_tolls_on_a_grid_keep_the_share_for_less_revenue():
    problem = to.load("nine-node")
    share = sharing(problem)
    links = ["5-7", "2-5", "6-8"]
    design = to.compare(only(problem, links), ["minsys"], keep=0.6, **AMPLE).schemes["minsys"]
    revenues = []
    for others in product(np.linspace(0, 4, 5), repeat=2):

        def tolls(first, others=others):
            return dict(zip(links, [first, *others], strict=True))

        if share(tolls(8))[0] > 0.6:
            first = brentq(lambda toll: share(tolls(toll))[0] - 0.6, 0, 8, xtol=1e-6)
            revenues.append(share(tolls(first))[1].revenue)
    assert share(design.charge)[0] >= 0.6
    assert 0.9 * min(revenues) <= design.revenue <= min(revenues) * (1 + 1e-4)


def test_no_fewer_booths_keep_the_share():
    keep = 0.85
    problem = to.load("nine-node")
    share = sharing(problem)
    design = to.compare(only(problem, SIX), ["mintb"], keep=keep, **AMPLE).schemes["mintb"]
    assert share(design.charge)[0] >= keep
    assert set(np.array(problem.network.links)[design.charge > 0]) <= set(SIX)
    for links in combinations(SIX, design.booths - 1):

        def lost(tolls, links=links):
            return -share(dict(zip(links, np.abs(tolls), strict=True)), gap=1e-8)[0]

        start = min(product([1, 4, 8], repeat=len(links)), key=lost)
        assert -minimize(lost, start, method="Nelder-Mead", options={"maxfev": 25}).fun < keep


@pytest.mark.parametrize(
    "problem",
    [
        to.load("nine-node-ed"),
        to.load("nine-node-edc"),
        to.load("nine-node").replace(classes=THREE),
        to.load("nine-node").replace(classes=THREE, limits=to.TollRules(by_class=True)),
        to.load("nine-node").replace(limits=to.TollRules(shared=[["2-5", "6-8"]], upper=9)),
    ],
    ids=["elastic", "constraints", "classes", "by class", "limits"],
)
def test_the_share_is_kept_for_less_than_first_best_tolls_cost(problem):
    found = to.compare(problem, keep=0.6, work_limit=300, stress=False)
    first_best = to.compare(problem, ["minsys", "mintb"], work_limit=100, stress=False).summary
    for name, goal in ("minsys", "revenue"), ("mintb", "booths"):
        design = found.schemes[name]
        kept, after = sharing(problem)(design.charge, class_tolls=design.class_tolls)
        assert design.verified
        assert kept >= 0.6
        assert found.summary.loc[name, "share_of_gain"] == pytest.approx(kept)
        assert design.revenue == pytest.approx(after.revenue)
        assert found.summary.loc[name, goal] < first_best.loc[name, goal]
        if problem.limits.shared:
            assert found.tolls.loc["2-5", name] == found.tolls.loc["6-8", name]
            assert design.max_toll <= 9


def test_periods_keep_the_share_of_their_whole_gain_on_shared_booths():
    problem = to.load("nine-node")
    periods = [to.Period("peak", weight=2), to.Period("rest", demand_factor=0.6, weight=5)]
    found = to.compare(problem, ["mintb"], keep=0.8, periods=periods, **AMPLE)
    gains = np.zeros(3)
    for period in periods:
        own = period.apply(problem)
        tolled = to.assign(own, tolls=found.tolls[f"mintb_{period.name}"])
        solved = to.assign(own), tolled, to.assign(own, "so")
        gains += period.weight * np.array([each.net_benefit for each in solved])
    row = found.summary.loc["mintb"]
    assert (
        0.8 <= row["share_of_gain"] == pytest.approx((gains[1] - gains[0]) / (gains[2] - gains[0]))
    )
    assert row["booths"] == found.tolls[["mintb_peak", "mintb_rest"]].any(axis=1).sum() <= 4


@pytest.mark.slow
def test_priced_allowances_raise_less_than_the_first_best_on_anaheim(networks):
    problem = to.load(networks / "Anaheim")
    design = to.compare(problem, ["minsys"], keep=0.99, work_limit=900, stress=False).schemes[
        "minsys"
    ]
    assert sharing(problem)(design.charge)[0] >= 0.99
    assert design.revenue < 0.9 * 59_768.9  # MINSYS


def test_a_search_with_no_time_still_keeps_the_share_and_a_limit_in_work_repeats():
    problem = to.load("nine-node")
    hurried = to.compare(problem, keep=0.99, time_limit=1e-6, stress=False).summary
    assert hurried["verified"].all()
    once, again = (to.compare(problem, keep=0.99, work_limit=200, stress=False) for _ in range(2))
    assert once.tolls.equals(again.tolls)
    assert once.schemes["minsys"].repeatable


def test_tolls_that_lose_the_share_from_a_cold_start_are_not_verified(monkeypatch):
    from toll_opt.design.first_best.short_of_best import _Search

    afresh = _Search.afresh
    monkeypatch.setattr(_Search, "afresh", lambda s, landscape, x: afresh(s, landscape, x / 2))
    design = to.compare(to.load("nine-node"), ["mintb"], keep=0.99, work_limit=100).schemes["mintb"]
    assert not design.verified
    assert "keep only" in design.verification.notes[0]


def test_other_schemes_stay_first_best_and_bad_requests_are_refused():
    problem = to.load("nine-node")
    found = to.compare(problem, ["minmax", "mintb"], keep=0.5, work_limit=100, stress=False)
    assert found.summary.loc["minmax", ["status", "share_of_gain"]].tolist() == ["optimal", 1]
    assert "leaves these as they are: minmax" in found.to_dict()["notes"][0]
    assert to.compare(problem, ["minsys"], keep=1).schemes["minsys"].status == "optimal"
    with pytest.raises(to.InputError, match="not for minrev"):
        to.compare(problem, ["minrev"], keep=0.9)
    with pytest.raises(to.InputError, match=r"such as 0\.99, not 99"):
        to.compare(problem, keep=99)
    with pytest.raises(to.InfeasibleError, match=r"keep 0\.9 of the gain. The best kept 0\.4"):
        to.compare(only(problem, ["5-7"]), keep=0.9, **QUICK)


def test_keep_in_a_study_and_as_a_flag(tmp_path):
    study = tmp_path / "keep.toml"
    study.write_text(
        'version = 1\nnetwork = "nine-node"\n[compare]\nkeep = 0.4\nwork_limit = 150\n'
    )
    flags = ["compare", "nine-node", "--keep", "0.4", "--work-limit", "150"]
    for command in ["run", str(study), "--out", str(tmp_path / "out")], flags:
        record = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
        assert record["schemes"]["mintb"]["booths"] == 1
        assert record["schemes"]["minsys"]["share_of_gain"] >= 0.4


@pytest.mark.parametrize("by_class", [False, True])
def test_where_exemptions_empty_the_toll_set_the_second_best_tolls_stand_in(by_class):
    problem = to.load("nine-node").replace(classes=MOSTLY_EXEMPT)
    best = to.second_best(problem, stress=False, starts=4).share_of_gain
    problem = problem.replace(limits=to.TollRules(by_class=by_class))
    found = to.compare(problem, ["minsys", "mintb"], **QUICK)
    design = found.schemes["second-best"]
    assert list(found.schemes) == ["second-best"]
    assert list(found.failures) == ["minsys", "mintb"]
    assert sum("exempt travellers (exempt)" in note for note in found.to_dict()["notes"]) == 1
    assert design.verified
    kept, _ = sharing(problem)(design.charge, class_tolls=design.class_tolls)
    assert best - 1e-4 <= design.share_of_gain == pytest.approx(kept)
    assert kept < 0.99


def test_a_share_can_be_kept_where_no_tolls_are_first_best():
    classes = [THREE[0], THREE[1].replace(toll_factor=0.2), THREE[2]]
    problem = to.load("nine-node-ed").replace(classes=classes)
    found = to.compare(problem, ["mscp", "mintb"], keep=0.4, work_limit=300, stress=False)
    shares = found.summary["share_of_gain"]
    assert shares["second-best"] > max(shares["mscp"], shares["mintb"])
    assert shares["mintb"] >= 0.4
    assert any("no first-best tolls" in note for note in found.to_dict()["notes"])
