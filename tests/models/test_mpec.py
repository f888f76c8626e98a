import numpy as np
import pyomo.environ as pyo
import pytest

from toll_opt.design.loading import load
from toll_opt.errors import TooLargeError
from toll_opt.models import parts
from toll_opt.models.mpec import mpec, start_at
from toll_opt.models.mpec_enclosure import Curve, enclose
from toll_opt.network import FixedDemand, TravellerClass
from toll_opt.network.pricing import Pricing
from toll_opt.solvers.backends.access import solve
from toll_opt.solvers.engine.assign import assign


def worst_row(block):
    rows = block.component_data_objects(pyo.Constraint, active=True)
    return max(-min(row.lslack(), row.uslack()) for row in rows)


@pytest.mark.parametrize("case", ["nine-node", "nine-node-ed", "nine-node-edc", "nine-node-cdam"])
def test_an_equilibrium_is_feasible_under_its_own_tolls_only(case):
    problem, pricing = load(case), Pricing(["5-7", "2-5"], revenue_weight=0.3)
    found = assign(problem, tolls={"5-7": 8, "2-5": 4})
    block = mpec(problem, pricing)
    start_at(block, found)
    block.parameter.set_values({"5-7": 8, "2-5": 4})
    assert worst_row(block) < 1e-6
    assert min(excess.value for excess in block.excess.values()) > -1e-9
    assert pyo.value(block.objective) == pytest.approx(pricing.value(found))
    block.parameter["5-7"] = 7
    assert worst_row(block) == pytest.approx(1)


def test_flows_that_are_no_equilibrium_leave_a_gap():
    problem = load("nine-node")
    block = mpec(problem, Pricing(["5-7"]))
    start_at(block, assign(problem, "so"))
    assert pyo.value(block.gap) > 100


def test_a_large_network_is_refused(monkeypatch):
    monkeypatch.setattr(parts, "LARGEST_FULL_MODEL", 10)
    with pytest.raises(TooLargeError, match="gradient method"):
        mpec(load("nine-node"), Pricing(["5-7"]))


@pytest.mark.parametrize("function", [lambda x: x**4, np.sqrt, lambda x: 3 * x])
@pytest.mark.parametrize("x", [0.0, 0.3, 1.0, 1.9])
def test_an_enclosure_holds_its_curve_between_the_nearest_knots(function, x):
    model, knots = pyo.ConcreteModel(), np.array([0.0, 0.5, 1.0, 2.0])
    model.x, model.y = pyo.Var(bounds=(x, x)), pyo.Var()
    enclose(model, model.x, knots, [Curve(model.y, function)])
    model.objective = pyo.Objective(expr=model.y)
    least = solve(model).objective
    model.objective.sense = pyo.maximize
    most = solve(model).objective
    assert least - 1e-9 <= function(x) <= most + 1e-9
    chord = np.interp(x, knots, function(knots))
    assert min(abs(least - chord), abs(most - chord)) < 1e-6


@pytest.mark.parametrize("case", ["nine-node", "nine-node-edc", "nine-node-cdam"])
def test_an_equilibrium_of_classes_is_feasible(case):
    lorries = FixedDemand([("1", "4")], 2)
    classes = [
        TravellerClass("low", 0.5, share=0.5),
        TravellerClass("high", 2, share=0.5, banned=["9-7"]),
        TravellerClass("lorry", 3, demand=lorries, pce=2, toll_factor=2),
    ]
    problem = load(case).replace(classes=classes)
    pricing = Pricing(["5-7", "2-5"], revenue_weight=0.3)
    found = assign(problem, tolls={"5-7": 3, "2-5": 1})
    block = mpec(problem, pricing)
    start_at(block, found)
    block.parameter.set_values({"5-7": 3, "2-5": 1})
    assert worst_row(block) < 1e-6
    assert min(excess.value for excess in block.excess.values()) > -1e-9
    assert pyo.value(block.objective) == pytest.approx(pricing.value(found))
    block.parameter["5-7"] = 2
    assert worst_row(block) == pytest.approx(2)  # a unit of money is two of time to the low
