"""The road network: nodes, directed links and what it costs to use them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from toll_opt.errors import InputError, listing, unknown
from toll_opt.network.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    column,
    read_only,
    rebuilt,
    require_numbers,
)
from toll_opt.network.delay import BPR, Delay


class Network:
    """Directed links in the input's order. Node and link ids are text, kept as given.

    Args:
        from_nodes, to_nodes: each link's ends.
        delay: travel time as a function of flow.
        links: each link's id. By default `from-to`, then `from-to#2` for a parallel link.
        length, existing_toll: with `distance_weight` and `toll_weight` they give `fixed_cost`,
            the part of the generalised cost that is not time. A negative toll is a subsidy.
        no_through: nodes where a trip may start or end, but which it may not pass through.
        virtual: marks links that stand for no road, such as the connectors of a zone with several
            nodes. They are never tolled, and link tables leave them out.
        coordinates: node → (x, y), for maps.
        geometry: link → the (x, y) points along it, in the nodes' coordinates. Maps draw any other
            link straight.
    """

    fingerprint_ignores = ("geometry",)

    def __init__(
        self,
        from_nodes: Iterable[object],
        to_nodes: Iterable[object],
        delay: Delay,
        *,
        links: Iterable[object] | None = None,
        length: ArrayLike = 0.0,
        existing_toll: ArrayLike = 0.0,
        distance_weight: float = 0.0,
        toll_weight: float = 0.0,
        no_through: Iterable[object] = (),
        virtual: ArrayLike = False,
        coordinates: Mapping[str, tuple[float, float]] | None = None,
        geometry: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        tails = [str(node) for node in from_nodes]
        heads = [str(node) for node in to_nodes]
        self.links = default_link_ids(tails, heads) if links is None else tuple(map(str, links))
        size = len(tails)
        if size == 0:
            raise InputError("The network has no links. Give at least one.")
        if not size == len(heads) == len(self.links) == delay.free_flow_time.size:
            raise InputError(
                f"Got {size} from-nodes, {len(heads)} to-nodes, {len(self.links)} link ids and "
                f"{delay.free_flow_time.size} free-flow times. Give one of each for every link."
            )
        if repeated := [link for link, count in Counter(self.links).items() if count > 1]:
            raise InputError(f"Link ids are repeated: {listing(repeated)}. Give each its own id.")

        self.nodes = tuple(dict.fromkeys(tails + heads))
        self.node_index = {node: i for i, node in enumerate(self.nodes)}
        self.link_index = {link: i for i, link in enumerate(self.links)}
        self.tail: IntArray = read_only(np.array([self.node_index[n] for n in tails], np.int64))
        self.head: IntArray = read_only(np.array([self.node_index[n] for n in heads], np.int64))
        closed = {str(node) for node in no_through}
        self.through: BoolArray = read_only(np.array([n not in closed for n in self.nodes]))
        self.virtual: BoolArray = column(virtual, size, "virtual", bool)
        self.delay = delay
        self.length: FloatArray = column(length, size, "length")
        self.existing_toll: FloatArray = column(existing_toll, size, "existing_toll")
        self.distance_weight = float(distance_weight)
        self.toll_weight = float(toll_weight)
        self.coordinates = {str(node): xy for node, xy in (coordinates or {}).items()}
        self.geometry = {str(link): _line(link, line) for link, line in (geometry or {}).items()}
        self.positions(self.geometry)

        delay.check(self.links)
        if type(delay) is not BPR:
            delay.check_slope(self.links)
        require_numbers(self.length, "Length", self.links)
        require_numbers(self.existing_toll, "An existing toll", self.links, "any")
        weights = np.array([self.distance_weight, self.toll_weight])
        require_numbers(weights, "A cost weight", ["distance_weight", "toll_weight"])

    def __repr__(self) -> str:
        return f"Network({len(self.nodes)} nodes, {len(self.links)} links)"

    def replace(self, **changes: Any) -> Self:
        """A copy with some of its arguments changed, such as `delay`."""
        nodes = np.array(self.nodes, dtype=object)
        ends = {"from_nodes": nodes[self.tail], "to_nodes": nodes[self.head]}
        return rebuilt(self, {**ends, "no_through": nodes[~self.through], **changes})

    @cached_property
    def roads(self) -> tuple[str, ...]:
        """The links that are not virtual."""
        return tuple(compress(self.links, ~self.virtual))

    @cached_property
    def fixed_cost(self) -> FloatArray:
        """The generalised cost that does not depend on flow, in units of time."""
        return read_only(self.distance_weight * self.length + self.toll_weight * self.existing_toll)

    def cost(self, flow: FloatArray) -> FloatArray:
        """Each link's generalised cost at these flows, before any designed toll."""
        time: FloatArray = self.delay.time(flow)
        return time + self.fixed_cost

    def open_links(self, origin: int) -> BoolArray:
        """The links that a trip from this node may take."""
        leaves = np.logical_or(self.through[self.tail], self.tail == origin)
        return np.asarray(leaves & (self.through[origin] | (self.head != origin)))

    def positions(self, links: Iterable[object]) -> IntArray:
        """Where the named links stand."""
        try:
            return np.array([self.link_index[str(link)] for link in links], np.int64)
        except KeyError as error:
            raise unknown("link", error.args[0], self.links) from None

    def node_positions(self, nodes: Iterable[str]) -> IntArray:
        """Where the named nodes stand. They must be the network's."""
        return np.array([self.node_index[node] for node in nodes], np.int64)

    def link_vector(self, values: "LinkValues | None", name: str = "A toll") -> FloatArray:
        """One finite number a link, from values by link id (the rest are zero) or in link order."""
        vector = np.zeros(len(self.links))
        if isinstance(values, Mapping | pd.Series):
            given = dict(values.items())
            vector[self.positions(given)] = column(list(given.values()), len(given), name)
        elif values is not None:
            vector[:] = column(values, vector.size, name)
        require_numbers(vector, name, self.links, "any")
        return vector

    def link_table(self, columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """A row a link, indexed by `link`: `from`, `to`, then the given columns."""
        nodes = np.array(self.nodes, dtype=object)
        ends = {"from": nodes[self.tail], "to": nodes[self.head]}
        table = pd.DataFrame({**ends, **columns}, index=pd.Index(self.links, name="link"))
        return table.loc[~self.virtual]


LinkValues = Mapping[str, float] | pd.Series | ArrayLike


def _line(link: str, points: ArrayLike) -> FloatArray:
    """A link's geometry, with a row a point."""
    try:
        line = np.array(points, float)
    except (TypeError, ValueError):
        line = np.empty(0)
    if line.shape[1:] != (2,) or len(line) < 2 or not np.isfinite(line).all():
        raise InputError(f"The geometry of link '{link}' must be two or more finite (x, y) points.")
    return read_only(line)


def default_link_ids(from_nodes: Sequence[str], to_nodes: Sequence[str]) -> tuple[str, ...]:
    """`from-to` for each link, with `#2`, `#3`… on further links of the same name."""
    seen: Counter[str] = Counter()
    names = []
    for tail, head in zip(from_nodes, to_nodes, strict=False):
        name = f"{tail}-{head}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return tuple(names)
