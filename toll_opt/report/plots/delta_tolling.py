"""Plots of Δ-tolling: the gain over β and R, who gains, and the tolls over time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from toll_opt.design.delta_tolling import Appraisal
from toll_opt.report.plots.registry import draws
from toll_opt.report.plots.style import ACCENT, INK, MUTED, ROAD, TOLL

_LABELS = {"beta": "β", "smoothing": "R, for each update"}
_MOST_LABELLED = 120  # cells of a heat map
_NAMED_LINKS = 5
_DRAWN_LINKS = 100
_DARK = 0.6  # of the colours' reach, beyond which a label is white


@draws(Appraisal)
def figures(result: Appraisal) -> dict[str, Figure]:
    """Those of the plots for which the search and the model gave the data."""
    found = {}
    tried = result.tried
    if result.tuning and tried["gain"].notna().any():
        gain = f"Gain in {result.tuning.objective.replace('_', ' ')} over no toll, %"
        varied = [name for name in _LABELS if tried[name].nunique() > 1]
        if len(varied) == 2:
            found["Gain by β and R, on the search's seeds"] = _heat_map(result, gain)
        elif varied:
            found["Gain on the search's seeds"] = _curve(tried, varied[0], gain)
    if result.groups:
        found["Gain by departure time"] = _by_departure(result.groups["by_departure"])
        found["Gain by value of time"] = _by_value_of_time(result.groups["by_value_of_time"])
    detail = result.outcome.detail if result.outcome else {}
    if "days" in detail:
        found["Travel time by day"] = _days(detail["days"])
    if "tolls" in detail and detail["tolls"].index.name == "time":
        found["Tolls over time, on the first seed"] = _tolls(detail["tolls"])
    elif {"mean_toll", "max_toll"} <= {*detail.get("times", ())}:
        found["Tolls over time, on the first seed"] = _toll_levels(detail["times"])
    return found


def _axes(across: str, up: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7, 4), layout="constrained")
    return figure, figure.add_subplot(xlabel=across, ylabel=up)


def _heat_map(result: Appraisal, label: str) -> Figure:
    figure, axes = _axes(f"log₁₀ {_LABELS['smoothing']}", _LABELS["beta"])
    tried = result.tried.assign(smoothing=lambda t: np.log10(t["smoothing"]).round(9))
    # Losses can dwarf the gains, so the colours span only twice the best gain.
    reach = min(tried["gain"].abs().max(), 2 * max(tried["gain"].max(), 1.0)) or 1.0
    colours: dict[str, Any] = {"cmap": "RdBu", "norm": Normalize(-reach, reach)}
    if result.tuning and result.tuning.search.method == "grid":
        grid = tried.groupby(["beta", "smoothing"])["gain"].first().unstack()
        axes.pcolormesh(grid.columns, grid.index, grid, **colours)
        if grid.size <= _MOST_LABELLED:
            for beta, smoothing, gain in tried[["beta", "smoothing", "gain"]].dropna().to_numpy():
                ink = "white" if abs(gain) > _DARK * reach else INK
                axes.text(smoothing, beta, f"{gain:.1f}", ha="center", va="center", color=ink)
    else:
        axes.scatter(tried["smoothing"], tried["beta"], c=tried["gain"], edgecolor=MUTED, **colours)
    best = np.log10(float(result.policy.smoothing)), result.policy.beta
    axes.plot(
        *best, "o", markersize=30, fillstyle="none", color="black", scalex=False, scaley=False
    )
    extend = "min" if tried["gain"].min() < -reach else "neither"
    figure.colorbar(ScalarMappable(**colours), ax=axes, label=label, extend=extend)
    return figure


def _curve(tried: pd.DataFrame, name: str, label: str) -> Figure:
    figure, axes = _axes(_LABELS[name], label)
    axes.axhline(0, color=ROAD)
    axes.plot(tried.set_index(name)["gain"].sort_index(), "o-", color=ACCENT)
    axes.set_xscale("log" if name == "smoothing" else "linear")
    return figure


_GAINS = (
    ("welfare_gain", "Value of the time saved", ACCENT),
    ("net_gain", "Less tolls paid", TOLL),
)


def _by_departure(groups: pd.DataFrame) -> Figure:
    figure, axes = _axes("Departure time", "Gain a trip, with its 95% interval")
    middle = (groups["from"] + groups["to"]) / 2
    axes.axhline(0, color=ROAD)
    for name, label, colour in _GAINS:
        axes.plot(middle, groups[name], "o-", color=colour, label=label)
        low, high = groups[f"{name}_low"], groups[f"{name}_high"]
        axes.fill_between(middle, low, high, color=colour, alpha=0.15, linewidth=0)
    axes.legend()
    return figure


def _by_value_of_time(groups: pd.DataFrame) -> Figure:
    figure, axes = _axes(
        "Value of time, in fifths of travellers (the mean is 1)",
        "Gain a trip, with its 95% interval",
    )
    places = np.arange(len(groups))
    axes.axhline(0, color=ROAD)
    for shift, (name, label, colour) in zip((-0.2, 0.2), _GAINS, strict=True):
        error = (groups[f"{name}_high"] - groups[name]).fillna(0)
        axes.bar(places + shift, groups[name], 0.4, yerr=error, color=colour, label=label)
    ends = zip(groups["from"], groups["to"], strict=True)
    axes.set_xticks(places, [f"{least:.2f} to {most:.2f}" for least, most in ends])
    axes.legend()
    return figure


def _days(days: pd.DataFrame) -> Figure:
    figure, axes = _axes("Day", "Average travel time")
    axes.plot(days["average_travel_time"], ".-", color=ACCENT)
    axes.set_xscale("log")
    return figure


def _tolls(tolls: pd.DataFrame) -> Figure:
    figure, axes = _axes("Time", "Toll")
    dearest = tolls.max().nlargest(_DRAWN_LINKS).index
    if dearest.size > _NAMED_LINKS:
        axes.plot(tolls[dearest[_NAMED_LINKS:]], color=ROAD, linewidth=0.6)
    for link in dearest[:_NAMED_LINKS]:
        axes.plot(tolls[link], label=f" {link}")  # Matplotlib hides a label that starts with _
    axes.legend(title="Dearest links")
    return figure


def _toll_levels(times: pd.DataFrame) -> Figure:
    figure, axes = _axes("Time", "Toll")
    axes.plot(times["max_toll"], color=TOLL, label="Dearest link")
    axes.plot(times["mean_toll"], color=ACCENT, label="Mean over links")
    axes.legend()
    return figure
