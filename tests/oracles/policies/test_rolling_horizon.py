from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog, minimize_scalar
from scipy.special import expit

from toll_opt.cases.yang_saigal_zhou import STEADY_STATES
from toll_opt.design.managed_lane import load_corridor
from toll_opt.errors import InputError
from toll_opt.network.corridor import LaneChoice
from toll_opt.oracles.corridor import CorridorOracle, CurrentSpeeds
from toll_opt.oracles.policies.rolling_horizon import RollingHorizon
from toll_opt.solvers.backends.access import solve
from toll_opt.solvers.dynamic import lane_newton

METHODS = ["newton", "ipopt"]


def steady(speed):
    return lambda traffic, trips: (trips.end - trips.start) / speed


@pytest.fixture(scope="module")
def paper():
    return replace(load_corridor("yang-saigal-zhou"), steps=14)


@pytest.fixture
def no_stalls(monkeypatch):
    """Keep Ipopt from covering for a Newton method that fails."""
    method = lane_newton.shadow_prices

    def strict(line):
        found = method(line)
        assert found is not None
        return found

    monkeypatch.setattr(lane_newton, "shadow_prices", strict)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("speed", STEADY_STATES)
def test_steady_speeds_match_the_reference(paper, speed, method, no_stalls):
    policy = RollingHorizon(paper, steady(speed), method=method)
    last = CorridorOracle(paper, steady(speed)).evaluate(policy).detail["pairs"].tail(3)
    price, demand = last["price"], last["demand"]
    found = tuple(price.round(3)), round(demand.sum(), 1), round(price @ demand, 2)
    assert found == STEADY_STATES[speed]


def test_lines_equal_one_joint_optimisation(corridor, no_stalls):
    """The joint model is written in prices, over all times, and knows nothing of lines."""
    corridor = replace(corridor, general_lane=replace(corridor.general_lane, volatility=0))
    outcome = CorridorOracle(corridor).evaluate(RollingHorizon(corridor))
    day = outcome.detail["pairs"]
    saved = (day["posted_time"] - day["managed_time"]).to_numpy().reshape(30, 5)
    places = [(0, 4), (0, 8), (2, 4), (2, 8), (4, 8)]
    model = pyo.ConcreteModel()
    model.price = pyo.Var(range(30), range(5), bounds=(0, 40), initialize=5)
    demand = {
        (step, pair): np.interp(step / 60, [0, 0.4], [900, 1500])
        / (1 + pyo.exp(0.5 * price + 0.69 - 15 * saved[step, pair]))
        for (step, pair), price in model.price.items()
    }
    model.capacity = pyo.ConstraintList()
    for step in range(30):
        for milepost, capacity in (0, 1500), (2, 1500), (4, 1200):
            passing = [
                demand[step - (milepost - start), pair]
                for pair, (start, end) in enumerate(places)
                if start <= milepost < end and step >= milepost - start
            ]
            model.capacity.add(sum(passing) <= capacity)
    revenue = sum(model.price[key] * flow for key, flow in demand.items())
    model.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
    solve(model, options={"tol": 1e-10})
    joint = np.array([price.value for price in model.price.values()]).reshape(30, 5)
    # In the last four steps the joint model ignores the entrances that it will never reach.
    assert day["price"].to_numpy().reshape(30, 5)[:26] == pytest.approx(joint[:26], abs=1e-5)
    full = outcome.detail["entrances"].groupby("entrance")["load"].max()
    assert full[["2", "4"]].tolist() == pytest.approx([1500, 1200])


@pytest.mark.parametrize("method", METHODS)
def test_one_price_serves_all_scenarios(paper, method, no_stalls):
    """Against a search over that price. The first scenario never fills the lane."""
    corridor, later = replace(paper, entrances=[0, 3], capacity=1300), np.array([0.0, 0.3, 0.6])

    def predictor(traffic, trips):
        return (trips.end - trips.start) / 65 + np.where(trips.start, later[:, None], 0.35)

    def revenue(price, saved):
        return price * 1200 * expit(15 * saved - 0.5 * price - 0.69)

    def best(function, lower):
        bounded = {"bounds": (lower, 30), "method": "bounded", "options": {"xatol": 1e-9}}
        inside = minimize_scalar(lambda price: -function(price), **bounded).x
        return max(inside, lower, key=function)

    def expected(price):
        room = 1300 - revenue(price, 0.35) / price
        total = revenue(price, 0.35)
        for saved in later:
            lowest = 2 * (np.log(max(1200 / room - 1, 1e-99)) + 15 * saved - 0.69)
            total += revenue(best(lambda p, s=saved: revenue(p, s), max(lowest, 0)), saved) / 3
        return total

    table = RollingHorizon(corridor, predictor, method=method).prices(20)
    assert table["price"].iloc[0] == pytest.approx(best(expected, 1), abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_two_methods_agree(corridor, seed, no_stalls):
    random = np.random.default_rng(seed)
    draws = [random.uniform(*ends, 5) for ends in ((0, 3000), (5, 30), (0.2, 1), (-1, 1))]
    draws[0][seed % 5] *= seed % 2
    choice = LaneChoice(*(dict(zip(corridor.pairs.names, d, strict=True)) for d in draws))
    corridor = replace(corridor, choice=choice, min_price=seed % 3, max_price=10 + 3 * seed)
    hours, arriving = random.uniform(0.1, 0.5, (6, 9)), random.uniform(0, 300, 5)
    aims = {"throughput_weight": seed % 3 / 2, "fallback": ["top-price", "closure"][seed // 6]}
    first, second = (
        RollingHorizon(corridor, lambda *_: hours, method=method, **aims).prices(20, arriving)
        for method in METHODS
    )
    assert first["price"].tolist() == pytest.approx(second["price"].tolist(), abs=1e-4)


def test_a_stall_is_handed_to_ipopt(paper, monkeypatch):
    monkeypatch.setattr(lane_newton, "_ITERATIONS", 2)
    assert round(RollingHorizon(paper, steady(25)).prices(20)["price"].iloc[0], 3) == 8.654


def test_throughput_equals_the_linear_program(corridor, no_stalls):
    corridor = replace(corridor, choice=LaneChoice(1500, 15, 0.5, 0.69), steps=6)
    oracle, flows, revenues = CorridorOracle(corridor, steady(30)), [], []
    for weight in 0, 0.5, 1:
        policy = RollingHorizon(corridor, steady(30), throughput_weight=weight)
        last = oracle.evaluate(policy).detail["pairs"].tail(5)
        flows.append(last["demand"].sum())
        revenues.append(last["price"] @ last["demand"])
    saved = np.array([4, 8, 2, 6, 4]) / 60
    bounds = [1500 * expit(15 * hours - 0.69 - np.array([20, 0])) for hours in saved]
    passes = [[1, 1, 0, 0, 0], [1, 1, 1, 1, 0], [0, 1, 0, 1, 1]]
    most = -linprog(-np.ones(5), passes, [1500, 1500, 1200], bounds=bounds).fun
    assert flows[0] < flows[1] < flows[2] == pytest.approx(most, abs=1e-3)
    assert revenues[0] > revenues[1] > revenues[2]


def test_price_bounds_hold(paper):
    floor = RollingHorizon(replace(paper, min_price=3), steady(65)).prices(20)
    ceiling = RollingHorizon(replace(paper, max_price=2), steady(65)).prices(20)
    assert (floor["price"].tolist(), ceiling["price"].tolist()) == ([3] * 3, [2] * 3)
    assert set(ceiling["mode"]) == {"priced"}


@pytest.mark.parametrize("method", METHODS)
def test_fallbacks(paper, method):
    """At 15 mph and a top price of 8, each entrance draws over 1,000 of the 1,800."""
    corridor, arriving = replace(paper, max_price=8), [0, 1200, 1200]
    top = RollingHorizon(corridor, steady(15), method=method)
    assert top.prices(20, arriving)["mode"].tolist() == ["top-price"] * 3
    closure = replace(top, fallback="closure")
    table = closure.prices(20, arriving)
    assert table["mode"].tolist() == ["priced", "closure", "closure"]
    assert (table["price"].tolist(), table["demand"].iloc[1]) == ([8, np.inf, np.inf], 0)
    oracle = CorridorOracle(corridor, steady(15))
    overloaded, closed = (
        oracle.evaluate(policy).detail["totals"].loc[0] for policy in (top, closure)
    )
    assert (overloaded["overloaded_steps"], overloaded["top_price_steps"]) == (8, 14)
    assert (closed["overloaded_steps"], closed["closed_steps"]) == (0, 8)


def test_the_table_shows_times_and_demand(paper):
    table = RollingHorizon(paper, CurrentSpeeds(paper)).prices(
        np.full(30, 50), {"0-15": 0, "3-15": 0, "6-15": 0}
    )
    assert table["general_time"].tolist() == pytest.approx([15 / 40, 12 / 40, 9 / 40])
    assert table["managed_time"].tolist() == pytest.approx([15 / 65, 12 / 65, 9 / 65])
    assert round(table["demand"].sum(), 1) == STEADY_STATES[40].flow


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda c: RollingHorizon(c).prices([20, 30]), "each of the 30 cells"),
        (lambda c: RollingHorizon(c).prices(np.nan), "missing reading"),
        (lambda c: RollingHorizon(c).prices(20, -1), "negative"),
        (lambda c: RollingHorizon(c).prices(20, {"3-16": 5}), "Did you mean '3-15'"),
        (lambda c: RollingHorizon(c).prices(20, time=7.5), "outside the run"),
        (lambda c: RollingHorizon(c, lambda *_: [1, 2]).prices(20), "a column for each"),
        (lambda c: RollingHorizon(c, throughput_weight=2), "between 0"),
        (lambda c: RollingHorizon(c, fallback="close"), "Did you mean 'closure'"),
        (lambda c: RollingHorizon(c).start(["5-7"]), "its own corridor"),
    ],
)
def test_bad_requests_are_refused(paper, ask, message):
    with pytest.raises(InputError, match=message):
        ask(paper)
