import itertools
import shutil
import signal
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from toll_opt import errors
from toll_opt.errors import InputError
from toll_opt.solvers.backends import access, dialects
from toll_opt.solvers.backends import highs as highs_module
from toll_opt.solvers.backends.access import Solvers, solve

PROFILES = Path(__file__).parents[3] / "solvers"


@pytest.fixture(autouse=True)
def nothing_on_stdout(capfd):
    yield
    assert capfd.readouterr().out == ""


def plan(sense=pyo.minimize, curvature=0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, 20))
    m.side = pyo.Param(range(4), initialize={0: 2, 1: 7, 2: 9, 3: 5}, mutable=True)
    m.rows = pyo.ConstraintList()
    m.rows.add(m.x[0] + 1 >= m.side[0])
    m.rows.add(m.x[0] + m.x[1] <= m.side[1])
    m.rows.add(m.x[1] + m.x[2] == m.side[2])
    m.rows.add((m.side[3], m.x[3] + m.x[0], m.side[3] + 4))
    cost = 5 * m.x[0] - m.x[1] + m.x[2] + 2 * m.x[3] + 10
    cost += curvature * sum(x**2 for x in m.x.values())
    m.objective = pyo.Objective(expr=int(sense) * cost, sense=sense)
    m.dual = pyo.Suffix()
    return m


def knapsack(size=12):
    random = np.random.default_rng(1)
    weights = random.integers(20, 99, size)
    prizes = 10_000 * weights + random.integers(0, 9, size)
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(size), domain=pyo.Binary)
    take = np.array(list(m.take.values()))
    m.room = pyo.Constraint(expr=weights @ take <= 301)
    m.objective = pyo.Objective(expr=prizes @ take, sense=pyo.maximize)
    return m, weights, prizes


def booths(big):
    """One booth is enough, and the cheaper costs 3."""
    m = pyo.ConcreteModel()
    m.toll, m.booth = pyo.Var([0, 1], bounds=(0, None)), pyo.Var([0, 1], domain=pyo.Binary)
    m.link = pyo.Constraint([0, 1], rule=lambda m, i: m.toll[i] <= big * m.booth[i])
    m.need = pyo.Constraint(expr=m.toll[0] + m.toll[1] >= 1)
    m.objective = pyo.Objective(expr=3 * m.booth[0] + 4 * m.booth[1])
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("curvature", [0, 0.1])
def test_duals_are_the_slopes_of_the_objective(curvature, sense):
    model = plan(sense, curvature)
    base = solve(model)
    assert base.status == ("local" if curvature else "optimal")
    assert base.bound == (None if curvature else pytest.approx(20 * int(sense)))
    for i, dual in enumerate([model.dual[row] for row in model.rows.values()]):
        model.side[i] = model.side[i].value + 1e-3
        slope = (solve(model).objective - base.objective) / 1e-3
        model.side[i] = model.side[i].value - 1e-3
        assert abs(slope) > 0.1
        assert dual == pytest.approx(slope, abs=1e-3)


def test_a_solver_with_the_other_sign_of_duals_is_corrected():
    class Contrary(pyo.SolverFactory.get_class("appsi_highs")):
        def solve(self, model, **keywords):
            results = super().solve(model, **keywords)
            for row in results.solution(0).constraint.values():
                row["Dual"] *= -1
            return results

    pyo.SolverFactory.register("contrary")(Contrary)
    try:
        model = plan()
        solve(model, Solvers(lp="contrary"))
    finally:
        pyo.SolverFactory.unregister("contrary")
    assert [model.dual[row] for row in model.rows.values()] == pytest.approx([5, -2, 1, 2])


def test_highs_can_be_named_for_a_convex_quadratic():
    ours, theirs = plan(curvature=0.1), plan(curvature=0.1)
    assert solve(theirs, Solvers(nlp="highs")).objective == pytest.approx(solve(ours).objective)
    for one, other in zip(ours.rows.values(), theirs.rows.values(), strict=True):
        assert theirs.dual[other] == pytest.approx(ours.dual[one], abs=1e-4)


def test_a_domain_that_cannot_be_written_out_is_named():
    model = plan()
    model.x[2].domain = pyo.RangeSet(0, 1, 0) | pyo.RangeSet(5, 9, 0)
    with pytest.raises(InputError, match=r"domain of x\[2\]"):
        solve(model)
    assert list(model.component_map(pyo.Block)) == []


def test_a_start_in_a_discrete_domain_is_used():
    model = plan()
    model.x[0].domain = pyo.Set(initialize=[0, 2, 7.5])
    model.x[1].domain = pyo.RangeSet(1, 10, 3)
    model.x.set_values({0: 2, 1: 4, 2: 5, 3: 4})
    assert solve(model, time_limit=0, options={"presolve": "off"}).objective == 29


def test_an_unused_integer_gets_a_whole_value():
    model = plan()
    model.unused = pyo.Var(domain=pyo.Integers, bounds=(0.5, 3))
    solve(model)
    assert model.unused.value == 1


def test_milp_equals_brute_force_where_a_default_gap_would_hide_the_difference():
    model, weights, prizes = knapsack()
    choices = np.array(list(itertools.product([0, 1], repeat=weights.size)))
    best = (choices[choices @ weights <= 301] @ prizes).max()
    solution = solve(model)
    assert (solution.status, solution.objective) == ("optimal", best)
    assert solution.bound == pytest.approx(best, abs=1e-3)
    assert {x.value for x in model.take.values()} == {0, 1}


def test_a_gap_is_not_called_optimal_and_the_users_options_win():
    loose = solve(knapsack(40)[0], options={"mip_rel_gap": 0.5})
    tight = solve(
        knapsack(40)[0], Solvers(lp_options={"mip_rel_gap": 0}), options={"mip_rel_gap": 1}
    )
    assert (loose.status, tight.status) == ("feasible", "optimal")
    assert loose.objective <= tight.objective <= loose.bound


def test_default_options_do_not_reach_other_solvers():
    solvers = Solvers(lp="toll_opt.ipopt")
    assert solve(plan(), solvers, options={"mip_rel_gap": 1}).objective == pytest.approx(20)


def test_a_time_limit_gives_the_start_or_an_error_but_never_zeros():
    model, _, prizes = knapsack(40)
    with pytest.raises(errors.TimeLimitError):
        solve(model, time_limit=0)
    assert model.take[0].value is None
    model.take.set_values({i: int(i == 3) for i in model.take})
    solution = solve(model, time_limit=0)
    assert (solution.status, solution.objective) == ("feasible", prizes[3])


def test_an_nlp_at_a_limit_is_feasible_only_if_its_point_is():
    model = plan(curvature=0.1)
    with pytest.raises(errors.TimeLimitError):
        solve(model, time_limit=0)
    with pytest.raises(errors.SolveError, match="max_iter"):
        solve(model, options={"max_iter": 0})
    model.x.set_values({0: 2, 1: 4, 2: 5, 3: 4})
    assert solve(model, time_limit=0).status == "feasible"


def leak(monkeypatch, times):
    """Make the first MILP answers those of a solver that takes a booth of 1e-7 for none."""
    run, left = access.run_highs, iter(range(times))

    def leaking(program, *arguments, **keywords):
        answer = run(program, *arguments, **keywords)
        if keywords or next(left, None) is None:
            return answer
        point = {"booth[0]": 1e-7, "toll[0]": 1.0}
        values = np.array([point.get(variable.name, 0) for variable in program.variables])
        return replace(answer, values=values, bound=3e-7)

    monkeypatch.setattr(access, "run_highs", leaking)


def test_a_row_broken_by_rounding_is_solved_again(monkeypatch):
    leak(monkeypatch, times=1)
    solution = solve(booths(1e7))
    assert (solution.status, solution.objective) == ("optimal", 3)


def test_a_row_that_stays_broken_is_an_error(monkeypatch):
    leak(monkeypatch, times=2)
    with pytest.raises(errors.SolveError, match=r"link\[0\].*big-M"):
        solve(booths(1e7))


@pytest.mark.parametrize("big", [1e3, 1e7, 1e8])
def test_a_huge_big_m_gives_a_true_answer(big):
    model = booths(big)
    assert solve(model, options={"presolve": "off"}).objective == 3
    assert model.toll[1].value == 0


def test_ctrl_c_stops_highs(monkeypatch):
    new_highs = highs_module.new_highs

    def interrupted(options):
        highs = new_highs(options)
        highs.cbMipInterrupt.subscribe(lambda event: signal.raise_signal(signal.SIGINT))
        return highs

    monkeypatch.setattr(highs_module, "new_highs", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(knapsack(40)[0])
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)


def test_a_model_with_nothing_left_to_choose():
    model = plan()
    model.unused = pyo.Var(bounds=(2, 5))
    for variable, value in zip(model.x.values(), [2, 4, 5, 4], strict=True):
        variable.fix(value)
    solution = solve(model)
    assert (solution.status, solution.objective, model.unused.value) == ("optimal", 29, 2)
    model.x[0].fix(0)
    with pytest.raises(errors.InfeasibleError, match=r"rows\[1\]"):
        solve(model)


def test_constraints_that_are_not_rows_are_refused():
    model = plan()
    model.choice = pyo.SOSConstraint(var=model.x, sos=1)
    with pytest.raises(InputError, match="SOSConstraint"):
        solve(model)


def test_logs_go_to_standard_error(capfd):
    solvers = Solvers(lp_options={"output_flag": True}, nlp_options={"print_level": 5})
    solve(plan(), solvers)
    solve(plan(curvature=0.1), solvers)
    printed = capfd.readouterr()
    assert ("HiGHS" in printed.err, "Ipopt" in printed.err, printed.out) == (True, True, "")


def test_highs_logs_to_standard_error_from_any_thread(capfd):
    highs = highs_module.new_highs({"output_flag": True})
    thread = threading.Thread(target=lambda: (highs.addVar(0, 1), highs.run()))
    thread.start()
    thread.join()
    printed = capfd.readouterr()
    assert "Optimal" in printed.err
    assert printed.out == ""


def test_a_log_file_alone_turns_the_log_on(tmp_path, capfd):
    solve(plan(), Solvers(lp_options={"log_file": str(tmp_path / "highs.log")}))
    assert "Optimal" in (tmp_path / "highs.log").read_text()
    assert capfd.readouterr() == ("", "")


def test_instances_of_highs_may_differ_in_threads():
    instances = [highs_module.new_highs({"threads": threads}) for threads in (1, 2, 0, 3)]
    for highs in instances * 2:
        highs.addVar(0, 1)
        highs.run()
        assert highs.getModelStatus().name == "kOptimal"
    for threads in 1, 2:
        for name in "appsi_highs", "highs":
            assert solve(plan(), Solvers(name, lp_options={"threads": threads})).objective == 20


@pytest.mark.skipif(not shutil.which("cbc"), reason="CBC is not installed.")
def test_an_option_that_cbc_would_pass_over_is_refused():
    with pytest.raises(InputError, match="no option 'mip_rel_gap'"):
        solve(booths(10), Solvers(lp="cbc", lp_options={"mip_rel_gap": 0.1}))


@pytest.mark.parametrize(
    ("name", "options", "limit"),
    [
        ("gurobi_direct", {}, {"TimeLimit": 7.5}),
        ("gurobi", {"timelimit": 2}, {"TimeLimit": 2}),
        ("cbc", {"sec": 60}, {"seconds": 7.5}),
    ],
)
def test_the_shorter_time_limit_goes_in_the_solvers_own_option(name, options, limit):
    assert dialects.keywords(name, None, options, 7.5)["options"] == limit


def test_a_time_limit_that_pyomo_would_drop_is_warned_of():
    with pytest.warns(errors.InputWarning, match="no time limit to mosek_direct"):
        dialects.keywords("mosek_direct", pyo.SolverFactory("mosek_direct"), {}, 7.5)


@pytest.mark.parametrize("name", ["fast", "exact"])
def test_profiles(name):
    solvers = Solvers.from_file(PROFILES / f"{name}.toml")
    assert solve(booths(10), solvers).objective == 3
    assert solve(plan(curvature=0.1), solvers).objective == pytest.approx(26.2, abs=1e-4)


def test_options_may_be_whole_numbers_and_booleans():
    solvers = Solvers(
        lp_options={"time_limit": 60, "threads": 1, "mip_detect_symmetry": False},
        nlp_options={"max_cpu_time": 60, "honor_original_bounds": True},
    )
    assert solve(plan(), solvers).objective == 20
    assert solve(plan(curvature=0.1), solvers).objective == pytest.approx(26.2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lp = 'highs'", "version = 1"),
        ("version = 2", "version = 1"),
        ("version = ", "Can't read"),
        ("version = 1\n[lp_option]", "Did you mean 'lp_options'"),
        ("version = 1\nlp_options = 3", "as a table"),
        ("version = 1\nlp = 'hihgs'", "Did you mean 'highs'"),
        ("version = 1\nlp_options.mip_relgap = 1", "Did you mean 'mip_rel_gap'"),
        ("version = 1\nlp_options.mip_rel_gap = -1", "can't be -1"),
        ("version = 1\nlp_options.mip_rel_gap = 'small'", "can't be 'small'"),
        ("version = 1\nnlp_options.maxiter = 1", "Did you mean 'max_iter'"),
        ("version = 1\nnlp_options.mu_strategy = 'quick'", "can't be 'quick'.*adaptive"),
        ("version = 1\nnlp_options.tol = -1", "can't be -1"),
    ],
)
def test_bad_profiles(text, message, tmp_path):
    path = tmp_path / "profile.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=rf"(?=.*profile\.toml).*{message}"):
        Solvers.from_file(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_profile_saved_on_windows(encoding, tmp_path):
    path = tmp_path / "profile.toml"
    path.write_text("version = 1\r\nlp_options.mip_rel_gap = 0.5\r\n", encoding)
    assert Solvers.from_file(path).lp_options == {"mip_rel_gap": 0.5}


def test_a_solver_that_is_not_installed(monkeypatch):
    solver = pyo.SolverFactory.get_class("appsi_highs")
    monkeypatch.setattr(solver, "available", lambda self, exception_flag: False)
    with pytest.raises(InputError, match="isn't available"):
        Solvers(lp="appsi_highs")
