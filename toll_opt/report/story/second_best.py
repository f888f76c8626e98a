"""The stories of tolls on some links, and of the frontier of booths against gain."""

from toll_opt.design.frontier import Frontier, FrontierPoint
from toll_opt.design.second_best import SecondBest
from toll_opt.design.second_best.appraisal import Reference, column_name
from toll_opt.report.story.parts import Card, Story, tell
from toll_opt.report.story.static import (
    Tolled,
    View,
    change_cards,
    outcomes_of,
    revenue_card,
    series_of,
    static_story,
)
from toll_opt.report.wording import count, percent

_ENOUGH = 0.8  # of the best share found: the fewest booths that reach it open the report


@tell.register
def _second_best(result: SecondBest) -> Story:
    stress = result.stress
    after = result.appraisal.tolled
    tolled = Tolled.of(result.appraisal, outcomes=stress.outcomes if stress else ())
    cards = [
        *change_cards(result.problem, result.baseline[0], after, "With these tolls"),
        Card("Share captured", percent(result.share_of_gain), "of the first-best gain"),
        revenue_card(after.revenue, result.problem),
    ]
    schemes = series_of("These tolls", {"": tolled})
    return static_story("Second-best tolls", cards, tolled, schemes, stress=stress)


@tell.register
def _frontier(result: Frontier) -> Story:
    """A slider runs along the points."""
    cards = change_cards(result.problem, *result.baseline, "At the optimum")
    half = next((point for point in result.points if point.share_of_gain >= 0.5), None)
    if half and half.booths != result.first_best_booths:
        name = f"{percent(half.share_of_gain)} of the gain"
        cards.append(Card(name, count(half.booths, "booth")))
    if result.first_best_booths is not None:
        booths = count(result.first_best_booths, "booth")
        cards.append(Card("All of the gain", booths, "the fewest found"))
    title = "Booths against benefit"
    if not result.points:
        return Story(title, cards)
    steps = {count(point.booths, "booth"): _tolled(result, point) for point in result.points}
    start = _lead(result)
    slider = {"along": "At most", "measure": "share of the gain", "start": start}
    schemes = series_of("The best few booths", steps, **slider)
    return static_story(title, cards, list(steps.values())[start], schemes, stress=result.stress)


def _lead(result: Frontier) -> int:
    """The position of the point that a planner would look at first: the one that pays best."""
    counts = [point.booths for point in result.points]
    if result.best_booths in counts:
        return counts.index(result.best_booths)
    shares = [point.share_of_gain for point in result.points]
    enough = min(_ENOUGH * max(shares), max(shares))
    return next(at for at, share in enumerate(shares) if share >= enough)


def _tolled(result: Frontier, point: FrontierPoint) -> Tolled:
    problem = result.problem
    alone = Reference("", 1.0, result.user_equilibrium, result.system_optimum)
    periods = result.references or [alone]
    views = [
        View(
            period,
            problem.network.link_vector(point.schedule.get(name, point.tolls)),
            point.flows.get(period.name),
            payer,
        )
        for period in periods
        for payer in _payers(result, period)
        for name in [column_name(period.name, payer)]
    ]
    return Tolled(
        problem,
        views,
        point.total_travel_time,
        point.revenue,
        point.share_of_gain,
        point.incidence,
        outcomes_of(result.stress, f"booths_{point.booths}"),
    )


def _payers(result: Frontier, period: Reference) -> list[str]:
    """The classes that have tolls of their own; or one empty name, for all."""
    scheduled = {name for point in result.points for name in point.schedule}
    names = [member.name for member in result.problem.classes]
    return [name for name in names if column_name(period.name, name) in scheduled] or [""]
