"""What one set of tolls achieves at the forecast, in each period and in all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from toll_opt.design.stress.figures import Charges, Figures
from toll_opt.network import Assignment, Incidence, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.incidence import incidence
from toll_opt.network.pricing import Pricing, benefit_per_money, transactions

_NO_GAIN = 1e-9  # of the total cost
_IN_MONEY = ["tolls_paid", "net_gain", "refund", "net_gain_after_refund"]


class Reference(NamedTuple):
    """A period's equilibrium without tolls, and its optimum. Without periods, `name` is empty."""

    name: str
    weight: float
    untolled: Assignment
    optimum: Assignment


def share_of_gain(
    tolled: Assignment | Figures, untolled: Assignment | Figures, optimum: Assignment | Figures
) -> float:
    """How much of the first-best gain in net benefit is captured; 1 if there is none to be had."""
    gain = optimum.net_benefit - untolled.net_benefit
    if gain <= _NO_GAIN * untolled.total_cost:
        return 1.0
    return (tolled.net_benefit - untolled.net_benefit) / gain


def total(assignments: Sequence[Assignment], references: Sequence[Reference]) -> Figures:
    """The figures of one assignment a period, summed by the periods' weights."""
    weights = [reference.weight for reference in references]
    return Figures.total([Figures.of(each) for each in assignments], weights)


def baseline(references: Sequence[Reference]) -> tuple[Figures, Figures]:
    """The totals without tolls, and at the optimum."""
    untolled = total([each.untolled for each in references], references)
    return untolled, total([each.optimum for each in references], references)


def baseline_dict(references: Sequence[Reference]) -> dict[str, Any]:
    """`user_equilibrium` and `system_optimum`, ready for JSON: totals, if there are periods."""
    first = references[0]
    if not first.name:
        both = [first.untolled.to_dict(), first.optimum.to_dict()]
    else:
        both = [figures._asdict() for figures in baseline(references)]
    return dict(zip(["user_equilibrium", "system_optimum"], both, strict=True))


def column_name(*parts: str) -> str:
    """Such as `toll_morning_lorry`, without the parts that are empty."""
    return "_".join(filter(None, parts))


@dataclass(frozen=True, eq=False)
class Appraisal:
    """An equilibrium under the tolls for each of the `references`."""

    problem: Problem
    pricing: Pricing
    references: Sequence[Reference]
    equilibria: Sequence[Assignment]

    @cached_property
    def tolled(self) -> Figures:
        """The totals under the tolls."""
        return total(self.equilibria, self.references)

    @property
    def share_of_gain(self) -> float:
        """Of what first-best tolls would add to the net benefit, running costs aside."""
        return share_of_gain(self.tolled, *baseline(self.references))

    @property
    def charges(self) -> Charges | dict[str, Charges]:
        """The tolls as a stress test takes them."""
        by_period = {own.name: Charges.of(tolled) for own, tolled in self.periods}
        return by_period.get("", by_period)

    @cached_property
    def schedule(self) -> dict[str, FloatArray]:
        """Link tolls by period and class, named as in `morning_lorry`; one, unnamed, by default."""
        schedule = {}
        for reference, equilibrium in self.periods:
            if equilibrium.class_tolls is None:
                schedule[reference.name] = equilibrium.tolls
                continue
            for member, row in zip(self.problem.classes, equilibrium.class_tolls, strict=True):
                schedule[column_name(reference.name, member.name)] = row
        return schedule

    @cached_property
    def largest_tolls(self) -> FloatArray:
        """By link, the toll that is farthest from zero in any period and for any class."""
        rows = np.array(list(self.schedule.values()))
        return np.take_along_axis(rows, np.abs(rows).argmax(axis=0)[np.newaxis], axis=0).ravel()

    @property
    def booth_cost(self) -> float:
        """What the booths cost to run, in the unit of the tolls."""
        booths = self.pricing.booth_cost(self.problem.network) @ (self.largest_tolls != 0)
        return self.pricing.cost_per_booth * float(booths)

    @property
    def running_cost(self) -> float:
        """What the booths and the transactions cost, in the unit of the tolls."""
        charged = sum(own.weight * transactions(tolled).sum() for own, tolled in self.periods)
        return self.booth_cost + self.pricing.cost_per_transaction * float(charged)

    @property
    def gain_after_costs(self) -> float:
        """The net benefit that the tolls add, less the running cost, in the unit of the tolls."""
        gain = sum(
            own.weight
            * (tolled.net_benefit - own.untolled.net_benefit)
            / benefit_per_money(tolled.problem)
            for own, tolled in self.periods
        )
        return gain - self.running_cost

    @property
    def value(self) -> float:
        """`Pricing.value` over all periods, with the cost of the booths."""
        value = sum(own.weight * self.pricing.value(tolled) for own, tolled in self.periods)
        return value + benefit_per_money(self.problem) * self.booth_cost

    @cached_property
    def incidence(self) -> Incidence:
        """Who wins and who loses, over all periods."""
        parts = [incidence(own.untolled, tolled) for own, tolled in self.periods]
        if not self.references[0].name:
            return parts[0]
        tables = []
        for part, (reference, tolled) in zip(parts, self.periods, strict=True):
            table = reference.weight * part.by_group
            if tolled.problem.value_of_time is None:  # a period may have made its trips a class
                table[_IN_MONEY] *= self.problem.value_of_time or 1.0
            tables.append(table)
        summed = pd.concat(tables).groupby(level=["class", "layer", "zone"], sort=False).sum()
        summed["net_gain_per_trip"] = (summed["net_gain"] / summed["trips"]).fillna(0.0)
        in_money = self.problem.classes or self.problem.value_of_time
        return Incidence(summed, "money" if in_money else "time")

    def by_period(self) -> dict[str, dict[str, float]]:
        """Each period's own figures, for one occurrence of its demand. Empty without periods."""
        return {
            reference.name: {
                "weight": reference.weight,
                "total_travel_time": tolled.total_travel_time,
                "untolled_travel_time": reference.untolled.total_travel_time,
                "revenue": tolled.revenue,
                "share_of_gain": share_of_gain(tolled, reference.untolled, reference.optimum),
            }
            for reference, tolled in self.periods
            if reference.name
        }

    @property
    def periods(self) -> list[tuple[Reference, Assignment]]:
        """Each period's reference, with its equilibrium under the tolls."""
        return list(zip(self.references, self.equilibria, strict=True))
