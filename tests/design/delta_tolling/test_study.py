import pytest

from toll_opt.design.studies import RunOptions, run
from toll_opt.errors import InputError, InputWarning
from toll_opt.report.plots import figures

NETWORK = 'network = "nine-node"'
PEAK = """
model = "vehicles"
smoothing = 0.01
seeds = 2
[delta-tolling.vehicles]
duration = 10
demand_scale = 30
capacity_scale = 60
"""


@pytest.fixture
def study(tmp_path):
    def write(settings, common=NETWORK):
        path = tmp_path / "study.toml"
        text = f'version = 1\nkind = "delta-tolling"\n{common}\n[delta-tolling]\n{settings}'
        path.write_text(text, encoding="utf-8")
        return path

    return write


def test_tuning_from_day_to_day_finds_the_bpr_power(study):
    result = run(study("beta = [2, 6]\nsmoothing = 0.1\nsearch = {points = 3}"))
    assert result.policy.beta == 4
    assert result.summary["tolled"]["total_travel_time"] == pytest.approx(2253.918, abs=1e-3)
    assert "Travel time by day" in figures(result)


def test_an_unsettled_policy_is_reported_as_such(study):
    result = run(study("smoothing = 1\n[delta-tolling.day-to-day]\ndays = 20"))
    assert any("After 20 days" in note for note in result.notes)


def test_untollable_links_stay_free(study):
    limits = f'{NETWORK}\n[toll_limits]\nuntollable = ["5-7"]'
    tolls = run(study("smoothing = 0.1\nmax_toll = 2", limits)).outcome.detail["links"]["toll"]
    assert (tolls["5-7"], tolls.max()) == (0, 2)
    with pytest.raises(InputError, match="untollable: 5-7"):
        run(study('links = ["5-7"]', limits))
    with pytest.warns(InputWarning, match="honours only untollable"):
        run(study("beta = 0", f"{limits}\nmin_revenue = 1"))


def test_vehicles_take_their_signals_and_the_runs_seed(study):
    free = run(study(f"{PEAK}signals = 'none'"), RunOptions(seed=7))
    held = run(study(f"{PEAK}signals = {{5-7 = {{cycle = 60, duration = 10}}}}"))
    assert free.tolled.index.tolist() == [7, 8]
    assert held.untolled["average_travel_time"].min() > free.untolled["average_travel_time"].max()
    assert "Tolls over time, on the first seed" in figures(free)


def test_the_microsimulation_needs_no_network(study):
    result = run(study('model = "micro"\nseeds = 2\nmicro = {rows = 2, duration = 120}', ""))
    assert result.groups["by_value_of_time"]["trips"].sum() == result.tolled["throughput"].mean()
    assert "Tolls over time, on the first seed" in figures(result)


def test_sumo_takes_the_studys_tolls(study):
    pytest.importorskip("libsumo")
    grid = "sumo = {rows = 2, columns = 2, duration = 60}"
    result = run(study(f'model = "sumo"\nseeds = 1\nsmoothing = 1\n{grid}', ""))
    assert result.tolled["revenue"][0] > result.untolled["revenue"][0] == 0
    assert "gives no interval" in result.notes[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('model = "cells"', "no choice 'cells'"),
        ("vehicles = {duration = 5}", 'set model = "vehicles"'),
        ('model = "micro"', "own grid"),
        ("beta = [1, 2]\nseeds = 3", "holdout"),
        ("search = {budget = 3}", "nothing to search"),
        ("beta = [2, 1]", "study.toml: The range of beta"),
        ("smoothing = 2", "study.toml: smoothing"),
        ('links = ["5-77"]', "no link '5-77'"),
        ("smoothnig = 1", "Did you mean 'smoothing'"),
        (f"{PEAK}signals = {{5-7 = {{cycle = 6, duration = 10}}}}", "duration ≤ cycle"),
    ],
)
def test_bad_settings_are_named(study, settings, message):
    with pytest.raises(InputError, match=message):
        run(study(settings))
