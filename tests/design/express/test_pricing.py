import json

import numpy as np
import pytest
from scipy.optimize import brentq
from typer.testing import CliRunner

import toll_opt as to
from tests.classes import THREE
from toll_opt.cli import app

POOLS = (*THREE[:2], to.TravellerClass("pools", 1.9, share=0.2, occupancy=3))
LANES = ["5-7 express", "7-3 express"]


def corridor(trips=5000.0, **more):
    """A free road and a lane, 10 miles and 10 minutes long, whose times are straight lines."""
    delay = to.BPR([10, 10], [4000, 2000], b=1, power=1)
    network = to.Network("aa", "bb", delay, links=["free", "lane"], length=10)
    demand = to.FixedDemand([("a", "b")], [trips]) if np.isscalar(trips) else trips
    return to.Problem(network, demand, **more)


def lane(**rules):
    """At 40 miles an hour the lane takes 15 minutes, and carries 1,000."""
    return to.ExpressLanes(["lane"], **{"target_speed": 40, **rules})


def only(result):
    assert result.verified
    return result.summary.iloc[0]


@pytest.fixture(scope="module")
def nine():
    return to.add_lanes(to.load("nine-node"), ["5-7", "7-3"], 6)


def test_the_least_toll_is_the_time_that_the_lane_saves_at_its_limit():
    row = only(to.express_lanes(corridor(), lane()))
    assert row["toll"] == pytest.approx(20 - 15, rel=2e-4)
    assert 40 <= row["speed"] < 40.01
    assert row["untolled_speed"] == pytest.approx(600 / (10 + 50 / 6))


def test_the_class_on_the_margin_sets_the_toll_and_exempt_cars_take_room():
    classes = [
        to.TravellerClass("low", 0.2, share=0.72),
        to.TravellerClass("high", 0.6, share=0.16),
        to.TravellerClass("pools", 0.3, share=0.12),
    ]
    problem = corridor(classes=classes)
    # All 800 of `high` fit in the lane, and 200 of `pools`. If those ride free, 400 of `high` do.
    assert only(to.express_lanes(problem, lane()))["toll"] == pytest.approx(1.5, rel=2e-4)
    found = to.express_lanes(problem, lane(exempt=["pools"]))
    row = only(found)
    assert row[["toll", "exempt_flow", "revenue"]].tolist() == pytest.approx([3, 600, 1200], 5e-4)
    gains = found.periods["all"].incidence.by_class["net_gain_per_trip"]
    before = 10 + 50 / 6
    expected = [0.2 * (before - 20), 0.6 * (before - 20), 0.3 * (before - 15)]
    assert gains.tolist() == pytest.approx(expected, rel=1e-3)
    banned = only(to.express_lanes(problem, lane(banned=["high", "pools"])))
    assert banned["toll"] == pytest.approx(1.0, rel=2e-4)


def test_elastic_demand():
    # On the free road x = 9000 − 200·(10 + x / 400) − 1000, so x = 4000 again.
    demand = to.LinearDemand([("a", "b")], 9000, 200)
    assert only(to.express_lanes(corridor(demand), lane()))["toll"] == pytest.approx(5, rel=2e-4)


def test_each_period_has_its_toll_between_the_floor_and_the_cap():
    periods = [
        to.Period("night", demand_factor=0.2, weight=8),
        to.Period("day", weight=2),
        to.Period("peak", demand_factor=2),
    ]
    found = to.express_lanes(corridor(), lane(floor=0.5, cap=8), periods=periods)
    table = found.summary.droplevel("segment")
    assert found.verified
    assert table["toll"].tolist() == pytest.approx([0.5, 5, 8], rel=2e-4)
    assert table["at"].tolist() == ["floor", "between", "cap"]
    assert table["holds_speed"].tolist() == [True, True, False]
    assert found.notes == ("The cap can't hold the speed in peak on: lane. Raise it.",)
    assert found.revenue == pytest.approx(table["revenue"] @ [8, 2, 1])
    assert list(found.tolls)[2:] == ["toll_night", "toll_day", "toll_peak"]


def test_too_many_exempt_cars_are_named_as_the_cause():
    classes = [to.TravellerClass("solo", 1, share=0.7), to.TravellerClass("pools", 1, share=0.3)]
    found = to.express_lanes(corridor(classes=classes), lane(exempt=["pools"]))
    assert not only(found)["holds_speed"]
    assert "exempt fewer" in found.notes[0]
    assert "No cap was given" in found.notes[1]


def test_exempt_cars_still_pay_the_tolls_that_exist():
    problem = corridor(classes=POOLS)
    problem = problem.replace(network=problem.network.replace(existing_toll=[2, 0], toll_weight=1))
    assert lane(exempt=["pools"]).applied_to(problem).fixed_cost == pytest.approx(
        problem.fixed_cost
    )


@pytest.mark.parametrize(("speed", "toll"), [(None, 6.25), (40, 6.25), (45, 7.5)])
def test_the_most_revenue_holds_the_speed_too(speed, toll):
    # The lane carries (12.5 − toll) / 0.0075, and at 45 miles an hour at most 667.
    row = only(to.express_lanes(corridor(), lane(target_speed=speed), "revenue"))
    assert row["toll"] == pytest.approx(toll, rel=2e-4)


def test_scenarios_show_the_speed_under_the_same_tolls():
    scenarios = [to.Scenario("light", demand_factor=0.8), to.Scenario("busy", demand_factor=1.2)]
    found = to.express_lanes(corridor(), lane(), scenarios=scenarios)
    assert found.scenarios["flow"].tolist() == pytest.approx([2000 / 3, 4000 / 3], rel=2e-4)
    assert found.notes == ("At these tolls some lanes are too slow under: busy.",)


@pytest.mark.parametrize("case", ["nine-node", "nine-node-ed"])
def test_with_one_class_the_tolls_are_the_multipliers_of_flow_limits(case):
    beside = ["5-7", "2-5", "6-8", "7-3", "7-4"]
    problem = to.add_lanes(to.load(case), beside, 4)
    links = [f"{link} express" for link in beside]
    found = to.express_lanes(problem, to.ExpressLanes(links, speed_share=0.98))
    limit = 4 * ((1 / 0.98 - 1) / 0.15) ** 0.25
    held = to.assign(problem.replace(constraints=to.link_capacities(dict.fromkeys(links, limit))))
    assert found.verified
    assert np.count_nonzero(held.multipliers) >= 2
    assert found.summary["toll"].tolist() == pytest.approx(held.multipliers, abs=2e-3)


def test_no_tolls_on_a_grid_hold_the_speed_for_less_or_raise_more(nine):
    problem = nine.replace(classes=POOLS)
    lanes = to.ExpressLanes(LANES, speed_share=0.4, cap=16)
    least = to.express_lanes(problem, lanes).summary
    most = to.express_lanes(problem, lanes, "revenue")
    at = problem.network.positions(LANES)
    solved = None
    revenues = []
    for tolls in np.dstack(np.meshgrid(np.linspace(0, 16, 17), np.linspace(0, 6, 9))).reshape(
        -1, 2
    ):
        solved = to.assign(problem, tolls=dict(zip(LANES, tolls, strict=True)), warm_start=solved)
        if (solved.flow[at] <= least["flow_limit"]).all():
            assert (tolls >= least["toll"] - 1e-3).all()
            revenues.append(solved.revenue)
    assert most.verified
    assert most.summary["holds_speed"].all()
    assert max(revenues) <= most.revenue <= 1.05 * max(revenues)


def test_a_segment_shares_one_rate_by_length(nine):
    network = nine.network.replace(length=nine.network.delay.free_flow_time)
    problem = nine.replace(network=network)
    lanes = to.ExpressLanes({"north": LANES}, target_speed=45, per_distance=True)
    found = to.express_lanes(problem, lanes)
    at = network.positions(LANES)

    def spare_speed(rate):
        time = to.assign(problem, tolls=dict(zip(LANES, rate * np.array([2, 3]), strict=True))).time
        return (60 * network.length[at] / time[at]).min() - 45

    assert only(found)["rate"] == pytest.approx(brentq(spare_speed, 0, 20), rel=1e-3)
    assert only(found)["toll"] == pytest.approx(5 * only(found)["rate"])


def test_a_search_that_is_cut_short_says_so():
    found = to.express_lanes(corridor(), lane(), time_limit=1e-9)
    assert not found.verified
    assert "before the tolls had settled on: lane" in found.notes[0]


def test_converting_a_lane_without_a_toll_changes_no_travel_time():
    problem = to.load("nine-node")
    delay = problem.network.delay
    problem = problem.replace(
        network=problem.network.replace(delay=to.Conical(delay.free_flow_time, delay.capacity))
    )
    converted = to.add_lanes(problem, ["5-7"], 4, converted=True)
    before = to.assign(problem).total_travel_time
    assert to.assign(converted).total_travel_time == pytest.approx(before)
    assert to.assign(to.add_lanes(problem, ["5-7"], 4)).total_travel_time < 0.99 * before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lane(speed_share=0.5), "not both"),
        (lambda: lane(floor=3, cap=2), "below the floor"),
        (lambda: to.ExpressLanes({"a": ["lane"], "b": ["lane"]}), "several segments"),
        (lambda: to.express_lanes(corridor(), lane(target_speed=70)), "60 or less even when empty"),
        (lambda: to.express_lanes(corridor(), lane(target_speed=None)), "no speed to hold"),
        (lambda: to.express_lanes(corridor(), lane(exempt=["pools"])), "Only classes"),
        (lambda: to.express_lanes(corridor(classes=POOLS), lane(exempt=["pool"])), "pools"),
        (lambda: to.express_lanes(corridor(limits=to.TollRules(step=1)), lane()), "step"),
        (lambda: to.express_lanes(corridor(limits=to.TollLimits(["lane"])), lane()), "keep free"),
        (lambda: to.add_lanes(corridor(), ["free"], 4000, converted=True), "leaves none free"),
        (
            lambda: to.express_lanes(
                corridor(), lane(), scenarios=[to.Scenario("x", dispersion=1)]
            ),
            "dispersion",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(to.InputError, match=message):
        call()


def test_a_study_and_the_flags_agree(nine, tmp_path):
    study = tmp_path / "lanes.toml"
    study.write_text(
        'version = 1\nkind = "express-lanes"\nnetwork = "nine-node"\n'
        '[express-lanes]\nsegments = ["5-7", "7-3"]\nlane_capacity = 6\nspeed_share = 0.8\n'
    )
    flags = ["nine-node", "--segments", "5-7,7-3", "--lane-capacity", "6", "--speed-share", "0.8"]
    expected = to.express_lanes(nine, to.ExpressLanes(LANES, speed_share=0.8)).revenue
    for command in ["run", str(study)], ["express-lanes", str(study)], ["express-lanes", *flags]:
        ran = CliRunner().invoke(app, [*command, "--json"])
        assert json.loads(ran.stdout)["revenue"] == pytest.approx(expected)
    study.write_text(study.read_text() + '[robust]\nobjective = "worst"\n')
    ran = CliRunner().invoke(app, ["run", str(study)])
    assert ran.exit_code == 2
    assert "[robust]" in ran.output
