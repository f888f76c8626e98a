"""The schemes of one comparison, each designed from the best that came before it."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.dynamic.first_best import FirstBest, first_best_tolls
from toll_opt.design.dynamic.nesting import parameters_for
from toll_opt.design.dynamic.noise import rechecks
from toll_opt.design.dynamic.optimum import DynamicOptimum, system_optimum
from toll_opt.design.dynamic.ranking import PathRanking, rank_paths
from toll_opt.design.dynamic.result import NO_TOLL, Scheme, history_of, loss
from toll_opt.design.dynamic.schedules import Scheduled, Schedules, without_free_links
from toll_opt.design.dynamic.scheduling import Descended, descended
from toll_opt.design.dynamic.tradeoff import revenue_tradeoff
from toll_opt.design.tuning import Search, tune
from toll_opt.design.tuning.static_start import static_tolls
from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.dynamic import DynamicEquilibrium, PathTolls, TimeOfDayFamily
from toll_opt.oracles.dynamic.sensitivity import Goal
from toll_opt.oracles.dynamic.tariff import Tariff
from toll_opt.oracles.interface import Outcome, Policy, PolicyFamily
from toll_opt.oracles.policies.fixed import FixedTolls, LinkTolls, TimeOfDayTolls
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.access import Solvers

Plan: TypeAlias = PolicyFamily | PathRanking | FirstBest

GIVEN = "the given tolls"

_BUDGET = 30  # equilibria for each parameter, unless the search has a budget
_MOST_TO_POLISH = 12  # parameters, for a pattern search to follow a descent
_POLISH_BUDGET = 10  # its equilibria for each of them
_EXACT = 1e-4  # the relative range of the untolled cost within which it can tell tolls apart
_LEAST_FOR_DESIGN = 2.0  # times what the fresh equilibria take: none of this is kept for them
_FOR_STATIC = 0.2  # of the time that is left
_FOR_OPTIMUM = 0.4


class Ladder:
    """Solves the untolled equilibrium when it is made, and then climbs a scheme at a time.

    Attributes:
        rechecks: of the untolled equilibrium, once there is a scheme to compare it with.
        optimum: the best local system optimum so far, if any has been needed.
    """

    def __init__(
        self,
        oracle: DynamicEquilibrium,
        objective: Goal,
        *,
        start: Policy | None,
        descends: bool,
        solvers: Solvers | None,
    ) -> None:
        self.oracle = oracle
        self.objective = objective
        self._start = start
        self._descends = descends and oracle.loader == "cell-transmission"
        self._solvers = solvers
        began = progress.clock()
        self.untolled = oracle.evaluate(FixedTolls())
        self._seconds_to_check = progress.clock() - began
        self.rechecks: tuple[Outcome, ...] = ()
        self.schemes: dict[str, Scheme] = {}
        self.optimum: DynamicOptimum | None = None
        self._solved: dict[str, tuple[Policy, Outcome]] = {NO_TOLL: (FixedTolls(), self.untolled)}
        self._static: dict[str, FloatArray] | None = None

    def climb(self, name: str, plan: Plan, search: Search, caps: int) -> None:
        """Add the plan's scheme, with a trade-off curve if there are `caps` on revenue."""
        self._prepare()
        if progress.interrupted():
            return
        family: PolicyFamily | None = None
        if isinstance(plan, PathRanking):
            deadline = Deadline(search.time_limit)
            scheme = rank_paths(self.oracle, plan, self.untolled, self.objective, deadline)
            family = PathTolls(list(scheme.parameters), plan.upper)
        elif isinstance(plan, FirstBest):
            scheme = self._first_best(plan, self._deadline(search))
        else:
            scheme = self._best_in(plan, search)
            family = plan if scheme.most_booths is None else None
        self.schemes[name] = scheme
        self._solved[name] = scheme.policy, scheme.outcome
        self.schemes[name] = scheme = replace(scheme, rechecks=self._rechecks(scheme))
        if caps and family is None:
            note = "It has no trade-off curve, which needs a family with given links."
            self.schemes[name] = replace(scheme, notes=(*scheme.notes, note))
        elif caps and family and family.bounds:
            # A grid has already covered the family, and would only be run again.
            caps = 0 if search.method == "grid" and scheme.ranking is None else caps
            curve = revenue_tradeoff(self.oracle, family, scheme, _budgeted(search, family), caps)
            self.schemes[name] = replace(scheme, tradeoff=curve)

    def improve_optimum(self, deadline: Deadline) -> None:
        """Descend from the cheapest equilibrium so far, unless the optimum is below it."""
        start = max((outcome for _, outcome in self._solved.values()), key=_welfare)
        if progress.interrupted() or (self.optimum and self.optimum.total_cost <= -start.welfare):
            return
        self.optimum = system_optimum(self.oracle, start, time_limit=deadline.limit)

    def _prepare(self) -> None:
        """What every scheme needs is found before the first."""
        if self.rechecks or progress.interrupted():
            return
        began = progress.clock()
        self.rechecks = rechecks(self.oracle, FixedTolls(), self.untolled)
        self._seconds_to_check += progress.clock() - began
        if self._start is not None:
            self._solved[GIVEN] = self._start, self.oracle.evaluate(self._start)

    def _deadline(self, search: Search) -> Deadline:
        """The search's limits, less the time for its fresh equilibria if that leaves enough."""
        seconds = search.time_limit
        if seconds is not None:
            check = self._seconds_to_check
            seconds -= float(np.clip(seconds - _LEAST_FOR_DESIGN * check, 0.0, check))
        return Deadline(seconds, search.budget)

    def _rechecks(self, scheme: Scheme) -> tuple[Outcome, ...]:
        if scheme.outcome is self.untolled:
            return self.rechecks
        same = (each for each in self.schemes.values() if each.outcome is scheme.outcome)
        known = next(same).rechecks
        return known or rechecks(self.oracle, scheme.policy, scheme.outcome)

    def _first_best(self, plan: FirstBest, deadline: Deadline) -> Scheme:
        self.improve_optimum(deadline.portion(_FOR_OPTIMUM))
        if self.optimum is None:
            raise KeyboardInterrupt
        policy, notes = first_best_tolls(self.optimum, plan, deadline, self._solvers)
        outcome = self.oracle.evaluate(policy)
        if (possible := -self.untolled.welfare - self.optimum.total_cost) > 0:
            share = (outcome.welfare - self.untolled.welfare) / possible
            notes.append(f"A fresh equilibrium gives {share:.0%} of the optimum's saving.")
        parameters = {
            f"{link} at {time:.10g}": toll
            for link, row in policy.tolls.items()
            for time, toll in zip(policy.times, row, strict=True)
        }
        history = history_of(list(parameters), [(list(parameters.values()), outcome)])
        return Scheme(
            policy, parameters, outcome, history, "the system optimum", notes=tuple(notes)
        )

    def _best_in(self, family: PolicyFamily, search: Search) -> Scheme:
        """The family's best, and no worse than the best solved policy that it holds."""
        scheduled = family if isinstance(family, LinkTolls | TimeOfDayFamily) else None
        known = self._solved
        descends = scheduled is not None and self._descends and search.method == "pattern"
        if not descends and search.method != "grid":
            known = known | self._static_outcomes(family)
        held = {name: parameters_for(family, policy) for name, (policy, _) in known.items()}
        starts = {name: start for name, start in held.items() if start is not None}
        source = min(starts, key=lambda name: self._loss(known[name][1]), default="")
        start = starts.get(source)
        if scheduled and descends:
            scheme = self._by_descent(scheduled, search, source, start)
        else:
            scheme = self._by_search(family, search, source or "its least tolls", start)
        if start is None:
            return scheme
        before = known[source][1]
        if descends:
            first = history_of(list(family.bounds), [(start.tolist(), before)])
            scheme = replace(scheme, history=_joined(first, scheme.history))
        # A descent's tolls are worth seeing even if their equilibrium fell short of its gap.
        after = replace(scheme.outcome, converged=True) if descends else scheme.outcome
        if self._loss(after) <= self._loss(before):
            return scheme
        # A gain that a fresh equilibrium doesn't confirm was only the slack in the gap.
        return replace(
            scheme,
            policy=_policy(family, start),
            parameters=_named(family, start),
            outcome=before,
            notes=(*scheme.notes, f"Run afresh, the best point lost to {source}, which is kept."),
        )

    def _by_search(
        self, family: PolicyFamily, search: Search, source: str, start: FloatArray | None
    ) -> Scheme:
        search = _budgeted(search, family)
        found = tune(self.oracle, family, search, objective=self.objective, start=start)
        values = np.array(list(found.parameters.values()))
        if isinstance(family, TimeOfDayFamily):
            values = family.gentle(values.reshape(-1, len(family.times))).ravel()
        return Scheme(
            found.policy,
            _named(family, values),
            found.outcome,
            found.history,
            started_from=source,
            surface=found.surface() if search.method == "grid" else None,
            notes=found.notes,
        )

    def _by_descent(
        self, family: Scheduled, search: Search, source: str, start: FloatArray | None
    ) -> Scheme:
        """Descend, and then polish by a pattern search if that is small and can see the gains."""
        deadline = self._deadline(search)
        schedules = Schedules(family, self.oracle.problem)
        tables = {} if start is None else {source: start.reshape(schedules.lower.shape)}
        if start is None:
            tables["its least tolls"] = schedules.allowed(np.zeros(schedules.lower.shape))
        for name, table in self._nearest_tables(schedules, deadline).items():
            tables.setdefault(name, table)
        found = descended(
            self.oracle, schedules, self.objective, self.untolled, tables, search, deadline
        )
        costs = [outcome.welfare for outcome in (self.untolled, *self.rechecks)]
        is_exact = np.ptp(costs) <= _EXACT * abs(self.untolled.welfare)
        is_small = len(family.bounds) <= _MOST_TO_POLISH and booth_limit(family) is None
        if is_exact and is_small and deadline.seconds_left:
            budget = search.budget or _POLISH_BUDGET * len(family.bounds)
            rest = replace(search, budget=budget, time_limit=deadline.limit)
            scheme = self._by_search(family, rest, found.started_from, found.table.ravel())
            history = _joined(found.history, scheme.history)
            return replace(scheme, history=history, notes=(*found.notes, *scheme.notes))
        return self._solved_afresh(schedules, found)

    def _solved_afresh(self, schedules: Schedules, found: Descended) -> Scheme:
        family = schedules.family
        policy = _policy(family, found.table.ravel())
        values = parameters_for(family, policy)  # the family may round them
        values = found.table.ravel() if values is None else values
        if progress.interrupted() and found.rough:
            outcome = found.rough
        else:
            outcome = self.oracle.evaluate(policy) if found.table.any() else self.untolled
        last = history_of(list(family.bounds), [(values.tolist(), outcome)])
        return Scheme(
            policy,
            _named(family, values),
            outcome,
            _joined(found.history, last),
            started_from=found.started_from,
            notes=("The best tolls that a descent found; better ones may exist.", *found.notes),
            most_booths=booth_limit(family),
        )

    def _nearest_tables(self, schedules: Schedules, deadline: Deadline) -> dict[str, FloatArray]:
        """The family's likenesses of the given tolls, or else of the static ones.

        Booths may also be chosen from those of the best schedule so far.
        """
        problem = self.oracle.problem
        clocked = [name for name, (each, _) in self._solved.items() if each.needs <= {"time"}]
        best = min(clocked, key=lambda name: self._loss(self._solved[name][1]))
        names = (best, GIVEN) if np.isfinite(schedules.booths) else (GIVEN,)
        tolls = {
            name: Tariff(problem, self._solved[name][0]).by_step()
            for name in names
            if name in clocked
        }
        if self._start is None:
            if self._static is None:
                self._static = static_tolls(problem, deadline.portion(_FOR_STATIC))
            tolls |= {name: by_link[:, None] for name, by_link in reversed(self._static.items())}
        return {name: schedules.nearest(by_step) for name, by_step in tolls.items()}

    def _static_outcomes(self, family: PolicyFamily) -> dict[str, tuple[Policy, Outcome]]:
        """A black-box search can't weigh its starts roughly, so each is solved afresh."""
        within = family if isinstance(family, TimeOfDayFamily) else getattr(family, "tolls", family)
        if not isinstance(within, LinkTolls | TimeOfDayFamily):
            return {}
        schedules = Schedules(within, self.oracle.problem)
        found: dict[str, tuple[Policy, Outcome]] = {}
        for name, table in self._nearest_tables(schedules, Deadline()).items():
            policy = schedules.policy(table)
            tried = [each for each, _ in (self._solved | found).values()]
            if table.any() and policy not in tried and parameters_for(family, policy) is not None:
                found[f"the nearest to {name}"] = policy, self.oracle.evaluate(policy)
        return found

    def _loss(self, outcome: Outcome) -> float:
        return loss(outcome, self.objective)


def booth_limit(family: PolicyFamily) -> int | None:
    """The most booths that the family may open, if it has a limit."""
    tolls = family.tolls if isinstance(family, TimeOfDayFamily) else family
    return tolls.booths if isinstance(tolls, LinkTolls) else None


def _policy(family: PolicyFamily, values: FloatArray) -> Policy:
    """Where booths were chosen, the links that stay free are left out."""
    policy = family.policy(values)
    if booth_limit(family) is not None and isinstance(policy, FixedTolls | TimeOfDayTolls):
        return without_free_links(policy)
    return policy


def _named(family: PolicyFamily, values: FloatArray) -> dict[str, float]:
    """The parameters by name. Where booths were chosen, those of the others are left out."""
    named = dict(zip(family.bounds, values.tolist(), strict=True))
    if booth_limit(family) is None:
        return named
    columns = len(family.times) if isinstance(family, TimeOfDayFamily) else 1
    opened = np.repeat(values.reshape(-1, columns).any(axis=1), columns)
    return {name: named[name] for name, is_open in zip(named, opened, strict=True) if is_open}


def _joined(*histories: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat([each for each in histories if len(each)])
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="evaluation"))


def _welfare(outcome: Outcome) -> float:
    return outcome.welfare


def _budgeted(search: Search, family: PolicyFamily) -> Search:
    if search.budget or search.method == "grid":
        return search
    return replace(search, budget=_BUDGET * max(len(family.bounds), 1))
