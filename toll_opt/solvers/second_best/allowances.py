"""Tolls as the prices of limits on flow, which allow each site a little more than at the optimum.

With no allowance, the prices are first-best tolls. With one, they minimise a convex measure of
how far the optimum is from being an equilibrium, plus Σ allowance × toll: that program is the
dual of the limited equilibrium. So allowances in proportion to flow make revenue small. Those that
shrink as a site's last toll grows make the tolls few, as in reweighted ℓ₁ minimisation. One factor
on all allowances is adjusted from round to round, until the loss is just what is allowed.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from toll_opt.network import Assignment, SideConstraint
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.second_best.landscape import Landscape, equilibrium_work, gaps_for
from toll_opt.solvers.second_best.ledger import Ledger
from toll_opt.solvers.second_best.point import Point

_ROUNDS = {"revenue": 6, "booths": 14}
_FIRST_FACTOR = {"revenue": 0.4, "booths": 6.0}  # times the share of the gain that may be lost
_EMPTY_ROAD = 0.05  # of the mean flow, on which even an empty road's allowance is reckoned
_SMALL_TOLL = 0.3  # of the median toll: at this size, a site's allowance is halved
_AIM = 0.97  # of the allowed loss
_ELASTICITY = 0.7  # of the factor, in the loss that it should bring
_MOST_CHANGE = 3.0  # of the factor in one round
_LOOSER = 100.0  # than a search's gap: the prices are judged by an equilibrium of their own
_GAP_RANGE = (1e-7, 1e-4)
_WORK = 8.0  # of a limited equilibrium, in those of a search
_FOR_A_ROUND = 0.4  # of the seconds that are left


def suits_allowances(landscape: Landscape) -> bool:
    """A limit has one price in time, which is one toll only where all travellers are alike."""
    cases = landscape.cases.members
    return all(len(case.problem.layers) == 1 for case in cases) and not landscape.pricing.by_class


def price_allowances(ledger: Ledger, optima: Sequence[Assignment]) -> Point:
    """Offer the ledger the prices of each round, until its landscape's deadline. Gives the last."""
    landscape = ledger.landscape
    flows = np.array([optimum.flow @ landscape.bounds.matrix for optimum in optima])
    factor = _FIRST_FACTOR[ledger.goal] * ledger.share_allowed
    parameters = landscape.marginal(optima).reshape(flows.shape)
    small = _SMALL_TOLL * float(np.median(parameters[parameters > 0])) if parameters.any() else 1.0
    limited = list(optima)
    point = ledger.best
    for _ in range(_ROUNDS[ledger.goal]):
        if landscape.deadline.passed:
            break
        if ledger.goal == "revenue":
            allowance = flows + _EMPTY_ROAD * flows.mean()
        else:
            largest = parameters.max(axis=0)  # over the periods, which share the booth
            allowance = flows.mean() * ledger.booth_cost * small / (largest + small)
        limits = flows + factor * allowance
        parameters = parameters.copy()
        for period, start in enumerate(limited):
            limited[period], parameters[period] = _priced(
                landscape, period, limits[period], start, parameters[period]
            )
        point = ledger.try_near(parameters.ravel(), limited)
        used = ledger.loss(point) / ledger.allowed
        if ledger.goal == "revenue" and _AIM <= used <= 1:
            break
        change = (_AIM / max(used, _MOST_CHANGE**-2)) ** _ELASTICITY
        factor *= float(np.clip(change, 1 / _MOST_CHANGE, _MOST_CHANGE))
    return point


def _priced(
    landscape: Landscape, period: int, limits: FloatArray, start: Assignment, guess: FloatArray
) -> tuple[Assignment, FloatArray]:
    """One period's equilibrium within a limit on each site, and their prices as parameters."""
    problem = landscape.cases.members[period].problem
    links = np.array(problem.network.links)
    on_sites = landscape.bounds.matrix.T.tocsr()
    rows = []
    for site, limit in enumerate(limits.tolist()):
        own = slice(on_sites.indptr[site], on_sites.indptr[site + 1])
        sizes = zip(links[on_sites.indices[own]].tolist(), on_sites.data[own].tolist(), strict=True)
        rows.append(SideConstraint(f"\0allowance {site}", limit, dict(sizes)))
    limited = problem.replace(constraints=[*rows, *problem.constraints])
    money = problem.layers.money_per_time
    others = start.multipliers[start.multipliers.size - len(problem.side_rows.names) :]
    start = replace(start, problem=limited, multipliers=np.concatenate([guess / money, others]))
    seconds = _FOR_A_ROUND * landscape.deadline.left / landscape.cases.periods
    landscape.deadline.spend(_WORK * equilibrium_work(problem))
    found = assign(
        limited,
        gap=float(np.clip(_LOOSER * gaps_for(problem).search, *_GAP_RANGE)),
        time_limit=seconds if 0 < seconds < np.inf else None,
        warm_start=start,
    )
    return found, money * found.multipliers[: len(rows)]
