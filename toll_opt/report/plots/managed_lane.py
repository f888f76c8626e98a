"""A managed lane's first day: density, speed, prices and travel times; and the policies' loads."""

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toll_opt.design.managed_lane import PolicyComparison
from toll_opt.design.managed_lane.result import ROLLING
from toll_opt.network.corridor import Corridor
from toll_opt.report.plots.registry import draws
from toll_opt.report.plots.style import INK, MUTED

_MOST_LINES = 10
_TIME = "Time (hours)"


@draws(PolicyComparison)
def figures(result: PolicyComparison) -> dict[str, Figure]:
    """Four plots of the rolling horizon's first day, and one of every policy's load."""
    corridor = result.corridor
    detail = result.first_day[ROLLING].detail
    return {
        "Density in the general lane": _field(
            corridor, detail["density"], "Density (vehicles per unit length, per lane)", "magma_r"
        ),
        "Speed in the general lane": _field(corridor, detail["speed"], "Speed", "magma"),
        "Rolling-horizon prices": _prices(corridor, detail["pairs"]),
        "Travel times": _travel_times(corridor, detail["pairs"]),
        "Load on the managed lane": _loads(result),
    }


def _axes(label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.add_subplot(xlabel=_TIME, ylabel=label)
    axes.margins(x=0)
    return figure, axes


def _field(corridor: Corridor, values: pd.DataFrame, label: str, colours: str) -> Figure:
    figure, axes = _axes("Milepost")
    extent = 0, corridor.steps * corridor.step, 0, corridor.length
    image = axes.imshow(values.T, colours, aspect="auto", origin="lower", extent=extent, vmin=0)
    figure.colorbar(image, label=label)
    return figure


def _shown(corridor: Corridor) -> tuple[list[str], str]:
    """The pairs to draw, and their legend's title. Of many, only some to the last exit."""
    pairs = corridor.pairs
    if len(pairs.names) <= _MOST_LINES:
        return list(pairs.names), "Pair"
    longest = [pairs.names[i] for i in np.flatnonzero(pairs.end == corridor.length)]
    return longest[:: math.ceil(len(longest) / _MOST_LINES)], "To the last exit"


def _prices(corridor: Corridor, pairs: pd.DataFrame) -> Figure:
    figure, axes = _axes("Price")
    names, title = _shown(corridor)
    prices = pairs.pivot(index="time", columns="pair", values="price")[names]
    axes.plot(prices.replace(np.inf, np.nan), label=names if len(names) > 1 else names[0])
    if (closed := np.isinf(prices.to_numpy()).any(axis=1)).any():
        band = {"transform": axes.get_xaxis_transform(), "color": MUTED, "alpha": 0.2, "lw": 0}
        axes.fill_between(prices.index, 0, 1, closed, step="mid", label="a closure", **band)  # type: ignore[arg-type]
    axes.set_ylim(bottom=0)
    figure.legend(title=title, loc="outside right upper")
    return figure


def _travel_times(corridor: Corridor, pairs: pd.DataFrame) -> Figure:
    figure, axes = _axes("Minutes")
    names, title = _shown(corridor)
    styles = {
        "posted_time": ("-", "general lane, posted"),
        "general_time": (":", "general lane, taken"),
        "managed_time": ("--", "managed lane"),
    }
    for position, name in enumerate(names):
        own = pairs[pairs["pair"] == name]
        colour = colormaps["tab10"](position)
        for column, (style, _) in styles.items():
            label = name if style == "-" else None
            axes.plot(own["time"], 60 * own[column], style, color=colour, lw=1.2, label=label)
    for style, label in styles.values():
        axes.plot([], [], style, color=INK, lw=1.2, label=label)
    axes.set_ylim(bottom=0)
    figure.legend(title=title, loc="outside right upper")
    return figure


def _loads(result: PolicyComparison) -> Figure:
    figure, axes = _axes("Load / capacity, at the fullest entrance")
    corridor = result.corridor
    highest = 1.0
    for order, name in enumerate(name for name in result.policies if name in result.first_day):
        load = result.first_day[name].detail["entrances"]["load"].to_numpy()
        fullest = (load.reshape(corridor.steps, -1) / corridor.capacities).max(axis=1)
        axes.plot(corridor.times, fullest, lw=1.2, label=name, zorder=3 - order / 100)
        highest = max(highest, fullest.max())
    axes.axhline(1, color=MUTED, lw=0.8, ls="--")
    # A queue counts in the load, and can dwarf everything else.
    axes.set_ylim(0, min(1.05 * highest, 2))
    figure.legend(loc="outside right upper")
    return figure
