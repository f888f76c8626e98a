"""Choose the few links on which to descend.

Tolls work in concert, so dropping the smallest or the least lucrative ruins the rest. There are
three stages instead. Thinning puts a rising price on each booth during a descent, so that the
others take over its work before it closes. Pruning then tries closing each of the weakest. Last,
exchanges open the links whose derivative promises most, and prune again.
"""

import numpy as np

from toll_opt.design.dynamic.descent import Descent, Stepper, Trial, stages
from toll_opt.design.dynamic.schedules import opened_in
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.progress import Deadline

_OPENING_STEPS = 8
_THINNING_STEPS = 60
_THINNING_STRIDE = 1.3  # as a multiple of the usual one
_FIRST_PRICE = 0.25  # of a booth, as a share of the gain that each brings on average
_PRICE_CHANGE = 0.9, 1.25  # the least and the most in a step
_SPARE = 7  # booths that thinning leaves for pruning to close
_KEPT = 0.8  # the share of the booths that a round of pruning keeps
_FEWEST_PROBES = 8  # in such a round
_PROBE_LOADINGS = 20
_MENDING_STEPS = 5  # after such a round
_NEWCOMERS = 2  # in an exchange, or this share of the booths allowed if that is more:
_NEWCOMERS_SHARE = 0.1
_EXCHANGE_STEPS = 10
_PATIENCE = 3  # exchanges in a row that may fail

# Each stage's share of the time or work that is left when it begins.
_FOR_OPENING = 0.1
_FOR_THINNING = 0.5
_FOR_PRUNING = 0.6
_FOR_EXCHANGES = 0.6


def chosen_booths(descent: Descent, trial: Trial, deadline: Deadline) -> Trial:
    """The best trial found within the limit on booths, from one that may be beyond it."""
    schedules = descent.schedules
    affordable = schedules.cost <= schedules.booths
    is_ample = schedules.count(trial.opened) >= schedules.booths + _SPARE
    free = trial.opened if is_ample else affordable
    trial = descent.descended(trial, free, _OPENING_STEPS, deadline.portion(_FOR_OPENING))
    trial = _thinned(descent, trial, deadline.portion(_FOR_THINNING))
    trial = _pruned(descent, trial, deadline.portion(_FOR_PRUNING))
    best = min(descent.best or trial, trial, key=_loss)
    best = _exchanged(descent, best, deadline.portion(_FOR_EXCHANGES))
    return descent.refined(best, best.opened, deadline)


def _loss(trial: Trial) -> float:
    return trial.loss


def _thinned(descent: Descent, trial: Trial, deadline: Deadline) -> Trial:
    """Descend on the loss + price × Σ ln(stride + mean toll), over the groups.

    The price is steered so that the count of booths falls by a steady share in each step.
    """
    schedules = descent.schedules
    first = schedules.count(trial.opened)
    goal = schedules.booths + _SPARE
    if first <= goal:
        return trial
    price = _FIRST_PRICE * abs(descent.untolled - trial.loss) / first
    stride = _THINNING_STRIDE * descent.stride
    stepper = Stepper(schedules)
    for done in stages(_THINNING_STEPS, deadline):
        count = schedules.count(trial.opened)
        if count <= goal:
            break
        price *= np.clip(count / (first * (goal / first) ** done), *_PRICE_CHANGE)
        table = trial.table
        size = np.abs(table).sum(axis=1) + stride * table.shape[1]
        penalty = (price * schedules.cost / size)[:, None] * np.where(table < 0, -1.0, 1.0)
        moved = stepper.moved(table, descent.slope(trial) + penalty, stride)
        moved[~trial.opened] = 0.0
        moved = schedules.allowed(np.where(moved * table < 0, 0.0, moved))  # a toll stops at zero
        trial = descent.step(moved, trial.point, deadline)
    return trial


def _pruned(descent: Descent, trial: Trial, deadline: Deadline) -> Trial:
    """Close the booths that are missed least, a few at a time, until the rest are allowed.

    Once the deadline has passed, those that raise least are closed without trying.
    """
    schedules = descent.schedules
    while not schedules.fits(trial.table):
        count = schedules.count(trial.opened)
        allowed = schedules.booths if deadline.passed else max(_KEPT * count, schedules.booths)
        weakest = [int(k) for k in np.argsort(_takings(descent, trial)) if trial.opened[k]]
        missed = dict.fromkeys(weakest, np.inf)
        for group in weakest[: max(2 * int(count - allowed), _FEWEST_PROBES)]:
            if not deadline.passed:
                without = _closed(trial.table, group)
                loss = descent.jump(without, trial.point, deadline, _PROBE_LOADINGS).loss
                missed[group] = (loss - trial.loss) / schedules.cost[group]
        table = trial.table
        for group in sorted(weakest, key=missed.__getitem__):
            if schedules.count(opened_in(table)) > allowed:
                table = _closed(table, group)
        trial = descent.jump(table, trial.point, deadline)
        trial = descent.descended(trial, trial.opened, _MENDING_STEPS, deadline)
    return trial


def _closed(table: FloatArray, group: int) -> FloatArray:
    table = table.copy()
    table[group] = 0.0
    return table


def _takings(descent: Descent, trial: Trial) -> FloatArray:
    """By group: the money that changes hands at each of its booths."""
    schedules = descent.schedules
    problem = schedules.problem
    loading = trial.point.loading
    entering = np.zeros((len(problem.network.links), problem.steps))
    entering[:, : loading.steps] = loading.inflow[:, : len(entering)].T
    takings = (schedules.in_table(entering) * np.abs(trial.table)).sum(axis=1)
    return np.asarray(takings / np.maximum(schedules.cost, np.finfo(float).tiny))


def _exchanged(descent: Descent, best: Trial, deadline: Deadline) -> Trial:
    """Open some booths that have not been tried, descend, prune, and keep whatever gains."""
    tried = best.opened
    failures = 0
    while failures < _PATIENCE and not deadline.passed:
        newcomers = _promising(descent, best, ~tried)
        if not newcomers.any():
            break
        tried = tried | newcomers
        trial = descent.descended(best, best.opened | newcomers, _EXCHANGE_STEPS, deadline)
        trial = _pruned(descent, trial, deadline)
        failures = 0 if trial.loss < best.loss else failures + 1
        best = min(best, trial, key=_loss)
    return best


def _promising(descent: Descent, trial: Trial, candidates: BoolArray) -> BoolArray:
    schedules = descent.schedules
    slope = descent.slope(trial)
    can_move = np.where(slope < 0, schedules.upper > 0, schedules.lower < 0)
    candidates = candidates & (schedules.cost <= schedules.booths)
    promise = (np.abs(slope) * can_move).sum(axis=1) * candidates
    unused = schedules.booths - schedules.count(trial.opened)
    wanted = int(max(_NEWCOMERS, _NEWCOMERS_SHARE * schedules.booths) + unused)
    chosen = np.zeros(promise.size, bool)
    chosen[np.argsort(-promise)[:wanted]] = True
    return np.asarray(chosen & (promise > 0))
