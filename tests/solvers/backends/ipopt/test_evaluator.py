import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from toll_opt.solvers.backends.ipopt import NAME
from toll_opt.solvers.backends.ipopt.evaluator import Evaluator
from toll_opt.solvers.backends.ipopt.terms import gather
from toll_opt.solvers.backends.program import Program

FUNCTIONS = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh"
EXPRESSIONS = {
    **{f: lambda m, f=f: getattr(pyo, f)(m.x * m.y + m.z / 4) for f in FUNCTIONS.split()},
    "acosh": lambda m: pyo.acosh(2 + m.x * m.y),
    "steep tanh": lambda m: m.y * pyo.tanh(5000 * m.x) + m.x * pyo.tanh(-5000 * m.z),
    "square": lambda m: 3 * m.x * m.x - (m.x - 2 * m.y + 1) ** 2,
    "overlapping inputs": lambda m: (m.x + m.y) * (m.x - 3 * m.z + 2),
    "powers": lambda m: m.x**1.5 + 2 * (m.y / 3) ** 4 + m.x**m.y + 2**m.z + m.z**-1,
    "quotient": lambda m: (m.x + m.y**2) / (1 + m.z * m.x) / m.two,
    "shared": lambda m: m.shared * m.shared + pyo.exp(-m.shared) + m.shared,
    "long product": lambda m: m.z * (m.x**3 + 2 * pyo.exp(m.y) + m.y + 1) * 3,
    "log-sum-exp": lambda m: pyo.log(sum(pyo.exp(m.two * v) for v in (m.x, m.y, m.z))),
    "folded": lambda m: m.y * m.x ** (m.two - 1) + m.z ** (m.two - 2) + m.y**m.fixed * m.fixed,
    "fixed branch": lambda m: pyo.Expr_if(m.fixed >= 1, m.x**3, m.y) * abs(-m.fixed) * m.z,
    "cancelling": lambda m: (m.x - m.x) * m.y + pyo.sin(m.z),
}


def model_of(rule):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(bounds=(0.1, 0.8), initialize=v) for v in (0.3, 0.5, 0.7))
    m.fixed = pyo.Var()
    m.fixed.fix(3)
    m.two = pyo.Param(initialize=2, mutable=True)
    m.shared = pyo.Expression(expr=m.x * m.y + m.z)
    m.objective = pyo.Objective(expr=rule(m) + 3 * m.x, sense=pyo.maximize)
    m.row = pyo.Constraint(expr=m.x * m.z - 2 * rule(m) + m.y <= 100)
    return m


def differences(function, point, step=1e-6):
    moves = step * np.eye(point.size)
    return np.array([function(point + h) - function(point - h) for h in moves]).T / (2 * step)


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_values_match_pyomo_and_derivatives_match_differences(name):
    model = model_of(EXPRESSIONS[name])
    program = Program(model)
    evaluator, point, weights = Evaluator(program), program.current_values(), np.array([0.7, -1.3])

    def jacobian(at):
        entries = evaluator.jacobian_rows, evaluator.jacobian_columns
        return sparse.coo_array((evaluator.jacobian(at), entries), shape=(2, 3)).toarray()

    entries = evaluator.hessian_rows, evaluator.hessian_columns
    hessian = sparse.coo_array((evaluator.hessian(point, weights), entries), shape=(3, 3))
    expected = np.tril(differences(lambda at: weights @ jacobian(at), point))
    assert evaluator.rows(point) == pytest.approx([model.objective(), model.row()], rel=1e-13)
    assert jacobian(point) == pytest.approx(differences(evaluator.rows, point), abs=1e-7)
    assert hessian.toarray() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_ipopts_derivative_checker_finds_no_error(name, capfd):
    options = {"derivative_test": "second-order", "max_iter": 0, "point_perturbation_radius": 0.05}
    pyo.SolverFactory(NAME).solve(model_of(EXPRESSIONS[name]), options=options, tee=True)
    printed = capfd.readouterr()
    assert "No errors detected by derivative checker" in printed.err
    assert printed.out == ""


def test_terms_that_differ_only_in_numbers_are_differentiated_once():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(300))
    m.objective = pyo.Objective(expr=sum(i * (m.x[i] / i) ** (2 + i / 99) for i in range(1, 300)))
    m.rows = pyo.Constraint(range(2, 300), rule=lambda m, i: m.x[i] * (m.x[0] - m.x[1] + i) <= 1)
    assert sorted(map(len, gather(Program(m)).values())) == [298, 299]
