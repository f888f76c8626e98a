"""A quadratic model of the value round one point, in which sites are added and dropped.

An equilibrium is dear, and the model next to free. It holds the tolled sites and a shortlist of
others, and is worked by the sweep operator of stepwise regression. After each sweep, one column
has the best toll of every parameter that is in, and the slope of every one that is out. The
diagonal has their curvatures, given that all the other tolls adapt. So column² / 2·diagonal is
what it would gain to add a parameter, or lose to drop it. A link in series with a tolled one
promises nothing, however steep its own slope.

One point's derivatives know only the routes that are in use there, and mislead over any long step.
So the model is a weighted mean of its own and those of other points, each carried to this one.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.linalg import blas

from toll_opt.network.arrays import BoolArray, FloatArray, IntArray
from toll_opt.solvers.second_best.derivatives import Derivatives
from toll_opt.solvers.second_best.landscape import Landscape
from toll_opt.solvers.second_best.point import Point

Blend: TypeAlias = Sequence[tuple[float, Derivatives]]  # with weights that sum to 1

_SHORTLIST = 100  # free sites in the model, beside a few for each that is to be added
_SHORTLIST_PER_SITE = 4
_WORK = 0.2  # for each point in the blend, beside that of solving one
_FLATTEST = 1e-3  # of the mean curvature: a site that responds less is not shortlisted for that


def shortlist(
    landscape: Landscape, point: Point, slope: FloatArray, most: int, random: np.random.Generator
) -> BoolArray:
    """The free sites with the greatest slope² / curvature, each taken alone."""
    may_move = np.where(slope < 0, landscape.upper > 0, landscape.lower < 0) & (slope != 0)
    may_move &= ~landscape.tolled(point.parameters)[landscape.site]
    promise = np.bincount(landscape.site, may_move)
    if np.count_nonzero(promise) > most:
        curvature = landscape.derivatives(point).rough_curvature(point.emphasis, random)
        curvature += _FLATTEST * (curvature.mean() or 1.0)
        promise = np.bincount(landscape.site, may_move * slope**2 / curvature)
        promise[np.argsort(-promise, kind="stable")[most:]] = 0.0
    return promise > 0


class LocalModel:
    """The model, and which of its sites are tolled in it. At first those are the point's."""

    def __init__(
        self,
        landscape: Landscape,
        point: Point,
        random: np.random.Generator,
        *,
        blend: Blend = (),
        to_add: int = 0,
        damping: float = 0.0,
        at_rest: bool = False,
    ) -> None:
        """
        Args:
            blend: by default the point's own derivatives alone.
            to_add: about how many sites will be added, if any.
            damping: raises each curvature by this share, and so shortens the steps.
            at_rest: the point's tolls are at their best, so a slope in them is one side of a kink.
        """
        self._landscape = landscape
        self._random = random
        blend = blend or [(1.0, landscape.derivatives(point))]
        slopes = np.sum([weight * own.slopes_at(point.parameters) for weight, own in blend], axis=0)
        slope = point.emphasis @ slopes
        tolled = landscape.tolled(point.parameters)
        most = _SHORTLIST + _SHORTLIST_PER_SITE * to_add
        listed = tolled | shortlist(landscape, point, slope, most, random) if to_add else tolled
        self._sites = np.flatnonzero(listed)
        self._chosen = chosen = landscape.on_sites(listed)
        self._booths = landscape.bounds.booths[self._sites]
        self._lower = landscape.lower[chosen]
        self._upper = landscape.upper[chosen]
        self._forced = self._by_site((self._lower > 0) | (self._upper < 0)) > 0
        self._entry_cost = landscape.entry_cost(point)[chosen]
        curvatures = (weight * own.curvature(chosen, point.emphasis) for weight, own in blend)
        hessian = landscape.completed(np.asarray(sum(curvatures)), slopes, point.emphasis, chosen)
        hessian[np.diag_indices_from(hessian)] *= 1 + damping
        self._table = self._first_table(point, slope[chosen], hessian, at_rest)
        landscape.deadline.spend(_WORK * len(blend) * landscape.point_work)
        self._is_in = np.zeros(chosen.size, bool)
        for parameter in np.flatnonzero(point.parameters[chosen]).tolist():
            self._sweep(parameter)
        self._is_open = tolled[self._sites]

    def _first_table(
        self, point: Point, slope: FloatArray, hessian: FloatArray, at_rest: bool
    ) -> FloatArray:
        """The Hessian H, beside the b for which the model is ½·xᵀ·H·x − b·x."""
        here = point.parameters[self._chosen]
        diagonal = np.diag_indices_from(hessian)
        # A toll that its bound holds back is put at rest, with a curvature that says its worth.
        held = (here != 0) & np.where(slope < 0, here >= self._upper, here <= self._lower)
        hessian[diagonal] += 2 * np.abs(held * slope / np.where(held, here, 1.0))
        slope = np.where(held | (at_rest & (here != 0)), 0.0, slope)
        return np.ascontiguousarray(np.column_stack([hessian, hessian @ here - slope]))

    @property
    def booths(self) -> int:
        """How many links the model tolls now."""
        return int(self._booths @ self._is_open)

    @property
    def parameters(self) -> FloatArray:
        """All of the landscape's parameters, at the model's best for the sites that it tolls."""
        parameters = np.zeros(self._landscape.site.size)
        parameters[self._chosen] = np.clip(
            self._table[:, -1] * self._is_in, self._lower, self._upper
        )
        return parameters

    def resize(self, booths: int, noise: float = 0.0) -> None:
        """Add the sites that promise most, or drop those least missed, to toll so many links.

        With `noise`, each promise is multiplied by a lognormal factor of that spread.
        """
        self._drop_reversed()
        while self.booths > booths and (least := self.least_missed(noise)).size:
            self.drop(int(least[0]))
        for _ in range(2 * max(booths - self.booths, 0)):  # one that comes in may push another out
            promise = self._by_site(self._promise()) / self._booths * self._noise(noise)
            promise[self._is_open | (self._booths > booths - self.booths)] = 0.0
            if promise.max(initial=0.0) <= 0:
                return
            self._open(int(promise.argmax()))

    def least_missed(self, noise: float = 0.0) -> IntArray:
        """The tolled sites that may be freed, by their place in the model, least loss first."""
        best = self._table[:, -1]
        loss = self._is_in * (best**2 / np.abs(2 * self._table.diagonal()) - self._entry_cost)
        per_booth = self._by_site(loss) / self._booths * self._noise(noise)
        order = np.argsort(per_booth, kind="stable")
        return order[(self._is_open & ~self._forced)[order]]

    def drop(self, place: int) -> None:
        """Free the site at this place in the model."""
        self._is_open[place] = False
        for parameter in self._levels_of(place):
            if self._is_in[parameter]:
                self._sweep(parameter)

    def without(self, place: int) -> tuple[int, FloatArray]:
        """A site's number in the landscape, and `parameters` as they would be if it were freed."""
        saved = self._table.copy(), self._is_in.copy(), self._is_open.copy()
        self.drop(place)
        parameters = self.parameters
        self._table, self._is_in, self._is_open = saved
        return int(self._sites[place]), parameters

    def _open(self, place: int) -> None:
        self._is_open[place] = True
        for parameter in self._levels_of(place):
            if self._promise()[parameter] > 0:
                self._sweep(parameter)
        self._drop_reversed()

    def _promise(self) -> FloatArray:
        """What each parameter that is out would gain, within its bounds."""
        pull = self._table[:, -1]
        curvature = np.abs(self._table.diagonal())
        step = np.clip(pull / curvature, self._lower, self._upper)
        gain = pull * step - curvature * step**2 / 2 - self._entry_cost
        return np.asarray(np.maximum(gain, 0.0) * ~self._is_in)

    def _drop_reversed(self) -> None:
        """Take out the parameters whose best values lie beyond a bound of zero."""
        while True:
            best = self._table[:, -1]
            is_reversed = self._is_in & (np.where(best < 0, self._lower, self._upper) == 0)
            if not is_reversed.any():
                self._is_open = self._by_site(self._is_in) > 0
                return
            self._sweep(int(np.argmax(np.abs(best) * is_reversed + is_reversed)))

    def _sweep(self, parameter: int) -> None:
        """Bring a parameter in, or take it out."""
        table = self._table
        pivot = table[parameter, parameter]
        row = table[parameter] / pivot
        column = table[:, parameter].copy()
        blas.dger(-1.0, row, column, a=table.T, overwrite_a=True)  # table −= column·rowᵀ
        table[parameter] = row
        table[:, parameter] = -column / pivot
        table[parameter, parameter] = 1 / pivot
        self._is_in[parameter] ^= True

    def _levels_of(self, place: int) -> range:
        return range(place, self._chosen.size, self._sites.size)

    def _by_site(self, by_parameter: FloatArray | BoolArray) -> FloatArray:
        return np.asarray(by_parameter.reshape(self._landscape.levels, -1).sum(axis=0))

    def _noise(self, spread: float) -> FloatArray | float:
        return self._random.lognormal(0.0, spread, self._sites.size) if spread else 1.0
