"""Real processes and a real cluster, killed at known points of a search."""

import json
import os
import signal
import subprocess
import sys
from collections import Counter

import pandas as pd
import pytest

from toll_opt.design.loading import load
from toll_opt.design.tuning import Search, tune
from toll_opt.errors import InputError
from toll_opt.oracles import FunctionOracle, LinkTolls, StaticEquilibrium

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")

FAMILY = LinkTolls(["a"], upper=10)
SCRIPT = """
import os, signal, sys
from pathlib import Path
from toll_opt.design.tuning import Search, tune
from toll_opt.oracles import FunctionOracle, LinkTolls

def simulate(tolls, seed):
    log = Path("calls")
    with log.open("a") as file:
        print(tolls["a"], file=file)
    if len(log.read_text().split()) == 12:
        os.kill(os.getpid(), signal.SIGKILL)
    return abs(tolls["a"] - 3.3)

search = Search(budget=30, journal="runs.jsonl")
print(tune(FunctionOracle(simulate, ["a"]), LinkTolls(["a"], upper=10), search).value)
"""


def deadly(marker=None):
    """An oracle that kills its own process at a toll of 3: once if given a marker, else always."""
    marker = marker and str(marker)

    def simulate(tolls, seed):
        if tolls["a"] == 3 and not (marker and os.access(marker, os.F_OK)):
            if marker:
                os.close(os.open(marker, os.O_CREAT))
            os.kill(os.getpid(), signal.SIGKILL)
        return abs(tolls["a"] - 3.3)

    return FunctionOracle(simulate, ["a"])


def test_a_killed_run_resumes_without_repeating_or_losing_a_run(tmp_path):
    def run():
        command = [sys.executable, "-c", SCRIPT]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert run().returncode == -signal.SIGKILL
    value = float(run().stdout)
    unbroken = FunctionOracle(lambda tolls, seed: abs(tolls["a"] - 3.3), ["a"])
    expected = tune(unbroken, FAMILY, Search(budget=30))
    assert value == expected.value
    points = expected.history["a"].tolist()
    calls = Counter(map(float, (tmp_path / "calls").read_text().split()))
    # Only the run that was killed is made again, and the winner is run afresh.
    assert calls == Counter([*points, points[11], expected.parameters["a"]])
    entries = map(json.loads, (tmp_path / "runs.jsonl").read_text().splitlines()[1:-1])
    assert [entry["key"]["policy"][0] for entry in entries] == points


def test_workers_do_not_change_a_warm_started_search():
    oracle = StaticEquilibrium(load("nine-node"), gap=1e-3)
    family = LinkTolls(["2-5", "5-7"], upper=9)
    alone, shared = (tune(oracle, family, Search(budget=40, workers=n)) for n in (1, 2))
    histories = (tuning.history.drop(columns="seconds") for tuning in (alone, shared))
    pd.testing.assert_frame_equal(*histories, check_exact=True)
    pd.testing.assert_frame_equal(alone.outcome.detail["flows"], shared.outcome.detail["flows"])


def test_a_point_that_always_kills_its_process_fails_alone():
    pytest.importorskip("cloudpickle")
    tuning = tune(deadly(), FAMILY, Search("grid", points=11, workers=2))
    assert tuning.history.query("status != 'ok'")["a"].tolist() == [3]
    assert tuning.parameters == {"a": 4}


def test_a_dask_worker_is_killed_and_nothing_is_lost(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
    ) as cluster:
        search = Search("grid", points=11, scheduler=cluster.scheduler_address)
        tuning = tune(deadly(tmp_path / "killed"), FAMILY, search)
    assert (tmp_path / "killed").exists()
    assert tuning.surface().tolist() == [abs(toll - 3.3) for toll in range(11)]


def test_without_dask_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'pip install ".\[dask\]"'):
        tune(StaticEquilibrium(load("nine-node")), FAMILY, Search(scheduler="never reached"))
