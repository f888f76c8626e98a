"""Each command, as a user runs it."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import toll_opt as to
from toll_opt.cli import app

PROFILES = Path(__file__).parents[2] / "solvers"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, code=0):
    result = CliRunner().invoke(app, line.split() if isinstance(line, str) else line)
    assert result.exit_code == code, (result.output, result.exception)
    return result


def answer(line):
    result = run(f"{line} --json")
    assert "Warning" not in result.stderr
    return json.loads(result.stdout)


def header(path):
    return Path(path).read_text().splitlines()[0]


def test_compare_then_assign_verify_and_export():
    found = answer("compare nine-node --schemes mscp,mintb --value-of-time 0.5 --out out")
    assert found["system_optimum"]["total_travel_time"] == pytest.approx(2253.918, abs=1e-3)
    assert found["user_equilibrium"]["relative_gap"] < 1e-12
    mintb = found["schemes"]["mintb"]
    assert [mintb[key] for key in ("booths", "bound", "status", "verified")] == [
        5,
        5,
        "optimal",
        True,
    ]
    assert header("out/tolls.csv") == "link,from,to,flow,mscp,mintb"
    assert pd.read_csv("out/summary.csv")["max_toll_money"][1] == pytest.approx(5.6)

    tolls = "--tolls out/tolls.csv --column mintb"
    tolled = answer(f"assign nine-node {tolls} --out again")
    assert tolled["total_travel_time"] == pytest.approx(2253.918, abs=1e-3)
    assert header("again/flows.csv") == "link,from,to,flow,time"
    assert answer(f"verify nine-node {tolls}")["verified"] is True
    assert answer(f"verify nine-node-ed {tolls}")["verified"] is False
    run(f"export nine-node {tolls} --format tntp --out tolled")
    exported = answer("assign tolled --toll-weight 1")
    assert exported["total_travel_time"] == pytest.approx(2253.918, abs=1e-3)


def test_compare_prints_a_table():
    text = run("compare nine-node --schemes minmax --no-stress").stdout
    assert ["minmax", "6", "887.57", "8.0000", "optimal", "8", "yes"] in [
        line.split() for line in text.splitlines()
    ]


def test_assign_by_the_pyomo_model():
    found = answer(
        f"assign nine-node-edc --principle so --solver-options {PROFILES / 'exact.toml'}"
    )
    assert found["total_travel_time"] == pytest.approx(851.010, abs=1e-3)


def test_second_best():
    found = answer("second-best nine-node --tollable 7-3,7-4 --cordon --out out")
    assert found["total_travel_time"] == pytest.approx(2451.043, abs=1e-3)
    assert found["tolls"] == pytest.approx({"7-3": 1.151, "7-4": 1.151}, abs=1e-3)
    assert header("out/tolls.csv") == "link,from,to,flow,toll"


def test_second_best_by_an_outer_loop_resumes_from_its_journal():
    line = "second-best nine-node --tollable 5-7 --method pattern --budget 20 --journal runs.jsonl"
    first, journal = answer(line), Path("runs.jsonl").read_text()
    assert answer(line)["tolls"] == first["tolls"]
    added = Path("runs.jsonl").read_text().removeprefix(journal).splitlines()
    assert all(json.loads(entry)["key"].get("final") for entry in added)
    assert "another" in run(line.replace("5-7", "6-8"), 2).stderr


def test_frontier():
    points = answer("frontier nine-node --booths 1,3 --out out")["points"]
    assert [point["booths"] for point in points] == [1, 3]
    assert points[1]["total_travel_time"] == pytest.approx(2281.718, abs=1e-3)
    assert header("out/frontier.csv").startswith("booths,total_travel_time")


def test_ranges():
    (row,) = answer("ranges nine-node --links 5-7")["ranges"]
    assert (row["lowest"], row["highest"]) == (pytest.approx(8), None)


def test_a_starter_study_is_checked_and_run():
    run("init --case nine-node-ed")
    assert "exists already" in run("init", 2).stderr
    assert answer("check study.toml")["links"] == 18
    with Path("study.toml").open("a") as study:
        study.write('\n[compare]\nschemes = ["minmax"]\n')
    assert list(answer("run study.toml")["schemes"]) == ["minmax"]
    assert list(answer("compare study.toml")["schemes"]) == ["minmax"]
    assert list(answer("compare study.toml --schemes mscp")["schemes"]) == ["mscp"]


def test_every_built_in_case_is_listed_and_passes_its_check():
    names = [case["name"] for case in answer("cases")["cases"]]
    assert "nine-node-cdam" in names
    for name in names:
        assert answer(f"check {name}")["case"]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("compare nine-nod", 2, "Did you mean 'nine-node'"),
        ("compare nine-node --schemes mintbb", 2, "Did you mean 'mintb'"),
        ("compare nine-node --lp-solver nothing", 2, "no solver 'nothing'"),
        ("compare nine-node --schemes minsys --untollable 5-7", 3, "no charge on 5-7"),
        ("assign nine-node --gap 0", 2, "gap must be positive"),
        ("assign nine-node --tolls none.csv", 2, "none.csv"),
        ("second-best nine-node", 2, "--tollable"),
        ("second-best nine-node --tollable 5-7 --workers 2", 2, "outer loops"),
        ("frontier nine-node --booths a", 2, "whole numbers"),
        ("verify nine-node", 2, "--tolls FILE"),
        ("reproduce nobody", 2, "no paper"),
    ],
)
def test_errors_go_to_stderr_with_their_code(line, code, message):
    result = run(f"{line} --json", code)
    assert message in result.stderr
    assert result.stdout == ""


def test_an_input_is_never_overwritten():
    Path("flows.csv").write_text("link,toll\n5-7,8\n")
    assert "replace an input" in run("assign nine-node --tolls flows.csv --out .", 2).stderr
    assert Path("flows.csv").read_text() == "link,toll\n5-7,8\n"


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "toll_opt.cli", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.split("|")[-1].strip() for line in log.splitlines()}


def test_help_and_small_cases_load_no_more_than_they_need():
    assert not imported_by("--help") & {"numpy", "pandas", "pyomo", "numba"}
    assert not imported_by("assign", "nine-node") & {"pyomo", "numba", "matplotlib"}


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_gives_the_best_tolls_so_far(networks):
    script = (
        "import sys; from toll_opt import cli, progress\n"
        "progress.report = lambda text: 'fewer booths' in text and print(file=sys.stderr)\n"
        "cli.main()"
    )
    line = ["compare", networks / "Anaheim", "--schemes", "mintb", "--time-limit", "900", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    restore = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen([sys.executable, "-c", script, *line], **pipes, **restore) as process:
        process.stderr.readline()
        process.send_signal(signal.SIGINT)
        found = json.loads(process.communicate()[0])["schemes"]["mintb"]
    assert (process.returncode, found["status"], found["verified"]) == (0, "feasible", True)


def test_every_public_name_resolves():
    assert all(getattr(to, name) for name in to.__all__)
    assert run("--version").stdout.strip() == to.__version__


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_reader_that_leaves_early_costs_no_files(flags, tmp_path):
    command = [sys.executable, "-m", "toll_opt.cli", "assign", "nine-node", "--out", tmp_path]
    with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert (tmp_path / "flows.csv").exists()


@pytest.mark.parametrize("command", [command.name for command in app.registered_commands])
def test_every_command_has_its_help(command):
    assert "--json" in run(f"{command} --help").stdout
