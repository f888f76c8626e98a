"""A bound on the booths from cores: sets of links that can't all stay free.

Every core needs a booth, so the cheapest way to give each one is a bound. These are combinatorial
Benders cuts (Codato and Fischetti, 2006). They need no big-M, and tighten the MILP's relaxation.
"""

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.progress import Deadline
from toll_opt.solvers.first_best.booths.sparsity import Sparsity

_MOSTLY_FREE = 0.5  # a link with a smaller share of a booth
_JITTER = 1e-3  # of a booth, to decide among links with equal shares


def add_cores(sparsity: Sparsity, share: FloatArray, deadline: Deadline) -> int:
    """Find cores that these shares of booths, by link, leave short. Gives how many are new."""
    known = len(sparsity.cores)
    free = share < _MOSTLY_FREE
    while (core := sparsity.core_within(free, deadline)) is not None and core.any():
        # Dropping the links with the largest shares leaves the core that is furthest short.
        jitter = _JITTER * sparsity.random.random(share.size)
        core = sparsity.add_core(core, share + jitter, deadline)
        if known == 0:  # cores with no link in common each add a whole booth to the bound
            free[core] = False
        else:  # a booth on one of its links makes way for a core that overlaps it
            free[np.argmax(core * jitter)] = False
    return len(sparsity.cores) - known
