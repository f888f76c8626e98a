"""Design several first-best schemes for one problem, or for its periods."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypedDict, Unpack, overload

from toll_opt import progress
from toll_opt.design.first_best.design import design_parts
from toll_opt.design.first_best.model import Part
from toll_opt.design.first_best.options import DesignOptions
from toll_opt.design.first_best.periods import PeriodComparison
from toll_opt.design.first_best.result import SECOND_BEST, TollDesign
from toll_opt.design.first_best.schemes import SCHEMES, Scheme, find_scheme
from toll_opt.design.first_best.short_of_best import (
    BEST_THERE_IS,
    can_keep,
    checked_share,
    design_best_there_is,
    design_to_keep,
    keep_remarks,
    why_no_first_best,
)
from toll_opt.design.first_best.side_by_side import Comparison
from toll_opt.design.first_best.verification import is_region
from toll_opt.design.stress.brief import WorstShares, worst_shares
from toll_opt.errors import InfeasibleError, InputError, SolveError, listing
from toll_opt.models.toll_set import Multipliers
from toll_opt.network import Assignment, Problem
from toll_opt.network.periods import Period, period_problems
from toll_opt.network.scenarios import Scenario, scenario_weights, with_sources
from toll_opt.solvers.backends.access import Solvers
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.engine.equilibrium import Effort

_OPTIMUM_GAP = 1e-13  # cycles must balance to well within what counts as a zero charge
_USABLE_GAP = 1e-8

_KEEP_SCHEMES = ("minsys", "mintb")

# On a region, the default is a few schemes, each for a while.
_REGION_SCHEMES = ("mscp", "minsys", "mintb")
_REGION_SECONDS = 90.0
_REGION_GAP = 1e-9  # of the untolled equilibrium, on which no toll depends


class _Keywords(TypedDict, total=False):
    keep: float | None
    scenarios: Sequence[Scenario]
    stress: bool | None
    time_limit: float | None
    work_limit: float | None
    seed: int | None
    break_ties: bool
    multipliers: Multipliers
    margin: float | None
    solvers: Solvers | None
    threads: int | None


_Schemes = Sequence[str | Scheme] | None


@overload
def compare(
    problem: Problem, schemes: _Schemes = None, *, periods: None = None, **rest: Unpack[_Keywords]
) -> Comparison: ...
@overload
def compare(
    problem: Problem,
    schemes: _Schemes = None,
    *,
    periods: Sequence[Period],
    **rest: Unpack[_Keywords],
) -> PeriodComparison: ...
def compare(
    problem: Problem,
    schemes: Sequence[str | Scheme] | None = None,
    *,
    keep: float | None = None,
    periods: Sequence[Period] | None = None,
    scenarios: Sequence[Scenario] = (),
    stress: bool | None = None,
    time_limit: float | None = None,
    work_limit: float | None = None,
    seed: int | None = None,
    break_ties: bool = True,
    multipliers: Multipliers = "optimal",
    margin: float | None = None,
    solvers: Solvers | None = None,
    threads: int | None = None,
) -> Comparison | PeriodComparison:
    """Design and verify these schemes' tolls; by default, those of every scheme that applies.

    Ctrl-C gives the schemes so far. A scheme without an answer is listed in `failures`. On a
    region the default is three schemes, with 90 seconds for each. If classes have no first-best
    tolls at all, the best that were found stand under the name "second-best".

    Args:
        keep: a share of the first-best gain, such as 0.99. MINSYS and MINTB then give the least
            revenue and the fewest booths found that keep it, and are the default schemes.
        periods: each gets tolls of its own, on the same booths.
        scenarios: those over which each scheme's worst share is taken, in place of the default set.
        stress: whether to find the worst shares. By default that is done if scenarios are given,
            or if it at most doubles the run.
        time_limit: seconds for a scheme, ties included but not its verification.
        work_limit: the same in units of work, of which 1,000 take about a second. A search that
            ends by it, or by a proof, gives the same tolls in every run. With neither limit a
            linear program runs to its end, and the search for booths gets 30,000 units.
        seed: for the random choices of the search for booths.
        break_ties: whether to go on to fewer booths and a smaller top charge. That gets 5,000
            units, or a quarter of the limit if that is more, and never runs past the limit.
        multipliers, margin: as in `toll_set`. By default there is a margin only where the tolls of
            classes need one.
        solvers: others than HiGHS and Ipopt, or options for them.
        threads: for shortest paths; by default every core.

    Raises:
        SolveError: if no scheme has an answer, marginal-cost pricing aside.
    """
    options = DesignOptions.of(
        {
            "time_limit": time_limit,
            "work_limit": work_limit,
            "seed": seed,
            "break_ties": break_ties,
            "multipliers": multipliers,
            "margin": margin,
            "solvers": solvers,
            "threads": threads,
        }
    )
    if scenarios:
        scenario_weights(scenarios)  # which checks them, before any work
    problem = with_sources(problem, [*(periods or ()), *scenarios])
    problems = period_problems(problem, periods) if periods else {"": problem}
    weights = {period.name: period.weight for period in periods or ()} or {"": 1.0}
    keep = checked_share(keep)
    default = _KEEP_SCHEMES if keep else None
    chosen = _choose(next(iter(problems.values())), default if schemes is None else schemes)
    remarks = keep_remarks(chosen) if keep else ()
    if schemes is None and is_region(problem):
        chosen, options, remarks = _for_a_region(chosen, options)

    with progress.task():
        parts = [_part(problems[name], weights[name], threads) for name in problems]
        designs, failures = design_each(parts, chosen, options, keep)
        each = {
            name: _comparison(part, {k: own[at] for k, own in designs.items()}, failures)
            for at, (name, part) in enumerate(zip(problems, parts, strict=True))
        }
        remarks += _no_first_best_remarks(parts, failures) + _baseline_remarks(parts)
        worst = _worst_shares(problem, each, periods, scenarios, stress)
    if periods:
        return PeriodComparison(problem, each, weights, worst, remarks)
    return replace(each[""], worst=worst, remarks=remarks)


def _part(problem: Problem, weight: float, threads: int | None) -> Part:
    gap = _REGION_GAP if is_region(problem) else Effort.gap
    untolled = assign(problem, "ue", gap=gap, threads=threads)
    return Part(system_optimum(problem, threads), weight, untolled)


def _comparison(
    part: Part, designs: Mapping[str, TollDesign], failures: Mapping[str, str]
) -> Comparison:
    assert part.untolled is not None
    return Comparison(part.untolled, part.optimum, designs, failures)


def _for_a_region(
    chosen: Sequence[Scheme], options: DesignOptions
) -> tuple[list[Scheme], DesignOptions, tuple[str, ...]]:
    """Fewer schemes and a time limit, with the notes that say so."""
    left_out = listing((s.name for s in chosen if s.name not in _REGION_SCHEMES), len(SCHEMES))
    remarks = []
    if left_out:
        remarks.append(
            f"The network is large, so these were left out: {left_out}. Name them in --schemes."
        )
    if not options.has_limit:
        options = replace(options, time_limit=_REGION_SECONDS)
        remarks.append(f"Each scheme had {_REGION_SECONDS:.0f} seconds. Give more in --time-limit.")
    return [scheme for scheme in chosen if scheme.name in _REGION_SCHEMES], options, tuple(remarks)


def _no_first_best_remarks(parts: Sequence[Part], failures: Mapping[str, str]) -> tuple[str, ...]:
    """Why there is a second-best row, unless some scheme's failure says so already."""
    why_not = why_no_first_best(parts)
    return (why_not,) if why_not and why_not not in failures.values() else ()


def _baseline_remarks(parts: Sequence[Part]) -> tuple[str, ...]:
    gap = max(part.untolled.relative_gap for part in parts if part.untolled)
    if gap <= _USABLE_GAP:
        return ()
    return (f"The untolled equilibrium stopped at a gap of {gap:.0e}, so the gain is inexact.",)


def _worst_shares(
    problem: Problem,
    each: Mapping[str, Comparison],
    periods: Sequence[Period] | None,
    scenarios: Sequence[Scenario],
    wanted: bool | None,
) -> WorstShares:
    first = next(iter(each.values()))
    tolls = {
        scheme: {period: own.schemes[scheme].equilibrium for period, own in each.items()}
        for scheme in first.schemes
    }
    untolled = {period: own.user_equilibrium for period, own in each.items()}
    optima = {period: own.system_optimum for period, own in each.items()}
    judge = partial(
        worst_shares,
        solves=2 + len(tolls),  # the two assignments, and each scheme's verification
        seconds=sum(design.seconds for design in first.schemes.values()),
        scenarios=scenarios,
        wanted=wanted,
    )
    if periods:
        return judge(tolls, untolled, optima, periods=periods, problem=problem)
    return judge({scheme: own[""] for scheme, own in tolls.items()}, untolled[""], optima[""])


def design_each(
    parts: Sequence[Part],
    schemes: Sequence[Scheme],
    options: DesignOptions,
    keep: float | None = None,
) -> tuple[dict[str, list[TollDesign]], dict[str, str]]:
    """By scheme, the tolls of each part; and for the schemes that have none, why."""
    designs: dict[str, list[TollDesign]] = {}
    failures: dict[str, SolveError] = {}
    # Those that count booths go last, and start from the others' booths.
    in_turn = sorted(schemes, key=lambda s: (s.objective == "booths", s.subsidies))
    if why_not := why_no_first_best(parts):
        in_turn.insert(0, BEST_THERE_IS)
    for scheme in in_turn:
        hints = list(designs.values())
        try:
            if progress.interrupted():
                raise SolveError(f"{scheme.name} was not reached before the interruption.")
            if scheme is BEST_THERE_IS:
                designs[scheme.name] = design_best_there_is(parts, options)
            elif keep and can_keep(scheme):
                designs[scheme.name] = design_to_keep(parts, scheme, keep, options, hints)
            elif why_not and scheme.objective is not None:
                raise InfeasibleError(why_not)
            else:
                first_best = [own for own in hints if own[0].status != SECOND_BEST]
                designs[scheme.name] = design_parts(parts, scheme, options, first_best)
        except SolveError as error:
            failures[scheme.name] = error
        except KeyboardInterrupt:
            progress.interrupt()
            failures[scheme.name] = SolveError(f"{scheme.name} was interrupted.")
    answered = [d for d in designs.values() if d[0].status != "formula" or progress.interrupted()]
    if failures and not answered:
        raise next(iter(failures.values()))
    names = [scheme.name for scheme in (*schemes, BEST_THERE_IS)]
    in_order = {name: designs[name] for name in names if name in designs}
    return in_order, {name: str(error) for name, error in failures.items()}


def system_optimum(problem: Problem, threads: int | None = None) -> Assignment:
    """The optimum, solved tightly enough to design tolls on."""
    optimum = assign(problem, "so", gap=_OPTIMUM_GAP, threads=threads)
    if optimum.relative_gap > _USABLE_GAP:
        raise SolveError(
            f"The system optimum stopped at a relative gap of {optimum.relative_gap:.1e}, too "
            "inexact to design tolls on. Let it finish, or loosen side constraints that barely fit."
        )
    return optimum


def _choose(problem: Problem, schemes: Sequence[str | Scheme] | None) -> list[Scheme]:
    if schemes is None:
        limits = problem.limits
        may_be_zero = (limits.min_revenue or 0.0) <= 0 <= (limits.max_revenue or 0.0)
        suited = [scheme for scheme in SCHEMES.values() if scheme.suits(problem)]
        suited = [scheme for scheme in suited if problem.classes or not scheme.weighs_groups]
        return [scheme for scheme in suited if may_be_zero or not scheme.zero_revenue]
    given = [schemes] if isinstance(schemes, str | Scheme) else schemes
    chosen = list(dict.fromkeys(find_scheme(scheme, problem) for scheme in given))
    names = [scheme.name for scheme in chosen]
    if not names or len(set(names)) < len(names):
        raise InputError(f"Give one or more schemes, each with its own name: {listing(SCHEMES)}.")
    return chosen
