"""Toll sets for classes of traveller."""

import json

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from typer.testing import CliRunner

import toll_opt as to
from tests.classes import THREE
from tests.random_problems import KINDS, random_problem
from toll_opt.cli import app

HALVES = (to.TravellerClass("low", 0.5, share=0.5), to.TravellerClass("high", 1.5, share=0.5))


@pytest.fixture(scope="module")
def nine():
    return to.load("nine-node").replace(classes=THREE)


def share_kept(comparison, scheme):
    """Of the first-best saving, in an equilibrium that is solved from nothing."""
    design = comparison.schemes[scheme]
    fresh = to.assign(comparison.problem, tolls=design.charge, class_tolls=design.class_tolls)
    before = comparison.user_equilibrium.net_benefit
    return (fresh.net_benefit - before) / (comparison.system_optimum.net_benefit - before)


@pytest.mark.parametrize(
    ("classes", "minsys", "minmax"), [(HALVES, 614.2124, 12), (THREE, 457.2846, 8)]
)
def test_nine_node_has_the_reference_values(classes, minsys, minmax):
    found = to.compare(to.load("nine-node").replace(classes=classes), ["minsys", "minmax", "mintb"])
    assert found.schemes["minsys"].revenue == pytest.approx(minsys, abs=1e-4)
    assert found.schemes["minmax"].max_toll == pytest.approx(minmax)
    assert found.schemes["mintb"].booths == 5
    assert all(design.verification.verdict is True for design in found.schemes.values())
    assert set(found.schemes["mintb"].verification.class_gaps) == {each.name for each in classes}


@pytest.mark.parametrize(
    ("name", "minsys", "minmax"),
    [("SiouxFalls", 8_335_156.6, 28.9855), ("Berlin-Friedrichshain", 560_443.4, 38.6199)],
)
def test_cities_have_the_reference_values(networks, name, minsys, minmax):
    problem = to.load(networks / name).replace(classes=THREE)
    found = to.compare(problem, ["minsys", "minmax"], margin=0, break_ties=False, stress=False)
    assert found.schemes["minsys"].objective == pytest.approx(minsys, abs=0.06)
    assert found.schemes["minmax"].objective == pytest.approx(minmax, abs=6e-5)


@pytest.mark.parametrize("name", ["Eastern-Massachusetts", "Berlin-Friedrichshain", "Anaheim"])
def test_a_margin_keeps_a_fresh_equilibrium_on_the_optimum(networks, name):
    problem = to.load(networks / name).replace(classes=THREE)
    found = to.compare(problem, ["minsys"], break_ties=False, stress=False)
    assert found.schemes["minsys"].verification.verdict is True
    assert "margin" in found.schemes["minsys"].notes[0]
    assert share_kept(found, "minsys") > 0.9999


def test_tolls_for_one_value_of_time_fail_where_values_differ(nine):
    blind = to.compare(to.load("nine-node"), ["mintb"]).schemes["mintb"].charge
    verdict = to.verify(to.assign(nine, "so"), blind)
    assert not verdict
    assert "class '" in verdict.notes[0]


@pytest.mark.parametrize("kind", KINDS)
def test_every_scheme_induces_the_optimum(kind):
    found = to.compare(random_problem(1, kind).replace(classes=THREE), stress=False)
    assert not found.failures
    for name, design in found.schemes.items():
        assert design.verified or name == "mscp", (name, design.verification)


@pytest.mark.parametrize("kind", ["fixed", "linear", "gravity", "budget"])
@pytest.mark.parametrize("seed", range(2))
def test_cycle_rows_and_textbook_rows_give_one_set(kind, seed):
    optimum = to.assign(random_problem(seed, kind).replace(classes=THREE), "so", gap=1e-13)
    direction = np.random.default_rng(seed).normal(size=optimum.flow.size).tolist()
    values = []
    for lazy in False, True:
        model = pyo.ConcreteModel()
        model.pricing = to.models.toll_set(optimum, subsidies=bool(seed), lazy=lazy)
        for toll in model.pricing.toll.values():
            toll.setub(10 * optimum.trip_value)
        charges = zip(direction, model.pricing.charge.values(), strict=True)
        model.objective = pyo.Objective(expr=sum(w * charge for w, charge in charges))
        values.append(to.solve(model).objective)
    assert values[1] == pytest.approx(values[0], abs=1e-4 * optimum.trip_value)


def test_equivalents_discounts_bans_and_a_distribution():
    classes = [
        to.TravellerClass("cars", to.Lognormal(1, 0.5, levels=4), share=0.7),
        to.TravellerClass("residents", 0.8, share=0.2, toll_factor=0.5),
        to.TravellerClass("lorries", 2, share=0.1, pce=2.5, toll_factor=3, banned=["5-7"]),
    ]
    found = to.compare(to.load("nine-node").replace(classes=classes), ["minsys"], stress=False)
    assert share_kept(found, "minsys") == pytest.approx(1, abs=1e-5)
    assert found.system_optimum.flows.loc["5-7", "flow_lorries"] == 0


def test_exemptions_that_empty_the_set_are_named_and_get_second_best_tolls():
    classes = [HALVES[0].replace(share=0.1), HALVES[1].replace(share=0.9, toll_factor=0)]
    problem = to.load("nine-node").replace(classes=classes)
    with pytest.raises(to.InfeasibleError, match=r"exempt travellers \(high\)"):
        to.design_tolls(to.assign(problem, "so"), "minsys")


def test_limits_and_ranges_are_in_money(nine):
    ranges = to.toll_ranges(to.assign(nine, "so"))
    least = ranges.loc["5-7", "lowest"]
    capped = nine.replace(limits=to.TollLimits(upper={"5-7": least + 1e-6}))
    assert to.compare(capped, ["minsys"]).schemes["minsys"].verified
    with pytest.raises(to.InfeasibleError, match="charge on 5-7 at most"):
        to.compare(nine.replace(limits=to.TollLimits(upper={"5-7": least - 0.01})), ["minsys"])


def test_tolls_by_class_are_the_one_class_tolls_at_each_value_of_time(nine):
    found = to.compare(nine.replace(limits=to.TollRules(by_class=True)), ["mscp", "minsys"])
    marginal = to.assign(to.load("nine-node"), "so").marginal_charge
    assert found.tolls["mscp_high"].to_numpy() == pytest.approx(1.9 * marginal, abs=1e-6)
    assert share_kept(found, "minsys") == pytest.approx(1, abs=1e-5)


def test_marginal_cost_tolls_support_the_optimum_in_money(nine):
    found = to.compare(nine.replace(objective="money"), ["mscp", "minsys"], stress=False)
    optimum = found.system_optimum
    valued = np.array([each.value_of_time for each in THREE]) @ optimum.class_flow
    slope = nine.network.delay.slope(optimum.flow)
    assert found.schemes["mscp"].charge == pytest.approx(valued * slope, abs=1e-8)
    assert all(design.verified for design in found.schemes.values())


def test_fairest_least_raises_the_worst_hit_groups_cost(nine):
    found = to.compare(nine, stress=False)
    before = found.user_equilibrium
    value = nine.layers.value_of_time[nine.origin_layer]
    cost_before = value * (before.origin_flow @ before.time)
    worst = {
        name: (-design.incidence.by_group["net_gain"] / cost_before).max()
        for name, design in found.schemes.items()
        if design.verified and not design.scheme.subsidies
    }
    assert worst["fairest"] == pytest.approx(found.schemes["fairest"].objective)
    assert worst["fairest"] <= min(worst.values()) + 1e-9

    refundable = found.schemes["refundable"]
    shortfall = refundable.incidence.losses - refundable.incidence.revenue
    assert refundable.objective == pytest.approx(shortfall)
    assert refundable.incidence.refund_can_compensate == (shortfall <= 0)
    assert "refunded" in refundable.to_dict()["notes"][0]


def test_from_the_command_line(tmp_path):
    study = tmp_path / "study.toml"
    lines = ["version = 1", 'network = "nine-node"']
    for each in THREE:
        lines += ["[[classes]]", f'name = "{each.name}"', f"share = {each.share}"]
        lines += [f"value_of_time = {each.value_of_time}"]
    study.write_text("\n".join(lines))

    def run(*words):
        result = CliRunner().invoke(app, [words[0], str(study), "--json", *map(str, words[1:])])
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    for flags in [], ["--by-class"]:
        out = tmp_path / f"out{len(flags)}"
        compared = run("compare", "--schemes", "minsys", "--out", out, *flags)
        tolls = ["--tolls", out / "tolls.csv", "--scheme", "minsys"]
        assigned = run("assign", *tolls)
        assert assigned["total_travel_time"] == pytest.approx(2253.9179, abs=1e-3)
        by_class = pd.read_csv(out / "incidence_by_class.csv", index_col="class")
        gain = assigned["incidence"]["classes"]["low"]["net_gain"]
        assert by_class.loc["low", "net_gain"] == pytest.approx(gain, abs=1e-4)
        assert compared["schemes"]["minsys"]["worst_share"] < 1
        assert run("verify", *tolls)["verified"]
