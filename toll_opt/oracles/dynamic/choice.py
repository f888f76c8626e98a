"""How travellers choose paths, and how far a flow is from that."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.scalars import require_count, require_positive
from toll_opt.oracles.dynamic.routes import Routes


@dataclass(frozen=True, eq=False)
class Split:
    """Shares of paths and what they cost: a row a path, a column as in `Travellers`.

    Attributes:
        demand: the vehicles of the path's OD pair.
        excess: the path's cost less that of the pair's cheapest.
        scale: the cheapest's cost, but no less than the value of the quickest time, whatever the
            subsidy.
        banned: where the column's class may not take the path, if it is so anywhere.
    """

    routes: Routes
    share: FloatArray
    demand: FloatArray
    excess: FloatArray
    scale: FloatArray
    banned: BoolArray | None = None

    @cached_property
    def flow(self) -> FloatArray:
        """The vehicles on each path."""
        return self.share * self.demand


@dataclass(frozen=True)
class Deterministic:
    """Everyone takes a cheapest path. The gap is Σ flow·(cost − least cost) / Σ flow·least cost."""

    gap: float = 1e-3

    def __post_init__(self) -> None:
        require_positive(gap=self.gap)

    def distance(self, split: Split) -> float:
        """The gap of these shares, among the paths that are known."""
        return float(np.vdot(split.flow, split.excess) / np.vdot(split.flow, split.scale))

    def pressure(self, split: Split) -> FloatArray:
        """How strongly travellers would leave each path. At equilibrium it is 0 where used."""
        return np.minimum(split.excess / split.scale, 1.0)

    def expected_excess(self, split: Split) -> FloatArray:
        """By OD pair: what a trip costs above the cheapest path, as its travellers see it."""
        return split.routes.by_pair(np.add, split.share * split.excess)


@dataclass(frozen=True)
class Logit:
    """A path's share is proportional to exp(−dispersion × cost).

    The gap is Σ|logit flow − flow| / Σ demand.

    Attributes:
        dispersion: μ, per unit of money.
        alternatives: how many of the cheapest free-flow paths a pair starts with, if given none.
    """

    dispersion: float
    _: KW_ONLY
    gap: float = 1e-5
    alternatives: int = 3

    def __post_init__(self) -> None:
        require_positive(dispersion=self.dispersion, gap=self.gap)
        require_count(alternatives=self.alternatives)

    def distance(self, split: Split) -> float:
        """The gap of these shares, among the paths that are known."""
        return float(np.vdot(np.abs(self.pressure(split)), split.demand) / split.flow.sum())

    def pressure(self, split: Split) -> FloatArray:
        """Each share less the one that logit gives."""
        weight = np.exp(-self.dispersion * split.excess)
        return split.share - weight / split.routes.by_pair(np.add, weight)[split.routes.pair]

    def expected_excess(self, split: Split) -> FloatArray:
        """By OD pair: the logsum, less the cost of the cheapest path."""
        weight = np.exp(-self.dispersion * split.excess)
        return -np.log(split.routes.by_pair(np.add, weight)) / self.dispersion


RouteChoice: TypeAlias = Deterministic | Logit


@dataclass(frozen=True)
class DepartureChoice:
    """Travellers also choose their period of departure, by logit.

    A period's share of an OD pair's trips is proportional to the demand's own trips in it, times
    exp(−dispersion × cost). So the demand's profile is what they would do if all times cost the
    same, and nobody departs when its rate is zero.

    Attributes:
        dispersion: per unit of money. At 100 over the cost of a trip, choice is all but exact.
    """

    dispersion: float

    def __post_init__(self) -> None:
        require_positive(dispersion=self.dispersion)
