"""What a report says first: its title, its headline figures, and their units."""

import re
from typing import NamedTuple

from toll_opt.design.first_best import Comparison
from toll_opt.design.frontier import Frontier
from toll_opt.design.second_best import SecondBest
from toll_opt.network import Assignment, Problem
from toll_opt.report.wording import cell, count, number, percent, words
from toll_opt.results import Result

_CARDS = 5
_TITLES: dict[type, str] = {
    Comparison: "First-best tolls",
    SecondBest: "Second-best tolls",
    Frontier: "Booths against benefit",
}


class Card(NamedTuple):
    """A headline figure, as text, with a remark in smaller print."""

    name: str
    value: str
    remark: str = ""


def title(result: Result) -> str:
    """The report's heading: by default, the result's class name in words."""
    if isinstance(result, Assignment):
        return "User equilibrium" if result.principle == "ue" else "System optimum"
    spelt_out = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(result).__name__).capitalize()
    return _TITLES.get(type(result), spelt_out)


def cards(result: Result) -> list[Card]:
    """The figures to read first. By default, the first that the result gives."""
    if isinstance(result, Assignment):
        return _assignment_cards(result)
    if isinstance(result, Comparison):
        return _comparison_cards(result)
    if isinstance(result, SecondBest):
        return _second_best_cards(result)
    if isinstance(result, Frontier):
        return _frontier_cards(result)
    figures = [
        (key, value) for key, value in result.headline().items() if not isinstance(value, str)
    ]
    return [Card(words(key), cell(value)) for key, value in figures[:_CARDS]]


def size(problem: Problem) -> str:
    """The problem in one line: its links, OD pairs, kind of demand and side constraints."""
    links = count(len(problem.network.roads), "link")
    demand = "fixed" if problem.has_fixed_demand else "variable"
    parts = [links, count(len(problem.demand.pairs), "OD pair"), f"{demand} demand"]
    if problem.constraints:
        parts.append(count(len(problem.constraints), "side constraint"))
    return " · ".join(parts)


def units(problem: Problem) -> str:
    """A sentence on whether tolls are in time or in money."""
    plain = "Tolls and revenue are in the network's units of time"
    if problem.value_of_time:
        return f"{plain}, unless marked as money. One unit is worth {problem.value_of_time:g}."
    return f"{plain}."


def _assignment_cards(result: Assignment) -> list[Card]:
    total = result.total_travel_time
    trips = float(result.trips.sum())
    found = [Card("Total travel time", number(total)), Card("Trips", number(trips))]
    if trips:
        found.append(Card("Mean trip time", number(total / trips, 4)))
    if result.tolls.any():
        found.append(_money("Revenue", result.revenue, result.problem))
    return [*found, Card("Relative gap", number(result.relative_gap, 2))]


def _comparison_cards(result: Comparison) -> list[Card]:
    before, after = result.user_equilibrium, result.system_optimum
    found = _change_cards(before, after, "At the optimum")
    sound = [d for d in result.schemes.values() if d.verified]
    if sound:
        best = min(sound, key=lambda design: (design.booths, design.scheme.subsidies))
        found.append(Card("Fewest booths found", f"{best.booths:,}", f"by {best.scheme.name}"))
    return [*found, Card("Schemes verified", f"{len(sound)} of {len(result.schemes)}")]


def _second_best_cards(result: SecondBest) -> list[Card]:
    return [
        *_change_cards(result.user_equilibrium, result.equilibrium, "With these tolls"),
        Card("Share captured", percent(result.share_of_gain), "of the first-best gain"),
        _money("Revenue", result.equilibrium.revenue, result.problem),
    ]


def _frontier_cards(result: Frontier) -> list[Card]:
    found = _change_cards(result.user_equilibrium, result.system_optimum, "At the optimum")
    half = next((point for point in result.points if point.share_of_gain >= 0.5), None)
    if half and half.booths != result.first_best_booths:
        name = f"{percent(half.share_of_gain)} of the gain"
        found.append(Card(name, count(half.booths, "booth")))
    if result.first_best_booths is not None:
        booths = count(result.first_best_booths, "booth")
        found.append(Card("All of the gain", booths, "the fewest found"))
    return found


def _change_cards(before: Assignment, after: Assignment, when: str) -> list[Card]:
    old, new = before.total_travel_time, after.total_travel_time
    change = f"{new / old - 1:+z.2%}".replace("-", "−") if old else ""
    return [
        Card("Total travel time", number(old), "without tolls"),
        Card(when, number(new), change),
        _money("Gain in net benefit", after.net_benefit - before.net_benefit, after.problem),
    ]


def _money(name: str, amount: float, problem: Problem) -> Card:
    if problem.value_of_time:
        return Card(name, number(amount * problem.value_of_time), "in money")
    return Card(name, number(amount), "in units of time")
