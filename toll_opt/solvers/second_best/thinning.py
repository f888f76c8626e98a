"""Steps on loss + price × cost, for any number of tolls.

Each step minimises a quadratic model of the loss, plus a straight line for the cost, by L-BFGS-B
on products with the Hessian. So nothing is dense in the number of tolls, and a step takes one
equilibrium. The model is the mean of those of the last few points, so that it knows both sides of
a kink. Routes that are in none of them are allowed for by a damping, which follows how far the
last step's loss exceeded the model's. The price rises while there is loss to spare.
"""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import Bounds, minimize

from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.second_best.derivatives import Derivatives
from toll_opt.solvers.second_best.landscape import equilibrium_work
from toll_opt.solvers.second_best.ledger import Ledger
from toll_opt.solvers.second_best.point import Point

_MEMORY = 3  # points
_FADING = 0.7  # the weight of each in the model, beside the one after it
_MODEL_STEPS = 40  # of L-BFGS-B
_MODEL_WORK = 0.5  # of those steps, in equilibria
_PROBE_EVERY = 5  # steps, for the scale of each toll

_FIRST_DAMPING = 0.3  # of the landscape's guess at the unseen curvature
_DAMPING_RANGE = (1e-3, 1e3)
_DAMPING_CHANGE = (0.6, 3.0)  # in one step
_EMPTY_ROAD = 0.05  # of the mean guess, which even an empty road gets

_FIRST_PRICE = 2.0  # in allowed losses, for the whole of the cost
_AIM = 0.95  # of the allowed loss
_ELASTICITY = 0.4  # of the price, in the loss that it should bring
_PRICE_CHANGE = (0.5, 1.6)  # in one step
_SMALL_TOLL = 0.3  # of the median toll: one of this size counts as half a booth

_TOO_FAR = 1.5  # times the allowed loss: a step that loses more is not taken
_LOST = 6  # steps in a row that lose too much, after which the best point is taken up again
_PATIENCE = 25  # steps without a gain
_LEAST_GAIN = 1e-4  # of the cost, or of the loss while no point keeps the share


def thin(ledger: Ledger, start: Point, random: np.random.Generator) -> None:
    """Step from a point, which may lose too much, until the deadline or a stall."""
    landscape = ledger.landscape
    if landscape.deadline.passed or not np.isfinite(start.value):
        return
    steps = _Steps(ledger, start, random)
    record = _standing(ledger)
    idle = 0
    while idle < _PATIENCE and ledger.best_cost and not landscape.deadline.passed:
        steps.take()
        idle += 1
        if (_standing(ledger) < (1 - _LEAST_GAIN) * record).any():
            record = _standing(ledger)
            idle = 0


def _standing(ledger: Ledger) -> FloatArray:
    return np.array([ledger.best_cost, max(ledger.loss(ledger.best), ledger.allowed)])


class _Steps:
    """The present point, the remembered models, the damping and the price."""

    def __init__(self, ledger: Ledger, start: Point, random: np.random.Generator) -> None:
        self._ledger = ledger
        self._landscape = landscape = ledger.landscape
        self._random = random
        self._point = start
        self._memory = deque([landscape.derivatives(self._point)], _MEMORY)
        unseen = landscape.unseen_curvature(self._point)
        self._unseen = unseen + _EMPTY_ROAD * (unseen.mean() or 1.0)
        self._curvature = np.zeros(unseen.size)
        self._damping = _FIRST_DAMPING
        self._price = _FIRST_PRICE
        self._model_work = (
            _MODEL_WORK * landscape.cases.periods * equilibrium_work(landscape.problem)
        )
        self._taken = 0
        self._lost = 0

    def take(self) -> None:
        """One step, and what is learnt from it."""
        ledger = self._ledger
        landscape = self._landscape
        here = self._point
        if self._taken % _PROBE_EVERY == 0:
            self._curvature = self._memory[0].rough_curvature(here.emphasis, self._random)
        self._taken += 1
        slope_at = _blended(self._memory)
        parameters = self._best_of_the_model(slope_at)
        landscape.deadline.spend(self._model_work)
        trial = ledger.offer(landscape.at(parameters, here))
        self._adapt_damping(trial, slope_at)
        if np.isfinite(trial.value):
            self._memory.appendleft(landscape.derivatives(trial))
        if ledger.loss(trial) <= max(_TOO_FAR * ledger.allowed, ledger.loss(here)):
            self._point = trial
        self._lost = 0 if ledger.keeps(self._point) else self._lost + 1
        if self._lost == _LOST and ledger.keeps(ledger.best):
            self._point = ledger.best
        if ledger.keeps(ledger.best):
            spare = _AIM * ledger.allowed / max(ledger.loss(trial), _LEAST_GAIN * ledger.allowed)
            self._price *= float(np.clip(spare**_ELASTICITY, *_PRICE_CHANGE))

    def _cost_slope(self) -> FloatArray:
        """The priced cost's slope. There is none until some point keeps the share."""
        ledger = self._ledger
        site = self._landscape.site
        parameters = self._point.parameters
        if not (ledger.keeps(ledger.best) and parameters.any()):
            return np.zeros(site.size)
        if ledger.goal == "revenue":
            slope = ledger.revenue_gradient(self._point)
        else:  # a booth counts as size / (size + small), which is nearly 0 or 1
            size = np.bincount(site, parameters)
            small = _SMALL_TOLL * np.median(size[size > 0])
            slope = (ledger.booth_cost * small / (size + small) ** 2)[site]
        return np.asarray(
            self._price * ledger.allowed * slope / (np.abs(slope) @ parameters or 1.0)
        )

    def _best_of_the_model(self, slope_at: Callable[[FloatArray], FloatArray]) -> FloatArray:
        landscape = self._landscape
        here = self._point.parameters
        damping = self._damping * self._unseen
        unit = max(self._ledger.allowed, self._ledger.loss(self._point))
        scale = np.sqrt(unit / (self._curvature + damping))
        cost_slope = self._cost_slope()
        first = slope_at(here) + cost_slope

        def model(scaled: FloatArray) -> tuple[float, FloatArray]:
            step = scaled * scale
            slope = slope_at(here + step) + cost_slope + damping * step
            return float((first + slope) @ step / 2 / unit), slope * scale / unit

        lowest = (landscape.lower - here) / scale
        scaled = minimize(
            model,
            np.zeros(here.size),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lowest, (landscape.upper - here) / scale),
            options={"maxfun": _MODEL_STEPS, "maxiter": _MODEL_STEPS, "gtol": 0.0},
        ).x
        return np.where(scaled <= lowest, landscape.lower, here + scaled * scale)

    def _adapt_damping(self, trial: Point, slope_at: Callable[[FloatArray], FloatArray]) -> None:
        here = self._point
        step = trial.parameters - here.parameters
        bend = (slope_at(trial.parameters) - slope_at(here.parameters)) @ step / 2
        surprise = trial.value - here.value - self._landscape.gradient(here) @ step - bend
        allowed_for = self._damping * float(self._unseen @ step**2) / 2
        change = np.sqrt(max(float(surprise), 0.0) / allowed_for) if allowed_for else 0.0
        damping = self._damping * np.clip(change, *_DAMPING_CHANGE)
        self._damping = float(np.clip(damping, *_DAMPING_RANGE))


def _blended(memory: Sequence[Derivatives]) -> Callable[[FloatArray], FloatArray]:
    """The loss's slope at any parameters, by the mean of these models."""
    models = list(memory)
    weights = _FADING ** np.arange(len(models))
    weights /= weights.sum()
    return lambda parameters: weights @ np.vstack([own.slopes_at(parameters) for own in models])
