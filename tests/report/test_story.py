"""What the report says agrees with the result's own figures."""

from dataclasses import replace

import numpy as np
import pytest

import toll_opt as to
from toll_opt import report
from toll_opt.design.evaluation import evaluate
from toll_opt.report import explorer
from toll_opt.report.story import story_of

PERIODS = [to.Period("am", weight=2), to.Period("pm", demand_factor=0.7)]


@pytest.fixture(scope="module")
def mixed():
    classes = [to.TravellerClass("low", 0.5, share=0.5), to.TravellerClass("high", 1.5, share=0.5)]
    return to.load("nine-node").replace(classes=classes)


def test_the_three_sentences_on_nine_node(designs):
    # MINSYS has 5 booths and takes 887.57 units of time, each worth 2.
    tolls, gain, _ = story_of(designs["comparison"]).opening
    assert tolls.startswith("Toll 5 of the 18 links, in money: 22.4 on 5-7")
    assert "cuts total travel time by 8.2%" in gain
    assert "brings in 1,775 in money" in gain


def test_periods_have_a_map_each_and_totals_for_all(mixed, tmp_path):
    result = to.compare(mixed, ["minsys"], periods=PERIODS, stress=True)
    story = story_of(result)
    for series, own in zip(story.schemes, result.periods.values(), strict=False):
        (scene,) = series.scenes
        assert scene.tolls == pytest.approx(own.schemes["minsys"].charge)
        assert scene.change == pytest.approx(own.system_optimum.flow - own.user_equilibrium.flow)
    assert [series.name.split(" · ")[1] for series in story.schemes] == ["am", "pm"] * 2
    figures = result.summary.loc["minsys"]
    assert story.incidence.revenue == pytest.approx(figures["revenue"])
    assert f"{figures['worst_share']:.1%}".replace("-", "−") in story.opening.risk or (
        figures["worst_share"] < 0 and "worse than no toll" in story.opening.risk
    )
    page = report.write(result, tmp_path)[-1].read_text("utf-8")
    for words in "If the forecast is wrong", "<th>low</th>", "minsys, pm":
        assert words in page


def test_tolls_by_class_have_a_map_each(mixed):
    rules = to.TollRules(tollable=["5-7", "7-3"], by_class=True)
    result = to.frontier(mixed, [1, 2], tollable=rules, periods=PERIODS, work_limit=300)
    schemes = {series.name.partition(" · ")[2]: series for series in story_of(result).schemes}
    for period in "am", "pm":
        for payer in "low", "high":
            shown = schemes[f"{period} · {payer}"].scenes[1].tolls
            assert shown == pytest.approx(result.tolls[f"booths_2_{period}_{payer}"].to_numpy())
            assert shown.any()


def test_a_warm_check_is_never_a_plain_yes(designs, tmp_path):
    result = designs["comparison"]
    design = result.schemes["minsys"]
    fragile = replace(design, verification=replace(design.verification, warm_check_only=True))
    result = replace(result, schemes={"minsys": fragile})
    page = report.write(result, tmp_path)[-1].read_text("utf-8")
    assert "fragile" in story_of(result).opening.risk
    assert "<td>warm check only</td>" in page
    assert 'mark good">verified' not in page


def test_a_slider_too_large_for_the_file_skips_steps_but_not_its_start(dynamic, monkeypatch):
    story = story_of(dynamic)
    whole = story.schemes[0]
    monkeypatch.setattr(explorer, "SCENE_BYTES", 3000)
    data = explorer.map_data(story)
    thinned = data["schemes"][0]
    assert 1 < len(thinned["scenes"]) < len(whole.scenes)
    assert thinned["scenes"][thinned["start"]]["label"] == whole.scenes[whole.start].label
    assert "skips steps" in data["remarks"][-1]


def test_the_map_follows_the_links_geometry():
    result = to.assign(to.load("town"), gap=1e-4)
    lines = explorer.map_data(story_of(result))["roads"]["lines"]
    points = [len(line) for line in result.problem.network.geometry.values()]
    assert np.array(list(map(len, lines))) / 2 == pytest.approx(points)
    assert max(points) > 2


def test_an_evaluation_opens_with_the_scheme_that_gains():
    tolls = {"too dear": {"2-5": 500, "1-5": 500}, "modest": {"5-7": 8}}
    opening = story_of(evaluate(to.load("nine-node"), tolls, ["static"])).opening
    assert "“modest”" in opening.tolls
    assert opening.gain.endswith("in static.")


def test_a_charge_by_the_trip_is_named_and_is_on_no_link():
    result = to.cordons(to.load("nine-node-ed"), ["5", "7"], ["area"], work_limit=100)
    story = story_of(result)
    charge = result.schemes["area"].levels["charge"]
    assert story.opening.tolls.endswith(f"in units of time: a charge of {charge:.3g}.")
    (scene,) = story.schemes[0].scenes
    assert scene.tolls is None
    assert scene.change.any()


def test_express_lanes_say_how_many_hold_their_speed():
    problem = to.add_lanes(to.load("nine-node"), ["5-7"], capacity=6)
    for cap, held in (None, 1), (1e-3, 0):
        lanes = to.ExpressLanes(["5-7 express"], speed_share=0.75, cap=cap)
        opening = story_of(to.express_lanes(problem, lanes)).opening
        assert f"holds the target speed on {held} of them" in opening.gain
        assert ("too slow" in opening.risk) == (not held)


def test_tolls_that_keep_a_share_open_the_report_with_that_share():
    result = to.compare(to.load("nine-node"), ["mscp", "mintb"], keep=0.4, work_limit=300)
    share = f"{result.schemes['mintb'].share_of_gain:.1%}".replace(".0%", "%")
    opening = story_of(result).opening
    assert opening.tolls.startswith("Toll 1 of the 18 links")
    assert f"wins {share} of" in opening.gain
    titles = [axes.get_title() for axes in report.figures(result)["Where the booths are"].axes]
    assert f"keeps {share} of the gain" in titles[1]
