import os
import subprocess
import sys
from dataclasses import field, make_dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from toll_opt.design.loading import load
from toll_opt.solvers.search.fingerprint import fingerprint

THINGS = "load('nine-node-cdam'), {'a', 'b', 'c'}, lambda x: x in {'p', 'q', 'r'}"


def test_another_process_agrees():
    code = (
        "from toll_opt.design.loading import load\n"
        "from toll_opt.solvers.search.fingerprint import fingerprint\n"
        f"print(fingerprint({THINGS}))"
    )
    environment = {**os.environ, "PYTHONHASHSEED": "123"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.strip() == fingerprint(*eval(THINGS))


def test_caches_and_labels_do_not_count():
    problem = load("nine-node")
    before = fingerprint(problem)
    assert problem.network.fixed_cost.size > problem.origins.size
    assert fingerprint(problem.replace(name="other", sources=())) == before
    assert fingerprint({"a": 1, "b": 2.0}) == fingerprint({"b": np.int64(2), "a": 1})


def test_any_change_of_content_counts():
    def weighted(weight):
        return lambda x: weight * x

    large = np.zeros(5000)
    things = [
        *(load(case) for case in ("nine-node", "nine-node-ed", "nine-node-edc")),
        *(1, "1", 1 + 1e-15, None, [1, 2], [2, 1], [[1], 2], {"a": 1, "b": 2}, {"a": 2, "b": 1}),
        *(large, np.where(np.arange(5000) == 2500, 1e-9, large)),
        *(csr_array([[1, 0]]), csr_array([[0, 1]])),
        *(pd.DataFrame({"a": [1]}), pd.DataFrame({"b": [1]}), pd.Series([1], ["x"])),
        *(weighted(1), weighted(2), lambda x: x + 1, lambda x: x + 2, abs, np.sin, np.cos),
        *(partial(max, 1), partial(max, 2), np.random.default_rng(1), np.random.default_rng(2)),
    ]
    assert len(set(map(fingerprint, things))) == len(things)


def test_a_function_counts_with_the_constants_and_helpers_that_it_uses():
    def made(source):
        exec(f"{source}\ndef f(x): return g(x)", namespace := {"__name__": "script"})
        return fingerprint(namespace["f"])

    sources = ["K = 1; g = lambda x: K", "K = 2; g = lambda x: K", "K = 2; g = lambda x: -K"]
    assert len(set(map(made, sources * 2))) == 3


def test_a_structure_may_hold_itself():
    first, second = [1], [2]
    first.append(first)
    second.append(second)
    assert fingerprint(first) != fingerprint(second)


def test_only_our_own_defaults_are_left_out():
    def made(module, *fields):
        kind = make_dataclass("Oracle", fields)
        kind.__module__ = module
        return fingerprint(kind())

    gap, more = ("gap", float, 1e-3), ("options", dict, field(default_factory=dict))
    assert made("toll_opt.oracles", gap) == made("toll_opt.oracles", gap, more)
    assert made("script", gap) != made("script", ("gap", float, 1e-4))
