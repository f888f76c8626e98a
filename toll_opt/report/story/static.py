"""What the stories of all static designs share: their units, scenes, cards and opening."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from toll_opt.design.stress import ScenarioOutcome, Stress
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.incidence import Incidence
from toll_opt.report.story.parts import MONEY, TIME, Card, Opening, Scene, Series, Story
from toll_opt.report.story.sentences import (
    change_in,
    joined,
    sentence,
    takings,
    under_stress,
    what_to_toll,
    who_loses,
)
from toll_opt.report.wording import number, percent

_DIGITS = 3


@dataclass(frozen=True, eq=False)
class Tolled:
    """One scheme of any static design, beside the equilibrium without tolls.

    Attributes:
        tolls, revenue: in the problem's own unit of tolls.
        share: of the first-best gain.
        outcomes: of the same tolls under scenarios, if they were stressed.
        charged: what is charged, as a clause, if naming the links would not say it.
    """

    untolled: Assignment
    tolls: FloatArray
    flow: FloatArray | None
    total_travel_time: float
    revenue: float
    share: float
    incidence: Incidence | None = None
    outcomes: Sequence[ScenarioOutcome] = ()
    charged: str = ""

    @property
    def problem(self) -> Problem:
        """The problem that was priced."""
        return self.untolled.problem

    def scene(self, label: str = "") -> Scene:
        """The roads under these tolls. Its bar over a slider is as tall as its share."""
        rate = money_rate(self.problem)
        before = self.untolled.total_travel_time
        facts = [
            Card("Share of the gain", percent(self.share)),
            Card("Travel time", relative(before, self.total_travel_time)),
            Card("Booths", f"{np.count_nonzero(self.tolls):,}"),
            Card("Revenue", number(rate * self.revenue, _DIGITS)),
        ]
        if shared := [o for o in self.outcomes if not np.isnan(o.share_of_gain)]:
            worst = min(shared, key=lambda outcome: outcome.share_of_gain)
            facts.append(Card("Worst share", percent(worst.share_of_gain), worst.name))
        return Scene(
            label,
            tolls=rate * self.tolls,
            flow=self.flow,
            change=None if self.flow is None else self.flow - self.untolled.flow,
            slowing=None if self.flow is None else slowing(self.problem, self.flow),
            incidence=self.incidence,
            facts=facts,
            height=self.share,
        )

    def opening(self, doubt: str = "") -> Opening:
        """The three sentences. `doubt` is a clause that outranks the other risks."""
        problem = self.problem
        rate = money_rate(problem)
        unit = toll_unit(problem)
        charged = self.charged or what_to_toll(problem.network, rate * self.tolls, self.flow, unit)
        gains = [
            change_in("total travel time", self.untolled.total_travel_time, self.total_travel_time),
            f"wins {percent(self.share)} of the most that any tolls could gain",
            takings(rate * self.revenue, unit),
        ]
        return Opening(
            sentence([charged]),
            sentence([f"that {joined(gains)}"]),
            sentence([doubt, under_stress(self.outcomes), who_loses(self.incidence)]),
        )


def static_story(
    title: str,
    cards: Sequence[Card],
    lead: Tolled | None,
    schemes: Sequence[Series],
    untolled: Assignment,
    *,
    stress: Stress | None = None,
    doubt: str = "",
    summaries: Sequence[str] = (),
) -> Story:
    """A story that opens with the `lead` scheme, and whose picker ends with no toll."""
    problem = untolled.problem
    return Story(
        title,
        cards,
        lead.opening(doubt) if lead else None,
        network=problem.network,
        schemes=[*schemes, Series("No toll", [assignment_scene(untolled)])],
        stress=stress,
        incidence=lead.incidence if lead else None,
        summaries=summaries,
        toll_unit=toll_unit(problem),
        flow_unit=flow_unit(problem),
    )


def assignment_scene(assignment: Assignment, label: str = "") -> Scene:
    """The roads in one assignment, with nothing to compare it with."""
    problem = assignment.problem
    trips = float(assignment.vehicle_trips.sum())
    facts = [Card("Trips", number(trips, _DIGITS))]
    if trips:
        facts.append(Card("Mean trip time", number(assignment.total_travel_time / trips, _DIGITS)))
    return Scene(
        label,
        tolls=money_rate(problem) * assignment.tolls if assignment.tolls.any() else None,
        flow=assignment.flow,
        slowing=slowing(problem, assignment.flow),
        facts=facts,
    )


def outcomes_of(stress: Stress | None, scheme: str) -> Sequence[ScenarioOutcome]:
    """A scheme's outcomes under the scenarios. There are none if it was not stressed."""
    return stress.schemes.get(scheme, ()) if stress else ()


def slowing(problem: Problem, flow: FloatArray) -> FloatArray:
    """By link, the travel time at this flow over that on an empty road."""
    delay = problem.network.delay
    empty = delay.time(np.zeros(flow.size))
    return np.asarray(np.divide(delay.time(flow), empty, out=np.ones(flow.size), where=empty > 0))


def money_rate(problem: Problem) -> float:
    """The factor from the problem's own tolls to those that a report shows."""
    return problem.value_of_time or 1.0


def toll_unit(problem: Problem) -> str:
    """Money wherever the problem says what time is worth."""
    return MONEY if problem.classes or problem.value_of_time else TIME


def flow_unit(problem: Problem) -> str:
    """With classes, a lorry may count as several cars."""
    return "car equivalents" if problem.classes else "vehicles"


def relative(before: float, after: float) -> str:
    """A change such as `−2.10%`."""
    return f"{after / before - 1:+z.2%}".replace("-", "−") if before else ""


def change_cards(before: Assignment, after: Assignment, when: str) -> list[Card]:
    """Total travel time before and after, and the gain in net benefit."""
    problem = before.problem
    gain = money_rate(problem) * (after.net_benefit - before.net_benefit)
    unit = MONEY if problem.counts_money or problem.value_of_time else TIME
    old = before.total_travel_time
    new = after.total_travel_time
    return [
        Card("Total travel time", number(old), "without tolls"),
        Card(when, number(new), relative(old, new)),
        Card("Gain in net benefit", number(gain), f"in {unit}"),
    ]


def revenue_card(revenue: float, problem: Problem) -> Card:
    """The revenue, in money if the problem says what time is worth."""
    return Card("Revenue", number(money_rate(problem) * revenue), f"in {toll_unit(problem)}")
