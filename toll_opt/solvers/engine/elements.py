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
    LinearDemand,
    Network,
)
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Principle
from toll_opt.network.demand import Demand
from toll_opt.network.layers import Layers
from toll_opt.solvers.engine.shift_kernels import ELEMENT

Elements: TypeAlias = NDArray[Any]  # of `shift_kernels.ELEMENT`

_LEAST_BEND = 1e-6  # of a link's cost: with less delay than this, a straight line is fitted
_POWERS = 0.1, 12.0  # the least and the most that a fitted curve has


def new_elements(count: int) -> Elements:
    """Elements that cost nothing until they are fitted."""
    elements = np.zeros(count, ELEMENT)
    set_curves(elements, offset=0.0, rise=0.0)
    return elements


def set_curves(
    elements: Elements, offset: Any, rise: Any, scale: Any = 1.0, power: Any = 1.0
) -> None:
    """Make each element's cost offset + rise·(flow / scale)^power."""
    elements["offset"] = offset
    elements["rise"] = rise
    elements["per_scale"] = 1 / scale
    elements["power"] = power


def fit_links(links: Elements, network: Network, principle: Principle, added: FloatArray) -> None:
    """Set each link's curve to its time (`ue`) or marginal time (`so`), plus a constant.

    BPR is such a curve. Any other function is matched in value at zero flow, and in value and
    slope at the present flow; refitted as flows settle, it is exact at the equilibrium.
    """
    delay = network.delay
    is_marginal = principle == "so"
    if isinstance(delay, BPR) and is_exact(network):
        rise = delay.rise * (1 + is_marginal * delay.exponent)
        set_curves(links, delay.base + added, rise, delay.scale, delay.exponent)
        return
    flow = links["flow"].copy()
    value = delay.time(flow)
    slope = delay.slope(flow)
    if is_marginal:
        value = value + delay.externality(flow)
        slope = 2 * slope + flow * delay.curvature(flow)
    growth = value - delay.time(np.zeros_like(flow))
    bent = growth > _LEAST_BEND * value
    rise = np.where(bent, growth, slope)
    scale = np.where(bent, flow, 1.0)
    power = np.clip(np.divide(slope * flow, rise, out=np.ones_like(flow), where=bent), *_POWERS)
    offset = value - rise * (flow / scale) ** power
    set_curves(links, offset + added, rise, scale, power)


def is_exact(network: Network) -> bool:
    """Whether the curves are the delay function itself, and so need no refitting."""
    return type(network.delay) is BPR


def fit_pairs(pairs: Elements, layers: Layers, weight: FloatArray) -> None:
    """Set each OD pair's curve to minus its inverse demand, times its layer's weight."""
    for layer, demand in enumerate(layers.demands):
        own = pairs[layers.pairs_of(layer)]
        _fit_demand(own, demand)
        own["offset"] *= weight[layer]
        own["rise"] *= weight[layer]


def _fit_demand(pairs: Elements, demand: Demand) -> None:
    if isinstance(demand, LinearDemand):
        set_curves(pairs, -demand.potential / demand.sensitivity, 1 / demand.sensitivity)
    elif isinstance(demand, ExponentialDemand):
        set_curves(pairs, 0.0, 1 / demand.sensitivity, demand.potential, power=0.0)
    elif isinstance(demand, ConstantElasticityDemand):
        power = -1 / demand.elasticity
        set_curves(pairs, 0.0, -demand.reference_cost, demand.reference_trips, power)
    elif not isinstance(demand, FixedDemand):
        raise InputError(f"The engine can't solve {type(demand).__name__}. Pass solvers=Solvers().")
