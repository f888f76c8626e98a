import json
import logging
import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from toll_opt import progress
from toll_opt.design.loading import load
from toll_opt.design.tuning import Search, mean_interval, replicate, tune
from toll_opt.errors import InputError, SolveError
from toll_opt.network import BPR, LinearDemand, Network, Problem
from toll_opt.oracles import FixedTolls, FunctionOracle, LinkTolls, StaticEquilibrium

FAMILY = LinkTolls(["a", "b"], upper=4)
CALLS = []


@pytest.fixture(autouse=True)
def _forget_calls():
    CALLS.clear()


def bowl(tolls, seed):
    CALLS.append((tolls["a"], tolls["b"], seed))
    return 1 + (tolls["a"] - 1) ** 2 + (tolls["b"] - 3) ** 2


def noisy(tolls, seed):
    return bowl(tolls, seed) + np.random.default_rng(seed).normal(50, 5)


def oracle(function=bowl):
    return FunctionOracle(function, ["a", "b"])


@pytest.mark.parametrize(
    ("links", "known"),
    [
        (["5-7"], 2361.164),
        (["7-3", "7-4"], 2451.043),
        (["2-5", "6-8", "9-7"], 2419.872),
        (["2-5", "5-7", "8-4"], 2281.718),
    ],
)
def test_the_default_search_reaches_the_best_known_values_of_nine_node(links, known):
    tuning = tune(StaticEquilibrium(load("nine-node")), LinkTolls(links, upper=20))
    assert tuning.outcome.gap <= 1e-10
    assert round(tuning.value, 3) <= known


def test_the_toll_beside_a_free_route_agrees_with_the_closed_form():
    network = Network("aa", "bb", BPR([1, 2], 1, 1, 1))  # times 1 + v and 2 + 2v
    problem = Problem(network, LinearDemand([("a", "b")], 20, 1))
    tuning = tune(StaticEquilibrium(problem), LinkTolls(["a-b"], upper=10), objective="welfare")
    tolled, free = tuning.outcome.detail["flows"]["flow"]
    # The tolled route's externality, less a share of the free one's (Verhoef et al., 1996).
    assert tuning.parameters["a-b"] == pytest.approx(tolled - 2 * free / 3, abs=1e-3)
    assert tuning.history["best"].is_monotonic_increasing


def test_a_grid_keeps_its_surface_and_a_better_start_still_wins():
    tuning = tune(oracle(), FAMILY, Search("grid", points=3), start={"a": 1, "b": 3})
    assert tuning.surface().unstack().to_numpy().tolist() == [[11, 3, 3], [11, 3, 3], [19, 11, 11]]
    assert (tuning.parameters, tuning.value) == ({"a": 1, "b": 3}, 1)


def test_failures_are_recorded_and_never_win():
    def treacherous(tolls, seed):
        if tolls["a"] == 0:
            raise RuntimeError("gridlock")
        time = {1: -np.inf, 2: 0.0, 3: np.nan if seed else 0.0, 4: 9 + tolls["b"]}[tolls["a"]]
        return {"total_travel_time": time, "converged": tolls["a"] != 2}

    tuning = tune(oracle(treacherous), FAMILY, Search("grid", points=[5, 2], replications=2))
    assert tuning.parameters == {"a": 4, "b": 0}
    assert tuning.history["status"][::2].tolist() == [
        "failed",
        "failed",
        "unconverged",
        "failed",
        "ok",
    ]
    assert tuning.surface().count() == 2
    assert "8 of 10 points failed" in tuning.notes[1]
    assert "RuntimeError: gridlock" in tuning.notes[1]
    assert json.loads(json.dumps(tuning.to_dict(), allow_nan=False))["failures"] == 8


def test_with_no_success_there_is_no_answer():
    with pytest.raises(SolveError, match=r"None of the 5 points.*welfare is missing"):
        tune(oracle(), FAMILY, Search(budget=5), objective="welfare")


def test_common_seeds_see_through_noise_and_fresh_ones_judge():
    tuning = tune(oracle(noisy), FAMILY, Search(budget=150, replications=3), baseline=FixedTolls())
    assert list(tuning.parameters.values()) == pytest.approx([1, 3], abs=0.01)
    assert [seed for *_, seed in CALLS] == [0, 1, 2] * 150 + [*range(3, 13)] * 2
    fresh = [noisy(tuning.parameters, seed) for seed in range(3, 13)]
    assert tuning.value == tuning.outcome.total_travel_time == pytest.approx(np.mean(fresh))
    assert tuning.interval[1:] == pytest.approx(stats.ttest_1samp(fresh, 0).confidence_interval())
    assert tuning.change == pytest.approx((-10, -10, -10), abs=1e-3)


def test_one_sample_has_no_interval():
    assert np.isnan(mean_interval([3.0]).half_width)


def test_the_judge_gives_the_final_figures():
    judge = oracle(lambda tolls, seed: 77)
    tuning = tune(
        oracle(), FAMILY, Search(budget=9), objective=lambda o: 2 * o.total_travel_time, judge=judge
    )
    assert (tuning.value, tuning.history["value"].iloc[0]) == (154, 22)


def test_the_start_is_kept_if_the_judge_or_round_off_says_so():
    judge = oracle(lambda tolls, seed: sum(tolls.values()))
    assert tune(oracle(), FAMILY, Search(budget=20), judge=judge).value == 0
    flat = oracle(lambda tolls, seed: 1 - 1e-12 * tolls["a"])
    assert tune(flat, FAMILY, Search(budget=20)).parameters == {"a": 0, "b": 0}


def test_an_oracle_that_does_not_repeat_itself_is_noted():
    drifting = oracle(lambda tolls, seed: bowl(tolls, seed) + len(CALLS))
    assert "ignores its seed" in tune(drifting, FAMILY, Search(budget=5)).notes[-1]


def test_a_winner_that_fails_afresh_is_flagged():
    tuning = tune(oracle(), FAMILY, Search(budget=3), judge=oracle(lambda tolls, seed: 1 / 0))
    assert not tuning.outcome.converged
    assert "fresh run failed: ZeroDivisionError" in tuning.notes[-1]


def test_the_start_is_evaluated_however_short_the_time():
    def slow(tolls, seed):
        time.sleep(0.01)
        return bowl(tolls, seed)

    tuning = tune(oracle(slow), FAMILY, Search(time_limit=1e-6))
    assert (tuning.value, len(tuning.history)) == (11, 1)
    assert "time limit" in tuning.notes[1]


@pytest.mark.parametrize("swallowed", [False, True])
def test_ctrl_c_gives_the_best_so_far_and_resumes(tmp_path, swallowed, caplog):
    def interrupted(tolls, seed):
        if len(CALLS) == 20:
            CALLS.append("Ctrl-C")
            if not swallowed:
                raise KeyboardInterrupt
            progress.interrupt()  # as the engine does, before it returns a rough answer
            return 0.0
        return bowl(tolls, seed)

    search = Search(budget=40, journal=tmp_path / "runs.jsonl")
    with caplog.at_level(logging.INFO, "toll_opt.progress"):
        cut = tune(oracle(interrupted), FAMILY, search)
    assert (len(cut.history), cut.value) == (20, cut.history["value"].min())
    assert "20 of 40 points" in caplog.messages[-1]
    resumed = tune(oracle(interrupted), FAMILY, search)
    assert len(CALLS) == 40 + 2  # Ctrl-C, and the winner's fresh run
    assert_same(resumed, tune(oracle(), FAMILY, Search(budget=40)))


def assert_same(first, second):
    histories = (tuning.history.drop(columns="seconds") for tuning in (first, second))
    pd.testing.assert_frame_equal(*histories, check_exact=True)
    assert (first.parameters, first.value) == (second.parameters, second.value)


@pytest.mark.parametrize("method", ["pattern", "cma", "evolution", "surrogate"])
def test_warm_starts_do_not_make_a_resumed_search_differ(tmp_path, method):
    def search(budget, journal=None):
        rough = StaticEquilibrium(load("nine-node"), gap=1e-3)  # where the start would show
        family = LinkTolls(["2-5", "5-7"], upper=9)
        return tune(rough, family, Search(method, budget, journal=journal))

    search(17, tmp_path / "runs.jsonl")
    resumed = search(40, tmp_path / "runs.jsonl")
    assert "17 runs were read from the journal." in resumed.notes
    assert_same(resumed, search(40))


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("oracle", {"oracle": oracle(noisy)}),
        ("family", {"family": LinkTolls(["a", "b"], upper=5)}),
        ("objective", {"objective": "revenue"}),
        ("search", {"start": [1, 1]}),
    ],
)
def test_another_studys_journal_is_refused(tmp_path, part, change):
    search = Search(budget=3, journal=tmp_path / "runs.jsonl")
    study = {"oracle": oracle(), "family": FAMILY, "search": search}
    tune(**study)
    with pytest.raises(InputError, match=f"different {part}"):
        tune(**study | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": {"a": 5}}, "outside its bounds"),
        ({"start": {"c": 1}}, "no parameter 'c'"),
        ({"objective": "wellfare"}, "Did you mean 'welfare'"),
        ({"family": LinkTolls(["c"], upper=1)}, "no link 'c'"),
    ],
)
def test_a_mistaken_study_stops_at_once(change, message):
    with pytest.raises(InputError, match=message):
        tune(**{"oracle": oracle(), "family": FAMILY} | change)
    assert not CALLS


def test_replicate_runs_each_policy_on_each_seed_once(tmp_path):
    policies = {"free": FixedTolls(), "tolled": FixedTolls({"a": 1})}
    search = Search(budget=1, journal=tmp_path / "runs.jsonl")
    tune(oracle(noisy), FAMILY, search)
    CALLS.clear()
    replicate(oracle(noisy), policies, [4, 9], search)
    times = replicate(oracle(noisy), policies, [4, 9, 2], search)["total_travel_time"]
    assert len(CALLS) == 6
    assert times["free", 9] == noisy({"a": 0, "b": 0}, 9)
    assert (times["free"] - times["tolled"]).tolist() == pytest.approx([1, 1, 1])
