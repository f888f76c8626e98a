"""The stories of first-best tolls."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from toll_opt.design.first_best import Comparison, PeriodComparison, TollDesign
from toll_opt.design.second_best.appraisal import Appraisal, Reference, baseline
from toll_opt.design.stress import Stress
from toll_opt.network import Problem
from toll_opt.network.pricing import Pricing
from toll_opt.report.story.parts import Card, Opening, Scene, Series, Story, first_figures, tell
from toll_opt.report.story.sentences import sentence, takings, under_stress, what_to_toll
from toll_opt.report.story.static import (
    Tolled,
    change_cards,
    entry_name,
    flow_unit,
    money_rate,
    outcomes_of,
    paid_by,
    series_of,
    slowing,
    static_story,
    toll_unit,
)
from toll_opt.report.wording import count, number

_TITLE = "First-best tolls"


@tell.register
def _comparison(result: Comparison) -> Story:
    return _schemes(result.problem, {"": result}, {"": 1.0}, result.worst.stress)


@tell.register
def _by_period(result: PeriodComparison) -> Story:
    return _schemes(result.problem, result.periods, result.weights, result.worst.stress)


def _schemes(
    problem: Problem,
    periods: Mapping[str, Comparison],
    weights: Mapping[str, float],
    stress: Stress | None,
) -> Story:
    """It opens with the soundest scheme that has the fewest booths."""
    references = [
        Reference(name, weights[name], own.user_equilibrium, own.system_optimum)
        for name, own in periods.items()
    ]
    cards = change_cards(problem, *baseline(references), "At the optimum")
    names = next(iter(periods.values())).schemes
    if not names:
        return Story(_TITLE, cards)
    designs = {name: [own.schemes[name] for own in periods.values()] for name in names}
    tolled = {name: _tolled(problem, references, designs[name], stress) for name in names}
    booths = {name: int((tolled[name].largest_tolls != 0).sum()) for name in names}
    sound = [name for name in names if all(design.verified for design in designs[name])]
    is_short = any(own[0].status == "second-best" for own in designs.values())

    def rank(name: str) -> tuple[bool, bool, int]:
        """Sound tolls come first, and then those without subsidies, which few cities would pay."""
        return bool(_doubt(designs[name])), designs[name][0].scheme.subsidies, booths[name]

    order = sorted(names, key=rank)
    if sound and not is_short:  # counts for different shares of the gain don't compare
        fewest = min((name for name in order if name in sound), key=booths.__getitem__)
        cards.append(Card("Fewest booths found", f"{booths[fewest]:,}", f"by {fewest}"))
    cards.append(Card("Schemes verified", f"{len(sound)} of {len(names)}"))
    schemes = [
        series
        for name in order
        for series in series_of(_label(name, booths[name]), {"": tolled[name]})
    ]
    doubt = _doubt(designs[order[0]])
    title = "Tolls short of first-best" if is_short else _TITLE
    return static_story(title, cards, tolled[order[0]], schemes, stress=stress, doubt=doubt)


@tell.register
def _design(result: TollDesign) -> Story:
    """One design may know nothing of the roads without tolls, so it doesn't say what it gains."""
    problem = result.problem
    flow = result.equilibrium.flow
    unit = toll_unit(problem)
    rate = money_rate(problem)
    revenue = 0.0 if result.scheme.zero_revenue else rate * result.revenue
    facts = [Card("Booths", f"{result.booths:,}"), Card("Revenue", number(revenue, 3))]
    schemes = [
        Series(
            entry_name(_label(result.scheme.name, result.booths), payer),
            [Scene(tolls=rate * tolls, flow=flow, slowing=slowing(problem, flow), facts=facts)],
        )
        for payer, tolls in paid_by(result.equilibrium).items()
    ]
    named = result.charge if result.class_tolls is None else result.sizes
    aim = "falls short of" if result.status == "second-best" else "aims at"
    opening = Opening(
        sentence([what_to_toll(problem.network, rate * named, unit, vary=len(schemes) > 1)]),
        sentence([f"that {aim} the system optimum, and {takings(revenue, unit)}"]),
        sentence([_doubt([result]), under_stress(())]),
    )
    return Story(
        _TITLE,
        first_figures(result),
        opening,
        network=problem.network,
        schemes=schemes,
        toll_unit=unit,
        flow_unit=flow_unit(problem),
    )


def _label(scheme: str, booths: int) -> str:
    return f"{scheme}, {count(booths, 'booth')}"


def _tolled(
    problem: Problem,
    references: Sequence[Reference],
    designs: Sequence[TollDesign],
    stress: Stress | None,
) -> Tolled:
    scheme = designs[0].scheme
    equilibria = [design.equilibrium for design in designs]
    appraisal = Appraisal(problem, Pricing(problem.network.roads), references, equilibria)
    tolled = Tolled.of(appraisal, outcomes_of(stress, scheme.name))
    return replace(tolled, revenue=0.0) if scheme.zero_revenue else tolled  # and not round-off


def _doubt(designs: Sequence[TollDesign]) -> str:
    """A clause on what is amiss with one scheme in any period, if anything is."""
    if not all(design.verified for design in designs):
        return "these tolls failed their verification, so the gain is not assured"
    if any(design.verification.warm_check_only for design in designs):
        return "these tolls are fragile, as traffic keeps to the optimum only if it starts there"
    return ""
