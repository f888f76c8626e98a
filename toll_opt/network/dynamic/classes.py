"""Classes of traveller, as the arrays that a dynamic equilibrium reads."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.classes import TravellerClass
from toll_opt.network.demand import FixedDemand, pair_name
from toll_opt.network.dynamic.demand import DynamicDemand
from toll_opt.network.graph import Network

_ROUND_OFF = 1e-9  # of an OD pair's trips


class Group(NamedTuple):
    """Those of a class who have one value of time.

    Attributes:
        share: of each OD pair's vehicles.
        banned: by link.
        fixed_cost: by link, the cost in time that depends on neither traffic nor designed tolls.
    """

    name: str
    share: FloatArray
    value_of_time: float
    pce: float
    occupancy: float
    toll_factor: float
    banned: BoolArray
    fixed_cost: FloatArray


def groups_of(
    classes: Sequence[TravellerClass], network: Network, demand: DynamicDemand
) -> Iterator[Group]:
    """Each class, split by value of time. An existing toll is money, as every toll is."""
    by_distance = network.distance_weight * network.length
    existing = network.toll_weight * network.existing_toll
    for member, share in zip(classes, _shares(classes, demand), strict=True):
        banned = np.zeros(len(network.links), bool)
        banned[network.positions(member.banned)] = True
        paid = existing * member.toll_factor
        paid[network.positions(member.existing_tolls)] = list(member.existing_tolls.values())
        for part, value in zip(*member.groups(), strict=True):
            yield Group(
                name=member.name,
                share=part * share,
                value_of_time=float(value),
                pce=member.pce,
                occupancy=member.occupancy,
                toll_factor=member.toll_factor,
                banned=banned,
                fixed_cost=by_distance + paid / value,
            )


def _shares(classes: Sequence[TravellerClass], demand: DynamicDemand) -> list[FloatArray]:
    """A class with trips of its own takes that many of each OD pair's. Shares divide the rest."""
    own = {member.name: _own_share(member, demand) for member in classes if member.demand}
    left = 1 - sum(own.values(), np.zeros(len(demand.pairs)))
    all_shares = sum(member.share or 0.0 for member in classes)
    wrong = (left < -_ROUND_OFF) if all_shares else (np.abs(left) > _ROUND_OFF) & (demand.trips > 0)
    if wrong.any():
        pairs = listing(pair_name(demand.pairs[k]) for k in np.flatnonzero(wrong))
        raise InputError(
            f"The classes' own trips don't add up to the dynamic demand of {pairs}. The demand "
            "must count every vehicle: mend it, or give the classes shares."
        )
    return [
        own[member.name] if member.share is None else left.clip(0.0) * member.share / all_shares
        for member in classes
    ]


def _own_share(member: TravellerClass, demand: DynamicDemand) -> FloatArray:
    if not isinstance(member.demand, FixedDemand):
        raise InputError(f"A dynamic problem needs fixed demand. Give class '{member.name}' some.")
    trips = dict(zip(member.demand.pairs, member.demand.trips.tolist(), strict=True))
    totals = dict(zip(demand.pairs, demand.trips.tolist(), strict=True))
    if strange := [pair_name(pair) for pair in trips if trips[pair] and not totals.get(pair)]:
        raise InputError(
            f"Class '{member.name}' has trips for {listing(strange)}, and the dynamic demand has "
            "none. Add them to it."
        )
    return np.array([trips.get(pair, 0.0) / (total or 1.0) for pair, total in totals.items()])
