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
    origins, links = problem.origins.size, len(problem.network.links)
    if origins * links > LARGEST_FULL_MODEL:
        raise TooLargeError(
            f"A full Pyomo model of {problem.name} has {origins:,} origins × {links:,} links = "
            f"{origins * links:,} entries, above the limit of {LARGEST_FULL_MODEL:,}. {alternative}"
        )


def origin_links(problem: Problem) -> list[tuple[str, str]]:
    """Each origin with each link that its trips can reach and may take."""
    network = problem.network
    return [
        (network.nodes[origin], network.links[at])
        for origin, reached in reached_nodes(network, problem.origins)
        for at in np.flatnonzero(network.open_links(origin) & reached[network.tail]).tolist()
    ]


def weighted_sum(matrix: csr_array, row: int, terms: Sequence[Any]) -> Any:
    """One row of a sparse matrix times a list of variables."""
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    pairs = zip(matrix.data[entries].tolist(), matrix.indices[entries].tolist(), strict=True)
    return sum(weight * terms[column] for weight, column in pairs)
