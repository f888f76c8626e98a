"""Phrases that the openings of several kinds of result share."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from toll_opt.design.stress import ScenarioOutcome
from toll_opt.network import Network
from toll_opt.network.arrays import FloatArray
from toll_opt.network.incidence import Incidence
from toll_opt.report.wording import count, number, percent

_NAMED = 3  # links or parameters in a sentence
_LONGEST_NAME = 40
_DIGITS = 3
_NO_CHANGE = 5e-7  # relative: it would be shown as 0.0000%


def joined(phrases: Iterable[str], word: str = "and") -> str:
    """`a`, `a and b`, or `a, b and c`."""
    *others, last = phrases
    return f"{', '.join(others)} {word} {last}" if others else last


def sentence(clauses: Iterable[str]) -> str:
    """The clauses that are not empty, as one sentence."""
    text = "; ".join(filter(None, clauses))
    return f"{text[:1].upper()}{text[1:]}."


def amounts(names: Sequence[str], values: Iterable[float]) -> str:
    """The first few names with their values, and how many more there are."""
    named = [
        f"{_shortened(name)} at {number(value, _DIGITS)}"
        for name, value in zip(names[:_NAMED], values, strict=False)
    ]
    more = len(names) - len(named)
    return joined([*named, f"{more:,} more"] if more else named)


def what_to_toll(network: Network, tolls: FloatArray, unit: str, vary: bool = False) -> str:
    """A clause that names the dearest links. If tolls `vary`, these are each link's highest."""
    charged = np.flatnonzero(tolls)
    if not charged.size:
        return "leave every link free"
    charged = charged[np.argsort(-np.abs(tolls[charged]), kind="stable")]
    named = [
        f"{number(tolls[link], _DIGITS)} on {_shortened(network.links[link])}"
        for link in charged[:_NAMED]
    ]
    if charged.size > _NAMED:
        is_less = abs(tolls[charged[_NAMED]]) < abs(tolls[charged[_NAMED - 1]])
        word = "less" if is_less else "as much or less"
        named.append(f"{word} on {count(charged.size - _NAMED, 'other')}")
    verb = "toll or subsidise" if tolls.min() < 0 else "toll"
    links = f"{charged.size:,} of the {count(len(network.roads), 'link')}"
    return f"{verb} {links}, in {unit}: {'up to ' * vary}{joined(named)}"


def change_in(name: str, before: float, after: float) -> str:
    """A phrase such as `cuts total travel time by 2.1%`."""
    change = (after - before) / abs(before) if before else 0.0
    if abs(change) < _NO_CHANGE:
        return f"leaves {name} as it is"
    return f"{'cuts' if change < 0 else 'raises'} {name} by {number(100 * abs(change), 2)}%"


def takings(revenue: float, unit: str) -> str:
    """A phrase for the revenue, or for the cost of subsidies."""
    if not revenue:
        return "brings in nothing"
    return f"{'brings in' if revenue > 0 else 'costs'} {number(abs(revenue), _DIGITS)} in {unit}"


def under_stress(outcomes: Sequence[ScenarioOutcome]) -> str:
    """A clause on the scenario in which one scheme's tolls do worst."""
    if not outcomes:
        return "these tolls were not tried against a wrong forecast, as toll-opt stress would"
    if harmed := [outcome for outcome in outcomes if outcome.worse_than_no_toll]:
        worst = min(harmed, key=lambda outcome: outcome.gain)
        return f"under “{worst.name}” these tolls are worse than no toll at all"
    shared = [outcome for outcome in outcomes if not math.isnan(outcome.share_of_gain)]
    if not shared:
        return "no scenario tried leaves any gain for tolls to win"
    worst = min(shared, key=lambda outcome: outcome.share_of_gain)
    tried = f"the worst of {len(shared)} scenarios" if len(shared) > 1 else "the one scenario"
    return (
        f"in {tried}, “{worst.name}”, they win {percent(worst.share_of_gain)} of the possible gain"
    )


def who_loses(incidence: Incidence | None) -> str:
    """A clause on the travellers whose class and zone are worse off. It is empty if none are."""
    figures = incidence.to_dict() if incidence else {}
    losing = figures.get("share_losing")
    if not losing:
        return ""
    refunded = figures["share_losing_after_refund"]
    after = f"or {percent(refunded) if refunded else 'none'} if the revenue is refunded"
    return f"{percent(losing)} of travellers are in groups that lose, {after}"


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}…"
