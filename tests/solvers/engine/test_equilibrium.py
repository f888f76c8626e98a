"""The engine, against closed forms and against the Pyomo formulation solved by Ipopt."""

import numpy as np
import pyomo.environ as pyo
import pytest

import toll_opt as to
from tests.classes import THREE
from tests.random_problems import KINDS, random_problem
from toll_opt.network.gap import excess_cost
from toll_opt.solvers import jit
from toll_opt.solvers.engine import equilibrium, state


def assert_same(problem, principle, tolls=None):
    own = to.assign(problem, principle, tolls=tolls)
    other = to.assign(problem, principle, tolls=tolls, solvers=to.Solvers())
    assert own.converged
    assert own.flow == pytest.approx(other.flow, abs=1e-4)
    assert own.trips == pytest.approx(other.trips, abs=1e-4)
    assert own.objective == pytest.approx(other.objective, rel=1e-9)
    return own, other


@pytest.mark.parametrize("principle", ["ue", "so"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_pyomo(principle, kind, seed):
    problem = random_problem(seed, kind)
    tolls = np.random.default_rng(seed).uniform(0, 2, len(problem.network.links)) * (seed == 1)
    own, other = assert_same(problem, principle, tolls)
    assert own.origin_flow.sum(axis=0) == pytest.approx(own.flow)
    if kind == "budget":
        assert own.multipliers == pytest.approx(other.multipliers, abs=1e-5)


@pytest.mark.parametrize("principle", ["ue", "so"])
@pytest.mark.parametrize("form", [to.Conical, to.Akcelik, "preloaded"])
def test_another_delay_function(principle, form):
    problem = to.load("nine-node")
    bpr = problem.network.delay
    if form == "preloaded":
        delay = to.Preloaded(bpr, 0.3 * bpr.capacity)
    else:
        delay = form(bpr.free_flow_time, bpr.capacity)
    assert_same(problem.replace(network=problem.network.replace(delay=delay)), principle)


@pytest.mark.parametrize("kind", ["linear", "exponential", "constant-elasticity"])
@pytest.mark.parametrize("classes", [(), THREE])
def test_trips_adjusted_on_trees_are_those_adjusted_on_cycles(monkeypatch, kind, classes):
    problem = random_problem(0, kind).replace(classes=classes)
    tolls = np.random.default_rng(0).uniform(0, 2, len(problem.network.links))
    on_cycles = to.assign(problem, tolls=tolls)
    monkeypatch.setattr(state, "_MANY_PAIRS", 0)
    on_trees = to.assign(problem, tolls=tolls)
    assert on_trees.converged
    assert on_trees.trips == pytest.approx(on_cycles.trips, abs=1e-6)


def test_subsidies_that_make_costs_negative():
    assert_same(to.load("nine-node"), "ue", {"5-7": -6, "7-8": -3.5, "8-7": -3})


def test_subsidies_on_which_dijkstras_method_takes_exponential_time():
    # Each detour starts dear and ends in a subsidy that outweighs all the later ones together.
    stages, links, tolls = 40, [], {}
    for stage in reversed(range(stages)):  # or one pass over the links would settle it
        here, detour, there, size = f"n{stage}", f"d{stage}", f"n{stage + 1}", 2 ** (stages - stage)
        links += [(here, there, 2), (here, detour, 2 * size), (detour, there, 2)]
        tolls[f"{detour}-{there}"] = -3 * size
    tails, heads, times = zip(*links, strict=True)
    network = to.Network(tails, heads, to.BPR(times, 1, b=0))
    problem = to.Problem(network, to.FixedDemand([("n0", f"n{stages}")], 1))
    found = to.assign(problem, tolls=tolls)
    assert found.converged
    assert found.flow == pytest.approx([0, 1, 1] * stages)


def test_an_endless_subsidy_is_refused():
    network = to.Network("abc", "bcb", to.BPR([1, 1, 1], 1, b=0))
    with pytest.raises(to.errors.UnboundedError, match="circles"):
        to.assign(to.Problem(network, to.FixedDemand([("a", "c")], 1)), tolls={"c-b": -3})


def test_parallel_links_in_closed_form():
    network = to.Network("aa", "bb", to.BPR([1, 2], 1, b=[1, 0], power=1))
    problem = to.Problem(network, to.FixedDemand([("a", "b")], 3))
    assert to.assign(problem).flow == pytest.approx([1, 2])
    assert to.assign(problem, "so").flow == pytest.approx([0.5, 2.5])
    capped = to.assign(problem.replace(constraints=to.link_capacities({"a-b": 0.25})))
    assert capped.multipliers == pytest.approx([0.75])


@pytest.mark.parametrize("solvers", [None, to.Solvers()])
def test_a_closed_zone_is_not_passed_through(solvers):
    network = to.Network("aza", "zbb", to.BPR([1, 1, 9], 10), no_through=["z"])
    demand = to.FixedDemand([("a", "b"), ("a", "z"), ("z", "b")], [4, 1, 2])
    assert to.assign(to.Problem(network, demand), solvers=solvers).flow == pytest.approx([1, 2, 4])


@pytest.mark.parametrize("solvers", [None, to.Solvers()])
def test_capacities_that_cannot_carry_the_demand(solvers):
    limits = to.link_capacities({"2-5": 30, "2-6": 30, "8-4": 500})
    named = "together: capacity of 2-5, capacity of 2-6\\." if solvers is None else "be carried"
    with pytest.raises(to.InfeasibleError, match=named):
        to.assign(to.load("nine-node").replace(constraints=limits), solvers=solvers)


def test_a_warm_start_gives_the_same_answer_and_is_left_alone():
    problem = to.load("nine-node-ed")
    start = to.assign(problem)
    before = start.origin_flow.copy()
    warm = to.assign(problem, tolls={"5-7": 3}, warm_start=start)
    assert warm.flow == pytest.approx(to.assign(problem, tolls={"5-7": 3}).flow, abs=1e-7)
    assert np.array_equal(start.origin_flow, before)
    with pytest.raises(to.InputError, match="same demand"):
        to.assign(to.load("nine-node"), warm_start=start)


def test_threads_do_not_change_the_answer(networks):
    problem = to.load(networks / "Winnipeg")
    one, three = (to.assign(problem, threads=threads) for threads in (1, 3))
    assert np.array_equal(one.origin_flow, three.origin_flow)
    assert excess_cost(one, one.cost, np.zeros(0)) / one.total_cost < 2e-12


def test_compiled_and_interpreted_kernels_agree(monkeypatch):
    flows = []
    for small in 0, 10**6:
        monkeypatch.setattr(jit, "_SMALL", small)
        monkeypatch.setattr(jit.Kernel, "_interpreted", -np.inf)
        flows.append(to.assign(to.load("nine-node-ed")).flow)
    assert flows[0] == pytest.approx(flows[1], abs=1e-9)


def test_an_interruption_gives_the_flows_so_far(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(equilibrium.State, "improve", interrupt)
    found = to.assign(to.load("nine-node"))
    assert not found.converged
    assert found.flow[:4].sum() == pytest.approx(100)


def test_capacities_may_be_variables():
    network = to.Network("a", "b", to.BPR([2], 1, b=1, power=1))
    model = pyo.ConcreteModel()
    model.width = pyo.Var(bounds=(0.1, None), initialize=1)
    problem = to.Problem(network, to.FixedDemand([("a", "b")], 3))
    model.traffic = to.models.assignment(problem, capacity={"a-b": model.width})
    model.objective = pyo.Objective(expr=model.traffic.objective + 2 * model.width)
    to.solve(model)
    assert model.width.value == pytest.approx(3, abs=1e-6)  # 18/width + 2·width is least there


@pytest.mark.parametrize(
    "options", [{"gap": 0}, {"gap": np.nan}, {"threads": 0}, {"time_limit": -1}, {"principle": "x"}]
)
def test_bad_options(options):
    with pytest.raises(to.InputError):
        to.assign(to.load("nine-node"), **options)
