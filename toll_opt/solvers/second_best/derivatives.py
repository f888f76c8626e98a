"""The slopes and curvatures of a design's value at one point, scenario by scenario.

They keep no flows by origin, so a search can remember those of many points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.solvers.engine.sensitivity import Sensitivity

_NEGLIGIBLE = 1e-4  # a scenario that counts for less is left out of the curvature
_PROBES = 24  # which estimate each curvature to about 30%


class Term(NamedTuple):
    """One case's part in its scenario's value.

    Attributes:
        paid: what a vehicle pays, with a row for each layer and link, and a column a parameter.
        benefit, revenue: the weights on its net benefit and on its revenue.
        handling: by layer and link, the weight on each vehicle that is charged there.
    """

    scenario: int
    sensitivity: Sensitivity
    paid: csr_array
    benefit: float
    revenue: float
    handling: FloatArray


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Those at `parameters`. An `emphasis` says how much each scenario counts."""

    parameters: FloatArray
    terms: Sequence[Term]

    @cached_property
    def slopes(self) -> FloatArray:
        """A row a scenario, and a column a parameter."""
        slopes = np.zeros((1 + self.terms[-1].scenario, self.parameters.size))
        for term in self.terms:
            by_layer = term.sensitivity.layer_gradient(term.benefit, term.revenue, term.handling)
            slopes[term.scenario] -= by_layer.ravel() @ term.paid
        return slopes

    def slopes_at(self, parameters: FloatArray) -> FloatArray:
        """What the slopes would be elsewhere, if the curvature held all the way."""
        change = parameters - self.parameters
        slopes = self.slopes.copy()
        for term in self.terms if change.any() else ():
            rise = term.sensitivity.layer_product(term.paid @ change, term.benefit, term.revenue)
            slopes[term.scenario] += rise @ term.paid
        return slopes

    def curvature(self, chosen: IntArray, emphasis: FloatArray) -> FloatArray:
        """Gauss-Newton's Hessian among these parameters."""
        hessian = np.zeros((chosen.size, chosen.size))
        for term, weight in self._counted(emphasis):
            own = term.sensitivity.layer_curvature(term.paid[:, chosen], term.benefit, term.revenue)
            hessian += weight * own
        return hessian

    def rough_curvature(self, emphasis: FloatArray, random: np.random.Generator) -> FloatArray:
        """An estimate of the Hessian's diagonal in every parameter, from random probes."""
        curvature = np.zeros(self.parameters.size)
        for term, weight in self._counted(emphasis):
            probes = term.paid.T @ term.sensitivity.layer_probes(_PROBES, random)
            curvature += weight * (term.benefit + abs(term.revenue)) * (probes**2).sum(axis=1)
        return curvature

    def _counted(self, emphasis: FloatArray) -> list[tuple[Term, float]]:
        weighted = [(term, float(emphasis[term.scenario])) for term in self.terms]
        return [(term, weight) for term, weight in weighted if weight > _NEGLIGIBLE]
