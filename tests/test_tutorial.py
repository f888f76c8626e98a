"""The tutorial is followed as a new user would, and what it says of the results is true."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from toll_opt.cli import app

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.M | re.S)


def follow(page):
    """Write the page's files and run its commands. A `text` block is part of what one printed."""
    printed = ""
    for language, title, text in BLOCK.findall(page):
        words = shlex.split(text) if language == "sh" else []
        if title:
            Path(title).write_text(text, "utf-8")
        elif words[:2] == ["cp", "-r"]:
            shutil.copytree(ROOT / words[2], words[3])
        elif words:
            result = CliRunner().invoke(app, words[1:])
            assert result.exit_code == 0, result.output
            printed = " ".join(result.stdout.split())
        else:
            assert [
                line for line in text.splitlines() if " ".join(line.split()) not in printed
            ] == []


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow((ROOT / "docs/tutorial.md").read_text("utf-8"))

    frontier = pd.read_csv("frontier/frontier.csv", index_col="booths")
    assert frontier["share_of_gain"][2] < 0.25
    assert frontier["share_of_gain"][10] > 0.5

    robust = json.loads(Path("robust/result.json").read_text("utf-8"))
    assert (robust["booths"] <= 10, robust["status"]) == (True, "local")
    assert robust["worst_share"] > max(0.5, frontier["worst_share"][10])
    assert robust["incidence"]["share_losing"] > 0.5
    classes = pd.read_csv("robust/incidence_by_class.csv", index_col="class")
    assert classes["time_change"]["low income"] > 0
    assert (classes["net_gain_after_refund"] > 0).all()
    assert robust["incidence"]["share_losing_after_refund"] > 0

    features = json.loads(Path("gis/tolls.geojson").read_text("utf-8"))["features"]
    tolls = pd.read_csv("robust/tolls.csv")["toll_morning"]
    assert [feature["properties"]["toll"] for feature in features] == pytest.approx(list(tolls))


def test_the_built_in_town_shows_every_part_of_the_report(tmp_path):
    """Its own study, with a shorter search."""
    study = tmp_path / "town.toml"
    shutil.copytree(ROOT / "toll_opt/cases/data/town", tmp_path / "town")
    text = (ROOT / "toll_opt/cases/data/town.toml").read_text("utf-8")
    text = re.sub(r"(?m)^booths = .*", "booths = [1, 2]", text)
    study.write_text(re.sub(r"(?m)^work_limit = .*", "work_limit = 500", text), "utf-8")
    result = CliRunner().invoke(app, ["run", str(study), "--out", str(tmp_path / "out")])
    assert (result.exit_code, "Warning" in result.stderr) == (0, False)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    for words in "What to toll", "If the forecast is wrong", "<th>business</th>", "evening":
        assert words in page
