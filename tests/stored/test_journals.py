"""Journals as each version wrote them. Users have such files, so mend the code, and never these.

If a change to a class fails here, see `toll_opt/solvers/search/fingerprint/classes.py`.
"""

import json
import shutil
import sys
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path

import pytest

from toll_opt.design.tuning.records import failure
from toll_opt.design.tuning.runs import Task
from toll_opt.oracles.interface import FIGURES

HERE = Path(__file__).parent
spec = spec_from_file_location("searches", HERE / "searches.py")
searches = module_from_spec(spec)
spec.loader.exec_module(searches)


@pytest.mark.parametrize("search", searches.SEARCHES)
@pytest.mark.parametrize("folder", ["v1-oracles"])
def test_a_search_resumes(folder, search, tmp_path, monkeypatch):
    if search is searches.sumo and not find_spec("libsumo"):
        pytest.skip("needs the extra `sumo`")
    if (folder, search) == ("v1-oracles", searches.function) and sys.version_info[:2] != (3, 11):
        pytest.skip("version 1 knew a function by its bytecode, and Python 3.11 wrote this")
    (stored,) = (HERE / folder).glob(f"{search.__name__}[.-]*")
    journal = Path(shutil.copy(stored, tmp_path))
    # It is the journal that is on trial, so no simulator is run.
    record = failure("", status="ok") | dict.fromkeys(("value", *FIGURES), 1.0)
    monkeypatch.setattr(Task, "__call__", lambda task, job: (record, None))
    search()(tmp_path / f"{search.__name__}.jsonl")
    assert list(tmp_path.iterdir()) == [journal]
    added = journal.read_text().removeprefix(stored.read_text()).splitlines()
    # Only a winner is run again, for its tables, unless its model has been revised since.
    keys = [json.loads(line)["key"] for line in added]
    assert all(key["final"] or "revisions" in key for key in keys)
