"""Choose the booths: what the frontier and a second-best design with few booths have in common."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from toll_opt.design.first_best import design_tolls
from toll_opt.design.first_best.comparison import system_optimum
from toll_opt.design.second_best.setting import Setting
from toll_opt.errors import InputError, SolveError
from toll_opt.network import Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.limits import TollLimits
from toll_opt.network.pricing import Pricing
from toll_opt.network.scalars import require_positive, require_time_limit
from toll_opt.solvers.first_best.budget import WORK_PER_SECOND, Budget
from toll_opt.solvers.second_best.landscape import equilibrium_work, size_of

# The default limit is in work, so that a run repeats. The clock is only a backstop.
_DEFAULT_WORK = 45 * WORK_PER_SECOND
_LEAST_SOLVES = 40  # of every case, which a large network gets however long they take
_BACKSTOP = 3.0  # times the seconds that the work should take

_LARGEST_FOR_MINTB = 500_000  # origins × links
_MINTB_SHARE = 0.06  # of the work
_MOST_MINTB_WORK = 10 * WORK_PER_SECOND
_OTHER_WORK = 0.5 * WORK_PER_SECOND  # for each further set of first-best tolls
_WORK_PER_OTHER = 10 * WORK_PER_SECOND  # of the whole, which earns one more
_MOST_OTHERS = 12
_BOOTH_COSTS = (1.0, 1.2)  # the range of the random costs that lead MINTB to other links

_EVERY_COUNT = 60  # beyond this many booths, the default counts grow by a fifth at a time
_COUNT_GROWTH = 1.2
_ROUND_COUNTS = (0, 1, 2, 5, 10, 20, 50, 100)  # on a network that is too large for MINTB

TOO_LARGE_FOR_MINTB = (
    "On a network of this size the frontier does not look for the fewest booths that are "
    "first-best. `toll-opt compare CASE --schemes mintb` does."
)


class Limits(NamedTuple):
    """The seconds and the work that the user allows."""

    seconds: float | None = None
    work: float | None = None

    def check(self) -> None:
        """Refuse a limit that is not positive."""
        require_time_limit(self.seconds)
        if self.work is not None:
            require_positive(work_limit=self.work)

    def budget(self, problem: Problem, cases: int) -> Budget:
        """For a search for booths, starting now. Without a limit it is the default one."""
        if self.seconds is not None or self.work is not None:
            return Budget(self.seconds, self.work)
        work = max(_DEFAULT_WORK, _LEAST_SOLVES * cases * equilibrium_work(problem))
        return Budget(_BACKSTOP * work / WORK_PER_SECOND, work)


class FirstBest(NamedTuple):
    """First-best tolls on few tollable links, those on the fewest first; maybe none."""

    tolls: list[FloatArray]
    repeatable: bool = True

    @property
    def booths(self) -> int | None:
        """The fewest."""
        return int(np.count_nonzero(self.tolls[0])) if self.tolls else None


def suits_mintb(problem: Problem) -> bool:
    """Whether first-best tolls on few links come soon enough to be a start."""
    return size_of(problem) <= _LARGEST_FOR_MINTB


def sparse_first_best(setting: Setting, pricing: Pricing, budget: Budget, seed: int) -> FirstBest:
    """MINTB's tolls, and as the budget allows those of quick searches under random booth costs.

    They are β alone, since side constraints stay in force here, and price themselves.
    """
    problem = setting.problem
    if setting.periods or not suits_mintb(problem):
        return FirstBest([])
    tollable = set(pricing.tollable)
    kept = ("lower", "upper", "shared", "min_revenue", "max_revenue", "per_distance", "lengths")
    limits = TollLimits(
        untollable=[link for link in problem.network.links if link not in tollable],
        **{name: getattr(problem.limits, name) for name in kept},
    )
    random = np.random.default_rng(seed)
    works = [min(_MINTB_SHARE * budget.planned, _MOST_MINTB_WORK)]
    works += [_OTHER_WORK] * int(min(budget.planned / _WORK_PER_OTHER, _MOST_OTHERS))
    found = []
    repeatable = True
    try:
        optimum = system_optimum(problem)
        for work in works:
            if budget.passed:
                break
            within = replace(optimum, problem=problem.replace(limits=limits))
            seconds = None if math.isinf(budget.left) else _BACKSTOP * work / WORK_PER_SECOND
            design = design_tolls(
                within, "mintb", work_limit=work, time_limit=seconds, break_ties=False, seed=seed
            )
            budget.spend(work)
            repeatable &= design.repeatable
            if design.verified:
                found.append(design.toll)
            drawn = random.uniform(*_BOOTH_COSTS, len(tollable)).tolist()
            limits = replace(limits, booth_costs=dict(zip(pricing.tollable, drawn, strict=True)))
    except (InputError, SolveError):  # such tolls need not exist, and are only a start
        pass
    return FirstBest(sorted(found, key=np.count_nonzero), repeatable)


def admitting(pricing: Pricing, problem: Problem, first_best: FirstBest) -> Pricing:
    """The rules, with the default upper bound raised if the first-best tolls exceed it."""
    if not first_best.booths or pricing.uses("upper", "per_distance", "lengths"):
        return pricing
    reach = float(first_best.tolls[0].max())
    is_within = reach <= pricing.parameters(problem).upper.max()
    return pricing if is_within else replace(pricing, upper=reach)


def default_counts(problem: Problem, pricing: Pricing, first_best: FirstBest) -> list[int]:
    """The numbers of booths worth a search, from none up to the first best's or the rules' most."""
    allowed = len(pricing.tollable) if pricing.booths is None else pricing.booths
    allowed = min(allowed, len(pricing.tollable))
    if not suits_mintb(problem):
        return sorted({min(count, allowed) for count in _ROUND_COUNTS})
    most = min(allowed, _EVERY_COUNT if first_best.booths is None else first_best.booths)
    if most <= _EVERY_COUNT:
        return list(range(most + 1))
    steps = np.geomspace(10, most, 2 + int(np.log(most / 10) / np.log(_COUNT_GROWTH)))
    return sorted({*range(10), *np.round(steps).astype(int).tolist()})
