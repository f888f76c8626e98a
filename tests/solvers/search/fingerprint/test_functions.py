import itertools
import pickle
import sys
from types import ModuleType

import pytest

from toll_opt.solvers.search.executors import pack
from toll_opt.solvers.search.fingerprint import fingerprint

FUNCTION = """
import math
WEIGHTS = {"a": 2}
def penalty(x): return math.sqrt(x)
def cost(tolls, low=0, high=1):
    total = sum(WEIGHTS[link] * toll for link, toll in tolls.items())
    return penalty(total) + low - high, f"{total:>{high}}"
study = cost
"""
CLASS = """
class Base:
    def time(self, toll): return toll + 1
class Simulator(Base):
    SCALE = 2
    runs = 0
    def __init__(self): self.size = 3
    def evaluate(self, toll):
        Simulator.runs += 1
        return self.SCALE * self.time(toll)
study = Simulator()
"""


@pytest.fixture
def script(tmp_path):
    """Runs source from a file of its own, and gives the module."""
    numbers = itertools.count()

    def run(source):
        module = ModuleType(f"script{next(numbers)}")
        module.__file__ = str(path := tmp_path / f"{module.__name__}.py")
        path.write_text(source)
        exec(compile(source, path, "exec"), vars(module))
        return module

    return run


@pytest.mark.parametrize(
    ("source", "old", "new", "counts"),
    [
        *((FUNCTION, name, "other", False) for name in ("cost", "penalty", "total", "tolls")),
        (FUNCTION, "WEIGHTS", "W", False),
        (FUNCTION, "=1):\n", '=1) -> float:\n    """The cost."""\n\n    # Weighted.\n', False),
        (FUNCTION, "total =", "total: float =", False),
        (FUNCTION, "def penalty(x): return", "penalty = lambda x:", False),
        (FUNCTION, '"a": 2', '"a": 3', True),
        (FUNCTION, "sqrt", "log", True),
        (FUNCTION, "import math", "import cmath as math", True),
        (FUNCTION, "sum(", "max(", True),
        (FUNCTION, "link, toll in", "toll, link in", True),
        (FUNCTION, "high=1", "high=2", True),
        (FUNCTION, "low - high", "high - low", True),
        (CLASS, "Simulator", "Model", False),
        (CLASS, "runs = 0", "runs = 5", False),
        (CLASS, "runs = 0", "runs = 0; revision = 2", False),
        (CLASS, "SCALE = 2", "SCALE = 3", True),
        (CLASS, "size = 3", "size = 4", True),
        (CLASS, "toll + 1", "toll + 2", True),
    ],
)
def test_an_edit_counts_if_it_changes_the_meaning(script, source, old, new, counts):
    assert old in source
    before, after = script(source).study, script(source.replace(old, new)).study
    assert (fingerprint(before) != fingerprint(after)) == counts


def test_every_python_gives_the_same_digest(script):
    assert (
        fingerprint(script(FUNCTION).study, script(CLASS).study)
        == "9798dc1e4a38fd7336c0b10ade178e07"
    )


def test_lambdas_on_one_line_are_told_apart(script):
    line = "lambda x: x + 1, lambda x: x + 2, lambda: 1, lambda: 2, lambda y: lambda x: x - y"
    made = script(f"made = {line}").made
    assert len({*map(fingerprint, made), fingerprint(made[-1](1)), fingerprint(made[-1](2))}) == 7
    assert fingerprint(made[1]) == fingerprint(script("f = lambda z: z + 2").f)


def test_inner_functions_are_told_apart(script):
    source = "def f():\n def a(): return 1\n def b(): return 2\n return {}()"
    assert fingerprint(script(source.format("a")).f) != fingerprint(script(source.format("b")).f)


def test_an_edited_file_is_not_taken_for_the_code_that_runs(script, tmp_path):
    running = script("def f(x): return x + 1").f
    (tmp_path / "script0.py").write_text("def f(x): return x + 20")
    assert fingerprint(running) != fingerprint(script("def f(x): return x + 20").f)


def test_a_log_that_the_function_keeps_does_not_count(script):
    module = script("calls = []\ncount = 0\ndef f(x):\n global count\n count += 1; calls.append(x)")
    before = fingerprint(module.f)
    module.f(1)
    assert fingerprint(module.f) == before


def test_a_helper_in_the_users_other_module_counts(script, monkeypatch):
    def made(helper):
        monkeypatch.setitem(sys.modules, "helpers", script(helper))
        return fingerprint(script("import helpers\ndef f(x): return helpers.g(x)").f)

    assert made("g = lambda x: x") == made("g = lambda y: y") != made("g = lambda x: -x")


def test_a_function_without_source_counts_with_the_constants_and_helpers_that_it_uses():
    def made(source):
        exec(f"{source}\ndef f(x): return g(x)", namespace := {"__name__": "script"})
        return fingerprint(namespace["f"])

    sources = ["K = 1; g = lambda x: K", "K = 2; g = lambda x: K", "K = 2; g = lambda x: -K"]
    assert len(set(map(made, sources * 2))) == 3


def test_a_copy_sent_to_a_worker_is_the_same_function():
    def rule(seen):
        return seen.flow + seen.time

    assert fingerprint(pickle.loads(pack(rule))) == fingerprint(rule)
