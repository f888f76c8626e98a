"""Elastic demand from a fixed trip matrix, the costs it was seen at, and an elasticity."""

from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import unknown
from toll_opt.network.arrays import column, require_numbers
from toll_opt.network.demand import (
    ConstantElasticityDemand,
    ExponentialDemand,
    FixedDemand,
    LinearDemand,
    VariableDemand,
    pair_name,
)

ElasticModel: TypeAlias = Literal["linear", "exponential", "constant-elasticity"]


def calibrate_demand(
    observed: FixedDemand, cost: ArrayLike, elasticity: ArrayLike, model: ElasticModel = "linear"
) -> VariableDemand:
    """The demand curve through the observed trips t₀ at cost c₀, with elasticity −e there.

    - linear: t = t₀·(1 + e − e·c/c₀)
    - exponential: t = t₀·exp(e − e·c/c₀)
    - constant-elasticity: t = t₀·(c/c₀)^−e

    Demand falls with cost, so the elasticity's sign is ignored. Pairs without trips are left out.
    """
    if model not in get_args(ElasticModel):
        raise unknown("elastic demand model", model, get_args(ElasticModel))
    used = observed.trips > 0
    pairs = [pair for pair, kept in zip(observed.pairs, used, strict=True) if kept]
    trips = observed.trips[used]
    cost = column(cost, used.size, "The reference cost")[used]
    size = np.abs(column(elasticity, used.size, "The elasticity"))[used]
    names = [pair_name(pair) for pair in pairs]
    require_numbers(cost, "The reference cost", names, "positive")
    require_numbers(size, "The elasticity's size", names, "positive")
    if model == "linear":
        return LinearDemand(pairs, trips * (1 + size), trips * size / cost)
    if model == "exponential":
        return ExponentialDemand(pairs, trips * np.exp(size), size / cost)
    return ConstantElasticityDemand(pairs, trips, cost, size)
