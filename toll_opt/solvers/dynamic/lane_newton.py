"""A primal-dual interior-point method for a line's program, with all its scenarios at once.

The program is that of `models.managed_lane`. With each demand written as the share x of its
range that is used, it is

    max  f(x)   s.t.  x ≥ 0,  1 − x ≥ 0,  room − B·x ≥ 0

where f is concave and a sum over demands, and B·x is the load at each entrance. Each constraint
has a slack and a multiplier. At the optimum ∇f balances the multipliers, and each slack times its
multiplier is zero. The method takes Newton steps towards the point at which those products all
equal a target, and lowers the target as it goes.

Scenarios are tied together only by the first entrance's few demands. So a Newton step is one
small system a scenario, with a row an entrance, and one more for those demands.
"""

from typing import NamedTuple

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.network.corridor import Line

_ITERATIONS = 80
_TOLERANCE = 1e-8  # in money, on the mean product of slack and multiplier
_IMBALANCE_TOLERANCE = 100 * _TOLERANCE
_LEAST_TARGET = _TOLERANCE / 10
_DEEPEST_CUT = 0.03  # the target is at least this share of the present mean product
_TO_BOUNDARY = 0.99  # a step goes at most this share of the way to a zero slack or multiplier

_FIRST_FILL = 0.7  # the share of each range and of each entrance's room that the start may use
_FIRST_PRODUCT = 0.1  # of slack and multiplier, for each unit of money that a vehicle is worth
_FIRST_LENGTH = 0.5  # stands for the length of the step before the first


class _Point(NamedTuple):
    """The slacks and their multipliers, with a row a scenario. All stay positive.

    Attributes:
        used, unused: by pair, x and 1 − x. Both are kept, as either may be next to zero.
        spare, shadow_price: by entrance, the room that is left, and its multiplier.
    """

    used: FloatArray
    unused: FloatArray
    spare: FloatArray
    lower_multiplier: FloatArray
    upper_multiplier: FloatArray
    shadow_price: FloatArray

    def mean_product(self) -> float:
        """The mean of slack times multiplier, which is zero at the optimum."""
        products = [
            self.used * self.lower_multiplier,
            self.unused * self.upper_multiplier,
            self.spare * self.shadow_price,
        ]
        return float(sum(p.sum() for p in products) / sum(p.size for p in products))

    def safe_length(self, step: "_Point") -> float:
        """The share of a step, all of it at most, that keeps everything positive."""
        falls = [float((-change / value).max()) for value, change in zip(self, step, strict=True)]
        return _TO_BOUNDARY / max(*falls, _TO_BOUNDARY)

    def moved(self, step: "_Point", length: float) -> "_Point":
        return _Point(*(value + length * change for value, change in zip(self, step, strict=True)))


def shadow_prices(line: Line) -> FloatArray | None:
    """The expected value of one more vehicle's room at each entrance, or None if it stalls."""
    program = _Program(line)
    point = program.start()
    length = _FIRST_LENGTH
    with np.errstate(all="ignore"):  # a breakdown gives NaN, which never passes for the optimum
        for _ in range(_ITERATIONS):
            product = point.mean_product()
            gradient, curvature = program.derivatives(point)
            if product < _TOLERANCE and program.imbalance(point, gradient) < _IMBALANCE_TOLERANCE:
                return np.asarray(line.probability * point.shadow_price.sum(axis=0))
            try:
                step = program.newton_step(point, gradient, curvature, _target(product, length))
            except np.linalg.LinAlgError:
                return None
            length = point.safe_length(step)
            point = point.moved(step, length)
    return None


def _target(product: float, last_length: float) -> float:
    """Aim low after a full step. A short one shows a boundary close by, so aim only to centre."""
    cut = max((1 - last_length) ** 2, _DEEPEST_CUT)
    return max(product * cut, _LEAST_TARGET)


class _Program:
    """The program with flows in units of the largest potential.

    The first entrance's demands are repeated in every scenario's row, and move together.
    """

    def __init__(self, line: Line) -> None:
        self._line = line
        self._own = slice(line.own)
        self._passes = line.passes.astype(float)
        least, most = line.demand_range()
        unit = max(float(line.potential.max()), 1.0)
        self._width = (most - least) / unit
        # All that pass an overloaded entrance are fixed, so any room will do for it.
        self._room = np.where(line.overloaded, 1.0, (line.room - least @ self._passes.T) / unit)
        # A fixed demand has no width, so any finite slope will do for it.
        is_fixed = most == least
        self._least_served = np.where(is_fixed, 1.0, least / unit)
        self._least_unserved = np.where(is_fixed, 1.0, (line.potential - most) / unit)
        # The first entrance earns in the scenarios that were left out, too.
        self._weight = np.ones(len(line.pairs))
        self._weight[self._own] = 1 / (line.probability * len(least))

    def start(self) -> _Point:
        """A point well inside the constraints, at which all the products are equal."""
        greatest_load = self._width @ self._passes.T
        fits = _FIRST_FILL * self._room / np.maximum(greatest_load, self._room)
        # Each pair takes the share that fits at the tightest entrance on its way.
        used = np.where(self._line.passes, fits[:, :, None], _FIRST_FILL).min(axis=1)
        used[:, self._own] = used[:, self._own].min(axis=0)
        unused = 1 - used
        spare = self._room - (self._width * used) @ self._passes.T
        product = _FIRST_PRODUCT * (1 + self._line.vehicle_value)
        return _Point(used, unused, spare, product / used, product / unused, product / spare)

    def derivatives(self, point: _Point) -> tuple[FloatArray, FloatArray]:
        """The objective's gradient, and its second derivatives with their sign changed.

        With D served and U = A − D not, the price is (ln(U/D) − reluctance)/η. So revenue has
        the slope price − markup/η and the curvature −markup²/(η·D), where markup = 1 + D/U.
        """
        line = self._line
        served = self._least_served + self._width * point.used
        unserved = self._least_unserved + self._width * point.unused
        markup = 1 + served / unserved
        marginal_revenue = (np.log(unserved / served) - line.reluctance - markup) / line.eta
        scale = self._weight * self._width
        gradient = scale * (marginal_revenue + line.vehicle_value)
        curvature = scale * self._width * markup**2 / served / line.eta
        return gradient, curvature

    def imbalance(self, point: _Point, gradient: FloatArray) -> float:
        """How far the Lagrangian is from stationary."""
        residual = gradient - self._cost_of_room(point.shadow_price)
        residual += point.lower_multiplier - point.upper_multiplier
        residual[:, self._own] = residual[:, self._own].mean(axis=0)
        return float(np.abs(residual).max())

    def newton_step(
        self, point: _Point, gradient: FloatArray, curvature: FloatArray, target: float
    ) -> _Point:
        """Towards the point at which every slack times its multiplier equals `target`.

        Each such equation, made linear, gives the change of one of its two factors from that of
        the other. That leaves a system in the changes of x and of the shadow prices alone.
        """
        used, unused, spare, lower, upper, shadow_price = point
        # These two are the derivatives of the objective plus a barrier at each bound.
        slope = gradient + target / used - target / unused - self._cost_of_room(shadow_price)
        bend = curvature + lower / used + upper / unused
        spare_per_price = spare / shadow_price
        spare_wanted = target / shadow_price - spare
        move, repricing = self._solve(bend, slope, spare_per_price, spare_wanted)
        return _Point(
            used=move,
            unused=-move,
            spare=spare_wanted - spare_per_price * repricing,
            lower_multiplier=(target - lower * move) / used - lower,
            upper_multiplier=(target + upper * move) / unused - upper,
            shadow_price=repricing,
        )

    def _cost_of_room(self, shadow_price: FloatArray) -> FloatArray:
        """Bᵀ·shadow_price: what each demand's whole range would pay for the room that it takes."""
        return np.asarray(self._width * (shadow_price @ self._passes))

    def _solve(
        self,
        bend: FloatArray,
        slope: FloatArray,
        spare_per_price: FloatArray,
        spare_wanted: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """The `move` of x and the `repricing` of room, by block elimination, from

        bend·move + Bᵀ·repricing = slope
        spare_per_price·repricing − B·move = spare_wanted
        """
        own = self._own
        passes = self._passes

        # 1. Eliminate the later entrances' demands. Each scenario is left with a small system
        #    for its repricing, which is first solved as if the first entrance stood still.
        response = self._width / bend
        response[:, own] = 0
        system = (passes * (response * self._width)[:, None]) @ passes.T
        inverse = np.linalg.inv(system + spare_per_price[:, :, None] * np.eye(len(passes)))
        shortage = spare_wanted + (response * slope) @ passes.T
        repricing = (inverse @ shortage[:, :, None])[:, :, 0]

        # 2. Eliminate the repricing. The sum over scenarios is a system for the first entrance.
        own_load = passes[:, own] * self._width[0, own]
        own_move = np.linalg.solve(
            np.diag(bend[:, own].sum(axis=0)) + own_load.T @ inverse.sum(axis=0) @ own_load,
            slope[:, own].sum(axis=0) - repricing.sum(axis=0) @ own_load,
        )

        # 3. Substitute back.
        repricing = repricing + inverse @ (own_load @ own_move)
        move = (slope - self._cost_of_room(repricing)) / bend
        move[:, own] = own_move
        return move, repricing
