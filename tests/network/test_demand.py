import numpy as np
import pytest
from scipy.integrate import quad

from toll_opt.errors import InputError
from toll_opt.network import (
    ConstantElasticityDemand,
    ExponentialDemand,
    FixedDemand,
    GravityDemand,
    LinearDemand,
    calibrate_demand,
)

PAIRS = [(1, 2), (1, 3), (2, 3)]
CURVES = pytest.mark.parametrize(
    "demand",
    [
        LinearDemand(PAIRS, [50, 60, 70], [1, 2, 0.5]),
        ExponentialDemand(PAIRS, [50, 60, 70], [0.1, 0.2, 0.05]),
        ConstantElasticityDemand(PAIRS, [50, 60, 70], 10, [0.4, 1, 2]),
        GravityDemand({"1": 5, "2": 5}, {"2": 4, "3": 6}, 0.1),
    ],
)


@CURVES
def test_the_inverse_undoes_the_demand_function(demand):
    cost = np.array([3.0, 11, 25])
    assert demand.inverse(demand.trips_at(cost)) == pytest.approx(cost)
    assert (demand.trips_at(cost + 1) < demand.trips_at(cost)).all()


@CURVES
def test_benefit_is_the_area_under_the_inverse(demand):
    areas = [quad(lambda t, k=k: demand.inverse(np.full(3, t))[k], 2, 30)[0] for k in range(3)]
    assert demand.benefit(np.full(3, 30.0)) - demand.benefit(np.full(3, 2.0)) == pytest.approx(
        areas
    )


def test_linear_demand_stops_at_zero():
    assert LinearDemand(PAIRS, 10, 1).trips_at(np.array([4, 10, 99])).tolist() == [6, 0, 0]


@pytest.mark.parametrize("model", ["linear", "exponential", "constant-elasticity"])
def test_calibration_leaves_out_empty_pairs_and_passes_through_the_rest(model):
    demand = calibrate_demand(FixedDemand(PAIRS, [8, 0, 3]), [4, 0, 6], [-0.5, 1, 2], model)
    cost = np.array([4.0, 6])
    assert demand.trips_at(cost) == pytest.approx([8, 3])
    assert 1 - demand.trips_at(cost * (1 + 1e-7)) / [8, 3] == pytest.approx([5e-8, 2e-7], rel=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FixedDemand([], []), "no demand"),
        (lambda: FixedDemand(PAIRS, 0), "no demand"),
        (lambda: FixedDemand([(1, "1")], 1), "within a zone"),
        (lambda: FixedDemand([(1, 2), ("1", "2")], 1), "repeated: 1→2"),
        (lambda: FixedDemand(PAIRS, [1, 2]), "one number, or 3"),
        (lambda: FixedDemand(PAIRS, [1, np.nan, 2]), "finite and nonnegative"),
        (lambda: LinearDemand(PAIRS, 1, 0), "sensitivity must be finite and positive"),
        (lambda: GravityDemand({"1": 5}, {"2": 4}, 1), "sum to 5 but attractions to 4"),
        (lambda: GravityDemand({"1": 5, "2": 1}, {"2": 6}, 1), "Zones 2 have trip ends"),
        (lambda: calibrate_demand(FixedDemand(PAIRS, 1), 0, 1), "reference cost"),
    ],
)
def test_wrong_demand_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
