"""The stories of first-best tolls."""

from toll_opt.design.first_best import Comparison, TollDesign
from toll_opt.network.incidence import incidence
from toll_opt.report.story.parts import Card, Opening, Scene, Series, Story, first_figures, tell
from toll_opt.report.story.sentences import sentence, takings, under_stress, what_to_toll
from toll_opt.report.story.static import (
    Tolled,
    change_cards,
    flow_unit,
    money_rate,
    outcomes_of,
    slowing,
    static_story,
    toll_unit,
)
from toll_opt.report.wording import count, number

_TITLE = "First-best tolls"


@tell.register
def _comparison(result: Comparison) -> Story:
    """It opens with the soundest scheme that has the fewest booths."""
    designs = result.schemes
    names = sorted(designs, key=lambda name: _rank(designs[name]))
    tolled = {name: _tolled(result, name) for name in names}
    cards = change_cards(result.user_equilibrium, result.system_optimum, "At the optimum")
    sound = [design for design in designs.values() if design.verified]
    if sound:
        fewest = min(sound, key=lambda design: (design.booths, design.scheme.subsidies))
        cards.append(Card("Fewest booths found", f"{fewest.booths:,}", f"by {fewest.scheme.name}"))
    cards.append(Card("Schemes verified", f"{len(sound)} of {len(designs)}"))
    return static_story(
        _TITLE,
        cards,
        tolled[names[0]] if names else None,
        [Series(_label(designs[name]), [tolled[name].scene()]) for name in names],
        result.user_equilibrium,
        stress=getattr(result, "stress", None),
        doubt=_doubt(designs[names[0]]) if names else "",
    )


@tell.register
def _design(result: TollDesign) -> Story:
    """One design knows nothing of the roads without tolls, so it can't say by how much it gains."""
    problem = result.problem
    flow = result.optimum.flow
    unit = toll_unit(problem)
    tolls = money_rate(problem) * result.charge
    revenue = money_rate(problem) * _revenue(result)
    facts = [Card("Booths", f"{result.booths:,}"), Card("Revenue", number(revenue, 3))]
    scene = Scene(tolls=tolls, flow=flow, slowing=slowing(problem, flow), facts=facts)
    opening = Opening(
        sentence([what_to_toll(problem.network, tolls, flow, unit)]),
        sentence([f"that aims at the system optimum, and {takings(revenue, unit)}"]),
        sentence([_doubt(result), under_stress(())]),
    )
    return Story(
        _TITLE,
        first_figures(result),
        opening,
        network=problem.network,
        schemes=[Series(_label(result), [scene])],
        toll_unit=unit,
        flow_unit=flow_unit(problem),
    )


def _rank(design: TollDesign) -> tuple[bool, bool, int]:
    """Verified tolls come first, and then those without subsidies, which few cities would pay."""
    return not design.verified, design.scheme.subsidies, design.booths


def _label(design: TollDesign) -> str:
    return f"{design.scheme.name}, {count(design.booths, 'booth')}"


def _revenue(design: TollDesign) -> float:
    return 0.0 if design.scheme.zero_revenue else design.revenue  # and not the solver's round-off


def _tolled(result: Comparison, name: str) -> Tolled:
    design = result.schemes[name]
    optimum = result.system_optimum
    return Tolled(
        result.user_equilibrium,
        design.charge,
        optimum.flow,
        optimum.total_travel_time,
        _revenue(design),
        share=1.0,
        incidence=incidence(result.user_equilibrium, optimum, tolls=design.charge),
        outcomes=outcomes_of(getattr(result, "stress", None), name),
    )


def _doubt(design: TollDesign) -> str:
    if not design.verified:
        return "these tolls failed their verification, so the gain is not assured"
    if design.verification.warm_check_only:
        return "these tolls are fragile, as traffic keeps to the optimum only if it starts there"
    return ""
