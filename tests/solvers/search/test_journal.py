import sys
from contextlib import closing

import pytest

from toll_opt.errors import InputError
from toll_opt.solvers.search.journal import Journal

STUDY = {"oracle": "1", "family": "2"}


@pytest.fixture
def path(tmp_path):
    with closing(Journal(tmp_path / "runs.jsonl", STUDY)) as journal:
        for k in range(2):
            journal.add({"point": (k / 3,)}, {"value": k / 7})
    return tmp_path / "runs.jsonl"


def test_a_cut_at_any_byte_keeps_every_whole_line(path):
    whole = path.read_bytes()
    for end in range(len(whole) + 1):
        path.write_bytes(whole[:end])
        with closing(Journal(path, STUDY)) as journal:
            lost = [k for k in range(2) if not journal.get({"point": (k / 3,)})]
            assert 2 - len(lost) == max(whole[:end].count(b"\n") - 1, 0)
            for k in lost:
                journal.add({"point": (k / 3,)}, {"value": k / 7})
        assert path.read_bytes() == whole


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text.replace('"family": "2"', '"family": "3"'), "different family"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "version 3"),
        (lambda text: text.replace('{"key"', "{", 1), "line 2, is damaged"),
        (lambda text: "link,toll\n5-7,8", "not a toll_opt journal"),
        (lambda text: "my notes", "not a toll_opt journal"),
    ],
)
def test_a_strange_file_is_refused_and_left_alone(path, edit, message):
    path.write_text(text := edit(path.read_text()))
    with pytest.raises(InputError, match=message):
        Journal(path, STUDY)
    assert path.read_text() == text


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="Can't open"):
        Journal(tmp_path, STUDY)


@pytest.mark.skipif(sys.platform == "win32", reason="journals are not locked on Windows")
def test_two_runs_cannot_share_a_journal(path):
    with closing(Journal(path, STUDY)), pytest.raises(InputError, match="Another run"):
        Journal(path, STUDY)
