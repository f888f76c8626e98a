"""What a report says of a result: its title, opening sentences, headline figures and map.

To add a kind of result, write a function from it to a `Story` in any module of this package, and
mark it `@tell.register`.
"""

from importlib import import_module
from pkgutil import iter_modules

from toll_opt.network import Problem
from toll_opt.report.story.parts import Card, Story, tell
from toll_opt.report.wording import count
from toll_opt.results import Result

__all__ = ["Card", "Story", "cards", "size", "story_of", "title", "units"]


def story_of(result: Result) -> Story:
    """The story of any result. A kind that has none of its own gets a title and a few figures."""
    for module in iter_modules(__path__, f"{__name__}."):
        import_module(module.name)
    return tell(result)


def title(result: Result) -> str:
    """The report's heading: by default, the result's class name in words."""
    return story_of(result).title


def cards(result: Result) -> list[Card]:
    """The figures to read first. By default, the first that the result gives."""
    return list(story_of(result).cards)


def size(problem: Problem) -> str:
    """The problem in one line: its links, OD pairs, classes, demand and side constraints."""
    pairs = len({pair for demand in problem.layers.demands for pair in demand.pairs})
    parts = [count(len(problem.network.roads), "link"), count(pairs, "OD pair")]
    if len(problem.classes) > 1:
        parts.append(f"{len(problem.classes)} classes")
    parts.append("fixed demand" if problem.has_fixed_demand else "variable demand")
    if problem.constraints:
        parts.append(count(len(problem.constraints), "side constraint"))
    return " · ".join(parts)


def units(problem: Problem) -> str:
    """A sentence on whether the tables' tolls are in time or in money."""
    if problem.classes:
        return "Tolls and revenue are in money, and flows in car equivalents."
    plain = "Tolls and revenue are in the network's units of time"
    if problem.value_of_time:
        return f"{plain}, unless marked as money. One unit is worth {problem.value_of_time:g}."
    return f"{plain}."
