import json
import socket
from pathlib import Path

import pytest

from toll_opt.errors import InputError, SolveError, TimeLimitError
from toll_opt.oracles import (
    ExternalProgram,
    FixedTolls,
    TimeOfDayTolls,
    UnsupportedPolicyError,
    check_oracle,
)
from toll_opt.solvers.search.fingerprint import fingerprint

WORKED = Path(__file__).parents[2] / "solvers" / "corridor_simulator.py"
ECHO = """
import json, sys
print("a log {line}")
notes = [sys.stdin.read(), *sys.argv[1:]]
print(json.dumps({"version": 1, "total_travel_time": 1, "notes": notes}, indent=1))
"""


def program(code, *arguments, **options):
    return ExternalProgram(["{python}", "-S", "-c", code, *arguments], ["a", "b"], **options)


def test_the_worked_program_conforms():
    oracle = ExternalProgram(["{python}", WORKED], ["bridge", "tunnel"])
    outcome = check_oracle(oracle, FixedTolls({"bridge": 2}))
    flows = outcome.detail["flows"].set_index("link")["flow"]
    assert flows.sum() == pytest.approx(outcome.throughput)
    assert outcome.revenue == pytest.approx(2 * flows["bridge"])


def test_the_request_has_every_link_and_no_shell_reads_the_arguments():
    request, argument = program(ECHO, "$HOME; *").evaluate(FixedTolls({"b": 2}), seed=7).notes
    assert json.loads(request) == {"version": 1, "seed": 7, "tolls": {"a": 0, "b": 2}}
    assert argument == "$HOME; *"


def test_a_schedule_goes_only_to_a_program_that_reads_one():
    schedule = TimeOfDayTolls([0, 60], {"a": [1, 2]})
    request = json.loads(program(ECHO, time_of_day=True).evaluate(schedule).notes[0])
    assert (request["times"], request["tolls"]) == ([0, 60], {"a": [1, 2], "b": [0, 0]})
    with pytest.raises(UnsupportedPolicyError, match="TimeOfDayTolls"):
        program(ECHO).evaluate(schedule)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_answer_may_be_encoded_as_on_windows(encoding):
    answer = '{"version": 1, "total_travel_time": 5}\r\n'.encode(encoding)
    oracle = program(f"import sys; sys.stdout.buffer.write({answer!r})")
    assert oracle.evaluate(FixedTolls()).total_travel_time == 5


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import sys; sys.exit('no ' + 'licence')", r"(?s)exited with 1.*no licence"),
        ("pass", "it is empty"),
        ("print({'version': 1})", "not valid JSON.*double quotes"),
        ("print(6 * 7)", "ends with '42'"),
        ("print('{\"total_travel_time\": 1}')", '"version": 1, not null'),
        ("print('{\"version\": 1}')", "no total_travel_time"),
    ],
)
def test_a_failure_says_why(code, message):
    with pytest.raises(SolveError, match=message):
        program(code).evaluate(FixedTolls())


def test_the_time_limit_kills_what_the_program_started():
    with socket.create_server(("127.0.0.1", 0)) as server:
        # The grandchild holds a connection open for as long as it lives.
        child = f"import socket; socket.create_connection({server.getsockname()}).recv(1)"
        parent = f"import subprocess, sys; subprocess.run([sys.executable, '-S', '-c', {child!r}])"
        with pytest.raises(TimeLimitError, match="time limit of 3 s"):
            program(parent, time_limit=3).evaluate(FixedTolls())
        server.settimeout(30)
        with server.accept()[0] as connection:
            connection.settimeout(30)
            assert connection.recv(1) == b""


def test_a_command_that_cannot_start_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="as a list"):
        ExternalProgram("python simulator.py", ["a"])
    with pytest.raises(InputError, match="Can't start"):
        ExternalProgram([tmp_path / "absent"], ["a"]).evaluate(FixedTolls())


def test_editing_the_script_changes_the_fingerprint(tmp_path):
    oracle = ExternalProgram(["{python}", "run.py"], ["a"], folder=tmp_path)
    (tmp_path / "run.py").write_text("one")
    before = fingerprint(oracle)
    (tmp_path / "run.py").write_text("two")
    assert fingerprint(oracle) != before
