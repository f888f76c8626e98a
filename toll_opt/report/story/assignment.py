"""The story of one assignment."""

from toll_opt.network import Assignment
from toll_opt.report.story.parts import Card, Series, Story, tell
from toll_opt.report.story.static import (
    assignment_scene,
    flow_unit,
    paid_by,
    revenue_card,
    toll_unit,
)
from toll_opt.report.wording import number


@tell.register
def _assignment(result: Assignment) -> Story:
    """It designs nothing, so it has no three sentences."""
    problem = result.problem
    total = result.total_travel_time
    trips = float(result.vehicle_trips.sum())
    cards = [Card("Total travel time", number(total)), Card("Trips", number(trips))]
    if trips:
        cards.append(Card("Mean trip time", number(total / trips, 4)))
    if result.layer_toll.any():
        cards.append(revenue_card(result.revenue, problem))
    return Story(
        "User equilibrium" if result.principle == "ue" else "System optimum",
        [*cards, Card("Relative gap", number(result.relative_gap, 2))],
        network=problem.network,
        schemes=[Series(payer, [assignment_scene(result, payer)]) for payer in paid_by(result)],
        summaries=["classes"] if problem.classes else [],
        toll_unit=toll_unit(problem),
        flow_unit=flow_unit(problem),
    )
