"""Links and OD pairs as the cost curves that the kernels know."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from toll_opt.errors import InputError
from toll_opt.network import (
    BPR,
    ConstantElasticityDemand,
    ExponentialDemand,
    FixedDemand,
    GravityDemand,
    LinearDemand,
    Network,
)
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Principle
from toll_opt.network.demand import Demand, VariableDemand

Elements: TypeAlias = NDArray[Any]  # of `shift_kernels.ELEMENT`


def fit_links(links: Elements, network: Network, principle: Principle, tolls: FloatArray) -> None:
    """Set each link's curve: its time (`ue`) or marginal time (`so`), plus fixed cost and toll.

    BPR is such a curve. Any other function is matched in value at zero flow, and in value and
    slope at the present flow; refitted as flows settle, it is exact at the equilibrium.
    """
    delay, social = network.delay, principle == "so"
    if isinstance(delay, BPR) and is_exact(network):
        rise = delay.rise * (1 + social * delay.exponent)
        _set(links, delay.base + network.fixed_cost + tolls, rise, delay.scale, delay.exponent)
        return
    flow = links["flow"].copy()
    empty, value, slope = delay.time(np.zeros_like(flow)), delay.time(flow), delay.slope(flow)
    if social:
        value, slope = value + delay.externality(flow), 2 * slope + flow * delay.curvature(flow)
    bent = value - empty > 1e-6 * value
    rise, scale = np.where(bent, value - empty, slope), np.where(bent, flow, 1.0)
    power = np.clip(np.divide(slope * flow, rise, out=np.ones_like(flow), where=bent), 0.1, 12.0)
    offset = value - rise * (flow / scale) ** power
    _set(links, offset + network.fixed_cost + tolls, rise, scale, power)


def is_exact(network: Network) -> bool:
    """Whether the curves are the delay function itself, and so need no refitting."""
    return type(network.delay) is BPR


def fit_pairs(pairs: Elements, demand: Demand) -> None:
    """Set each OD pair's curve to minus its inverse demand."""
    if isinstance(demand, LinearDemand):
        _set(pairs, -demand.potential / demand.sensitivity, 1 / demand.sensitivity, 1.0, 1.0)
    elif isinstance(demand, ExponentialDemand):
        _set(pairs, 0.0, 1 / demand.sensitivity, demand.potential, 0.0)
    elif isinstance(demand, ConstantElasticityDemand):
        _set(pairs, 0.0, -demand.reference_cost, demand.reference_trips, -1 / demand.elasticity)
    elif not isinstance(demand, FixedDemand):
        raise InputError(f"The engine can't solve {type(demand).__name__}. Pass solvers=Solvers().")


def first_trips(demand: Demand, least_cost: FloatArray) -> FloatArray:
    """Trips to start from, given the costs on an empty network."""
    if isinstance(demand, FixedDemand):
        return demand.trips
    if isinstance(demand, ConstantElasticityDemand):
        return demand.reference_trips
    if isinstance(demand, GravityDemand):
        ends = [demand.productions[o] * demand.attractions[d] for o, d in demand.pairs]
        return np.asarray(np.array(ends) / sum(demand.productions.values()))
    assert isinstance(demand, VariableDemand)
    return demand.trips_at(np.maximum(least_cost, 0.0))


def _set(elements: Elements, offset: Any, rise: Any, scale: Any, power: Any) -> None:
    elements["offset"], elements["rise"] = offset, rise
    elements["per_scale"], elements["power"] = 1 / scale, power
