"""Solve C·H·Cᵀ·y = b: the flows y round the cycles C that change their costs by b.

H holds the slopes of the costs. Many cycles are sums of others, so the matrix is singular, and a
small ridge picks the least y. A city has far fewer distinct route cycles than links, and they
overlap little, so a sparse factor is much cheaper than an equilibrium. Variable demand adds a long
cycle for every OD pair, and those are eliminated first.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, minres, splu

from toll_opt.network.arrays import FloatArray

Solver: TypeAlias = Callable[[FloatArray], FloatArray]

_RIDGE = 1e-10  # beside a diagonal of 1
_MOST_DENSE = 100  # cycles, up to which a dense factor is quicker than a sparse one
_MOST_PRODUCTS = 3e8  # to form the matrix; beyond this it would fill the memory
_MOST_LINKS = 6000  # for a dense factor with a row a link
_TOLERANCE = 1e-10  # of the iterative method, for one right side
_ITERATIONS = 2000
_ROUGH_ITERATIONS = 25  # for each of many right sides, which serve only to estimate curvature


def stiffness_solver(cycles: csr_array, slope: FloatArray, links: int) -> Solver:
    """A function that gives y for b, or for each column of b.

    The cycles have a column for each of `links` links and then for any OD pairs, and are scaled
    so that the matrix has a diagonal of 1.
    """
    if not cycles.shape[0]:
        return np.zeros_like
    root = csr_array((cycles.data * np.sqrt(slope)[cycles.indices], cycles.indices, cycles.indptr))
    root.resize(cycles.shape)
    if cycles.shape[0] <= _MOST_DENSE:
        return _dense((root @ root.T).toarray())
    crossings = np.bincount(cycles.indices, minlength=slope.size).astype(float)
    on_pairs = crossings[links:]
    if on_pairs.size and on_pairs.max() == 1 and np.count_nonzero(crossings[:links]) <= _MOST_LINKS:
        return _without_pairs(root, links)
    return _sparse(root) if crossings @ crossings <= _MOST_PRODUCTS else _iterative(root)


def _dense(matrix: FloatArray) -> Solver:
    factor = linalg.lu_factor(matrix + _RIDGE * np.eye(len(matrix)), check_finite=False)
    return lambda pushes: linalg.lu_solve(factor, pushes, check_finite=False)


def _sparse(root: csr_array) -> Solver:
    matrix = root @ root.T + _RIDGE * sparse.eye_array(root.shape[0])
    factor = splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
    )
    solve: Solver = factor.solve
    return solve


def _without_pairs(root: csr_array, links: int) -> Solver:
    """Eliminate the OD pairs' cycles, each of which has a slope D that no other cycle shares.

    With R and T the link parts of the route cycles and of the pairs', the links respond by
    u = G⁻¹·(Rᵀ·y_R + Tᵀ·D⁻¹·b_T), where G = I + Tᵀ·D⁻¹·T. Then R·u = b_R, and D·y_T = b_T − T·u.
    """
    own_slope = root[:, links:].power(2).sum(axis=1)
    is_pair = own_slope > 0
    on_links = root[:, np.unique(root.indices[root.indices < links])]
    routes = on_links[~is_pair]
    trips = on_links[is_pair]
    give = sparse.diags_array(1 / (own_slope[is_pair] + _RIDGE))
    network = _dense(np.eye(on_links.shape[1]) + (trips.T @ give @ trips).toarray())
    by_route = network(routes.T.toarray())
    among_routes = _dense(routes @ by_route) if routes.shape[0] else np.zeros_like

    def solve(pushes: FloatArray) -> FloatArray:
        moves = np.zeros_like(pushes)
        response = network(trips.T @ (give @ pushes[is_pair]))
        moves[~is_pair] = among_routes(pushes[~is_pair] - routes @ response)
        response += by_route @ moves[~is_pair]
        moves[is_pair] = give @ (pushes[is_pair] - trips @ response)
        return moves

    return solve


def _iterative(root: csr_array) -> Solver:
    """MINRES needs no matrix, and bears a right side that no y can meet."""
    size = root.shape[0]
    matrix = LinearOperator((size, size), lambda moves: root @ (moves @ root), dtype=float)

    def solve(pushes: FloatArray) -> FloatArray:
        if pushes.ndim == 1:
            return np.asarray(minres(matrix, pushes, rtol=_TOLERANCE, maxiter=_ITERATIONS)[0])
        rough = [minres(matrix, column, maxiter=_ROUGH_ITERATIONS)[0] for column in pushes.T]
        return np.array(rough).T.reshape(pushes.shape)

    return solve
