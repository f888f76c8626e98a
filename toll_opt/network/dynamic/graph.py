"""A road network whose links have a flow-density relation, and its division into cells."""

from collections.abc import Iterable, Mapping
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError
from toll_opt.network.arrays import BoolArray, FloatArray, IntArray, column, require_numbers
from toll_opt.network.delay import BPR
from toll_opt.network.dynamic.flow_density import FlowDensity
from toll_opt.network.graph import Network


class Cells(NamedTuple):
    """How each link is divided for one time step.

    Attributes:
        first: link a has cells first[a] to first[a + 1] − 1, from upstream down.
        length: of one cell of each link.
        stretched: links that a wave would cross within a step. Each has one cell, which is
            a step long.
    """

    first: IntArray
    length: FloatArray
    stretched: BoolArray

    @property
    def per_link(self) -> IntArray:
        """How many cells each link has: at least one."""
        return np.diff(self.first)


class DynamicNetwork(Network):
    """A `Network` with a length and a flow-density relation on each link, in any consistent units.

    Further options, such as `links`, `no_through` and `coordinates`, are those of `Network`.
    """

    def __init__(
        self,
        from_nodes: Iterable[object],
        to_nodes: Iterable[object],
        length: ArrayLike,
        relation: FlowDensity,
        *,
        links: Iterable[object] | None = None,
        existing_toll: ArrayLike = 0.0,
        distance_weight: float = 0.0,
        toll_weight: float = 0.0,
        no_through: Iterable[object] = (),
        virtual: ArrayLike = False,
        coordinates: Mapping[str, tuple[float, float]] | None = None,
        geometry: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        tails = list(from_nodes)
        self.relation = _widened(relation, len(tails))
        length = column(length, len(tails), "length")
        # Bad numbers are zeroed here so that the checks below can name them by link.
        with np.errstate(divide="ignore", invalid="ignore"):
            time = np.nan_to_num(length / self.relation.free_speed, posinf=0.0).clip(0.0)
        delay = BPR(time, self.relation.capacity, b=0.0)
        super().__init__(
            tails,
            to_nodes,
            delay,
            length=length,
            links=links,
            existing_toll=existing_toll,
            distance_weight=distance_weight,
            toll_weight=toll_weight,
            no_through=no_through,
            virtual=virtual,
            coordinates=coordinates,
            geometry=geometry,
        )
        self.relation.check(self.links)
        self.free_flow_time: FloatArray = delay.free_flow_time

    def __repr__(self) -> str:
        return f"Dynamic{super().__repr__()}"

    def cells(self, time_step: float) -> Cells:
        """As many cells a link as fit, each too long for any wave to cross within a step."""
        require_numbers(np.array([time_step], float), "The time step", ["time_step"], "positive")
        shortest = np.maximum(self.relation.free_speed, self.relation.congested.speed) * time_step
        fit = np.floor(self.length / shortest + 1e-9).astype(np.int64)
        count = np.maximum(fit, 1)
        first = np.concatenate([[0], np.cumsum(count)])
        return Cells(first, np.maximum(self.length / count, shortest), fit == 0)


def _widened(relation: FlowDensity, size: int) -> FlowDensity:
    """The relation with an entry for every link."""
    if relation.size == size:
        return relation
    if relation.size != 1:
        raise InputError(
            f"The flow-density relation has {relation.size} entries and the network {size} links. "
            "Give one number for all links, or one for each."
        )
    wide = copy(relation)
    for name, values in vars(relation).items():
        setattr(
            wide, name, column(values, size, name) if isinstance(values, np.ndarray) else values
        )
    wide.size = size
    return wide
