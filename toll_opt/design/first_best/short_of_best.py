"""Tolls short of first-best: those that keep a share of the gain, or the best where none is first.

They are found by second-best methods, and judged by an equilibrium solved afresh under them.
"""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import cast

import numpy as np

from toll_opt import progress
from toll_opt.design.first_best.finding import find
from toll_opt.design.first_best.model import Part
from toll_opt.design.first_best.options import DesignOptions
from toll_opt.design.first_best.result import SECOND_BEST, TollDesign, share_kept
from toll_opt.design.first_best.schemes import Scheme
from toll_opt.design.first_best.verification import Verification, is_region
from toll_opt.errors import InfeasibleError, InputError, SolveError, listing
from toll_opt.models.payers import Payers
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray, read_only
from toll_opt.network.gap import relative_gap
from toll_opt.network.limits import TollRules
from toll_opt.network.pricing import Pricing
from toll_opt.solvers.first_best.budget import WORK_PER_SECOND, Budget
from toll_opt.solvers.second_best.allowances import suits_allowances
from toll_opt.solvers.second_best.cases import Case, Cases
from toll_opt.solvers.second_best.keep import keep_share, most_gain
from toll_opt.solvers.second_best.landscape import Landscape, equilibrium_work, gaps_for
from toll_opt.solvers.second_best.ledger import Goal, Ledger

BEST_THERE_IS = Scheme(SECOND_BEST, None)

# The default limit is in work, so that a run repeats. The clock is only a backstop.
_DEFAULT_WORK = 30 * WORK_PER_SECOND
_LEAST_SOLVES = 60  # of every period, which a large network gets however long they take
_BACKSTOP = 3.0  # times the seconds that the work should take
_FOR_FIRST_BEST = 0.2  # of the limits, for the scheme's own first-best tolls to start from
_FOR_A_REGIONS_FIRST_BEST = 0.6

_SEARCH_ERROR = 10.0  # times a search's gap and the total cost: how wrong its losses may be
_MOST_MARGIN = 0.03  # of the allowed loss, that is left unused for that
_NO_GAIN = 1e-9  # of the total cost
_LOOSEST_GAP = 1e-8  # of the equilibrium that is solved afresh
_GAP_TOLERANCE = 1e-7  # of that equilibrium, by SciPy's shortest paths
_FRESH_TRIES = 3

_CONSTRAINTS = (
    "Side constraints stay in force here, and price themselves. So these tolls are β alone, and "
    "their booths and revenue leave out the constraint costs."
)


def checked_share(keep: float | None) -> float | None:
    """The share to keep, or `None` for all of it."""
    if keep is not None and not (isinstance(keep, Real) and 0 < keep <= 1):
        raise InputError(f"keep must be a share above 0 and up to 1, such as 0.99, not {keep!r}.")
    return None if keep is None or keep == 1 else float(keep)


def can_keep(scheme: Scheme) -> bool:
    """Whether it seeks the fewest booths or the least revenue, without subsidies."""
    return scheme.objective in ("booths", "revenue") and not (
        scheme.subsidies or scheme.zero_revenue
    )


def keep_remarks(schemes: Sequence[Scheme]) -> tuple[str, ...]:
    """A note on the schemes that `keep` leaves as they are. It must apply to at least one."""
    others = listing(scheme.name for scheme in schemes if not can_keep(scheme))
    if not any(map(can_keep, schemes)):
        raise InputError(f"keep is for minsys and mintb, not for {others}. Add one, or drop keep.")
    if not others:
        return ()
    return (f"keep is for minsys and mintb, so it leaves these as they are: {others}.",)


def why_no_first_best(parts: Sequence[Part]) -> str | None:
    """Why the classes have no first-best tolls in some period, whatever the planner's limits."""
    try:
        for part in parts:
            for payers in part.payers:
                payers.require_first_best()
    except InfeasibleError as error:
        return str(error)
    return None


def design_to_keep(
    parts: Sequence[Part],
    scheme: Scheme,
    keep: float,
    options: DesignOptions,
    hints: Sequence[Sequence[TollDesign]] = (),
) -> list[TollDesign]:
    """For each part, the scheme's cheapest tolls found that keep this share of the whole gain.

    Raises:
        InfeasibleError: if none were found that do.
    """
    search = _Search(parts, scheme, options)
    starts = [search.marginal(), *map(_paid, hints)]
    landscape = search.landscape(starts)
    if not (is_region(landscape.problem) and suits_allowances(landscape)):
        starts += search.first_best(_FOR_FIRST_BEST)
    elif scheme.objective == "revenue":  # nothing else comes as low in the time
        starts += search.first_best(_FOR_A_REGIONS_FIRST_BEST)
    landscape = search.landscape(starts)
    allowed = max((1 - keep) * landscape.cases.mean_gain, _NO_GAIN * landscape.scale)
    error = _SEARCH_ERROR * gaps_for(landscape.problem).search * landscape.scale
    aim = allowed - min(error, _MOST_MARGIN * allowed)
    ledger = Ledger(landscape, cast(Goal, scheme.objective), aim)
    keep_share(ledger, search.optima, [_fitted(landscape, each) for each in starts], options.seed)
    search.stop()
    if not ledger.entries:
        share = 1 - ledger.loss(ledger.best) / landscape.cases.mean_gain
        mend = "Keep less, or loosen the limits on tolls"
        raise InfeasibleError(
            f"No tolls were found for {scheme.name} that keep {keep:g} of the gain. The best kept "
            f"{share:.4g}. {'Allow more time' if search.budget.passed else mend}."
        )
    return search.designs(_surviving(search, ledger, keep, allowed), keep)


def design_best_there_is(parts: Sequence[Part], options: DesignOptions) -> list[TollDesign]:
    """For each part, the tolls of most net benefit found on all the tollable links."""
    search = _Search(parts, BEST_THERE_IS, options)
    start = search.marginal()
    landscape = search.landscape([start])
    ledger = Ledger(landscape, "revenue", _NO_GAIN * landscape.scale)
    most_gain(ledger, search.optima, [_fitted(landscape, start)], options.seed)
    search.stop()
    if not ledger.best.feasible:
        raise InfeasibleError("No tolls were found within the limits on revenue. Widen them.")
    return search.designs(search.afresh(landscape, ledger.best.parameters), None)


def _surviving(search: "_Search", ledger: Ledger, keep: float, allowed: float) -> list[Assignment]:
    """The equilibria under the cheapest tolls that still keep the share from a cold start.

    If some lose more there than they did in the search, the next must have that much to spare.
    """
    entries = sorted(ledger.entries, key=lambda entry: entry.cost)
    for tried in range(1, _FRESH_TRIES + 1):
        fresh = search.afresh(ledger.landscape, entries[0].parameters)
        if search.share(fresh) >= keep or len(entries) == 1:
            break
        error = (1 - search.share(fresh)) * ledger.landscape.cases.mean_gain - entries[0].loss
        safer = [entry for entry in entries[1:] if entry.loss + error <= allowed]
        entries = safer if safer and tried < _FRESH_TRIES - 1 else entries[-1:]
    return fresh


def _paid(designs: Sequence[TollDesign]) -> FloatArray:
    """By period, by class or in one row, and by link."""
    return np.array([list(design.columns("toll").values()) for design in designs])


def _fitted(landscape: Landscape, tolls: FloatArray) -> FloatArray:
    """The parameters nearest to tolls by period, class and link."""
    periods, classes, _ = tolls.shape
    by_class = [
        landscape.nearest(tolls[:, own]).reshape(periods, classes, -1)[:, own]
        for own in range(classes)
    ]
    return np.clip(np.stack(by_class, axis=1).ravel(), landscape.lower, landscape.upper)


class _Search:
    """What both searches need. Tolls go by period, by class or in one row, and by link."""

    def __init__(self, parts: Sequence[Part], scheme: Scheme, options: DesignOptions) -> None:
        self._started = time.perf_counter()
        self._seconds = 0.0
        self._parts = parts
        self._scheme = scheme
        self._options = options
        self.optima = [part.optimum for part in parts]
        self._untolled = tuple(cast(Assignment, part.untolled) for part in parts)
        self._problem = problem = self.optima[0].problem
        problem.limits.refuse("compare", "booths", "step", "min_toll", "revenue_weight")
        self.budget = Budget(options.time_limit, options.work_limit)
        if not options.has_limit:
            work = max(_DEFAULT_WORK, _LEAST_SOLVES * len(parts) * equilibrium_work(problem))
            self.budget = Budget(_BACKSTOP * work / WORK_PER_SECOND, work)

    def stop(self) -> None:
        """Note the time that the search took."""
        self._seconds = time.perf_counter() - self._started

    def marginal(self) -> FloatArray:
        """Marginal-cost tolls, without the side constraints' part."""
        return self._tolls(
            [[Payers(each, name).marginal for name in self._payers()] for each in self.optima]
        )

    def first_best(self, share: float) -> list[FloatArray]:
        """The scheme's first-best tolls, if any are found in this share of the limits."""
        work = share * self.budget.planned
        seconds = share * self.budget.left
        options = replace(
            self._options,
            time_limit=seconds if 0 < seconds < math.inf else None,
            work_limit=work,
            break_ties=False,
        )
        with suppress(SolveError):  # they need not exist, and are only a start
            found = find(self._parts, self._scheme, options, [])
            if self._scheme.objective == "booths":
                self.budget.spend(work)
            shape = len(self._parts), len(self._payers()), self.optima[0].flow.size
            return [self._tolls(found.point[: math.prod(shape)].reshape(shape))]
        return []

    def _payers(self) -> list[str | None]:
        problem = self._problem
        if not problem.limits.by_class:
            return [None]
        return [member.name for member in problem.classes if member.toll_factor]

    def _tolls(self, charges: Sequence[Sequence[FloatArray]] | FloatArray) -> FloatArray:
        """From charges by period and payers: the tolls β, with a row for any exempt class too."""
        constraint_cost = [
            [Payers(each, name).price * each.constraint_cost for name in self._payers()]
            for each in self.optima
        ]
        tolls: FloatArray = np.maximum(np.array(charges) - np.array(constraint_cost), 0.0)
        tolls[tolls < _NO_GAIN * self.optima[0].trip_value] = 0.0
        if not self._problem.limits.by_class:
            return tolls
        pays = [member.toll_factor > 0 for member in self._problem.classes]
        by_class = np.zeros((len(tolls), len(pays), tolls.shape[-1]))
        by_class[:, pays] = tolls
        return by_class

    def landscape(self, starts: Sequence[FloatArray]) -> Landscape:
        """All the tollable links, with a default upper bound that admits these tolls."""
        problem = self._problem
        pricing = Pricing.of(TollRules(), problem)
        # Running costs are shown beside a first-best design, and are no part of its gain.
        pricing = replace(pricing, cost_per_booth=0.0, cost_per_transaction=0.0)
        reach = max(float(tolls.max()) for tolls in starts)
        if reach > pricing.parameters(problem).upper.max():
            pricing = replace(pricing, upper=reach)
        cases = tuple(
            Case(optimum.problem, 0, period, part.weight, before.net_benefit, optimum.net_benefit)
            for period, (part, before, optimum) in enumerate(
                zip(self._parts, self._untolled, self.optima, strict=True)
            )
        )
        threads = self._options.threads
        return Landscape(
            problem, pricing, self.budget, threads, cases=Cases(cases), untolled=self._untolled
        )

    def afresh(self, landscape: Landscape, parameters: FloatArray) -> list[Assignment]:
        """Each period's equilibrium from a cold start."""
        progress.report(f"Verifying {self._scheme.name}")
        gap = min(gaps_for(self._problem).report, _LOOSEST_GAP)
        return [landscape.solve(case, parameters, gap) for case in landscape.cases.members]

    def share(self, equilibria: Sequence[Assignment]) -> float:
        """Of the gain over all periods."""
        weights = [part.weight for part in self._parts]
        return share_kept(equilibria, self._untolled, self.optima, weights)

    def designs(self, equilibria: Sequence[Assignment], keep: float | None) -> list[TollDesign]:
        """A design for each period. Their objective and their verdict are those of the whole."""
        gaps = [relative_gap(each) for each in equilibria]
        share = self.share(equilibria)
        faults = []
        if max(gaps) > _GAP_TOLERANCE:
            faults.append(f"Solved afresh, the equilibrium stopped at a gap of {max(gaps):.1e}.")
        if keep is not None and share < keep:
            faults.append(f"Solved afresh, these tolls keep only {share:.6g} of the gain.")
        notes = [
            "No tolls are first-best here. These are the best found, on all the tollable links."
            if keep is None
            else f"These tolls are not first-best, but are meant to keep {keep:g} of its gain."
        ]
        notes += [_CONSTRAINTS] * bool(self._problem.constraints)
        designs = []
        for part, fresh, gap in zip(self._parts, equilibria, gaps, strict=True):
            loss = (part.optimum.net_benefit - fresh.net_benefit) / (part.optimum.total_cost or 1.0)
            design = TollDesign(
                self._scheme,
                part.optimum,
                charge=fresh.tolls,
                multipliers=read_only(np.zeros(fresh.multipliers.size)),
                objective=self._objective(equilibria),
                bound=None,
                status=SECOND_BEST,
                big_m=None,
                ties_proven=False,
                seconds=self._seconds,
                verification=Verification(
                    not faults, gap, loss, loss, fresh.relative_gap, tuple(faults)
                ),
                notes=tuple(notes),
                repeatable=self.budget.repeatable and self._options.time_limit is None,
                class_tolls=fresh.class_tolls,
                untolled=part.untolled,
                outcome=fresh,
            )
            designs.append(design)
        return designs

    def _objective(self, equilibria: Sequence[Assignment]) -> float | None:
        problem = self._problem
        if self._scheme.objective == "booths":
            tolled = np.any([each.layer_toll.any(axis=0) for each in equilibria], axis=0)
            return float(problem.limits.booth_cost(problem.network) @ tolled)
        if self._scheme.objective == "revenue":
            paid = zip(self._parts, equilibria, strict=True)
            return sum(part.weight * each.revenue for part, each in paid)
        return None
