"""The last tie: among booths that cost no more, the tolls with the smallest largest charge."""

from contextlib import suppress

import numpy as np

from toll_opt.errors import InfeasibleError, TimeLimitError
from toll_opt.network.arrays import BoolArray
from toll_opt.solvers.first_best.booths.milp import COST_ROUND_OFF, BoothMilp
from toll_opt.solvers.first_best.booths.sparsity import Sparsity
from toll_opt.solvers.first_best.budget import Budget

_GAP = 1e-5  # a bound this near the largest charge, as a share of it, is a proof
_KEPT_FOR_CHECKS = 0.1  # of the budget, to try the MILP's booths on the whole toll set
_WAIT = 0.1  # seconds for a report, between looks at the clock


def flatten(sparsity: Sparsity, budget: Budget, other_booths: bool) -> bool:
    """Lower the best point's largest charge. True if it is then optimal.

    Only with `other_booths` does a MILP look beyond the point's own booths.
    """
    program = sparsity.program
    with suppress(TimeLimitError):
        _flatten_on(program.booths(sparsity.best), sparsity, budget)
        while other_booths and not budget.passed:
            rows_before = program.highs.getNumRow() + len(sparsity.cores)
            bound, candidates = _branch(sparsity, budget.all_but(_KEPT_FOR_CHECKS))
            for booths in reversed(candidates):
                _flatten_on(booths, sparsity, budget)
            if bound >= sparsity.largest(sparsity.best) * (1 - _GAP):
                return True
            if program.highs.getNumRow() + len(sparsity.cores) == rows_before:
                break  # the next MILP would be the same one
    return False


def _branch(sparsity: Sparsity, budget: Budget) -> tuple[float, list[BoolArray]]:
    """The MILP's bound on the largest charge, and the booths that it found, the best last."""
    milp = BoothMilp(sparsity, sparsity.largest(sparsity.best), sparsity.program.largest_charge())
    bound = 0.0
    candidates = []
    milp.start(budget)
    try:
        while not budget.passed:
            if (report := milp.next_report(_WAIT)) is None:
                continue
            budget.spend(report.work)
            bound = report.bound
            if report.booths is not None:
                candidates.append(report.booths)
            if report.is_last:
                break
    finally:
        milp.stop()
    return bound, candidates


def _flatten_on(booths: BoolArray, sparsity: Sparsity, budget: Budget) -> None:
    """Take the flattest tolls on these booths, if they beat the best."""
    program = sparsity.program
    cost = program.largest_charge()
    reach = np.full(program.columns, np.inf)
    reach[: program.charges] = np.resize(np.where(booths, np.inf, 0.0), program.charges)
    try:
        with program.within(-reach, reach):
            point = program.minimise(cost, budget)
    except InfeasibleError:
        core = ~booths & sparsity.possible
        sparsity.cores[core.tobytes()] = core
        return
    sparsity.offer(point)
    is_flatter = sparsity.largest(point) < sparsity.largest(sparsity.best)
    if is_flatter and sparsity.cost_of(point) <= sparsity.count + COST_ROUND_OFF:
        sparsity.best = point
