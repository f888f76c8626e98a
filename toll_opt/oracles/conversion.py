"""Policies, outcomes and whole oracles, restated in other units."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.interface import Controller, Observation, Oracle, Outcome, Policy, Signal
from toll_opt.oracles.policies.delta import DeltaTolling
from toll_opt.oracles.policies.dynamic import FixedPathTolls
from toll_opt.oracles.policies.fixed import FixedTolls, TimeOfDayTolls
from toll_opt.oracles.units import Factors, Units, units_of


@dataclass(frozen=True, eq=False)
class InUnits:
    """An oracle that takes policies, and gives its four figures, in the units asked for.

    `InUnits(sumo, Units("min"))` reads a toll of 5 as five minutes. An outcome's tables and notes
    stay in the units of the oracle within.

    Attributes:
        own: the units of the oracle within, if it does not state them all itself.
    """

    oracle: Oracle
    units: Units
    _: KW_ONLY
    own: Units | None = None

    def __post_init__(self) -> None:
        self.units.factors(self.own_units)  # refuses money without a value of time

    @property
    def own_units(self) -> Units:
        """Those of the oracle within."""
        return self.own or units_of(self.oracle)

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """Run the oracle within on the same policy, restated in its units."""
        factors = self.units.factors(self.own_units)
        outcome = self.oracle.evaluate(_restated(policy, factors), seed=seed, warm_start=warm_start)
        return replace(
            outcome,
            total_travel_time=outcome.total_travel_time / factors.time,
            welfare=outcome.welfare / factors.welfare,
            revenue=outcome.revenue / factors.toll,
            units=self.units,
        )


def _restated(policy: Policy, factors: Factors) -> Policy:
    """The same charges at the same moments.

    Our own kinds of policy keep their kind, since some oracles read their tolls directly. Any
    other, a subclass included, is run in its own units.
    """
    if factors.time == factors.toll == factors.flow == 1:
        return policy
    if type(policy) is FixedTolls:
        return FixedTolls(_times(policy.tolls, factors.toll))
    if type(policy) is FixedPathTolls:
        return FixedPathTolls(_times(policy.tolls, factors.toll), _restated(policy.links, factors))
    if type(policy) is TimeOfDayTolls:
        tolls = {link: [factors.toll * toll for toll in row] for link, row in policy.tolls.items()}
        return replace(policy, times=[factors.time * time for time in policy.times], tolls=tolls)
    if type(policy) is DeltaTolling:
        cap = policy.max_toll and factors.toll * policy.max_toll
        return replace(policy, beta=policy.beta * factors.toll / factors.time, max_toll=cap)
    return _Translated(policy, factors)


def _times(tolls: Mapping[str, float], factor: float) -> dict[str, float]:
    return {name: factor * toll for name, toll in tolls.items()}


@dataclass(frozen=True)
class _Translated:
    """Shows a policy each observation in its own units, and restates the tolls that it gives."""

    __wrapped__: Policy
    factors: Factors

    @property
    def needs(self) -> frozenset[Signal]:
        return self.__wrapped__.needs

    def start(self, links: Sequence[str]) -> Controller:
        controller = self.__wrapped__.start(links)
        factors = self.factors

        def charge(seen: Observation) -> FloatArray:
            own = replace(
                seen,
                time=seen.time / factors.time,
                free_flow_time=_over(seen.free_flow_time, factors.time),
                travel_time=_over(seen.travel_time, factors.time),
                flow=_over(seen.flow, factors.flow),
            )
            return np.asarray(factors.toll * np.asarray(controller(own), float))

        return charge


def _over(readings: FloatArray | None, factor: float) -> FloatArray | None:
    return None if readings is None else readings / factor
