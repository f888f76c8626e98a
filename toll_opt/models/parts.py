"""Small pieces that several blocks share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from toll_opt.errors import TooLargeError
from toll_opt.network import Problem
from toll_opt.network.paths import reached_nodes

# Origins × links. Beyond this, building the model alone takes minutes and gigabytes.
LARGEST_FULL_MODEL = 250_000


def new_block() -> Any:
    """An empty block that can be filled first, and attached to any model afterwards."""
    return pyo.Block(concrete=True)


def require_small(problem: Problem, alternative: str) -> None:
    """Refuse to build a model with an entry for each origin and link of a large network."""
    origins = problem.origins.size
    links = len(problem.network.links)
    if origins * links > LARGEST_FULL_MODEL:
        raise TooLargeError(
            f"A full Pyomo model of {problem.name} has {origins:,} origins × {links:,} links = "
            f"{origins * links:,} entries, above the limit of {LARGEST_FULL_MODEL:,}. {alternative}"
        )


def layer_keys(problem: Problem) -> list[tuple[str, ...]]:
    """What an index starts with, for each layer: its name, or nothing if there are no classes."""
    return [(name,) if problem.classes else () for name in problem.layers.names]


def origin_keys(problem: Problem) -> list[tuple[str, ...]]:
    """The index of each of `problem.origins`: (origin), or with classes (layer, origin)."""
    keys = layer_keys(problem)
    rows = zip(problem.origin_layer.tolist(), problem.origins.tolist(), strict=True)
    return [(*keys[layer], problem.network.nodes[origin]) for layer, origin in rows]


def pair_keys(problem: Problem) -> list[tuple[str, ...]]:
    """The index of each OD pair: (origin, destination), after the layer if there are classes."""
    layers = zip(layer_keys(problem), problem.layers.demands, strict=True)
    return [(*key, *pair) for key, demand in layers for pair in demand.pairs]


def origin_links(problem: Problem) -> list[tuple[str, ...]]:
    """Each of `origin_keys` with each link that its trips can reach and may take."""
    network = problem.network
    usable = []
    for layer, key in enumerate(layer_keys(problem)):
        allowed = ~problem.layers.banned[layer]
        origins = problem.origins[problem.origin_layer == layer]
        for origin, reached in reached_nodes(network, origins, allowed):
            links = np.flatnonzero(allowed & network.open_links(origin) & reached[network.tail])
            usable += [(*key, network.nodes[origin], network.links[at]) for at in links.tolist()]
    return usable


def weighted_sum(matrix: csr_array, row: int, terms: Sequence[Any]) -> Any:
    """One row of a sparse matrix times a list of variables."""
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    pairs = zip(matrix.data[entries].tolist(), matrix.indices[entries].tolist(), strict=True)
    return sum(weight * terms[column] for weight, column in pairs)
