import json

import numpy as np
import pytest
from typer.testing import CliRunner

import toll_opt as to
from tests.classes import THREE
from toll_opt.cli import app
from toll_opt.solvers.engine.equilibrium import Effort

AREA = ["5", "7"]
WAYS_IN = ["1-5", "2-5", "6-5", "8-7", "9-7"]
SQUARE = [[1, 1.5], [5, 1.5], [5, 3], [1, 3], [1, 1.5]]  # round nodes 5 and 7


def nine_node(case="nine-node"):
    problem = to.load(case)
    network = problem.network
    return problem.replace(network=network.replace(length=network.delay.capacity[::-1] / 10))


@pytest.mark.parametrize(
    "problem",
    [nine_node(), nine_node("nine-node-ed"), nine_node().replace(classes=THREE)],
    ids=["fixed", "elastic", "classes"],
)
def test_no_level_on_a_grid_does_better(problem):
    found = to.cordons(problem, AREA, booths=0, stress=False)
    levels = np.linspace(0.4, 12, 16)
    grids = {
        "cordon": [{"charge": level} for level in levels],
        "area": [{"charge": level} for level in levels],
        "distance": [{"rate": r, "cap": cap} for r in (0.3, 0.7, 1.5, 3) for cap in levels[1::3]],
    }
    for name, grid in grids.items():
        best = found.schemes[name].periods[""]
        for point in grid:
            other = best.charge.solve(problem, point, Effort(1e-9), best)
            assert other.equilibrium.net_benefit <= best.equilibrium.net_benefit + 2e-3
    assert found.schemes["distance"].share_of_gain >= found.schemes["area"].share_of_gain - 1e-5


def test_the_table_has_free_booths_and_both_ends():
    problem = nine_node()
    found = to.cordons(problem, AREA, ["cordon"], cordon_charge=1, booths=1, work_limit=300)
    table = found.summary
    assert list(table.index) == ["no_charge", "cordon", "free_booths", "first_best"]
    assert table["total_travel_time"].iloc[[0, -1]].tolist() == pytest.approx([2455.87, 2253.918])
    assert list(found.tolls.query("cordon > 0").index) == WAYS_IN
    best = to.second_best(problem, ["5-7"], starts=2, stress=False).share_of_gain
    assert table.loc["free_booths", "share_of_gain"] == pytest.approx(best, abs=1e-5)


def test_periods_are_searched_apart_and_added_by_weight():
    problem = nine_node("nine-node-ed")
    periods = [to.Period("peak", demand_factor=1.5, weight=2), to.Period("rest", weight=3)]
    both = to.cordons(problem, AREA, ["area"], periods=periods, booths=1, work_limit=100)
    each = [to.cordons(p.apply(problem), AREA, ["area"], booths=0, stress=False) for p in periods]
    charges = [own.schemes["area"].levels["charge"] for own in each]
    row = both.summary.loc["area"]
    assert row[["charge_peak", "charge_rest"]].tolist() == pytest.approx(charges, rel=1e-3)
    revenues = [own.schemes["area"].revenue for own in each]
    assert row["revenue"] == pytest.approx(np.dot(revenues, [2, 3]), rel=1e-3)
    assert both.schemes["free_booths"].links == 1
    assert list(both.tolls)[2:] == ["free_booths_peak", "free_booths_rest"]
    # What travellers gain and what they pay add up to the gain in net benefit.
    groups = both.schemes["area"].incidence.by_group
    gain = row["net_benefit"] - both.summary.loc["no_charge", "net_benefit"]
    assert groups["net_gain"].sum() + row["revenue"] == pytest.approx(gain)


def test_a_scenario_is_the_same_charge_on_the_changed_problem():
    problem = nine_node()
    scenario = to.Scenario("other", demand_factor=1.3, value_of_time_factor=0.5, closed=["9-8"])
    levels = {"cordon_charge": 1, "area_charge": 2, "rate": 1, "cap": 3}
    judged = to.cordons(problem, AREA, booths=0, scenarios=[scenario], **levels).summary
    changed = to.cordons(scenario.apply(problem), AREA, booths=0, **levels).summary
    expected = changed["share_of_gain"].iloc[1:-1].tolist()
    assert judged["worst_share"].dropna().tolist() == pytest.approx(expected, abs=1e-5)


def test_notes_say_what_is_harmful_cut_short_or_left_out():
    harmful = to.cordons(nine_node(), AREA, ["area"], area_charge=100, booths=0)
    assert "worse than no charge at all: area" in harmful.notes[0]
    hurried = to.cordons(to.load("nine-node"), AREA, booths=0, time_limit=1e-9)
    assert "no row for 'distance'" in hurried.notes[0]
    assert "ended early for: cordon, area" in hurried.notes[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"area": ["5", "77"]}, "no link touches: 77"),
        ({"area": "5"}, "list of nodes"),
        ({"area": ["1"], "schemes": ["cordon"]}, "would charge nobody"),
        ({"schemes": ["aria"]}, "area"),
        ({"schemes": ["area"], "rate": 1}, "no use without the scheme 'distance'"),
        ({"cap": -1}, "0 or more"),
        ({"direction": "up"}, "direction"),
        ({"problem": nine_node().replace(limits=to.TollRules(upper=3))}, "upper"),
        ({"problem": nine_node().replace(limits=to.TollLimits(["2-5"]))}, "keep free: 2-5"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(to.InputError, match=message):
        to.cordons(**{"problem": nine_node(), "area": AREA, **arguments})


def test_a_polygon_in_a_study_is_its_nodes_on_the_command_line(tmp_path):
    (tmp_path / "a.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [SQUARE]}))
    study = tmp_path / "area.toml"
    study.write_text(
        'version = 1\nkind = "cordons"\nnetwork = "nine-node"\n'
        '[cordons]\npolygon = "a.geojson"\nschemes = ["area"]\narea_charge = 2\nbooths = 0\n'
    )
    flags = ["nine-node", "--nodes", "5,7", "--schemes", "area", "--area-charge", "2"]
    found = to.cordons(nine_node(), AREA, ["area"], area_charge=2, booths=0)
    expected = found.schemes["area"].share_of_gain
    for command in ["run", str(study)], ["cordons", str(study)], ["cordons", *flags, "--booths=0"]:
        record = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
        assert record["schemes"]["area"]["share_of_gain"] == pytest.approx(expected)
    ran = CliRunner().invoke(app, ["cordons", "nine-node"])
    assert ran.exit_code == 2
    assert "--polygon" in ran.output
