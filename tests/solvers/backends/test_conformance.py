"""What `solve` promises, asked of every solver that is installed."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from toll_opt import errors
from toll_opt.errors import InputError
from toll_opt.solvers.backends.access import Solvers, solve
from toll_opt.solvers.backends.dialects import family

IPOPTS = ["toll_opt.ipopt", "ipopt"]
MILP_SOLVERS = [
    *("highs", "appsi_highs", "cbc", "glpk", "scip", "cplex_direct"),
    *("gurobi", "gurobi_direct", "gurobi_persistent", "gurobi_direct_v2", "appsi_gurobi"),
]
# Options that stop each solver before it has proved an optimum, with no clock.
STOP_EARLY = {
    "highs": {"mip_rel_gap": 0.5},
    "cbc": {"maxNodes": 0, "cuts": "off"},
    "glpk": {"mipgap": 0.5},
    "gurobi": {"MIPGap": 0.5, "Presolve": 0},
    "scip": {"limits/gap": 0.5},
    "cplex": {"mip_tolerances_mipgap": 0.5},
}
senses = pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize], ids=["min", "max"])


def installed(name):
    try:
        return Solvers(lp=name)
    except InputError:
        pytest.skip("This solver is not installed.")


@pytest.fixture(params=MILP_SOLVERS + IPOPTS)
def lp(request):
    return installed(request.param)


@pytest.fixture(params=MILP_SOLVERS)
def milp(request):
    return installed(request.param)


@pytest.fixture(autouse=True)
def nothing_on_stdout(capfd):
    yield
    assert capfd.readouterr().out == ""


def plan(sense=pyo.minimize):
    """At x = (1, 6, 3, 4), a row of each kind binds."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, 20))
    m.rows = pyo.ConstraintList()
    m.rows.add(m.x[0] + 1 >= 2)
    m.rows.add(m.x[0] + m.x[1] <= 7)
    m.rows.add(m.x[1] + m.x[2] == 9)
    m.rows.add((5, m.x[3] + m.x[0], 9))
    cost = 5 * m.x[0] - m.x[1] + m.x[2] + 2 * m.x[3] + 10
    m.objective = pyo.Objective(expr=int(sense) * cost, sense=sense)
    m.dual = pyo.Suffix()
    return m


def knapsack(sense):
    """A model with a constant in its objective, and its optimum by trying every choice."""
    sizes = np.array([[5, 14, 27, 7, 28, 16], [16, 26, 5, 27, 18, 15]])
    prizes = np.array([10, 23, 36, 20, 33, 17])
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(6), domain=pyo.Binary)
    take = np.array(list(m.take.values()))
    m.room = pyo.Constraint([0, 1], rule=lambda m, i: sizes[i] @ take <= 60)
    m.objective = pyo.Objective(expr=-int(sense) * (prizes @ take + 3), sense=sense)
    m.dual = pyo.Suffix()
    choices = np.array(list(itertools.product([0, 1], repeat=6)))
    best = (choices[(choices @ sizes.T <= 60).all(axis=1)] @ prizes).max() + 3
    return m, -int(sense) * best


def market_split(slack):
    """Halve eight sums at once (Cornuéjols and Dawande): far beyond any solver's reach."""
    weights = np.random.default_rng(0).integers(0, 100, (8, 70))
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(70), domain=pyo.Binary)
    m.short = pyo.Var(range(8), bounds=(0, None if slack else 0))
    take = np.array(list(m.take.values()))
    m.half = pyo.Constraint(
        range(8), rule=lambda m, i: weights[i] @ take + m.short[i] == weights[i].sum() // 2
    )
    m.objective = pyo.Objective(expr=-sum(m.short.values()), sense=pyo.maximize)
    return m


@senses
def test_optimum_and_duals(lp, sense):
    model = plan(sense)
    solution = solve(model, lp, time_limit=1000.5)
    assert solution.status == "optimal"
    assert solution.objective == solution.bound == pytest.approx(20 * int(sense))
    assert [x.value for x in model.x.values()] == pytest.approx([1, 6, 3, 4])
    duals = [int(sense) * model.dual[row] for row in model.rows.values()]
    assert duals == pytest.approx([5, -2, 1, 2])


def test_fixing_and_unfixing_are_seen(lp):
    model = plan()
    model.x[0].fix(2)
    assert solve(model, lp).objective == pytest.approx(25)
    model.x[0].unfix()
    assert solve(model, lp).objective == pytest.approx(20)


def test_no_objective(lp):
    model = plan()
    model.objective.deactivate()
    assert solve(model, lp).objective == 0
    assert model.x[1].value + model.x[2].value == pytest.approx(9)


@pytest.mark.parametrize("clash", ["rows", "bounds"])
def test_infeasible_loads_nothing(lp, clash):
    model = plan()
    if clash == "rows":
        model.rows.add(model.x[2] + model.x[3] <= 1)
    else:
        model.x[3].setlb(21)
    with pytest.raises(errors.InfeasibleError):
        solve(model, lp)
    assert model.x[0].value is None


@senses
def test_unbounded(lp, sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1])
    m.row = pyo.Constraint(expr=m.x[0] <= m.x[1])
    m.objective = pyo.Objective(expr=m.x[0], sense=sense)
    with pytest.raises(errors.UnboundedError):
        solve(m, lp)


@pytest.mark.parametrize(
    ("total", "error"), [(12, errors.UnboundedError), (11, errors.InfeasibleError)]
)
def test_an_unbounded_relaxation_proves_nothing(milp, total, error):
    m = pyo.ConcreteModel()
    m.free = pyo.Var()
    m.n = pyo.Var(range(3), domain=pyo.NonNegativeIntegers)
    m.row = pyo.Constraint(expr=5 * m.n[0] + 7 * m.n[1] + 9 * m.n[2] == total)
    m.objective = pyo.Objective(expr=m.free)
    with pytest.raises(error):
        solve(m, milp)


@senses
@pytest.mark.parametrize("start", [None, 0])
def test_integer_optimum(milp, sense, start):
    model, best = knapsack(sense)
    model.take.set_values(dict.fromkeys(model.take, start))
    solution = solve(model, milp, time_limit=1000.5)
    assert (solution.status, solution.objective) == ("optimal", best)
    assert solution.bound == pytest.approx(best)
    assert {x.value for x in model.take.values()} == {0, 1}
    assert not model.dual


@senses
def test_the_optimum_lies_between_an_early_answer_and_its_bound(milp, sense):
    model, best = knapsack(sense)
    solution = solve(model, Solvers(lp=milp.lp, lp_options=STOP_EARLY[family(milp.lp)]))
    sign = int(sense)
    bound = -sign * math.inf if solution.bound is None else solution.bound
    assert sign * bound - 1e-6 <= sign * best <= sign * solution.objective
    assert (solution.status == "optimal") == (solution.objective == pytest.approx(bound))
    if milp.lp == "cbc":
        assert bound == pytest.approx(-sign * 93.958, abs=0.5)


def test_a_time_limit_ends_a_hopeless_search_with_the_best_found(milp):
    model = market_split(slack=True)
    model.take.set_values(dict.fromkeys(model.take, 0))
    for i, row in model.half.items():
        model.short[i].value = row.ub
    start = pyo.value(model.objective)
    solution = solve(model, milp, time_limit=0.3)
    assert solution.status == "feasible"
    assert start <= solution.objective < 0
    assert solution.bound is None or solution.bound >= -1e-6


@pytest.mark.parametrize("seconds", [0, 0.3])
def test_a_time_limit_with_nothing_found_is_not_infeasibility(milp, seconds):
    model = market_split(slack=False)
    with pytest.raises(errors.TimeLimitError):
        solve(model, milp, time_limit=seconds)
    assert model.take[0].value is None


def test_with_no_time_a_feasible_start_is_the_answer(milp):
    model, _ = knapsack(pyo.maximize)
    model.take.set_values({i: int(i == 2) for i in model.take})
    solution = solve(model, milp, time_limit=0)
    assert (solution.status, solution.objective) == ("feasible", 39)


def test_variables_stay_in_discrete_domains(milp):
    m = pyo.ConcreteModel()
    m.levels = pyo.Set(initialize=[0, 2.5, 7])
    m.listed = pyo.Var(within=m.levels)
    m.stepped = pyo.Var(within=pyo.RangeSet(0, 20, 5))
    m.capped = pyo.Var(within=pyo.RangeSet(1, 9, 2))
    m.halves = pyo.Var(within=pyo.Set(initialize=[0.5, 1.5, 2.5]), bounds=(None, 2.2))
    m.unused = pyo.Var(within=m.levels, bounds=(1, None))
    m.rows = pyo.ConstraintList()
    m.rows.add(m.listed <= 6)
    m.rows.add(m.stepped <= 13)
    m.revenue = pyo.Objective(expr=m.listed + m.stepped + m.capped + m.halves, sense=pyo.maximize)
    parts = list(m.component_map())
    solution = solve(m, milp)
    assert (solution.status, solution.objective) == ("optimal", 23)
    assert [v.value for v in m.component_data_objects(pyo.Var)] == [2.5, 10, 9, 1.5, 2.5]
    assert m.listed.domain is m.levels
    assert list(m.component_map()) == parts
