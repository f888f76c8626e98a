"""A commute over time: tolls, queues, and the cumulative curves of each route."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toll_opt.design.bottleneck import CommuteTolls
from toll_opt.design.bottleneck.result import MPEC, NO_TOLL, POLISHED
from toll_opt.report.plots.registry import draws
from toll_opt.report.plots.style import MUTED, SUBSIDY, TOLL

# The polished tolls often lie on the MPEC's, which must show from beneath.
_LINES: dict[str, dict[str, Any]] = {
    NO_TOLL: {"color": MUTED, "lw": 1.4},
    MPEC: {"color": TOLL, "lw": 2.6},
    POLISHED: {"color": SUBSIDY, "lw": 1.0},
}
_COLUMNS = 3


@draws(CommuteTolls)
def figures(result: CommuteTolls) -> dict[str, Figure]:
    """Tolls, waits and cumulative curves, with a panel a route and a line a scheme."""
    unit = result.commute.time_unit
    return {
        "Tolls over time": _by_arrival(result, "tolls", "Toll"),
        "Queues over time": _by_arrival(result, "queue", f"Wait ({unit})"),
        "Departures and arrivals": _cumulative(result),
    }


def _panels(result: CommuteTolls, across: str, up: str) -> tuple[Figure, list[Axes]]:
    """A panel a route, showing the times at which anyone travels."""
    commute = result.commute
    count = len(result.commute.routes)
    columns = min(count, _COLUMNS)
    rows = -(-count // columns)
    figure = Figure(figsize=(8, 0.8 + 2.8 * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    for axes, route in zip(panels, commute.routes, strict=False):
        axes.set_title(route.name if route.tollable else f"{route.name} (free)")
        axes.set_xlabel(f"{across} ({commute.time_unit})")
        axes.tick_params(labelbottom=True)
        axes.axvspan(*commute.schedule_delay.window, color=MUTED, alpha=0.25, lw=0.8)
    for axes in panels[count:]:
        axes.remove()
    for axes in panels[:count:columns]:
        axes.set_ylabel(up)
    first = min(peak.departure[peak.flow > 0].min() for peak in result.peaks.values())
    last = max(commute.times[peak.flow.any(axis=0)].max() for peak in result.peaks.values())
    margin = (last - first) / 20 + commute.step
    panels[0].set_xlim(first - margin, last + margin)
    return figure, panels[:count]


def _by_arrival(result: CommuteTolls, series: str, label: str) -> Figure:
    figure, panels = _panels(result, "Time of arrival", label)
    for name, peak in result.peaks.items():
        for axes, values in zip(panels, getattr(peak, series), strict=True):
            axes.plot(result.commute.times, values, label=name, **_LINES[name])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _cumulative(result: CommuteTolls) -> Figure:
    figure, panels = _panels(result, "Time", "Travellers so far")
    for name, peak in result.peaks.items():
        for axes, flow, departure in zip(panels, peak.flow, peak.departure, strict=True):
            so_far = np.cumsum(flow) - flow / 2
            line = _LINES[name]
            axes.plot(departure, so_far, label=f"{name}: set out", **line)
            axes.plot(result.commute.times, so_far, ":", label=f"{name}: arrived", **line)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
