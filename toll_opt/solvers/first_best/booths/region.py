"""Few booths on a region, where the simplex method is too slow for `search`.

The tolls come from the same reweighted minimisation, by the first-order method of `approach`. The
bound comes from the rows that zero tolls break: each of those needs a booth on one of its links.
"""

import math
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
from scipy import sparse

from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.backends.rows import Rows
from toll_opt.solvers.first_best.approach import Approach
from toll_opt.solvers.first_best.booths.milp import cheapest_cover
from toll_opt.solvers.first_best.booths.sparsity import Sparsity
from toll_opt.solvers.first_best.budget import Budget
from toll_opt.solvers.first_best.toll_program import ZERO, TollProgram

# The charges that count as nearly no booth in each round, in hundredths of a trip's cost.
_SMALL_CHARGES = (3.0, 1.0, 0.3, 0.1)
_FIRST_RUNS = 8  # of the first-order method, before any tolls are repaired
_RUNS = 5  # in each round
_PATIENCE = 3  # rounds without fewer booths


class Thinned(NamedTuple):
    """The point with the cheapest booths, if any was found, and a bound on their cost."""

    point: FloatArray | None
    bound: float


def thin_out(program: TollProgram, booth_cost: FloatArray, seed: int, budget: Budget) -> Thinned:
    """Move the tolls onto fewer links, until the budget is spent or that stops helping."""
    bound = cheapest_cover(row_cores(program, program.rows), booth_cost)[0]
    sparsity = Sparsity(program, booth_cost, program.marginal, seed)
    sparsity.count = math.inf  # marginal-cost tolls may break the limits
    approach = Approach(program, budget)
    approach.head_for(
        sparsity.cost(sparsity.weights(approach.point, _SMALL_CHARGES[0])), _FIRST_RUNS
    )
    idle = 0
    for small in chain(_SMALL_CHARGES, repeat(_SMALL_CHARGES[-1])):
        if budget.passed or idle == _PATIENCE:
            break
        approach.head_for(sparsity.cost(sparsity.weights(approach.point, small)), _RUNS)
        is_free = ~program.booths(approach.point)
        count_before = sparsity.count
        if (
            point := approach.repaired(approach.point, sparsity.cost(is_free.astype(float)))
        ) is not None:
            sparsity.offer(point)
        idle = 0 if sparsity.count < count_before else idle + 1
    return Thinned(sparsity.best if math.isfinite(sparsity.count) else None, bound)


def row_cores(program: TollProgram, rows: Rows) -> sparse.csr_array:
    """For each row in the charges alone that zero breaks, the links whose charge could mend it."""
    must_rise = rows.lower > ZERO
    must_fall = rows.upper < -ZERO
    only_charges = abs(rows.matrix[:, program.charges :]).sum(axis=1) == 0
    way = 1.0 * must_rise - must_fall
    chosen = np.flatnonzero(only_charges & (way != 0))
    entries = (sparse.diags_array(way[chosen]) @ rows.matrix[chosen]).tocoo()
    reach = np.where(entries.data > 0, program.upper[entries.col], -program.lower[entries.col])
    members = entries.row[reach > 0], entries.col[reach > 0] % program.links
    cores = sparse.csr_array((np.ones(members[0].size), members), (chosen.size, program.links))
    return sparse.csr_array(cores > 0, dtype=float)
