"""Demand models: how many trips each origin-destination (OD) pair makes at a given cost."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import (
    ALL,
    BoolArray,
    FloatArray,
    Index,
    column,
    read_only,
    require_numbers,
)
from toll_opt.network.constraints import Pair, SideConstraint

Pairs = Iterable[tuple[object, object]]

_LARGEST_EXPONENT = 200.0  # keeps trips positive and finite, as an inverse demand needs
_LEAST_COST = 1e-9  # of the reference cost, since a free trip has endless demand


class Demand:
    """The OD pairs, each a distinct (origin, destination) of two different node ids."""

    # The parameters that are in proportion to the number of travellers. The first is in trips.
    _in_trips: ClassVar[tuple[str, ...]] = ()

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

    @property
    def is_fixed(self) -> BoolArray:
        """Whether each OD pair's trips are the same at any cost."""
        return np.full(len(self.pairs), isinstance(self, FixedDemand))

    @property
    def volume(self) -> float:
        """The number of trips; a rough one where it depends on their cost."""
        return float(getattr(self, self._in_trips[0]).sum()) if self._in_trips else 1.0

    def trips_at(self, cost: FloatArray) -> FloatArray:
        """The demand function t(c), by OD pair."""
        raise NotImplementedError

    def scaled(self, factor: ArrayLike) -> Self:
        """The demand of `factor` times as many travellers: one number, or one for each OD pair."""
        if not self._in_trips:
            raise InputError(
                f"{type(self).__name__} can't be scaled or shared among classes. "
                "Give it a method scaled(factor)."
            )
        factors = column(factor, len(self.pairs), "The demand factor")
        require_numbers(factors, "The demand factor", self.pairs, "positive")
        larger = copy(self)
        for name in self._in_trips:
            setattr(larger, name, read_only(factors * getattr(self, name)))
        return larger

    def _parameter(self, values: ArrayLike, name: str, positive: bool = True) -> FloatArray:
        array = column(values, len(self.pairs), name)
        require_numbers(array, name, self.pairs, "positive" if positive else "nonnegative")
        return array


class FixedDemand(Demand):
    """The same trips whatever they cost."""

    _in_trips = ("trips",)

    def __init__(self, pairs: Pairs, trips: ArrayLike) -> None:
        super().__init__(pairs)
        self.trips = self._parameter(trips, "Trips", positive=False)
        if not self.trips.any():
            raise InputError("There is no demand: every OD pair has zero trips. Give some trips.")

    def trips_at(self, cost: FloatArray) -> FloatArray:
        """The trips, which no cost changes."""
        return self.trips


class SummedDemand(FixedDemand):
    """The trips of classes that each have their own, added up; at a cost of 1 where they vary."""

    def __init__(self, demands: Iterable[Demand]) -> None:
        total: defaultdict[Pair, float] = defaultdict(float)
        for demand in demands:
            trips = demand.trips_at(np.ones(len(demand.pairs)))
            for pair, count in zip(demand.pairs, trips.tolist(), strict=True):
                total[pair] += count
        self.pairs = tuple(total)
        self.trips = read_only(np.array(list(total.values())))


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

    _in_trips = ("potential", "sensitivity")

    def __init__(self, pairs: Pairs, potential: ArrayLike, sensitivity: ArrayLike) -> None:
        super().__init__(pairs)
        self.potential = self._parameter(potential, "Potential demand")
        self.sensitivity = self._parameter(sensitivity, "Demand sensitivity")

    def trips_at(self, cost: FloatArray) -> FloatArray:
        """potential − sensitivity·c, or none."""
        return np.maximum(self.potential - self.sensitivity * cost, 0.0)

    def inverse(self, trips: FloatArray) -> FloatArray:
        """(potential − t) / sensitivity."""
        return (self.potential - trips) / self.sensitivity

    def benefit(self, trips: Any, at: Index = ALL, math: Any = np) -> Any:
        """The area under that line."""
        return (self.potential[at] * trips - trips**2 / 2) / self.sensitivity[at]


class ExponentialDemand(VariableDemand):
    """t = potential·exp(−sensitivity·c)."""

    _in_trips = ("potential",)

    def __init__(self, pairs: Pairs, potential: ArrayLike, sensitivity: ArrayLike) -> None:
        super().__init__(pairs)
        self.potential = self._parameter(potential, "Potential demand")
        self.sensitivity = self._parameter(sensitivity, "Demand sensitivity")

    def trips_at(self, cost: FloatArray) -> FloatArray:
        """Trips fall by the same share for each unit of cost."""
        exponent = np.clip(-self.sensitivity * cost, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        return self.potential * np.exp(exponent)

    def inverse(self, trips: FloatArray) -> FloatArray:
        """−ln(t / potential) / sensitivity."""
        return -np.log(trips / self.potential) / self.sensitivity

    def benefit(self, trips: Any, at: Index = ALL, math: Any = np) -> Any:
        """t·(1 − ln(t / potential)) / sensitivity."""
        return trips * (1 - math.log(trips / self.potential[at])) / self.sensitivity[at]


class ConstantElasticityDemand(VariableDemand):
    """t = reference_trips·(c/reference_cost)^−elasticity, with a positive elasticity.

    The integral of w from zero diverges for an elasticity up to 1, so benefit is measured from
    the reference trips. Only its differences have meaning.
    """

    _in_trips = ("reference_trips",)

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
        """Trips fall by `elasticity` per cent for each per cent of cost."""
        ratio = np.maximum(cost / self.reference_cost, _LEAST_COST)
        return self.reference_trips * ratio**-self.elasticity

    def inverse(self, trips: FloatArray) -> FloatArray:
        """reference_cost·(t / reference_trips)^(−1/elasticity)."""
        return self.reference_cost * (trips / self.reference_trips) ** (-1 / self.elasticity)

    def benefit(self, trips: Any, at: Index = ALL, math: Any = np) -> Any:
        """The integral of w from the reference trips."""
        ratio = trips / self.reference_trips[at]
        power = 1 - 1 / self.elasticity[at]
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
        produced = sum(self.productions.values())
        attracted = sum(self.attractions.values())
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
    def volume(self) -> float:
        """The sum of the productions."""
        return sum(self.productions.values())

    def scaled(self, factor: ArrayLike) -> Self:
        """The same model with all trip ends multiplied. They must balance, so it is one number."""
        if np.ptp(factor) != 0:
            raise InputError(
                "A gravity model's trips follow from its trip ends, and can't be scaled by OD "
                "pair. Give one factor for all."
            )
        larger = super().scaled(factor)
        size = float(np.max(factor))
        larger.productions = {zone: size * total for zone, total in self.productions.items()}
        larger.attractions = {zone: size * total for zone, total in self.attractions.items()}
        return larger

    @property
    def constraints(self) -> tuple[SideConstraint, ...]:
        """An equation for each zone's productions, and for each zone's attractions."""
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
    """An OD pair as messages show it."""
    return f"{pair[0]}→{pair[1]}"


def _trip_ends(totals: Mapping[str, float], name: str) -> dict[str, float]:
    require_numbers(column(list(totals.values()), len(totals), name), name, list(totals))
    return {str(zone): float(total) for zone, total in totals.items() if total > 0}
