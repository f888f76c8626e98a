"""The story of express lanes."""

from toll_opt.design.express.result import ExpressTolls, PeriodTolls
from toll_opt.network.incidence import incidence
from toll_opt.report.story.parts import Card, Opening, Scene, Series, Story, tell
from toll_opt.report.story.sentences import joined, sentence, takings
from toll_opt.report.story.static import flow_unit, money_rate, slowing, toll_unit
from toll_opt.report.wording import count, number

_DIGITS = 3


@tell.register
def _express(result: ExpressTolls) -> Story:
    """The picker has each period, beside the same lanes without a toll."""
    problem = result.problem
    unit = toll_unit(problem)
    rate = money_rate(problem)
    table = result.summary
    segments = count(table.index.unique("segment").size, "segment")
    highest = number(rate * table["toll"].max(), _DIGITS)
    cards = [
        Card("Highest toll", highest, f"in {unit}"),
        Card("Revenue", number(rate * result.revenue), f"in {unit}"),
    ]
    gains = [takings(rate * result.revenue, unit)]
    risk = "the tolls are fixed for each period, so a busier day will slow the lanes"
    if result.lanes.has_target:
        held = table["holds_speed"].groupby(level="segment").all()
        cards.append(Card("Segments at their speed", f"{held.sum()} of {held.size}"))
        gains.insert(0, f"holds the target speed on {held.sum()} of them")
        if not held.all():
            risk = f"the lanes are too slow on {count(int((~held).sum()), 'segment')}"
    opening = Opening(
        sentence([f"toll the lanes' {segments}, at up to {highest} in {unit}"]),
        sentence([f"that {joined(gains)}"]),
        sentence(["these tolls failed their verification" * (not result.verified), risk]),
    )
    return Story(
        "Express lanes",
        cards,
        opening,
        network=problem.network,
        schemes=[Series(name, [_scene(own, rate)]) for name, own in result.periods.items()],
        toll_unit=unit,
        flow_unit=flow_unit(problem),
    )


def _scene(period: PeriodTolls, rate: float) -> Scene:
    after = period.equilibrium
    return Scene(
        tolls=rate * after.tolls,
        flow=after.flow,
        change=after.flow - period.untolled.flow,
        slowing=slowing(after.problem, after.flow),
        incidence=incidence(period.untolled, after),
        facts=[Card("Revenue", number(rate * after.revenue, _DIGITS))],
    )
