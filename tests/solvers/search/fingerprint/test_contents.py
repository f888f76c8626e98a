import os
import subprocess
import sys
from copy import copy
from dataclasses import field, make_dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from toll_opt import _moved
from toll_opt.design.loading import load
from toll_opt.oracles.dynamic import Deterministic
from toll_opt.solvers.search.fingerprint import describe, fingerprint, version_1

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


def test_a_structure_may_hold_itself():
    first, second = [1], [2]
    first.append(first)
    second.append(second)
    assert fingerprint(first) != fingerprint(second)


def ours(*fields, name="Oracle", **namespace):
    kind = make_dataclass(name, fields, namespace=namespace)
    kind.__module__ = "toll_opt.oracles"
    return kind


def differences(before, after):
    return list(describe(after).differences(describe(before).to_json(), "oracle"))


GAP = ("gap", float, 1e-3)


def test_a_changed_default_counts():
    assert differences(ours(GAP)(), ours(("gap", float, 1e-4))()) == ["oracle.gap"]
    assert not differences(ours(GAP)(), ours(("gap", float, 1e-4))(1e-3))


def test_a_new_option_counts_only_if_it_changes_the_behaviour():
    later = ours(GAP, ("lanes", int, 1), ("classes", dict, field(default_factory=dict)))
    assert not differences(ours(GAP)(), later())
    assert differences(ours(GAP)(), later(lanes=2)) == ["oracle.lanes"]
    assert differences(later(lanes=2), ours(GAP)()) == ["oracle"]
    latest = ours(GAP, ("lanes", int, 2), fingerprint_formerly={"lanes": 1})
    assert differences(ours(GAP)(), latest()) == ["oracle.lanes"]
    assert not differences(ours(GAP)(), latest(lanes=1))


def test_a_new_attribute_of_a_plain_class_counts_unless_it_is_blank():
    network = load("nine-node").network
    later = copy(network)
    for digest in (version_1.fingerprint, lambda after: differences(network, after)):
        later.barred = np.zeros(18, bool)
        assert digest(later) == digest(network)
        later.barred[3] = True
        assert digest(later) != digest(network)


def test_version_1_knows_the_defaults_of_its_day():
    def made(gap):
        return version_1.fingerprint(ours(("gap", float, gap), name="Deterministic")())

    assert made(1e-3) == version_1.fingerprint(Deterministic(1e-3)) != made(1e-4)


def test_our_classes_differ_by_name_and_keep_it_through_a_listed_rename(monkeypatch):
    renamed = ours(GAP, name="Simulator")
    assert fingerprint(renamed()) != fingerprint(ours(GAP)())
    monkeypatch.setitem(_moved.NAMES, "elsewhere:Oracle", "oracles:Simulator")
    assert fingerprint(renamed()) == fingerprint(ours(GAP)())


def test_a_difference_is_named_by_its_place():
    problem = load("nine-node")
    longer = problem.replace(network=problem.network.replace(length=2))
    assert differences(problem, longer) == ["oracle.network.length"]
