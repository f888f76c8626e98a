"""Marginal-cost tolls, MINSYS, MINMAX and MINTB, by link and period."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pyomo.environ as pyo

from toll_opt.design.dynamic.optimum import DynamicOptimum
from toll_opt.design.dynamic.schedules import Schedules
from toll_opt.design.dynamic.toll_set import Solved, TimedTollSet
from toll_opt.errors import InfeasibleError, InputError, SolveError, unknown
from toll_opt.models.schemes import booths, largest_charge
from toll_opt.network.arrays import set_fields
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.network.limits import link_names
from toll_opt.network.scalars import require_positive
from toll_opt.oracles.dynamic import TimeOfDayFamily
from toll_opt.oracles.policies.fixed import LinkTolls, TimeOfDayTolls
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.access import Solvers

Aim: TypeAlias = Literal["marginal-cost", "minsys", "minmax", "mintb"]

# The usual slack is the least that tolls can leave times the first, plus the second.
_SLACK_FACTOR = 1.2
_SLACK_MARGIN = 1e-4
_TIE_BREAK = 1e-3  # the weight of what is not the aim, such as revenue under MINMAX
_REWEIGHTINGS = 4
_SMALL_TOLL = 0.05  # of the mean booth's top toll: to reweighting, one below it is nearly none
_MOST_FOR_PROOF = 1500  # options, for MINTB's integer program
_SECONDS_FOR_PROOF = 30.0
_NO_LIMIT = 1e12  # stands for no upper bound, which a family must have


@dataclass(frozen=True)
class FirstBest:
    """Stepped tolls that aim to make the dynamic system optimum an equilibrium.

    Attributes:
        aim: "marginal-cost" charges each period's mean external cost. The others choose from the
            toll set: "minsys" the least revenue, "minmax" the lowest top toll, and "mintb" the
            fewest booths, each counted once for all periods.
        times: at which the tolls change.
        links: those that may be tolled; by default every road.
        upper, max_rate: limits on a toll, and on its change in a unit of time.
        slack: as in `dynamic_toll_set`. By default a fifth above the least that tolls can leave.
    """

    aim: Aim
    times: Sequence[float]
    _: KW_ONLY
    links: Sequence[str] | None = None
    upper: float | None = None
    max_rate: float | None = None
    slack: float | None = None

    def __post_init__(self) -> None:
        if self.aim not in get_args(Aim):
            raise unknown("aim", self.aim, get_args(Aim))
        set_fields(self, times=TimeOfDayTolls(self.times, {}).times)
        set_fields(self, links=None if self.links is None else link_names(self.links))
        limits = {name: getattr(self, name) for name in ("upper", "max_rate", "slack")}
        require_positive(**{name: limit for name, limit in limits.items() if limit is not None})
        if self.slack and self.aim == "marginal-cost":
            raise InputError("Marginal-cost tolls come from no toll set. Leave out the slack.")

    def family(self, problem: DynamicProblem) -> TimeOfDayFamily:
        """All the schedules that it chooses from."""
        tolls = LinkTolls(self.links or problem.network.roads, upper=self.upper or _NO_LIMIT)
        return TimeOfDayFamily(tolls, self.times, max_rate=self.max_rate)


def first_best_tolls(
    optimum: DynamicOptimum, plan: FirstBest, deadline: Deadline, solvers: Solvers | None = None
) -> tuple[TimeOfDayTolls, list[str]]:
    """The plan's tolls, and notes on them. They have yet to be tried in an equilibrium."""
    family = plan.family(optimum.oracle.problem)
    if plan.aim == "marginal-cost":
        return _marginal_tolls(optimum, family), []
    limits = {"tollable": family.tolls.links, "upper": plan.upper, "max_rate": plan.max_rate}
    program = _Program(TimedTollSet(optimum, plan.times, **limits), solvers, deadline)
    least = program.least_excess()
    slack = plan.slack or _SLACK_FACTOR * least + _SLACK_MARGIN
    notes = []
    try:
        found = program.solved(slack, _lowest_top if plan.aim == "minmax" else _least_revenue)
    except InfeasibleError:
        raise InfeasibleError(
            f"No tolls at these times leave a slack as small as {slack:.3g}. The least is about "
            f"{least:.3g}: allow more, or give more times or links."
        ) from None
    if plan.aim == "mintb":
        found, note = program.fewest_booths(slack, found, plan.upper)
        notes.append(note)
    notes.append(
        f"Under these tolls the optimum misses an equilibrium by {found.excess:.2%} of its total "
        f"cost. The least found for any tolls at these times is {least:.2%}."
    )
    return found.tolls, notes


def _marginal_tolls(optimum: DynamicOptimum, family: TimeOfDayFamily) -> TimeOfDayTolls:
    """Each period's external cost, as a mean over those who enter the link in it."""
    problem = optimum.oracle.problem
    schedules = Schedules(family, problem)
    steps = range(problem.steps)
    entering, external = (
        table.reset_index(drop=True).reindex(steps, fill_value=0.0).to_numpy().T
        for table in (optimum.outcome.detail["inflow"], optimum.external_cost)
    )
    cars = schedules.in_table(entering)
    cost = schedules.in_table(entering * external)
    mean = np.divide(cost, cars, out=np.zeros(cars.shape), where=cars > 0)
    rows = zip(family.tolls.links, schedules.allowed(mean).tolist(), strict=True)
    return TimeOfDayTolls(family.times, {link: row for link, row in rows if any(row)})


def _least_revenue(model: Any) -> None:
    """A toll that nobody pays costs no revenue, and is kept low by the tie-break."""
    pricing = model.pricing
    model.objective = pyo.Objective(expr=pricing.revenue + _TIE_BREAK * _all_tolls(pricing))


def _least_excess(model: Any) -> None:
    pricing = model.pricing
    model.objective = pyo.Objective(expr=pricing.excess + _TIE_BREAK * _all_tolls(pricing))


def _lowest_top(model: Any) -> None:
    pricing = model.pricing
    model.top = largest_charge(*pricing.period.values())
    mean = _all_tolls(pricing) / len(pricing.toll)
    model.objective = pyo.Objective(expr=model.top.value + _TIE_BREAK * mean)


def _all_tolls(pricing: Any) -> Any:
    return pyo.quicksum(pricing.toll.values())


@dataclass(frozen=True)
class _Program:
    toll_set: TimedTollSet
    solvers: Solvers | None
    deadline: Deadline

    def solved(
        self, slack: float | None, complete: Callable[[Any], None], within: Deadline | None = None
    ) -> Solved:
        deadline = within or self.deadline
        return self.toll_set.solve(slack, complete, solvers=self.solvers, deadline=deadline)

    def least_excess(self) -> float:
        return self.solved(None, _least_excess, self.deadline.portion(1 / 2)).excess

    def fewest_booths(self, slack: float, found: Solved, upper: float | None) -> tuple[Solved, str]:
        """Reweight each link's highest toll by its last size (Candès, Wakin and Boyd, 2008).

        A small case then goes to the integer program, for a proof.
        """
        best = found
        with suppress(SolveError):
            for _ in range(_REWEIGHTINGS):
                if found.tolls.tolls and not self.deadline.passed:
                    found = self.solved(slack, _reweighted(found.tolls))
                    best = min(best, found, key=_booths)
        if not _booths(best):
            return best, "No booth is needed within the slack."
        if self.toll_set.options().cost.size <= _MOST_FOR_PROOF and not self.deadline.passed:
            top = upper or 2 * max(max(row) for row in best.tolls.tolls.values())
            with suppress(SolveError):
                within = self.deadline.portion(1.0, _SECONDS_FOR_PROOF)
                found = self.solved(slack, _counted(top), within)
                if found.excess <= max(best.excess, slack):
                    best = min(best, found, key=_booths)
                if (bound := found.solution.bound) is not None:
                    least = int(np.ceil(bound - 1 / 2))
                    return best, f"With tolls up to {top:.3g}, at least {least} booths are needed."
        return best, "The booths are a heuristic's; fewer may do."


def _booths(found: Solved) -> int:
    return len(found.tolls.tolls)


def _reweighted(last: TimeOfDayTolls) -> Callable[[Any], None]:
    sizes = {link: max(row) for link, row in last.tolls.items()}
    small = _SMALL_TOLL * float(np.mean(list(sizes.values())))

    def complete(model: Any) -> None:
        toll = model.pricing.toll
        links = list(dict.fromkeys(link for link, _ in toll))
        model.top = pyo.Var(links)
        model.below = pyo.Constraint(list(toll), rule=lambda m, a, t: toll[a, t] <= m.top[a])
        weighted = (model.top[link] / (sizes.get(link, 0.0) + small) for link in links)
        model.objective = pyo.Objective(expr=pyo.quicksum(weighted))

    return complete


def _counted(top: float) -> Callable[[Any], None]:
    def complete(model: Any) -> None:
        model.booths = booths(*model.pricing.period.values(), max_charge=top)
        model.objective = pyo.Objective(expr=model.booths.count)

    return complete
