"""Everything that a user is invited to copy is run: the docs, the notebooks and `models/`."""

import json
import re
import runpy
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from typer.testing import CliRunner

from toll_opt.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "models" / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def each(paths):
    return pytest.mark.parametrize("path", sorted(paths), ids=lambda path: path.name)


def python_blocks(path):
    return re.findall(r"^```python\n(.*?)^```", path.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    for folder in "models", "solvers":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)


def needs_sumo(text):
    if "sumo" in text.lower() and find_spec("libsumo") is None:
        pytest.skip("needs the extra: pip install '.[sumo]'")


@each(filter(python_blocks, PAGES))
def test_the_python_in_a_page_runs(path):
    blocks, namespace = python_blocks(path), {"__name__": "__docs__"}
    needs_sumo("".join(blocks))
    for number, block in enumerate(blocks, 1):
        exec(compile(block, f"{path.name}, block {number}", "exec"), namespace)


@each(PAGES)
def test_the_links_in_a_page_lead_somewhere(path):
    links = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", path.read_text(encoding="utf-8"))
    assert [link for link in links if not (path.parent / link).exists()] == []


@each(ROOT.glob("models/*.toml"))
def test_a_study_runs_and_writes_its_report(path):
    needs_sumo(path.name)
    result = CliRunner().invoke(app, ["run", str(path), "--json", "--out", "out"])
    assert result.exit_code == 0, result.output
    assert json.loads(result.stdout) == json.loads(Path("out/result.json").read_text())
    assert "<table" in Path("out/report.html").read_text(encoding="utf-8")


@each(ROOT.glob("models/*.py"))
def test_a_script_runs(path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out


@each(ROOT.glob("notebooks/*.ipynb"))
def test_a_notebook_runs(path, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the outputs"
    (tmp_path / "notebooks").mkdir()
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path / "notebooks"}}).execute()
    assert any(cell.get("outputs") for cell in notebook.cells)
