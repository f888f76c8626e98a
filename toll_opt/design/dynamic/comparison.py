"""Design several kinds of toll on one dynamic problem, each from the best before it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import get_args

from toll_opt import progress
from toll_opt.design.dynamic.first_best import FirstBest
from toll_opt.design.dynamic.gridlock import carried_note
from toll_opt.design.dynamic.ladder import Ladder, Plan, booth_limit
from toll_opt.design.dynamic.ranking import PathRanking
from toll_opt.design.dynamic.result import NO_TOLL, DynamicTolls
from toll_opt.design.dynamic.schedules import Scheduled, Schedules
from toll_opt.design.tuning import Search
from toll_opt.errors import InputError, SolveError, TimeLimitError, TooLargeError, unknown
from toll_opt.network.scalars import require_count
from toll_opt.oracles.dynamic import Deterministic, DynamicEquilibrium, TimeOfDayFamily
from toll_opt.oracles.dynamic.externality import require_cells
from toll_opt.oracles.dynamic.sensitivity import Goal as Goal
from toll_opt.oracles.dynamic.tariff import Tariff, named_path
from toll_opt.oracles.interface import Outcome, Policy
from toll_opt.oracles.policies.fixed import FixedTolls, LinkTolls, as_family
from toll_opt.solvers.backends.access import Solvers
from toll_opt.solvers.dynamic.optimum import dynamic_bound
from toll_opt.solvers.search.methods import with_own_journal

_ALL_ARRIVED = 1 - 1e-6  # of the trips


def compare_tolls(
    oracle: DynamicEquilibrium,
    families: Mapping[str, Plan],
    search: Search | Mapping[str, Search] | None = None,
    *,
    objective: Goal = "welfare",
    tradeoff: int = 0,
    bound: bool = False,
    start: Policy | None = None,
    descend: bool = True,
    solvers: Solvers | None = None,
) -> DynamicTolls:
    """The best tolls found in each family, in the order given, with the noise of each gain.

    A family ends no worse than the best earlier scheme that it contains. Under cell transmission,
    tolls that go by the clock are found by descent, and all others by a black-box search.

    Args:
        search: one for all families, or one by name. A ranking and a `FirstBest` take only its
            time limit. Any method but the default asks for a black-box search.
        tradeoff: how many limits on revenue to search under, for each scheme's trade-off curve.
        bound: whether to add a local system optimum, and a cost that no tolls can go below.
        start: tolls to start from, in place of the static designs.
        descend: False leaves everything to the black-box search.

    Raises:
        SolveError: if there are families, and the untolled equilibrium can't be trusted.
    """
    if objective not in get_args(Goal):
        raise unknown("objective", objective, get_args(Goal))
    searches = _searches(families, search)
    for name, family in families.items():
        _check(oracle, family, is_searched=not descend or searches[name].method != "pattern")
    if start is not None:
        oracle.run(start)  # refuses an unknown link by name
    with progress.task():
        ladder = Ladder(oracle, objective, start=start, descends=descend, solvers=solvers)
        notes = _carried(oracle, ladder.untolled)
        if families and not ladder.untolled.converged and not progress.interrupted():
            reasons = " ".join([*ladder.untolled.notes, *notes])
            raise SolveError(f"There is no untolled equilibrium to start from. {reasons}")
        for name, family in families.items():
            try:
                ladder.climb(name, family, searches[name], tradeoff)
            except (KeyboardInterrupt, TimeLimitError) as stop:
                if isinstance(stop, TimeLimitError) and isinstance(family, FirstBest):
                    notes.append(f"Time ran out before any tolls were found for {name}.")
                    continue
                progress.interrupt()
            if name not in ladder.schemes:
                notes.append(f"Ctrl-C came before any tolls were found for {name}.")
        value, remarks = _bound(oracle) if bound else (None, [])
        if value is not None or ladder.optimum:
            limits = [each.time_limit or math.inf for each in searches.values()]
            ladder.improve_optimum(progress.Deadline(max(limits, default=math.inf)))
    return DynamicTolls(
        oracle.problem,
        objective,
        ladder.untolled,
        ladder.schemes,
        value,
        (*notes, *remarks),
        rechecks=ladder.rechecks,
        optimum=ladder.optimum.outcome if ladder.optimum else None,
    )


def dynamic_frontier(
    oracle: DynamicEquilibrium,
    family: Scheduled,
    booths: Sequence[int],
    search: Search | None = None,
    *,
    objective: Goal = "welfare",
    start: Policy | None = None,
) -> DynamicTolls:
    """The best links and tolls found for each number of booths, as the result's `frontier`.

    More booths never do worse. The search's limits hold for each number.
    """
    families = {booths_name(count): each for count, each in by_booths(family, booths).items()}
    return compare_tolls(oracle, families, search, objective=objective, start=start)


def by_booths(family: Scheduled, booths: Sequence[int]) -> dict[int, Scheduled]:
    """The family under each of these limits on booths, the tightest first."""
    if not isinstance(family, LinkTolls | TimeOfDayFamily) or not len(booths):
        raise InputError("Give a LinkTolls or a TimeOfDayFamily, and one or more counts of booths.")
    for count in booths:
        require_count(booths=count)
    if isinstance(family, LinkTolls):
        return {count: replace(family, booths=count) for count in sorted(booths)}
    return {
        count: replace(family, tolls=replace(family.tolls, booths=count))
        for count in sorted(booths)
    }


def booths_name(count: int) -> str:
    """What a frontier calls its scheme with so many booths."""
    return "1 booth" if count == 1 else f"{count} booths"


def _searches(
    families: Mapping[str, object], search: Search | Mapping[str, Search] | None
) -> dict[str, Search]:
    if not isinstance(families, Mapping) or NO_TOLL in families:
        raise InputError(f"Give the families in a dict by name, with none called '{NO_TOLL}'.")
    given = search if isinstance(search, Mapping) else dict.fromkeys(families, search or Search())
    for name in given.keys() - families.keys():
        raise unknown("scheme", name, families)
    return {
        name: with_own_journal(given.get(name, Search()), str(k + 1))
        for k, name in enumerate(families)
    }


def _check(oracle: DynamicEquilibrium, family: Plan, *, is_searched: bool) -> None:
    """Meet a mistyped link or path now, and not after the searches before it."""
    problem = oracle.problem
    if isinstance(family, PathRanking):
        for path in family.paths or ():
            named_path(problem, str(path))
    elif isinstance(family, FirstBest):
        require_cells(oracle.run(FixedTolls()))
        Schedules(family.family(problem), problem)
        if not isinstance(oracle.choice, Deterministic):
            raise InputError(
                f"{family.aim} tolls need deterministic choice: under logit no tolls empty a "
                "path. Use that, or descend on stepped tolls."
            )
    elif isinstance(family, LinkTolls | TimeOfDayFamily) and booth_limit(family) is not None:
        if is_searched:
            raise InputError(
                "Only the descent can choose booths. Leave the search's method and descend at "
                "their defaults, or name the links and leave out booths."
            )
        require_cells(oracle.run(FixedTolls()))
        Schedules(family, problem)
    else:
        policy = as_family(family).policy([lower for lower, _ in family.bounds.values()])  # type: ignore[arg-type]
        policy.start(problem.network.links)
        Tariff(problem, policy)


def _carried(oracle: DynamicEquilibrium, untolled: Outcome) -> list[str]:
    if untolled.throughput >= _ALL_ARRIVED * oracle.problem.departures.sum():
        return []
    return [] if progress.interrupted() else [carried_note(oracle)]


def _bound(oracle: DynamicEquilibrium) -> tuple[float | None, list[str]]:
    if oracle.loader != "cell-transmission":
        return None, ["There is no bound: the system optimum holds only for cell transmission."]
    if progress.interrupted():
        return None, ["Ctrl-C came before the bound."]
    try:
        if oracle.departure:
            raise InputError("The linear program can't honour a choice of departure time.")
        value = dynamic_bound(oracle.problem, "total_cost")
    except (InputError, TooLargeError, SolveError) as error:
        return oracle.problem.free_flow_cost, [f"The bound is only the cost at free flow. {error}"]
    except KeyboardInterrupt:
        progress.interrupt()
        return None, ["Ctrl-C came before the bound."]
    return value, [
        "The bound may route and hold vehicles at will, so tolls alone may not be able to reach it."
    ]
