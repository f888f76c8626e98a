import math
import signal
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

from toll_opt.errors import InputError
from toll_opt.solvers.backends.ipopt import NAME
from toll_opt.solvers.backends.ipopt.evaluator import Evaluator

# Hock and Schittkowski (1981), by number: start, bounds, objective, constraints, published optimum.
HOCK_SCHITTKOWSKI = {
    1: (
        [-2, 1],
        [(None, None), (-1.5, None)],
        lambda a, b: 100 * (b - a**2) ** 2 + (1 - a) ** 2,
        lambda a, b: [],
        0,
    ),
    5: (
        [0, 0],
        [(-1.5, 4), (-3, 3)],
        lambda a, b: pyo.sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1,
        lambda a, b: [],
        -math.sqrt(3) / 2 - math.pi / 3,
    ),
    7: (
        [2, 2],
        [(None, None)] * 2,
        lambda a, b: pyo.log(1 + a**2) - b,
        lambda a, b: [(1 + a**2) ** 2 + b**2 == 4],
        -math.sqrt(3),
    ),
    34: (
        [0, 1.05, 2.9],
        [(0, 100), (0, 100), (0, 10)],
        lambda a, b, c: -a,
        lambda a, b, c: [b >= pyo.exp(a), c >= pyo.exp(b)],
        -math.log(math.log(10)),
    ),
    37: (
        [10, 10, 10],
        [(0, 42)] * 3,
        lambda a, b, c: -a * b * c,
        lambda a, b, c: [(0, a + 2 * b + 2 * c, 72)],
        -3456,
    ),
    71: (
        [1, 5, 5, 1],
        [(1, 5)] * 4,
        lambda a, b, c, d: a * d * (a + b + c) + c,
        lambda a, b, c, d: [a * b * c * d >= 25, a**2 + b**2 + c**2 + d**2 == 40],
        17.0140173,
    ),
}


def build(start, bounds, objective, constraints):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)))
    for variable, pair in zip(model.x.values(), bounds, strict=True):
        variable.bounds = pair
    if objective:
        model.objective = pyo.Objective(expr=objective(*model.x.values()))
    model.rows = pyo.ConstraintList()
    for row in constraints(*model.x.values()):
        model.rows.add(row)
    return model


def converged(model, **keywords):
    results = pyo.SolverFactory(NAME).solve(model, **keywords)
    pyo.assert_optimal_termination(results)
    return [variable.value for variable in model.x.values()]


def hs71():
    return build(*HOCK_SCHITTKOWSKI[71][:-1])


@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_hock_schittkowski(number):
    *problem, published = HOCK_SCHITTKOWSKI[number]
    model = build(*problem)
    converged(model)
    assert model.objective() == pytest.approx(published, abs=1e-6)


def test_blocks_parameters_fixing_and_deactivation_are_read_afresh():
    m = build([None, None], [(None, None)] * 2, None, lambda a, b: [])
    m.target = pyo.Param(initialize=3, mutable=True)
    m.part = pyo.Block()
    m.part.miss = pyo.Expression(expr=m.x[0] - m.target)
    m.part.objective = pyo.Objective(expr=m.part.miss**2 + (m.x[1] - m.x[0]) ** 2)
    m.cap = pyo.Block()
    m.cap.row = pyo.Constraint(expr=m.x[0] <= 1)
    assert converged(m) == pytest.approx([1, 1])
    m.cap.deactivate()
    m.target = 5
    assert converged(m) == pytest.approx([5, 5])
    m.x[1].fix(1)
    assert converged(m) == pytest.approx([3, 1])


def test_no_objective():
    model = build([None], [(0, None)], None, lambda a: [a**2 == 2])
    assert converged(model) == pytest.approx([math.sqrt(2)])


@pytest.mark.parametrize("copies", [2, 3])
def test_redundant_equations_leave_the_objective_in_force(copies):
    model = build(
        [0, 0],
        [(None, None)] * 2,
        lambda a, b: a**2 + 3 * b**2,
        lambda a, b: [a + b == 4 for _ in range(copies)],
    )
    assert converged(model) == pytest.approx([3, 1])


def test_never_evaluates_outside_bounds(monkeypatch):
    points, terms = [], Evaluator._terms
    monkeypatch.setattr(Evaluator, "_terms", lambda s, k, x: points.append(x) or terms(s, k, x))
    model = build(
        [0, -5, 0, 0],
        [(0, None)] * 3 + [(0, 0)],
        lambda a, b, c, d: a * pyo.log(a) + b**1.5 + b + c**1.5 + pyo.sqrt(d) + d * a,
        lambda a, b, c, d: [c == 0],
    )
    assert converged(model) == pytest.approx([1 / math.e, 0, 0, 0], abs=1e-7)
    assert np.min(points) >= 0


def test_a_step_out_of_a_functions_domain_is_shortened():
    model = build([10], [(None, None)], lambda a: a - pyo.log(a), lambda a: [])
    assert converged(model) == pytest.approx([1])


def test_a_square_far_from_the_origin_keeps_its_digits():
    model = build([0], [(None, None)], lambda a: (a - 1e8 - 0.1) ** 2, lambda a: [])
    assert converged(model, options={"tol": 1e-7}) == pytest.approx([1e8 + 0.1], abs=1e-6)


@pytest.mark.parametrize(
    ("objective", "message"),
    [(lambda a: abs(a), "'abs' is not a smooth"), (lambda a: math.nan * a, "NaN")],
)
def test_unusable_expressions_are_named(objective, message):
    with pytest.raises(InputError, match=message):
        converged(build([1], [(0, 2)], objective, lambda a: []))


def test_integer_variables_are_refused_unless_fixed():
    model = hs71()
    model.x[0].domain = pyo.Integers
    with pytest.raises(InputError, match=r"integer variables: x\[0\]"):
        converged(model)
    model.x[0].fix(1)
    converged(model)
    assert model.objective() == pytest.approx(17.0140173)


def test_infeasible_leaves_the_model_alone():
    model = build([3], [(None, None)], lambda a: a, lambda a: [a**2 <= -1])
    results = pyo.SolverFactory(NAME).solve(model)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert model.x[0].value == 3


@pytest.mark.parametrize("method", ["rows", "jacobian", "hessian"])
def test_ctrl_c_in_a_callback(method, monkeypatch):
    calls, original = [], getattr(Evaluator, method)

    def interrupted(*arguments):
        calls.append(method)
        if len(calls) == 5:
            signal.raise_signal(signal.SIGINT)
        return original(*arguments)

    monkeypatch.setattr(Evaluator, method, interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            converged(hs71())
    finally:
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("method", ["jacobian", "hessian"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_error_raised_in_a_callback_comes_out(method, error, monkeypatch):
    def broken(*arguments):
        raise error

    monkeypatch.setattr(Evaluator, method, broken)
    with pytest.raises(error):
        converged(hs71())


def test_many_complementarity_rows_and_fractional_powers():
    """The nearest point to (2, 1) with x·y = 0 is (2, 0), for each of many pairs."""
    m = pyo.ConcreteModel()
    m.pairs = pyo.RangeSet(1000)
    m.x, m.y = pyo.Var(m.pairs, bounds=(0, 9)), pyo.Var(m.pairs, bounds=(0, 9))
    m.apart = pyo.Constraint(m.pairs, rule=lambda m, i: m.x[i] * m.y[i] <= 1e-8)
    m.objective = pyo.Objective(
        expr=sum((m.x[i] - 2) ** 2 + (m.y[i] - 1) ** 2 + m.y[i] ** (1.5 + i / 999) for i in m.pairs)
    )
    assert converged(m) == pytest.approx([2] * 1000, abs=1e-5)


def test_a_new_process_prints_nothing_even_beside_an_option_file(tmp_path, request):
    (tmp_path / "ipopt.opt").write_text("print_level 5\n")
    script = (
        f"import runpy; tests = runpy.run_path({str(request.path)!r}); "
        "tests['converged'](tests['hs71']())"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, b"", b"")


def nearest_to_three():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0)
    model.cap = pyo.Constraint(expr=model.x <= 2)
    model.cost = pyo.Objective(expr=(model.x - 3) ** 2)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def test_an_answer_can_be_loaded_later():
    model = nearest_to_three()
    results = pyo.SolverFactory(NAME).solve(model, load_solutions=False)
    assert model.x.value == 0
    assert not model.dual
    model.solutions.load_from(results)
    assert (model.x.value, model.dual[model.cap]) == pytest.approx((2, -2))


def test_the_keywords_of_pyomos_solvers(tmp_path, capfd):
    model = nearest_to_three()
    files = {"keepfiles": True, "symbolic_solver_labels": True, "logfile": tmp_path / "log"}
    converged(model, **files, suffixes=["dual"], warmstart=True, report_timing=True, timelimit=99)
    assert model.x.value == pytest.approx(2)
    assert "Optimal Solution Found" in (tmp_path / "log").read_text()
    assert capfd.readouterr().out == ""
    with pytest.raises(InputError, match="suffix from Ipopt 'rc'"):
        converged(model, suffixes=["rc"])


def test_version_and_options_as_text():
    solver = pyo.SolverFactory(NAME)
    assert solver.version() >= (3, 14)
    solver.set_options("max_iter=0 mu_strategy=adaptive")
    assert not pyo.check_optimal_termination(solver.solve(nearest_to_three()))
    pyo.assert_optimal_termination(solver.solve(nearest_to_three(), options_string="max_iter=50"))
