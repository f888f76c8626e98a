import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import quad

from toll_opt.errors import InputError
from toll_opt.network import BPR, Akcelik, Conical, Network, Preloaded

DELAYS = pytest.mark.parametrize(
    "delay",
    [
        BPR([2, 3, 0, 5], [10, 20, 5, 8], [0.15, 2, 1, 0.5], [4, 1, 4, 0.5]),
        BPR([2, 3, 4, 5], [0, 0, 7, 9], [0, 1, 1, 1], [4, 0, 2.5, 1.5]),
        Conical([2, 3, 0, 5], [10, 20, 5, 8], [4, 1.5, 2, 12]),
        Akcelik([2, 3, 0, 5], [10, 20, 5, 8], j=[0.1, 0.4, 0.8, 1.6]),
        Preloaded(BPR([2, 3, 1, 5], [10, 20, 5, 8]), [0, 4, 5, 20]),
    ],
)
FLOWS = pytest.mark.parametrize("level", [0.5, 8.0, 31.0])


def test_known_values():
    assert BPR([10, 10], [4, 0], [0.15, 1], [4, 0]).time(np.array([8, 0])).tolist() == [34, 20]
    assert Conical([3, 3], 50).time(np.array([0, 50])) == pytest.approx([3, 6])
    # At capacity Akçelik's delay is D/4·√(8·J/C).
    assert Akcelik([3, 3], 80, j=0.4).time(np.array([0, 80])) == pytest.approx([3, 6])
    assert Preloaded(BPR([10], 4), 3).time(np.array([5])).tolist() == [34]


@DELAYS
@FLOWS
def test_derivatives_match_differences(delay, level):
    flow, step = np.full(4, level), 1e-5
    for function, derivative in ((delay.time, delay.slope), (delay.slope, delay.curvature)):
        difference = (function(flow + step) - function(flow - step)) / (2 * step)
        assert derivative(flow) == pytest.approx(difference, rel=1e-5, abs=1e-9)
    total = [(flow + sign * step) * delay.time(flow + sign * step) for sign in (1, -1)]
    marginal = delay.time(flow) + delay.externality(flow)
    assert marginal == pytest.approx((total[0] - total[1]) / (2 * step), rel=1e-6)


@DELAYS
@FLOWS
def test_the_integral_matches_quadrature_in_numpy_and_pyomo(delay, level):
    areas = [quad(delay.time, 0, level, args=(link,))[0] for link in range(4)]
    assert delay.integral(np.full(4, level)) == pytest.approx(areas)
    model = pyo.ConcreteModel()
    model.flow = pyo.Var(initialize=level)
    assert [pyo.value(delay.integral(model.flow, a, pyo)) for a in range(4)] == pytest.approx(areas)


@DELAYS
def test_derivatives_are_finite_on_an_empty_road(delay):
    assert np.isfinite([delay.slope(np.zeros(4)), delay.curvature(np.zeros(4))]).all()
    assert not delay.externality(np.zeros(4)).any()


@pytest.mark.parametrize(
    ("delay", "message"),
    [
        (BPR([1, -1], 1), "Free-flow time"),
        (BPR([1, 1], [1, 0]), "zero or blank"),
        (BPR([1, 1], [1, np.nan]), "zero or blank"),
        (BPR([1, 1], [1, -2]), "Capacity"),
        (BPR([1, 1], 1, b=[1, np.inf]), "coefficient B"),
        (BPR([1, 1], 1, power=[1, -1]), "power"),
        (Conical([1, 1], 1, [2, 1]), "conical α"),
    ],
)
def test_wrong_parameters_name_the_link(delay, message):
    with pytest.raises(InputError, match=f"{message}.* second"):
        delay.check(["first", "second"])


def test_a_slope_that_is_not_the_derivative_is_refused():
    class Halved(BPR):
        def slope(self, flow):
            return super().slope(flow) / 2

    with pytest.raises(InputError, match=r"Halved\.slope is not the derivative.*a-b"):
        Network("a", "b", Halved([3], 10))
