import json

import numpy as np
import pandas as pd
import pytest

from toll_opt.design.tuning import Search, tune
from toll_opt.design.tuning.stored_tables import restore_tables, store_tables
from toll_opt.errors import InputError
from toll_opt.oracles import LinkTolls, Outcome

TABLE = pd.DataFrame(
    {"price": [0.1, np.inf, np.nan], "open": [True, False, True], "cars": [1, 2, 3], "mode": "a"},
    pd.MultiIndex.from_tuples([(0.0, "5-7"), (0.0, "07"), (0.5, "5-7")], names=["time", "link"]),
)


class Parabola:
    runs = 0

    def __init__(self, revision=1):
        self.revision = revision

    def evaluate(self, policy, *, seed=0, warm_start=None):
        Parabola.runs += 1
        time = (policy.tolls["a"] - 2 * self.revision) ** 2 + 1
        return Outcome(time, np.nan, 0, 1, detail={"prices": TABLE}, notes=("Made up.",))


@pytest.fixture
def journal(tmp_path):
    run(tmp_path / "runs.jsonl")
    Parabola.runs = 0
    return tmp_path / "runs.jsonl"


def run(journal, revision=1):
    search = Search("grid", points=3, journal=journal)
    return tune(Parabola(revision), LinkTolls(["a"], upper=4), search)


def edit(journal, line, part, changes):
    lines = [json.loads(text) for text in journal.read_text().splitlines()]
    entry = lines[line - 1]
    entry[part] = {name: v for name, v in (entry[part] | changes).items() if v is not ...}
    journal.write_text("".join(json.dumps(entry) + "\n" for entry in lines))


def test_a_finished_search_resumes_whole_without_a_run(journal):
    text = journal.read_text()
    outcome = run(journal).outcome
    assert Parabola.runs == 0
    assert journal.read_text() == text
    assert outcome.notes == ("Made up.",)
    pd.testing.assert_frame_equal(outcome.detail["prices"], TABLE, check_exact=True)


def test_a_revised_model_is_run_again_and_the_old_runs_are_kept(journal):
    revised = run(journal, revision=2)
    assert revised.parameters == {"a": 4}
    assert any("4 runs in the journal are of another revision" in n for n in revised.notes)
    assert run(journal, revision=2).parameters == {"a": 4}
    assert run(journal).parameters == {"a": 2}
    assert Parabola.runs == 4


@pytest.mark.parametrize(
    ("part", "name", "values"),
    [
        ("result", "value", ["1.0", None, True, [1], np.nan, np.inf, 10**400, ...]),
        ("result", "revenue", ["0", {}, ...]),
        ("result", "status", ["OK", None, [], ...]),
        ("result", "seconds", [None, "1"]),
        ("result", "warms", ["false", ...]),
        ("result", "message", [None]),
        ("result", "detail", [None, {"prices": 1}]),
        ("key", "policy", [2.0, ["2.0"], ...]),
        ("key", "seed", ["0", False]),
        ("key", "final", [0]),
    ],
)
def test_an_edited_line_is_named_and_left_alone(journal, part, name, values):
    sound = journal.read_text()
    for value in values:
        journal.write_text(sound)
        edit(journal, 3, part, {name: value})
        edited = journal.read_text()
        with pytest.raises(InputError, match=f'runs.jsonl, line 3, is damaged: "{name}"'):
            run(journal)
        assert journal.read_text() == edited


def test_a_whole_number_may_lose_its_point(journal):
    edit(journal, 3, "key", {"policy": [2]})
    assert run(journal).value == 1
    assert Parabola.runs == 0


def test_tables_are_stored_exactly_or_not_at_all():
    plain = {"empty": pd.DataFrame(), "wide": TABLE[["price"]].unstack(), "bare": TABLE[[]]}
    for name, table in restore_tables(store_tables(plain)).items():
        pd.testing.assert_frame_equal(table, plain[name], check_exact=True)
    for strange in ({"route": [("a", "b")]}, {"car": [object()]}, np.zeros((1000, 1000))):
        assert store_tables({"strange": pd.DataFrame(strange)}) is None
