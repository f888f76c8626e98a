"""Files as version 1 wrote them. Users have such files, so mend the code, and never these."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from toll_opt.oracles.delta import DeltaController

import toll_opt as to
from toll_opt.oracles import Observation

STORED = Path(__file__).with_name("v1")


@pytest.mark.parametrize("name", ["static", "logit", "second-best", "dynamic", "delta"])
def test_a_study_resumes_from_its_journal(name, tmp_path):
    (stored,) = STORED.glob(f"{name}*.jsonl")
    journal = Path(shutil.copy(stored, tmp_path))
    to.run(STORED / f"{name}.toml", to.RunOptions(journal=tmp_path / f"{name}.jsonl"))
    added = journal.read_text().removeprefix(stored.read_text()).splitlines()
    assert list(tmp_path.iterdir()) == [journal]
    keys = [json.loads(line)["key"] for line in added]
    is_revised = all("revisions" in key for key in keys)
    assert keys
    assert is_revised or [key["final"] for key in keys] == [True]


def test_a_controller_goes_on():
    controller = DeltaController.restore(json.loads((STORED / "controller.json").read_text()))
    tolls = controller(Observation(30, travel_time=np.array([100, np.nan])))
    assert tolls == pytest.approx([0.9 * 16 + 16, 2])


def test_a_result_opens_and_its_fields_are_still_written():
    stored = to.report.read_record(STORED / "result.json")
    today = to.report.record(to.compare(to.load("nine-node"), ["mintb"]))
    assert stored["schemes"]["mintb"]["booths"] == 5
    assert stored.keys() <= today.keys()
    assert stored["schemes"]["mintb"].keys() <= today["schemes"]["mintb"].keys()
    assert stored["system_optimum"].keys() <= today["system_optimum"].keys()


def test_a_solver_profile_opens():
    assert to.Solvers.from_file(STORED / "profile.toml").lp_options == {"mip_rel_gap": 0.01}
