"""What the stories of all static designs share: their units, scenes, cards and opening."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from toll_opt.design.second_best.appraisal import Appraisal, Reference, baseline
from toll_opt.design.stress import ScenarioOutcome, Stress
from toll_opt.design.stress.figures import Figures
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


class View(NamedTuple):
    """One map of a scheme: its tolls in one period, for all or for one class."""

    period: Reference
    tolls: FloatArray
    flow: FloatArray | None
    payer: str = ""


@dataclass(frozen=True, eq=False)
class Tolled:
    """One scheme of any static design, beside no toll. Its figures are totals over any periods.

    Attributes:
        revenue: in the problem's own unit of tolls, as the views' tolls are.
        share: of the first-best gain.
        outcomes: of the same tolls under scenarios, if they were stressed.
        charged: what is charged, as a clause, if naming the links would not say it.
        booths: how many links must be watched, if that is not just those with a toll.
    """

    problem: Problem
    views: Sequence[View]
    total_travel_time: float
    revenue: float
    share: float
    incidence: Incidence | None = None
    outcomes: Sequence[ScenarioOutcome] = ()
    charged: str = ""
    booths: int | None = None

    @classmethod
    def of(cls, appraisal: Appraisal, outcomes: Sequence[ScenarioOutcome] = ()) -> Self:
        """The scheme whose equilibria these are."""
        periods = zip(appraisal.references, appraisal.equilibria, strict=True)
        return cls(
            appraisal.problem,
            [view for period, tolled in periods for view in views_of(period, tolled)],
            appraisal.tolled.total_travel_time,
            appraisal.tolled.revenue,
            appraisal.share_of_gain,
            appraisal.incidence,
            outcomes,
        )

    @property
    def periods(self) -> list[Reference]:
        """Each period once. Without periods there is one, which has no name."""
        return list({view.period.name: view.period for view in self.views}.values())

    @property
    def largest_tolls(self) -> FloatArray:
        """By link, the toll that is farthest from zero in any view."""
        rows = np.array([view.tolls for view in self.views])
        return np.asarray(rows[np.abs(rows).argmax(axis=0), np.arange(rows.shape[1])])

    def scene(self, view: View, label: str = "") -> Scene:
        """The roads in one view. Its bar over a slider is as tall as the scheme's share."""
        untolled = view.period.untolled
        is_by_trip = bool(self.booths) and not view.tolls.any()
        return Scene(
            label,
            tolls=None if is_by_trip else money_rate(self.problem) * view.tolls,
            flow=view.flow,
            change=None if view.flow is None else view.flow - untolled.flow,
            slowing=None if view.flow is None else slowing(untolled.problem, view.flow),
            incidence=self.incidence,
            facts=self._facts(),
            height=self.share,
        )

    def _facts(self) -> list[Card]:
        before = baseline(self.periods)[0].total_travel_time
        booths = np.count_nonzero(self.largest_tolls) if self.booths is None else self.booths
        facts = [
            Card("Share of the gain", percent(self.share)),
            Card("Travel time", relative(before, self.total_travel_time)),
            Card("Booths", f"{booths:,}"),
            Card("Revenue", number(money_rate(self.problem) * self.revenue, _DIGITS)),
        ]
        if shared := [o for o in self.outcomes if not np.isnan(o.share_of_gain)]:
            worst = min(shared, key=lambda outcome: outcome.share_of_gain)
            facts.append(Card("Worst share", percent(worst.share_of_gain), worst.name))
        return facts

    def opening(self, doubt: str = "") -> Opening:
        """The three sentences. `doubt` is a clause that outranks the other risks."""
        rate = money_rate(self.problem)
        unit = toll_unit(self.problem)
        charged = self.charged or what_to_toll(
            self.problem.network,
            rate * self.largest_tolls,
            unit,
            vary=len(self.views) > 1,
        )
        before = baseline(self.periods)[0].total_travel_time
        gains = [
            change_in("total travel time", before, self.total_travel_time),
            f"wins {percent(self.share)} of the most that any tolls could gain",
            takings(rate * self.revenue, unit),
        ]
        return Opening(
            sentence([charged]),
            sentence([f"that {joined(gains)}"]),
            sentence([doubt, under_stress(self.outcomes), who_loses(self.incidence)]),
        )


def views_of(period: Reference, tolled: Assignment) -> list[View]:
    """One view of an equilibrium; or one for each class, if its tolls are by class."""
    return [View(period, paid, tolled.flow, payer) for payer, paid in paid_by(tolled).items()]


def paid_by(tolled: Assignment) -> dict[str, FloatArray]:
    """By class, what a vehicle pays on each link; or under no name, the one toll for all."""
    if tolled.class_tolls is None:
        return {"": tolled.tolls}
    own = zip(tolled.problem.classes, tolled.class_tolls, strict=True)
    return {member.name: member.toll_factor * tolled.tolls + extra for member, extra in own}


def entry_name(*parts: str) -> str:
    """An entry of the picker, such as `mintb · morning`."""
    return " · ".join(filter(None, parts))


def series_of(name: str, steps: Mapping[str, Tolled], **slider: Any) -> list[Series]:
    """An entry of the picker for each view. Several schemes, by label, lie along its slider."""
    views = next(iter(steps.values())).views
    return [
        Series(
            entry_name(name, view.period.name, view.payer),
            [tolled.scene(tolled.views[at], label) for label, tolled in steps.items()],
            **slider,
        )
        for at, view in enumerate(views)
    ]


def static_story(
    title: str,
    cards: Sequence[Card],
    lead: Tolled,
    schemes: Sequence[Series],
    *,
    stress: Stress | None = None,
    doubt: str = "",
) -> Story:
    """A story that opens with the `lead` scheme, and whose picker ends with no toll."""
    problem = lead.problem
    untolled = [
        Series(entry_name("No toll", period.name), [assignment_scene(period.untolled)])
        for period in lead.periods
    ]
    remark = "Tolls and flows are those of the chosen period. The rest covers all periods."
    return Story(
        title,
        cards,
        lead.opening(doubt),
        network=problem.network,
        schemes=[*schemes, *untolled],
        remarks=[remark] if len(lead.periods) > 1 else [],
        stress=stress,
        incidence=lead.incidence,
        toll_unit=toll_unit(problem),
        flow_unit=flow_unit(problem),
    )


def assignment_scene(assignment: Assignment, payer: str = "") -> Scene:
    """The roads in one assignment, with nothing to compare it with."""
    problem = assignment.problem
    tolls = paid_by(assignment)[payer]
    trips = float(assignment.vehicle_trips.sum())
    facts = [Card("Trips", number(trips, _DIGITS))]
    if trips:
        facts.append(Card("Mean trip time", number(assignment.total_travel_time / trips, _DIGITS)))
    return Scene(
        tolls=money_rate(problem) * tolls if tolls.any() else None,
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


def change_cards(problem: Problem, before: Figures, after: Figures, when: str) -> list[Card]:
    """Total travel time before and after, and the gain in net benefit."""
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
