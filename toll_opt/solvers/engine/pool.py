"""The cycles of one search, arranged for the kernels that balance them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from toll_opt.network import Problem
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.warm_start import Cycles
from toll_opt.solvers.engine.forest import grouped
from toll_opt.solvers.engine.shift_kernels import Pool, Rivals

_SAME_CONSTANT = 1e-14  # of the largest: sums of the same costs differ by round-off


class Pools(NamedTuple):
    """The cycles, and those among them on which layers can trade routes."""

    cycles: Pool
    rivals: Rivals


def make_pools(cycles: Cycles, problem: Problem, side_rows: csr_array | None) -> Pools:
    """`side_rows` has each side constraint's weights on the links and OD pairs, if any."""
    rivals = _rivals(np.zeros(0, np.int64), np.zeros(0))
    if len(problem.layers) > 1:
        cycles, rivals = _across_layers(cycles)
    return Pools(_pool(cycles, side_rows), rivals)


def _pool(cycles: Cycles, side_rows: csr_array | None) -> Pool:
    start = cycles.start
    element = cycles.element
    weight = cycles.sign
    if side_rows is not None:  # a constraint is one more element, on each cycle that changes it
        matrix = cycles.matrix(side_rows.shape[1])
        wide = csr_array(hstack([matrix, matrix @ side_rows.T], format="csr"))
        start = wide.indptr.astype(np.int32)
        element = wide.indices.astype(np.int32)
        weight = wide.data
    return Pool(
        start,
        element,
        weight,
        cycles.constant,
        cycles.owner_start,
        cycles.owner,
        movable=np.zeros(start.size - 1, np.int32),
        moved=np.zeros(start.size - 1),
    )


def _across_layers(cycles: Cycles) -> tuple[Cycles, Rivals]:
    """Merge the cycles that layers pay the same for, and group the rest that share their links."""
    links = np.abs(cycles.key)
    way = np.sign(cycles.key).astype(float)
    constant = way * cycles.constant
    order = np.lexsort((constant, links))
    tolerance = _SAME_CONSTANT * np.abs(constant).max(initial=0.0)
    starts_group = np.diff(links[order], prepend=-1) != 0
    is_kept = starts_group | (np.diff(constant[order], prepend=0.0) > tolerance)
    kept = order[is_kept]

    merged_into = np.empty(order.size, np.int64)
    merged_into[order] = np.cumsum(is_kept) - 1
    owner_start, members = grouped(np.repeat(merged_into, np.diff(cycles.owner_start)), kept.size)
    matrix = cycles.matrix(int(cycles.element.max(initial=0)) + 1)[kept]
    merged = Cycles(
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        owner_start,
        cycles.owner[members],
        cycles.layer[kept],
        cycles.constant[kept],
        cycles.key[kept],
    )
    return merged, _rivals(np.cumsum(starts_group[is_kept]) - 1, way[kept])


def _rivals(group: IntArray, way: FloatArray) -> Rivals:
    """`group` numbers the cycles that share their links, which stand side by side."""
    size = np.bincount(group)
    cycle = np.flatnonzero(size[group] > 1)
    start = np.r_[0, np.cumsum(size[size > 1])]
    return Rivals(start.astype(np.int32), cycle.astype(np.int32), way[cycle])
