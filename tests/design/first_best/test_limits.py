"""The planner's limits, users' objectives, ranges and the verification."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import toll_opt as to
from toll_opt import progress
from toll_opt.design.first_best import comparison as comparison_module
from toll_opt.design.first_best.design import design_parts


@pytest.fixture(scope="module")
def optimum():
    return to.assign(to.load("nine-node"), "so", gap=1e-13)


def limited(optimum, **limits):
    return replace(optimum, problem=optimum.problem.replace(limits=to.TollLimits(**limits)))


def charges(design):
    assert design.verified
    return design.tables()["tolls"]["charge"]


@pytest.mark.parametrize("scheme", ["minsys", "minmax", "mintb", "mintb-minrev"])
def test_limits_hold(optimum, scheme):
    limits = {"untollable": ["2-5"], "upper": {"5-7": 15}, "lower": {"1-5": 0.5}}
    design = to.design_tolls(
        limited(optimum, **limits, shared=[["7-3", "7-4"]], min_revenue=1900, max_revenue=2000),
        scheme,
    )
    charge = charges(design)
    assert charge["2-5"] == 0
    assert charge["5-7"] <= 15 + 1e-8
    assert charge["1-5"] >= 0.5 - 1e-8
    assert charge["7-3"] == pytest.approx(charge["7-4"])
    assert 1900 - 1e-5 <= design.revenue <= 2000 + 1e-5


def test_a_dear_booth_is_avoided(optimum):
    assert charges(to.design_tolls(optimum, "mintb"))["2-5"] > 0
    design = to.design_tolls(limited(optimum, booth_costs={"2-5": 50}), "mintb")
    assert charges(design)["2-5"] == 0
    assert design.objective == design.booths > 5


def test_only_the_limits_in_conflict_are_named(optimum):
    problem = limited(optimum, untollable=["1-5", "7-8"], upper={"5-7": 3, "8-4": 30}).problem
    with pytest.raises(to.InfeasibleError, match=r"together: charge on 5-7 at most 3\. Loosen"):
        to.compare(problem, ["mscp", "minsys"])
    comparison = to.compare(problem, ["mscp", "minsys", "minrev"])
    assert list(comparison.failures) == ["minsys"]
    assert comparison.schemes["minrev"].verified
    assert "ignore the planner's limits" in comparison.schemes["mscp"].notes[0]


def test_a_conflict_of_two_limits(optimum):
    both = limited(optimum, untollable=["1-5"], lower={"1-6": 20}, max_revenue=5000)
    with pytest.raises(to.InfeasibleError) as error:
        to.design_tolls(limited(optimum, lower={"1-6": 9, "7-8": 1}, max_revenue=900), "minmax")
    assert "together: revenue at most 900, charge on 1-6 at least 9." in str(error.value)
    assert charges(to.design_tolls(both, "minsys"))["1-6"] == pytest.approx(20)


def test_a_linear_objective_of_ones_own(optimum):
    design = to.design_tolls(optimum, to.Scheme("spare 5-7", lambda p: p.charge["5-7"] + 1))
    assert charges(design)["5-7"] == pytest.approx(8)
    assert design.objective == pytest.approx(9)
    assert design.booths == 6


def test_a_nonlinear_objective_matches_the_textbook_block(optimum):
    def squares(pricing):
        return sum(charge**2 for charge in pricing.charge.values())

    model = pyo.ConcreteModel()
    model.pricing = to.models.toll_set(optimum)
    model.objective = pyo.Objective(expr=squares(model.pricing))
    design = to.design_tolls(optimum, to.Scheme("even", squares))
    assert design.status == "local"
    assert (charges(design) ** 2).sum() == pytest.approx(to.solve(model).objective, rel=1e-4)


def test_an_endless_objective_is_refused(optimum):
    with pytest.raises(to.errors.UnboundedError):
        to.design_tolls(optimum, to.Scheme("greedy", lambda pricing: -pricing.revenue))


@pytest.mark.parametrize("case", ["nine-node", "nine-node-ed"])
def test_ranges_match_the_textbook_block(case):
    optimum = to.assign(to.load(case), "so", gap=1e-13)
    ranges = to.toll_ranges(optimum, ["5-7", "2-5", "7-8"])
    for link, row in ranges.iterrows():
        for sense, end in (pyo.minimize, row["lowest"]), (pyo.maximize, row["highest"]):
            model = pyo.ConcreteModel()
            model.pricing = to.models.toll_set(optimum)
            model.pricing.toll[link].setub(1000)
            model.objective = pyo.Objective(expr=model.pricing.toll[link], sense=sense)
            assert to.solve(model).objective == pytest.approx(min(end, 1000), abs=1e-5)


@pytest.mark.parametrize("case", ["nine-node", "nine-node-ed", "nine-node-edc", "nine-node-cdam"])
def test_wrong_tolls_are_rejected(case):
    optimum = to.assign(to.load(case), "so", gap=1e-13)
    assert to.verify(optimum, optimum.marginal_charge)
    for link, error in ("5-7", 0.01), ("2-5", -0.01):
        wrong = optimum.marginal_charge + optimum.problem.network.link_vector({link: error})
        assert not to.verify(optimum, wrong)
    untolled = to.verify(optimum, {})
    assert not untolled
    assert abs(untolled.cost_error) > 0.01


def test_a_toll_on_every_route_is_wrong_only_where_demand_responds(optimum):
    entry = optimum.problem.network.link_vector({"2-5": 1, "2-6": 1})
    assert to.verify(optimum, optimum.marginal_charge + entry)
    elastic = to.assign(to.load("nine-node-ed"), "so", gap=1e-13)
    assert not to.verify(elastic, elastic.marginal_charge + entry)


def test_subsidies_for_driving_in_circles_are_rejected(optimum):
    assert "circles" in to.verify(optimum, {"5-6": -20}).notes[0]


def test_a_worse_equilibrium_on_constant_links_is_reported():
    network = to.Network("aa", "bb", to.BPR([2, 1], 1, b=0))
    optimum = to.assign(to.Problem(network, to.FixedDemand([("a", "b")], 5)), "so")
    found = to.verify(optimum, {"a-b#2": 1})
    assert found.relative_gap == 0
    assert not found
    assert "constant time" in found.notes[-1]


def test_a_cap_on_trips_is_priced_on_the_pair():
    problem = to.load("nine-node-ed")
    cap = to.SideConstraint("cap", 20, pairs={("2", "4"): 1})
    comparison = to.compare(problem.replace(constraints=[cap]), ["mscp", "mintb"])
    assert comparison.system_optimum.trips[-1] == pytest.approx(20)
    assert comparison.summary["verified"].all()


def test_a_floor_on_flow_is_met_by_a_subsidy(optimum):
    floor = to.SideConstraint("floor", 18, {"8-3": 1}, sense=">=")
    comparison = to.compare(optimum.problem.replace(constraints=[floor]), ["mscp", "minsys"])
    assert comparison.tolls.loc["8-3", "mscp"] < 0
    assert comparison.summary["verified"].all()


def test_without_time_the_marginal_tolls_stand_in(optimum):
    design = to.design_tolls(optimum, "mintb", time_limit=1e-9)
    assert (design.status, design.booths, design.bound, design.verified) == (
        "feasible",
        14,
        0,
        True,
    )
    with pytest.raises(to.errors.TimeLimitError):
        to.design_tolls(optimum, "robinhood", time_limit=1e-9)


def test_without_time_the_best_hint_that_suits_the_scheme_stands_in(optimum):
    hints = [to.design_tolls(optimum, name) for name in ("mscp", "minmax", "minsys", "minrev")]
    design = to.design_tolls(optimum, "mintb-minrev", hints=hints, time_limit=1e-9)
    assert (design.status, design.booths, design.verified) == ("feasible", 5, True)
    assert to.design_tolls(optimum, "mintb", hints=hints[3:], time_limit=1e-9).charge.min() >= 0
    with pytest.raises(to.errors.TimeLimitError):  # none of them has zero revenue
        to.design_tolls(optimum, "mintb-robinhood", hints=hints, time_limit=1e-9)


def test_a_hint_that_is_not_first_best_is_not_taken(optimum):
    good = to.design_tolls(optimum, "minsys")
    for share in (0.0, 0.5):
        wrong = replace(good, charge=share * good.charge)
        design = to.design_tolls(optimum, "mintb", hints=[wrong], time_limit=1e-9)
        assert (design.booths, design.verified) == (14, True)


def test_an_interruption_keeps_the_schemes_so_far(optimum, monkeypatch):
    def interrupted(*arguments, **options):
        design = design_parts(*arguments, **options)
        progress.interrupt()
        return design

    monkeypatch.setattr(comparison_module, "design_parts", interrupted)
    comparison = to.compare(optimum.problem, ["minsys", "mintb"])
    assert comparison.schemes["minsys"].verified
    assert list(comparison.failures) == ["mintb"]


def test_an_uncongested_network_needs_no_booth():
    network = to.Network("ab", "bc", to.BPR([1, 0], 1, b=0))
    summary = to.compare(to.Problem(network, to.FixedDemand([("a", "c")], 5))).summary
    assert summary["verified"].all()
    assert list(summary.drop("minrev")["booths"]) == [0] * 7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o: to.compare(o.problem, ["mintbb"]), "Did you mean 'mintb'"),
        (lambda o: to.compare(o.problem, []), "one or more"),
        (lambda o: to.compare(o.problem, time_limit=np.nan), "time limit"),
        (lambda o: to.compare(o.problem, work_limit=0), "work_limit must be a positive"),
        (lambda o: to.compare(o.problem, seed=-1), "seed must be a whole number"),
        (lambda o: to.models.toll_set(o, to.TollLimits(step=0.5)), "can't honour step"),
        (lambda o: to.compare(to.load("nine-node-ed"), ["robinhood"]), "needs fixed demand"),
        (lambda o: to.design_tolls(o, "minsys", multipliers={"cap": 1}), "no constraint 'cap'"),
        (lambda o: to.models.toll_set(to.assign(o.problem)), "untolled system optimum"),
        (lambda o: to.models.toll_set(to.assign(o.problem, "so", gap=0.1)), "inexact"),
    ],
)
def test_bad_requests(optimum, call, message):
    with pytest.raises(to.InputError, match=message):
        call(optimum)


def test_designed_tolls_break_ties_on_constant_links():
    """The toll that holds flow off the congested road also evens up the two constant ones."""
    delay = to.BPR([2, 1, 0, 1], [1, 1, 1, 10], b=[0, 0, 0, 1], power=1)
    network = to.Network("aaca", "bcbb", delay)
    limits = to.TollLimits(lower={"a-c": 1}, untollable=["a-b", "c-b"])
    problem = to.Problem(network, to.FixedDemand([("a", "b")], 5), limits=limits)
    optimum = to.assign(problem, "so")
    design = to.design_tolls(optimum, "minsys")
    assert "break ties" in design.notes[0]
    assert design.verified
    assert to.assign(problem, tolls=design.charge).total_cost == pytest.approx(optimum.total_cost)


def test_a_lazy_model_with_integers(optimum):
    model = pyo.ConcreteModel()
    model.pricing = to.models.toll_set(optimum, lazy=True)
    model.booths = to.models.booths(model.pricing, max_charge=9)
    model.objective = pyo.Objective(expr=model.booths.count)
    solution = to.solve(model)
    assert (solution.status, round(solution.objective, 6)) == ("optimal", 6)
    assert all(booth.is_binary() and booth.bounds == (0, 1) for booth in model.booths.open.values())
    assert to.verify(optimum, [toll.value for toll in model.pricing.toll.values()])
