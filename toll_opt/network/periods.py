"""Periods: parts of the day that have their own traffic and tolls, and share the booths."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from toll_opt.errors import InputError, listing
from toll_opt.network.problem import Problem
from toll_opt.network.scalars import require_positive
from toll_opt.network.scenarios import Scenario


@dataclass(frozen=True)
class Period(Scenario):
    """Changes to a problem that are known when tolls are set, so that it has tolls of its own.

    It has the fields of a `Scenario`, but for `demand_spread`, `toll_step` and `dispersion`.
    Its `weight` is how often its demand occurs, such as 3 for three hours of an hourly table.
    Totals over the periods are sums with these weights, which are not scaled.
    """

    noun: ClassVar[str] = "Period"

    def _check_numbers(self) -> None:
        super()._check_numbers()
        require_positive(weight=self.weight)
        for name in "demand_spread", "toll_step", "dispersion":
            if getattr(self, name):
                raise InputError(f"{name} is for scenarios, which are not known. Remove it.")


def period_problems(problem: Problem, periods: Sequence[Period]) -> dict[str, Problem]:
    """Each period's problem, by name. It also checks that the periods make a set."""
    if not isinstance(periods, Sequence) or not all(isinstance(p, Period) for p in periods):
        raise InputError("Give periods as a list of Period.")
    counts = Counter(period.name for period in periods)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"Period names are repeated: {listing(repeated)}. Give each its own.")
    return {period.name: period.apply(problem) for period in periods}


def require_compatible(periods: Sequence[Period], scenarios: Sequence[Scenario]) -> None:
    """Refuse a scenario whose trips would replace those of every period alike."""
    if periods and (own := [each.name for each in scenarios if each.demand is not None]):
        raise InputError(
            f"Scenario '{own[0]}' has one demand, but there are periods. Give it a demand_factor "
            "or a demand_spread instead, which changes each period's own trips."
        )
