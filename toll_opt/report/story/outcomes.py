"""Scenes from an oracle's outcome: one for a static model, and one a time for a dynamic one."""

import numpy as np
import pandas as pd

from toll_opt.network import Network
from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.interface import Outcome
from toll_opt.report.story.parts import Card, Scene, Series
from toll_opt.report.story.static import relative
from toll_opt.report.wording import number

_MOST_TIMES = 60  # positions of the slider
_OVER_TIME = {"inflow", "travel_time", "toll"}
_DIGITS = 3


def outcome_series(
    name: str, network: Network, outcome: Outcome, untolled: Outcome | None, time_unit: str = ""
) -> list[Series]:
    """The outcome as an entry of the picker, or none if its tables say nothing by link."""
    facts = [Card("Revenue", number(outcome.revenue, _DIGITS), "in all")]
    if untolled is not None:
        change = relative(untolled.total_travel_time, outcome.total_travel_time)
        facts.insert(0, Card("Travel time", change, "in all"))
    if outcome.detail.keys() >= _OVER_TIME:
        return [_over_time(name, network, outcome, untolled, facts, time_unit)]
    for table in outcome.detail.values():
        if table.index.name == "link" and {"flow", "time", "toll"} <= set(table.columns):
            links = table.reindex(network.links)
            flow = links["flow"].to_numpy(float)
            slowing = _slowing(network, links["time"].to_numpy(float))
            tolls = links["toll"].to_numpy(float)
            return [Series(name, [Scene(tolls=tolls, flow=flow, slowing=slowing, facts=facts)])]
    return []


def _over_time(
    name: str,
    network: Network,
    outcome: Outcome,
    untolled: Outcome | None,
    facts: list[Card],
    time_unit: str,
) -> Series:
    """Steps are gathered into spans of equal length, and the slider starts at the busiest."""
    before = untolled.detail.get("inflow") if untolled else None
    clock = outcome.detail["inflow"].index
    if before is not None and len(before) > len(clock):  # a run ends when its roads are empty
        clock = before.index
    span = np.arange(len(clock)) // -(-len(clock) // _MOST_TIMES)

    def by_span(table: pd.DataFrame, after_the_end: FloatArray | float) -> FloatArray:
        values = table.reindex(index=clock, columns=network.links).to_numpy(float)
        whole = np.where(np.isnan(values), after_the_end, values)
        return pd.DataFrame(whole).groupby(span).mean().to_numpy()

    flow = by_span(outcome.detail["inflow"], 0.0)
    time = by_span(outcome.detail["travel_time"], network.delay.free_flow_time)
    tolls = by_span(outcome.detail["toll"], 0.0)
    change = None if before is None else flow - by_span(before, 0.0)
    # By Little's law, the flow into a link times the time on it is the number of vehicles there.
    traffic = (flow * time).sum(axis=1)
    starts = clock[np.flatnonzero(np.diff(span, prepend=-1))]
    scenes = [
        Scene(
            f"{number(start, 4)} {time_unit}".strip(),
            tolls=tolls[at] if tolls.any() else None,
            flow=flow[at],
            change=None if change is None else change[at],
            slowing=_slowing(network, time[at]),
            facts=[*facts, Card("Links tolled", f"{np.count_nonzero(tolls[at]):,}", "now")],
            height=traffic[at],
        )
        for at, start in enumerate(starts)
    ]
    takings = np.abs(flow * tolls).sum(axis=1)
    busiest = int(np.argmax(takings if takings.any() else traffic))
    return Series(name, scenes, along="Time", measure="traffic on the roads", start=busiest)


def _slowing(network: Network, time: FloatArray) -> FloatArray:
    empty = network.delay.free_flow_time
    return np.asarray(np.divide(time, empty, out=np.ones(time.size), where=empty > 0))
