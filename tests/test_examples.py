"""Everything that a user is invited to copy is run: the docs, the notebooks and `models/`."""

import json
import re
import runpy
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from toll_opt.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), ROOT / "models" / "README.md", *ROOT.glob("docs/*.md")]
# A figure in a comment. An id such as 5-7 is none, and nor is the level of an interval.
QUOTED = re.compile(r"(?<![\w.-])(?!95%)(-?\d+(?:,\d{3})*(?:\.(\d+))?)(%?)(?![\w-]|\.\d)")
PRINTED = re.compile(r"(?<!\d)-?\d+(?:\.\d+)?(?:e[+-]?\d+)?")
VERDICTS = re.compile(r"\b(?:True|False|optimal|proven|local)\b")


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


def misquoted(comment, printed):
    """The comment's figures and verdicts that were not printed, to the digits that it gives."""
    numbers = [float(n) for n in PRINTED.findall(re.sub(r"(?<=\d),(?=\d{3})", "", printed))]
    wrong = [word for word in VERDICTS.findall(comment) if word not in printed]
    for figure, decimals, percent in QUOTED.findall(comment):
        value = float(figure.replace(",", ""))
        slack = 0.501 * 10.0 ** -len(decimals)
        scales = (1, 100) if percent else (1,)
        if not any(abs(scale * number - value) <= slack for number in numbers for scale in scales):
            wrong.append(figure)
    return wrong


def run_block(block, name, namespace):
    """Run a block, and compare what each line prints with the comment at its end."""
    lines = block.splitlines()

    def checked_print(*values, **options):
        caller = sys._getframe(1)
        line = lines[caller.f_lineno - 1] if caller.f_code.co_filename == name else ""
        with pd.option_context("display.max_columns", None, "display.max_rows", None):
            printed = " ".join(map(str, values))
        assert not misquoted(line.partition("  # ")[2], printed), f"{line}\n{printed}"

    namespace["print"] = checked_print
    exec(compile(block, name, "exec"), namespace)


@each(filter(python_blocks, PAGES))
def test_the_python_in_a_page_runs_and_prints_what_the_page_says(path):
    blocks = python_blocks(path)
    needs_sumo("".join(blocks))
    namespace = {"__name__": "__docs__"}
    for number, block in enumerate(blocks, 1):
        run_block(block, f"{path.name}, block {number}", namespace)


def test_a_wrong_figure_in_a_page_is_caught():
    run_block("print(2 / 3, 1234.56)  # 67% of 1,234.6 on 5-7", "right", {})
    for comment in "0.66", "66%", "True":
        with pytest.raises(AssertionError):
            run_block(f"print(2 / 3)  # {comment}", "wrong", {})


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
    stored = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in stored), "store it executed"
    assert not any(output.get("name") == "stderr" for output in stored), "it warns"
    (tmp_path / "notebooks").mkdir()
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path / "notebooks"}}).execute()
