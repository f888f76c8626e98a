"""A problem: a network, its demand, side constraints and the planner's limits."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import FloatArray, IntArray, set_fields
from toll_opt.network.constraints import SideConstraint
from toll_opt.network.demand import Demand, FixedDemand, pair_name
from toll_opt.network.graph import Network
from toll_opt.network.limits import TollLimits
from toll_opt.network.paths import has_route


class SideRows(NamedTuple):
    """lower ≤ links·flow + pairs·trips ≤ upper: the user's constraints, then the demand's."""

    names: tuple[str, ...]
    links: csr_array
    pairs: csr_array
    lower: FloatArray
    upper: FloatArray


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that a toll design starts from. It is checked when made, and never changed.

    Attributes:
        intrazonal_trips: trips within a zone that the input had, which use no link.
        dropped_trips: trips without a route that the user chose to leave out.
        value_of_time: money per unit of the network's time, if tolls are to be shown in money.
        sources: every file that was read to make it.
    """

    network: Network
    demand: Demand
    constraints: Sequence[SideConstraint] = ()
    _: KW_ONLY
    limits: TollLimits = field(default_factory=TollLimits)
    name: str = "problem"
    intrazonal_trips: float = 0.0
    dropped_trips: float = 0.0
    value_of_time: float | None = None
    sources: tuple[Path, ...] = ()

    def __post_init__(self) -> None:
        set_fields(self, constraints=tuple(self.constraints))
        routed = has_route(self.network, self.demand.pairs)
        if not routed.all():
            stranded = listing(pair_name(self.demand.pairs[k]) for k in np.flatnonzero(~routed))
            raise InputError(
                f"These OD pairs have no route, or name a zone that no link touches: {stranded}. "
                "Mend the network, or set drop_unreachable (--drop-unreachable) to leave them out."
            )
        if repeated := [name for name, n in Counter(self.side_rows.names).items() if n > 1]:
            raise InputError(f"Constraint names are repeated: {listing(repeated)}. Rename them.")
        if self.value_of_time is not None and not 0 < self.value_of_time < np.inf:
            raise InputError(f"The value of time must be positive, not {self.value_of_time}.")
        self.limits.check(self.network)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some fields changed."""
        return replace(self, **changes)

    @property
    def has_fixed_demand(self) -> bool:
        return isinstance(self.demand, FixedDemand)

    @cached_property
    def pair_origin(self) -> IntArray:
        """Each OD pair's origin, by node position."""
        return self.network.node_positions(o for o, _ in self.demand.pairs)

    @cached_property
    def pair_destination(self) -> IntArray:
        """Each OD pair's destination, by node position."""
        return self.network.node_positions(d for _, d in self.demand.pairs)

    @cached_property
    def origins(self) -> IntArray:
        """The distinct origins, by node position. Flows by origin come in this order."""
        return np.unique(self.pair_origin)

    @cached_property
    def side_rows(self) -> SideRows:
        rows = (*self.constraints, *self.demand.constraints)
        pairs = self.demand.pairs if any(row.pairs for row in rows) else ()
        pair_index = {pair: k for k, pair in enumerate(pairs)}
        for row in rows:
            strange = [link for link in row.links if link not in self.network.link_index]
            strange += [pair_name(pair) for pair in row.pairs if pair not in pair_index]
            if strange:
                raise InputError(
                    f"Constraint '{row.name}' names links or OD pairs that the problem lacks: "
                    f"{listing(strange)}. Correct or remove them."
                )
        return SideRows(
            tuple(row.name for row in rows),
            _matrix([row.links for row in rows], self.network.link_index, len(self.network.links)),
            _matrix([row.pairs for row in rows], pair_index, len(self.demand.pairs)),
            np.array([-np.inf if row.sense == "<=" else row.limit for row in rows], float),
            np.array([np.inf if row.sense == ">=" else row.limit for row in rows], float),
        )


def _matrix(rows: Sequence[Any], index: dict[Any, int], width: int) -> csr_array:
    weights = np.array([weight for row in rows for weight in row.values()], float)
    columns = np.array([index[key] for row in rows for key in row], np.int64)
    starts = np.cumsum([0, *map(len, rows)])
    return csr_array((weights, columns, starts), shape=(len(rows), width))
