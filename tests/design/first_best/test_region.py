"""The methods for a region, run on small networks where the simplex method gives the answer."""

import numpy as np
import pytest

import toll_opt as to
from tests.classes import THREE
from toll_opt.design.first_best import comparison, verification
from toll_opt.solvers.first_best import approach, toll_program


@pytest.fixture
def as_a_region(monkeypatch):
    return lambda: monkeypatch.setattr(toll_program, "_VAST_SET", -1)


@pytest.fixture(scope="module")
def sioux_falls(networks):
    return comparison.system_optimum(to.load(networks / "SiouxFalls"))


@pytest.mark.parametrize("scheme", ["minsys", "minmax"])
@pytest.mark.parametrize("case", ["nine-node", "nine-node-edc", "classes", "limits"])
def test_it_reaches_the_same_optimum(as_a_region, case, scheme):
    problem = to.load(case if case.startswith("nine") else "nine-node")
    if case == "classes":
        problem = problem.replace(classes=THREE)
    if case == "limits":
        problem = problem.replace(limits=to.TollLimits(untollable=["2-5"], upper={"7-3": 9}))
    optimum = comparison.system_optimum(problem)
    plain = to.design_tolls(optimum, scheme, break_ties=False)
    as_a_region()
    found = to.design_tolls(optimum, scheme, break_ties=False)
    assert found.verified
    assert found.status == "optimal"
    assert found.objective == pytest.approx(plain.objective, rel=1e-7)


def test_tolls_improve_with_the_work_allowed(as_a_region, sioux_falls, monkeypatch):
    as_a_region()
    monkeypatch.setattr(approach, "_SCHEDULE", ((1, 0.2), (20, 0.05)))  # or it would end too soon
    least = 2_066_638.74
    designs = [
        to.design_tolls(sioux_falls, "minsys", work_limit=work, break_ties=False)
        for work in (10, 300, 100_000)
    ]
    assert all(design.verified for design in designs)
    assert [design.status for design in designs] == ["feasible", "feasible", "optimal"]
    marginal, early, last = (design.revenue for design in designs)
    assert marginal == pytest.approx(sioux_falls.flow @ sioux_falls.marginal_charge)
    assert least - 0.01 < early < marginal / 2
    assert 0 < designs[1].bound < least + 0.01
    assert last == pytest.approx(least)


@pytest.mark.parametrize("scheme", ["mintb", "mintb-minrev"])
def test_few_booths_lie_above_their_bound(as_a_region, sioux_falls, scheme):
    as_a_region()
    first, again = (to.design_tolls(sioux_falls, scheme, work_limit=2000) for _ in range(2))
    assert first.verified
    assert 1 <= first.bound <= 32  # which is the proven least without subsidies
    assert first.bound <= first.booths <= 45
    assert np.array_equal(first.charge, again.charge)


def test_the_default_says_what_it_left_out(monkeypatch):
    monkeypatch.setattr(verification, "_REGION", 0)
    found = to.compare(to.load("nine-node"))
    assert list(found.schemes) == ["mscp", "minsys", "mintb"]
    assert "left out: minrev, minmax" in found.to_dict()["notes"][0]
