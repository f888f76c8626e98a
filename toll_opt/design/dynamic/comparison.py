"""Tune several kinds of toll on one dynamic problem, each from the best before it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias, get_args

from toll_opt import progress
from toll_opt.design.dynamic.nesting import parameters_for
from toll_opt.design.dynamic.ranking import PathRanking, rank_paths
from toll_opt.design.dynamic.result import NO_TOLL, DynamicTolls, Scheme, loss
from toll_opt.design.dynamic.tradeoff import revenue_tradeoff
from toll_opt.design.tuning import Search, tune
from toll_opt.errors import InputError, SolveError, TimeLimitError, TooLargeError, unknown
from toll_opt.oracles.dynamic import DynamicEquilibrium, PathTolls
from toll_opt.oracles.dynamic.tariff import Tariff, named_path
from toll_opt.oracles.interface import Outcome, Policy, PolicyFamily
from toll_opt.oracles.policies.fixed import FixedTolls
from toll_opt.solvers.dynamic.optimum import dynamic_bound
from toll_opt.solvers.search.methods import with_own_journal

Goal: TypeAlias = Literal["welfare", "total_travel_time", "revenue"]

_BUDGET = 30  # equilibria for each parameter, unless the search has a budget


def compare_tolls(
    oracle: DynamicEquilibrium,
    families: Mapping[str, PolicyFamily | PathRanking],
    search: Search | Mapping[str, Search] | None = None,
    *,
    objective: Goal = "welfare",
    tradeoff: int = 0,
    bound: bool = False,
) -> DynamicTolls:
    """The best tolls found in each family, in the order given.

    A family starts from the best earlier scheme that it contains, and so ends no worse than that.

    Args:
        search: one for all families, or one by name. A ranking takes only its time limit.
        tradeoff: how many limits on revenue to search under, for each scheme's trade-off curve.
        bound: whether to solve for the dynamic system optimum, where it is valid and small enough.

    Raises:
        SolveError: if there are families, and the untolled equilibrium can't be trusted.
    """
    if objective not in get_args(Goal):
        raise unknown("objective", objective, get_args(Goal))
    searches = _searches(families, search)
    for family in families.values():
        _check(oracle, family)
    with progress.task():
        untolled = oracle.evaluate(FixedTolls())
        if families and not untolled.converged and not progress.interrupted():
            reasons = " ".join(untolled.notes)
            raise SolveError(f"There is no untolled equilibrium to start from. {reasons}")
        ladder = _Ladder(oracle, objective, untolled)
        notes = []
        for name, family in families.items():
            try:
                ladder.climb(name, family, searches[name], tradeoff)
            except (KeyboardInterrupt, TimeLimitError):
                progress.interrupt()
            if name not in ladder.schemes:
                notes.append(f"Ctrl-C came before any tolls were found for {name}.")
        value, remarks = _bound(oracle) if bound else (None, [])
    return DynamicTolls(
        oracle.problem, objective, untolled, ladder.schemes, value, (*notes, *remarks)
    )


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


def _check(oracle: DynamicEquilibrium, family: PolicyFamily | PathRanking) -> None:
    """Meet a mistyped link or path now, and not after the searches before it."""
    if isinstance(family, PathRanking):
        for path in family.paths or ():
            named_path(oracle.problem, str(path))
    else:
        policy = family.policy([lower for lower, _ in family.bounds.values()])  # type: ignore[arg-type]
        policy.start(oracle.problem.network.links)
        Tariff(oracle.problem, policy)


@dataclass
class _Ladder:
    oracle: DynamicEquilibrium
    objective: Goal
    untolled: Outcome
    schemes: dict[str, Scheme] = field(default_factory=dict)

    def climb(
        self, name: str, family: PolicyFamily | PathRanking, search: Search, caps: int
    ) -> None:
        if progress.interrupted():
            return
        if isinstance(family, PathRanking):
            deadline = progress.Deadline(search.time_limit)
            scheme = rank_paths(self.oracle, family, self.untolled, self.objective, deadline)
            family = PathTolls(list(scheme.parameters), family.upper)
        else:
            scheme = self._tuned(family, _budgeted(search, family))
        self.schemes[name] = scheme
        if caps and family.bounds:
            # A grid has already covered the family, and would only be run again.
            caps = 0 if search.method == "grid" and scheme.ranking is None else caps
            curve = revenue_tradeoff(self.oracle, family, scheme, _budgeted(search, family), caps)
            self.schemes[name] = replace(scheme, tradeoff=curve)

    def _tuned(self, family: PolicyFamily, search: Search) -> Scheme:
        earlier: dict[str, tuple[Policy, Outcome]] = {NO_TOLL: (FixedTolls(), self.untolled)}
        earlier |= {name: (scheme.policy, scheme.outcome) for name, scheme in self.schemes.items()}
        starts = {name: parameters_for(family, policy) for name, (policy, _) in earlier.items()}
        held = [name for name in earlier if starts[name] is not None]
        source = min(held, key=lambda name: self._loss(earlier[name][1]), default=NO_TOLL)
        start = starts[source]
        before = earlier[source][1]
        found = tune(self.oracle, family, search, objective=self.objective, start=start)
        scheme = Scheme(
            found.policy,
            found.parameters,
            found.outcome,
            found.history,
            started_from=source if held else "its least tolls",
            surface=found.surface() if search.method == "grid" else None,
            notes=found.notes,
        )
        if start is None or self._loss(found.outcome) <= self._loss(before):
            return scheme
        # A gain that a fresh equilibrium doesn't confirm was only the slack in the gap.
        return replace(
            scheme,
            policy=family.policy(start),
            parameters=dict(zip(family.bounds, start.tolist(), strict=True)),
            outcome=before,
            notes=(*found.notes, f"Run afresh, the best point lost to {source}, which is kept."),
        )

    def _loss(self, outcome: Outcome) -> float:
        return loss(outcome, self.objective)


def _budgeted(search: Search, family: PolicyFamily) -> Search:
    if search.budget or search.method == "grid":
        return search
    return replace(search, budget=_BUDGET * max(len(family.bounds), 1))


def _bound(oracle: DynamicEquilibrium) -> tuple[float | None, list[str]]:
    if oracle.loader != "cell-transmission":
        return None, ["There is no bound: the system optimum holds only for cell transmission."]
    if progress.interrupted():
        return None, ["Ctrl-C came before the bound."]
    try:
        value = dynamic_bound(oracle.problem, "total_cost")
    except (TooLargeError, SolveError) as error:
        return None, [f"There is no bound. {error}"]
    except KeyboardInterrupt:
        return None, ["Ctrl-C came before the bound."]
    return value, [
        "The bound may route and hold vehicles at will, so tolls alone may not be able to reach it."
    ]
