import csv
import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from toll_opt import report
from toll_opt.errors import InputError
from toll_opt.io import export_tolls, from_frames, load, read_tolls
from toll_opt.io.writing import write_files
from toll_opt.results import Result
from toll_opt.solvers.engine.assign import assign

IDS = ["=1+1", "@SUM(A1)", "+a", "-", "'=quoted", "-7", "'plain", 'a,"b"', "Straße"]


@dataclass(frozen=True)
class Tolls(Result):
    table: pd.DataFrame
    stem: str = "tolls"

    def to_dict(self):
        odd = {"bound": -np.inf, "gaps": np.array([np.nan, 1]), "booths": np.int64(3)}
        return {**odd, "by_pair": {(1, 2): np.float32(0.5)}, "notes": []}

    def tables(self):
        return {self.stem: self.table}


def parallel_links(capacity=5):
    links = pd.DataFrame({"link": IDS, "from": "=a", "to": "b", "time": 1, "capacity": capacity})
    return from_frames(links, {("=a", "b"): 9})


def test_text_stays_text_and_reads_back(tmp_path):
    network, tolls = parallel_links().network, np.r_[-1.5, 1e-17, np.arange(7) / 3]
    report.write(Tolls(network.link_table({"toll": tolls})), tmp_path)
    assert read_tolls(tmp_path / "tolls.csv", network).tolist() == tolls.tolist()
    header, *rows = csv.reader((tmp_path / "tolls.csv").read_text("utf-8").splitlines())
    assert header == ["link", "from", "to", "toll"]
    assert rows[0] == ["'=1+1", "'=a", "b", "-1.5"]
    assert [row[0] for row in rows[1:7]] == ["'@SUM(A1)", "'+a", "'-", "''=quoted", "-7", "'plain"]


def test_the_record_is_strict_json_with_its_provenance(tmp_path):
    options = {"seed": 4, "tolls": Path("t.csv"), "unset": None, "time_limit": np.inf}
    written = report.write(Tolls(pd.DataFrame(), "../x"), tmp_path / "a/b", options=options)
    assert [path.name for path in written] == [
        "___x.csv",
        "result.json",
        "result.xlsx",
        "report.html",
    ]
    assert sorted((tmp_path / "a/b").iterdir()) == sorted(written)
    found = json.loads(written[1].read_text(), parse_constant=pytest.fail)
    assert found == report.read_record(tmp_path / "a/b")
    assert (found["bound"], found["gaps"], found["booths"]) == (None, [None, 1], 3)
    assert found["options"] == {"seed": 4, "tolls": "t.csv", "time_limit": None}
    assert (found["seed"], found["format_version"]) == (4, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format_version": 2}', "Upgrade"), ("[]", "no format_version"), ("{", "not valid JSON")],
)
def test_a_record_of_another_version_is_refused(tmp_path, text, message):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(InputError, match=message):
        report.read_record(tmp_path / "result.json")


def digest(problem, *sources):
    return report.record(assign(problem), sources=sources)["inputs_hash"]


def test_the_hash_follows_the_contents_of_files_and_not_their_place(tmp_path):
    export_tolls(parallel_links(), {}, tmp_path / "a", "gmns")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    first = digest(load(tmp_path / "a"))
    assert digest(load(tmp_path / "b")) == first
    assert digest(load(tmp_path / "a"), Path(__file__)) != first
    with (tmp_path / "b/demand.csv").open("a") as file:
        file.write("\n")
    assert digest(load(tmp_path / "b")) != first


def test_the_hash_follows_a_problem_made_in_python():
    problem = parallel_links()
    assert digest(problem) == digest(problem) == digest(parallel_links())
    others = [parallel_links(5.000001), problem.replace(value_of_time=2), problem]
    assert len({digest(other) for other in others}) == 3


@pytest.mark.parametrize("name", ["tolls.csv", "result.json", "report.html"])
def test_an_input_is_never_replaced(tmp_path, name):
    source = tmp_path / "in" / name
    source.parent.mkdir()
    source.write_text("mine")
    (tmp_path / "alias").symlink_to(source.parent)
    with pytest.raises(InputError, match=f"{name} would replace an input"):
        report.write(Tolls(pd.DataFrame()), tmp_path / "alias", sources=[source])
    assert [path.read_text() for path in source.parent.iterdir()] == ["mine"]


def test_a_folder_is_checked_without_being_made(tmp_path):
    report.check_folder(tmp_path / "new/deep")
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    (tmp_path / "flows.csv").mkdir()
    with pytest.raises(InputError, match="file is a file"):
        report.check_folder(tmp_path / "file/below")
    with pytest.raises(InputError, match=r"flows\.csv: it is a folder"):
        report.check_folder(tmp_path, tables=["flows"])


def test_a_full_disk_leaves_the_earlier_files(tmp_path, monkeypatch):
    paths = write_files({tmp_path / "a": "old", tmp_path / "b": "old"}, ())
    calls = []

    def sync(file):
        calls.append(file)
        if len(calls) == 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", sync)
    with pytest.raises(InputError, match="No space left"):
        write_files(dict.fromkeys(paths, "new"), ())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old", "old"]
