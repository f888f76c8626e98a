"""The stories of tolls that vary over the day."""

import numpy as np

from toll_opt.design.bottleneck import CommuteTolls
from toll_opt.design.bottleneck.result import NO_TOLL as UNTOLLED_PEAK
from toll_opt.design.dynamic import DynamicTolls
from toll_opt.design.dynamic.result import NO_TOLL
from toll_opt.oracles.units import units_of
from toll_opt.report.story.outcomes import outcome_series
from toll_opt.report.story.parts import MONEY, Card, Opening, Story, first_figures, tell
from toll_opt.report.story.sentences import (
    amounts,
    change_in,
    joined,
    sentence,
    takings,
    what_to_toll,
)
from toll_opt.report.story.static import relative
from toll_opt.report.wording import number

_ONE_MODEL = "the gain is that of one model and one forecast"


@tell.register
def _dynamic(result: DynamicTolls) -> Story:
    """It opens with the best scheme, and a slider runs through the day."""
    problem = result.problem
    units = units_of(problem)
    unit = units.word(units.tolls)
    untolled = result.untolled
    best = result.outcomes[result.best]
    schemes = []
    for name in sorted(result.outcomes, key=lambda name: (name != result.best, name == NO_TOLL)):
        before = None if name == NO_TOLL else untolled
        outcome = result.outcomes[name]
        schemes += outcome_series(name, problem.network, outcome, before, problem.time_unit)
    cards = [
        Card("Total cost", number(-untolled.welfare), "without tolls"),
        Card(
            "With the best tolls found",
            number(-best.welfare),
            relative(untolled.welfare, best.welfare),
        ),
        Card("Revenue", number(best.revenue), f"in {unit}"),
    ]
    if result.bound is not None:
        cards.append(Card("No tolls go below", number(result.bound)))
    gains = [
        change_in("the total cost of travel", -untolled.welfare, -best.welfare),
        takings(best.revenue, unit),
    ]
    unsettled = not (best.converged and untolled.converged)
    rough = "an equilibrium did not converge, so these figures are rough" * unsettled
    risks = [rough, _noise(result), _ONE_MODEL]
    return Story(
        "Tolls over time",
        cards,
        Opening(
            sentence([_charged(result, unit)]), sentence([f"that {joined(gains)}"]), sentence(risks)
        ),
        network=problem.network,
        schemes=schemes,
        toll_unit=unit,
        flow_unit=f"vehicles/{problem.time_unit}",
    )


def _noise(result: DynamicTolls) -> str:
    """A clause on how much of the best scheme's saving is left open when it is solved again."""
    if result.verdict(result.best) != "gain":
        return "the gain was not checked against noise" * (result.best != NO_TOLL)
    noise = result.summary["noise_percent"][result.best]
    return f"solving again leaves {number(noise, 2)}% of the total cost open"


def _charged(result: DynamicTolls, unit: str) -> str:
    if result.best == NO_TOLL:
        return "leave every link free, as no scheme that was tried clearly beats that"
    scheme = result.schemes[result.best]
    network = result.problem.network
    tolls = scheme.outcome.detail.get("toll")
    if tolls is not None and tolls.any(axis=None):
        by_time = tolls.reindex(columns=network.links).to_numpy(float)
        peak = by_time[np.abs(by_time).argmax(axis=0), np.arange(len(network.links))]
        return f"by “{result.best}”, {what_to_toll(network, peak, unit, vary=True)}"
    used = {name: value for name, value in scheme.parameters.items() if value} or scheme.parameters
    return f"use “{result.best}”, with {amounts(list(used), used.values())}"


@tell.register
def _commute(result: CommuteTolls) -> Story:
    peak = result.peak
    before = result.peaks[UNTOLLED_PEAK]
    tops = dict(zip(result.commute.names, np.abs(peak.tolls).max(axis=1), strict=True))
    tolled = {name: top for name, top in tops.items() if top}
    charged = "leave every route free"
    if tolled:
        highest = amounts(list(tolled), tolled.values())
        charged = f"charge by time of arrival, in money at the peak: {highest}"
    gains = [
        change_in("the total cost of the commute", before.total_cost, peak.total_cost),
        takings(peak.revenue, MONEY),
    ]
    price = change_in("the price of a trip, toll included,", before.price, peak.price)
    risk = f"it {price} and relies on travellers who time their trips exactly"
    opening = Opening(sentence([charged]), sentence([f"that {joined(gains)}"]), sentence([risk]))
    return Story("Tolls for a commute", first_figures(result), opening)
