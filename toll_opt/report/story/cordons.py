"""The story of the charges on an area."""

from dataclasses import replace

import numpy as np

from toll_opt.design.cordons.charges import LinkTolls
from toll_opt.design.cordons.result import FREE_BOOTHS, AreaComparison
from toll_opt.design.second_best.appraisal import baseline
from toll_opt.report.story.parts import Card, Story, tell
from toll_opt.report.story.sentences import joined
from toll_opt.report.story.static import (
    Tolled,
    View,
    change_cards,
    money_rate,
    outcomes_of,
    series_of,
    static_story,
    toll_unit,
)
from toll_opt.report.wording import count, number, percent

_DIGITS = 3
_PAID_FOR = {
    "cordon": "each crossing of the area's boundary",
    "area": "each trip that drives in the area",
    "distance": "the distance driven in the area",
}


@tell.register
def _cordons(result: AreaComparison) -> Story:
    """It opens with the best charge on the area. Free booths are there only to compare with."""
    schemes = result.schemes
    order = sorted(schemes, key=lambda name: (name == FREE_BOOTHS, -schemes[name].share_of_gain))
    tolled = {name: _tolled(result, name) for name in order}
    cards = change_cards(result.problem, *baseline(result.references), "At the optimum")
    best = tolled[order[0]]
    cards.append(Card("Best charge on the area", percent(best.share), f"of the gain: {order[0]}"))
    entries = [
        series for name in order for series in series_of(name.replace("_", " "), {"": tolled[name]})
    ]
    doubt = "" if schemes[order[0]].verified else "its equilibrium failed its check"
    return static_story(
        "Charges on an area", cards, best, entries, stress=result.stress, doubt=doubt
    )


def _tolled(result: AreaComparison, name: str) -> Tolled:
    """A charge by the trip is on no link, so its map shows only what it does to the traffic."""
    scheme = result.schemes[name]
    free = np.zeros(len(result.problem.network.links))
    views = [
        View(
            period,
            charged.solved.tolls if isinstance(charged.charge, LinkTolls) else free,
            charged.equilibrium.flow,
        )
        for period, charged in zip(result.references, scheme.periods.values(), strict=True)
    ]
    tolled = Tolled.of(scheme.appraisal, outcomes_of(result.stress, name))
    return replace(tolled, views=views, charged=_charged(result, name), booths=scheme.links)


def _charged(result: AreaComparison, name: str) -> str:
    scheme = result.schemes[name]
    if name not in _PAID_FOR:
        return ""
    if not scheme.charges_anything:
        return f"leave the area of {count(len(result.area.nodes), 'node')} free"
    rate = money_rate(result.problem)
    levels = [
        f"a {level} of {number(rate * amount, _DIGITS)}" + (f" ({period})" if period else "")
        for period, charged in scheme.periods.items()
        for level, amount in charged.levels.items()
    ]
    return f"charge for {_PAID_FOR[name]}, in {toll_unit(result.problem)}: {joined(levels)}"
