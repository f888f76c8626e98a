"""The stories of tolls on some links, and of the frontier of booths against gain."""

from toll_opt.design.frontier import Frontier, FrontierPoint
from toll_opt.design.second_best import SecondBest
from toll_opt.network.incidence import incidence
from toll_opt.report.story.parts import Card, Series, Story, tell
from toll_opt.report.story.static import (
    Tolled,
    change_cards,
    outcomes_of,
    revenue_card,
    static_story,
)
from toll_opt.report.wording import count, percent

_ENOUGH = 0.8  # of the best share found: the fewest booths that reach it open the report


@tell.register
def _second_best(result: SecondBest) -> Story:
    before = result.user_equilibrium
    after = result.equilibrium
    stress = getattr(result, "stress", None)
    tolled = Tolled(
        before,
        after.tolls,
        after.flow,
        after.total_travel_time,
        after.revenue,
        result.share_of_gain,
        incidence(before, after),
        stress.outcomes if stress else (),
    )
    cards = [
        *change_cards(before, after, "With these tolls"),
        Card("Share captured", percent(result.share_of_gain), "of the first-best gain"),
        revenue_card(after.revenue, result.problem),
    ]
    schemes = [Series("These tolls", [tolled.scene()])]
    return static_story("Second-best tolls", cards, tolled, schemes, before, stress=stress)


@tell.register
def _frontier(result: Frontier) -> Story:
    """A slider runs along the points."""
    cards = change_cards(result.user_equilibrium, result.system_optimum, "At the optimum")
    half = next((point for point in result.points if point.share_of_gain >= 0.5), None)
    if half and half.booths != result.first_best_booths:
        name = f"{percent(half.share_of_gain)} of the gain"
        cards.append(Card(name, count(half.booths, "booth")))
    if result.first_best_booths is not None:
        booths = count(result.first_best_booths, "booth")
        cards.append(Card("All of the gain", booths, "the fewest found"))
    points = [_tolled(result, point) for point in result.points]
    lead = None
    schemes = []
    if points:
        start = _lead(result)
        lead = points[start]
        labels = [count(point.booths, "booth") for point in result.points]
        scenes = [tolled.scene(label) for tolled, label in zip(points, labels, strict=True)]
        along = "At most"
        name = "The best few booths"
        schemes = [Series(name, scenes, along=along, measure="share of the gain", start=start)]
    return static_story(
        "Booths against benefit",
        cards,
        lead,
        schemes,
        result.user_equilibrium,
        stress=getattr(result, "stress", None),
    )


def _lead(result: Frontier) -> int:
    """The position of the point that a planner would look at first."""
    shares = [point.share_of_gain for point in result.points]
    enough = min(_ENOUGH * max(shares), max(shares))
    return next(at for at, share in enumerate(shares) if share >= enough)


def _tolled(result: Frontier, point: FrontierPoint) -> Tolled:
    return Tolled(
        result.user_equilibrium,
        result.problem.network.link_vector(point.tolls),
        getattr(point, "flow", None),
        point.total_travel_time,
        point.revenue,
        point.share_of_gain,
        getattr(point, "incidence", None),
        outcomes_of(getattr(result, "stress", None), count(point.booths, "booth")),
    )
