import numpy as np
import pyomo.environ as pyo
import pytest

from toll_opt.cases.yang_saigal_zhou import STEADY_STATES
from toll_opt.design.managed_lane import characteristic_line, lane_pricing, load_corridor
from toll_opt.solvers.backends.access import solve


def model_at(speed):
    saved = np.array([[15, 12, 9]] * 2) * (1 / speed - 1 / 65)
    model = pyo.ConcreteModel()
    model.line = lane_pricing(characteristic_line(load_corridor("yang-saigal-zhou"), "0", saved))
    model.objective = pyo.Objective(expr=model.line.objective, sense=pyo.maximize)
    return model


@pytest.mark.parametrize("speed", STEADY_STATES)
def test_the_block_alone_gives_the_reference(speed):
    model, reference = model_at(speed), STEADY_STATES[speed]
    solve(model)
    assert round(pyo.value(model.line.price["0-15"]), 3) == reference.prices[0]
    assert round(pyo.value(model.line.throughput), 1) == reference.flow
    assert round(pyo.value(model.line.revenue), 2) == reference.revenue


def test_a_users_constraint_binds():
    model = model_at(25)
    model.promise = pyo.Constraint(expr=model.line.demand["0-15"] >= 900)
    assert solve(model).objective < STEADY_STATES[25].revenue - 1
    assert model.line.demand["0-15"].value == pytest.approx(900)
