"""The parts of a story, which are the same for every kind of result."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import singledispatch
from typing import NamedTuple

from toll_opt.design.stress import Stress
from toll_opt.network import Network
from toll_opt.network.arrays import FloatArray
from toll_opt.network.incidence import Incidence
from toll_opt.report.wording import cell, words
from toll_opt.results import Result

MONEY = "money"
TIME = "units of time"
_CARDS = 5


class Card(NamedTuple):
    """A headline figure, as text, with a remark in smaller print."""

    name: str
    value: str
    remark: str = ""


class Opening(NamedTuple):
    """Three sentences: what to toll, what that buys, and what could go wrong."""

    tolls: str
    gain: str
    risk: str


@dataclass(frozen=True, eq=False)
class Scene:
    """One state of the roads. Arrays are by link, and a layer whose data is `None` is not offered.

    Attributes:
        label: its place on the slider, such as "10 booths".
        tolls: in the story's `toll_unit`.
        change: the flow less that without tolls.
        slowing: travel time over free-flow time. It needs `flow`.
        facts: shown beside the map.
        height: of its bar over the slider.
    """

    label: str = ""
    _: KW_ONLY
    tolls: FloatArray | None = None
    flow: FloatArray | None = None
    change: FloatArray | None = None
    slowing: FloatArray | None = None
    incidence: Incidence | None = None
    facts: Sequence[Card] = ()
    height: float = 0.0


@dataclass(frozen=True, eq=False)
class Series:
    """An entry in the map's picker of schemes. If it has several scenes, a slider moves along them.

    Attributes:
        along, measure: what the scenes' labels and their heights are.
        start: the position of the scene to show first.
    """

    name: str
    scenes: Sequence[Scene]
    _: KW_ONLY
    along: str = ""
    measure: str = ""
    start: int = 0


@dataclass(frozen=True, eq=False)
class Story:
    """All that a report shows beside the result's own tables and figures.

    Attributes:
        schemes: for the map of `network`. The first is the one that the opening speaks of.
        remarks: to stand beside that map.
        incidence: who wins and who loses under the first scheme.
        summaries: the stems of the tables to show open. By default the first, if it is short.
    """

    title: str
    cards: Sequence[Card]
    opening: Opening | None = None
    _: KW_ONLY
    network: Network | None = None
    schemes: Sequence[Series] = ()
    remarks: Sequence[str] = ()
    stress: Stress | None = None
    incidence: Incidence | None = None
    summaries: Sequence[str] = ()
    toll_unit: str = TIME
    flow_unit: str = "vehicles"


@singledispatch
def tell(result: Result) -> Story:
    """The result's class name in words, and the first figures that it gives."""
    title = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(result).__name__).capitalize()
    return Story(title, first_figures(result))


def first_figures(result: Result) -> list[Card]:
    """The first few numbers of the result's headline."""
    figures = [item for item in result.headline().items() if not isinstance(item[1], str)]
    return [Card(words(key), cell(value)) for key, value in figures[:_CARDS]]
