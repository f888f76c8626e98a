import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import toll_opt as to
from toll_opt.cli import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_check_reads_the_periods_too():
    found = json.loads(run("check", "town", "--json").stdout)
    assert found["periods"] == "morning, evening"
    assert list(found["classes"]) == ["low income", "middle income", "business"]
    columns = pd.DataFrame(found["columns"])
    assert "evening.csv" in set(columns["file"])
    assert not columns.duplicated(["file", "column"]).any()


def test_check_refuses_a_scenario_that_does_not_fit(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('version = 1\nnetwork = "nine-node"\n[[scenarios]]\nclosed = ["5-8"]\n')
    assert "no link '5-8'" in run("check", study).stderr


def test_an_export_is_of_one_period(tmp_path):
    periods = '[[periods]]\nname = "am"\n[[periods]]\nname = "pm"\ndemand_factor = 0.5\n'
    (tmp_path / "study.toml").write_text(f'version = 1\nnetwork = "nine-node"\n{periods}')
    (tmp_path / "tolls.csv").write_text("link,toll\n5-7,8\n")
    export = ["export", tmp_path / "study.toml", "--tolls", tmp_path / "tolls.csv"]
    export += ["--format", "tntp", "--out", tmp_path / "out"]
    assert "period 'am' alone" in run(*export).stderr
    assert "no period 'night'" in run(*export, "--period", "night").stderr
    run(*export, "--period", "pm")
    assert to.load(tmp_path / "out").demand.trips.sum() == pytest.approx(50)
