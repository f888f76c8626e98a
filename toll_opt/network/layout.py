"""Where to draw each node and link: by coordinates, or in a layout that keeps road distances."""

import networkx as nx
import numpy as np
from scipy.sparse import csgraph, csr_array

from toll_opt.network.arrays import FloatArray
from toll_opt.network.graph import Network

_PIVOTS = 50
_REFINED_NODES = 150  # Kamada and Kawai's layout takes cubic time
_LENGTHS = (0.25, 10)  # the least and greatest that a link counts as, in median links
_SHAKE = 0.02  # of the layout's size
_STRAY = 0.05  # of the map's size: geometry that ends further from its node is in other units


def node_places(network: Network) -> tuple[FloatArray, bool]:
    """An (x, y) for each node, in one unit on both axes, and whether it is from coordinates."""
    places = _coordinates(network)
    known = np.isfinite(places).all(axis=1)
    if len(np.unique(places[known], axis=0)) < max(len(places) / 2, 2):
        return _schematic(network), False
    places *= _projection(places)
    neighbours = _graph(network, np.ones(len(network.links)))
    while not known.all():  # a node without coordinates goes among its neighbours
        near = np.asarray(neighbours @ known.astype(float))
        reached = ~known & (near > 0)
        if not reached.any():
            places[~known] = places[known].mean(axis=0)
            break
        sums = np.asarray(neighbours @ np.where(np.reshape(known, (-1, 1)), places, 0.0))
        places[reached] = sums[reached] / near[reached, None]
        known |= reached
    return places, True


def link_lines(network: Network, places: FloatArray) -> list[FloatArray]:
    """The points along each link, from its tail to its head, among these `node_places`.

    A link is straight if it has no geometry, or one that does not run between its two nodes.
    """
    lines = list(places[np.c_[network.tail, network.head]])
    if not (network.geometry and network.coordinates):
        return lines
    projection = _projection(_coordinates(network))
    allowed = _STRAY * np.ptp(places, axis=0).max()
    for link, given in network.geometry.items():
        position = network.link_index[link]
        ends = lines[position]
        # Files often give both directions of a road the same points.
        either_way = given * projection, given[::-1] * projection
        misses = [np.abs(line[[0, -1]] - ends).max() for line in either_way]
        if min(misses) <= allowed:
            lines[position] = either_way[np.argmin(misses)]
    return lines


def _coordinates(network: Network) -> FloatArray:
    nowhere = (np.nan, np.nan)
    return np.array([network.coordinates.get(node, nowhere) for node in network.nodes], float)


def _projection(places: FloatArray) -> FloatArray:
    """The factors on x and y that give both one unit: a degree of longitude is the shorter."""
    known = places[np.isfinite(places).all(axis=1)]
    if known.size and _in_degrees(known):
        return np.array([np.cos(np.radians(known[:, 1].mean())), 1.0])
    return np.ones(2)


def _in_degrees(places: FloatArray) -> bool:
    """A region in longitude and latitude is small beside its distance from the equator."""
    in_range = (np.abs(places) <= (180, 85)).all()
    return bool(in_range and np.ptp(places[:, 1]) < np.abs(places[:, 1]).min() / 4)


def _graph(network: Network, weight: FloatArray) -> csr_array:
    size = len(network.nodes)
    graph = csr_array((weight, (network.tail, network.head)), shape=(size, size))
    return graph.maximum(graph.T)


def _schematic(network: Network) -> FloatArray:
    """Pivot multidimensional scaling (Brandes and Pich, 2006), refined if the network is small."""
    size = len(network.nodes)
    small = size <= _REFINED_NODES
    length = network.length if network.length.any() else network.delay.free_flow_time
    usual = np.median(length[length > 0]) if length.any() else 1.0
    weight = np.ones(length.size) if small else np.clip(length / usual, *_LENGTHS)
    pivots = np.arange(size) if small else np.random.default_rng(0).permutation(size)[:_PIVOTS]
    distance = csgraph.dijkstra(_graph(network, weight), indices=pivots).T
    apart = np.isinf(distance)
    distance[apart] = distance[~apart].max() + 1
    centred = distance**2 - (distance**2).mean(axis=0)
    axes, scales, _ = np.linalg.svd(centred - centred.mean(axis=1)[:, None], full_matrices=False)
    places: FloatArray = axes[:, :2] * np.sqrt(scales[:2])
    if small:
        # Nodes with the same neighbours start at the same place, and must be shaken apart.
        start = places + np.random.default_rng(0).normal(0, _SHAKE * np.ptp(places), places.shape)
        wanted = {node: dict(enumerate(row)) for node, row in enumerate(distance)}
        refined = nx.kamada_kawai_layout(nx.empty_graph(size), wanted, dict(enumerate(start)))
        places = np.array([refined[node] for node in range(size)])
    return places
