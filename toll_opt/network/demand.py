"""Demand models: how many trips each origin-destination (OD) pair makes at a given cost."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import ALL, FloatArray, Index, column, require_numbers
from toll_opt.network.constraints import Pair, SideConstraint

Pairs = Iterable[tuple[object, object]]


class Demand:
    """The OD pairs, each a distinct (origin, destination) of two different node ids."""

    def __init__(self, pairs: Pairs) -> None:
        self.pairs: tuple[Pair, ...] = tuple((str(o), str(d)) for o, d in pairs)
        if not self.pairs:
            raise InputError("There is no demand. Give trips between two different zones.")
        if within := [o for o, d in self.pairs if o == d]:
            raise InputError(
                f"Trips within a zone use no link. Leave them out for zones {listing(within)}."
            )
        if len(set(self.pairs)) < len(self.pairs):
            twice = (pair_name(pair) for pair, count in Counter(self.pairs).items() if count > 1)
            raise InputError(f"OD pairs are repeated: {listing(twice)}. Give each once.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.pairs)} OD pairs)"

    @property
    def constraints(self) -> tuple[SideConstraint, ...]:
        """Equations that belong to the demand model, and so hold under any tolls."""
        return ()

    def _parameter(self, values: ArrayLike, name: str, positive: bool = True) -> FloatArray:
        array = column(values, len(self.pairs), name)
        require_numbers(array, name, self.pairs, "positive" if positive else "nonnegative")
        return array


class FixedDemand(Demand):
    """The same trips whatever they cost."""

    def __init__(self, pairs: Pairs, trips: ArrayLike) -> None:
        super().__init__(pairs)
        self.trips = self._parameter(trips, "Trips", positive=False)
        if not self.trips.any():
            raise InputError("There is no demand: every OD pair has zero trips. Give some trips.")


class VariableDemand(Demand, ABC):
    """Trips t fall as their cost c rises."""

    @abstractmethod
    def trips_at(self, cost: FloatArray) -> FloatArray:
        """The demand function t(c)."""

    @abstractmethod
    def inverse(self, trips: FloatArray) -> FloatArray:
        """The inverse demand w(t): what the last trip is worth."""

    @abstractmethod
    def benefit(self, trips: Any, at: Index = ALL, math: Any = np) -> Any:
        """The integral of w, for NumPy or Pyomo in the manner of `Delay.time`."""


class LinearDemand(VariableDemand):
    """t = max(0, potential − sensitivity·c)."""

    def __init__(self, pairs: Pairs, potential: ArrayLike, sensitivity: ArrayLike) -> None:
        super().__init__(pairs)
        self.potential = self._parameter(potential, "Potential demand")
        self.sensitivity = self._parameter(sensitivity, "Demand sensitivity")

    def trips_at(self, cost: FloatArray) -> FloatArray:
        return np.maximum(self.potential - self.sensitivity * cost, 0.0)

    def inverse(self, trips: FloatArray) -> FloatArray:
        return (self.potential - trips) / self.sensitivity

    def benefit(self, trips: Any, at: Index = ALL, math: Any = np) -> Any:
        return (self.potential[at] * trips - trips**2 / 2) / self.sensitivity[at]


class ExponentialDemand(VariableDemand):
    """t = potential·exp(−sensitivity·c)."""

    def __init__(self, pairs: Pairs, potential: ArrayLike, sensitivity: ArrayLike) -> None:
        super().__init__(pairs)
        self.potential = self._parameter(potential, "Potential demand")
        self.sensitivity = self._parameter(sensitivity, "Demand sensitivity")

    def trips_at(self, cost: FloatArray) -> FloatArray:
        # The exponent is clipped so that trips stay positive and finite, as `inverse` needs.
        return self.potential * np.exp(np.clip(-self.sensitivity * cost, -200.0, 200.0))

    def inverse(self, trips: FloatArray) -> FloatArray:
        return -np.log(trips / self.potential) / self.sensitivity

    def benefit(self, trips: Any, at: Index = ALL, math: Any = np) -> Any:
        return trips * (1 - math.log(trips / self.potential[at])) / self.sensitivity[at]


class ConstantElasticityDemand(VariableDemand):
    """t = reference_trips·(c/reference_cost)^−elasticity, with a positive elasticity.

    The integral of w from zero diverges for an elasticity up to 1, so benefit is measured from
    the reference trips. Only its differences have meaning.
    """

    def __init__(
        self,
        pairs: Pairs,
        reference_trips: ArrayLike,
        reference_cost: ArrayLike,
        elasticity: ArrayLike,
    ) -> None:
        super().__init__(pairs)
        self.reference_trips = self._parameter(reference_trips, "Reference trips")
        self.reference_cost = self._parameter(reference_cost, "Reference cost")
        self.elasticity = self._parameter(elasticity, "Elasticity (its size, without the sign)")

    def trips_at(self, cost: FloatArray) -> FloatArray:
        ratio = np.maximum(cost / self.reference_cost, 1e-9)  # a free trip has endless demand
        return self.reference_trips * ratio**-self.elasticity

    def inverse(self, trips: FloatArray) -> FloatArray:
        return self.reference_cost * (trips / self.reference_trips) ** (-1 / self.elasticity)

    def benefit(self, trips: Any, at: Index = ALL, math: Any = np) -> Any:
        ratio, power = trips / self.reference_trips[at], 1 - 1 / self.elasticity[at]
        spending = self.reference_trips[at] * self.reference_cost[at]
        unit = 1.0 * (power == 0)  # at unit elasticity the power law's integral is a logarithm
        return spending * ((ratio**power - 1) / (power + unit) + unit * math.log(ratio))


class GravityDemand(ExponentialDemand):
    """Combined distribution and assignment (CDAM): the doubly constrained gravity model.

    Benefit is the entropy −Σ t·ln(t)/ζ, so w(t) = −(ln t + 1)/ζ, where ζ is the dispersion. Trips
    from each origin sum to its productions, and trips to each destination to its attractions.
    `pairs` defaults to every origin with every other destination.
    """

    def __init__(
        self,
        productions: Mapping[str, float],
        attractions: Mapping[str, float],
        dispersion: float,
        pairs: Pairs | None = None,
    ) -> None:
        self.productions = _trip_ends(productions, "Productions")
        self.attractions = _trip_ends(attractions, "Attractions")
        self.dispersion = float(dispersion)
        require_numbers(np.array([self.dispersion]), "The dispersion", ["ζ"], "positive")
        produced, attracted = sum(self.productions.values()), sum(self.attractions.values())
        if abs(produced - attracted) > 1e-12 * produced:
            raise InputError(
                f"Productions sum to {produced:.15g} but attractions to {attracted:.15g}. "
                "Scale one of them so that the totals are equal."
            )
        if pairs is None:
            pairs = ((o, d) for o in self.productions for d in self.attractions if o != d)
        live = [
            (o, d) for o, d in pairs if str(o) in self.productions and str(d) in self.attractions
        ]
        super().__init__(live, potential=np.exp(-1), sensitivity=dispersion)
        alone = self.productions.keys() - {o for o, _ in self.pairs}
        alone |= self.attractions.keys() - {d for _, d in self.pairs}
        if alone:
            raise InputError(
                f"Zones {listing(sorted(alone))} have trip ends but no other zone to exchange "
                "trips with. Add OD pairs for them, or set their trip ends to zero."
            )

    @property
    def constraints(self) -> tuple[SideConstraint, ...]:
        leaving: defaultdict[str, dict[Pair, float]] = defaultdict(dict)
        arriving: defaultdict[str, dict[Pair, float]] = defaultdict(dict)
        for pair in self.pairs:
            leaving[pair[0]][pair] = arriving[pair[1]][pair] = 1.0
        sides = (
            ("productions", self.productions, leaving),
            ("attractions", self.attractions, arriving),
        )
        return tuple(
            SideConstraint(f"{side} of {zone}", total, pairs=members[zone], sense="==")
            for side, totals, members in sides
            for zone, total in totals.items()
        )


def pair_name(pair: Pair) -> str:
    return f"{pair[0]}→{pair[1]}"


def _trip_ends(totals: Mapping[str, float], name: str) -> dict[str, float]:
    require_numbers(column(list(totals.values()), len(totals), name), name, list(totals))
    return {str(zone): float(total) for zone, total in totals.items() if total > 0}
