"""A charged area: some nodes, and the roads that touch them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import BoolArray, FloatArray, set_fields
from toll_opt.network.graph import Network

Direction: TypeAlias = Literal["in", "out", "both"]

_ON_EDGE = 1e-12  # of a side's length: a node this near to the boundary is on it


class AreaLinks(NamedTuple):
    """How each link of a network stands to an area. Virtual links are no roads, and never count.

    Attributes:
        entering, leaving: it crosses the boundary that way.
        driven: it has an end inside, so whoever takes it drives in the area.
        length: what counts as driven inside: all of it, or half if it crosses the boundary.
    """

    entering: BoolArray
    leaving: BoolArray
    driven: BoolArray
    length: FloatArray

    def crossing(self, direction: Direction) -> BoolArray:
        """Marks the links that cross the boundary in this direction."""
        return (self.entering & (direction != "out")) | (self.leaving & (direction != "in"))


@dataclass(frozen=True)
class Area:
    """The nodes inside a cordon. They need not be joined to each other."""

    nodes: Sequence[str]

    def __post_init__(self) -> None:
        if isinstance(self.nodes, str):
            raise InputError(f"Give the area as a list of nodes, such as ['{self.nodes}'].")
        set_fields(self, nodes=tuple(dict.fromkeys(map(str, self.nodes))))
        if not self.nodes:
            raise InputError("The area has no nodes. Give at least one.")

    @classmethod
    def within(cls, network: Network, *polygons: Sequence[ArrayLike]) -> Self:
        """The nodes in any of these polygons, or on their edges.

        A polygon is its outer ring and then any holes, each a list of (x, y) in the coordinates
        of the nodes.
        """
        nodes, places = _placed_nodes(network)
        shapes = [[_ring(ring) for ring in polygon] for polygon in polygons if len(polygon)]
        if not shapes:
            raise InputError("There is no polygon. Give at least one.")
        inside = np.any([_contains(rings, places) for rings in shapes], axis=0)
        if not inside.any():
            corners = np.concatenate([rings[0] for rings in shapes])
            raise InputError(
                f"No node lies in the polygon, which spans {_extent(corners)}. The nodes span "
                f"{_extent(places)}. Draw it in the nodes' coordinates, with x or longitude first."
            )
        return cls(list(compress(nodes, inside)))

    def inside(self, network: Network) -> BoolArray:
        """Whether each node of the network is in the area."""
        if strange := [node for node in self.nodes if node not in network.node_index]:
            raise InputError(
                f"The area has nodes that no link touches: {listing(strange)}. Correct them."
            )
        inside = np.zeros(len(network.nodes), bool)
        inside[network.node_positions(self.nodes)] = True
        return inside

    def links(self, network: Network) -> AreaLinks:
        """Which roads enter it, leave it and lie in it."""
        inside = self.inside(network)
        starts = inside[network.tail] & ~network.virtual
        ends = inside[network.head] & ~network.virtual
        if not (starts | ends).any():
            raise InputError("No road touches the area. Give it nodes of the road network.")
        length = network.length * np.mean([starts, ends], axis=0)
        return AreaLinks(ends & ~starts, starts & ~ends, starts | ends, length)


def _placed_nodes(network: Network) -> tuple[list[str], FloatArray]:
    """The nodes that roads touch, and where they are."""
    ends = np.union1d(network.tail[~network.virtual], network.head[~network.virtual])
    nodes = [network.nodes[node] for node in ends.tolist()]
    places = np.array([network.coordinates.get(node, (np.nan, np.nan)) for node in nodes], float)
    if unplaced := list(compress(nodes, ~np.isfinite(places).all(axis=1))):
        raise InputError(
            f"A polygon needs the nodes' coordinates, and these have none: {listing(unplaced)}. "
            "Add them to the table of nodes, or give the area as a list of nodes."
        )
    return nodes, places


def _ring(points: Any) -> FloatArray:
    try:
        ring = np.array([point[:2] for point in points], float)
    except (TypeError, ValueError, KeyError, IndexError):
        ring = np.zeros(0)
    if ring.shape[1:] != (2,) or len(np.unique(ring, axis=0)) < 3 or not np.isfinite(ring).all():
        raise InputError("A polygon is a list of rings, each with three or more points (x, y).")
    return ring


def _contains(rings: Sequence[FloatArray], places: FloatArray) -> BoolArray:
    """A place is inside if a ray from it to the east crosses an odd number of sides."""
    odd = np.zeros(len(places), bool)
    on_edge = np.zeros(len(places), bool)
    for ring in rings:
        for start, end in zip(ring, np.roll(ring, -1, axis=0), strict=True):
            side = end - start
            offset = places - start
            to_the_left = side[0] * offset[:, 1] - side[1] * offset[:, 0]
            is_level = (start[1] > places[:, 1]) != (end[1] > places[:, 1])
            odd ^= is_level & (to_the_left * side[1] > 0)
            is_between = (offset * (places - end)).sum(axis=1) <= 0
            on_edge |= is_between & (np.abs(to_the_left) <= _ON_EDGE * (side @ side))
    return odd | on_edge


def _extent(places: FloatArray) -> str:
    (west, south), (east, north) = places.min(axis=0), places.max(axis=0)
    return f"x from {west:.7g} to {east:.7g} and y from {south:.7g} to {north:.7g}"
