"""Plots of dynamic tolls: flows and tolls over time, toll surfaces and the revenue trade-off."""

from collections.abc import Mapping
from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from toll_opt.design.dynamic import DynamicTolls
from toll_opt.oracles.dynamic import FixedPathTolls
from toll_opt.report.plots.registry import draws
from toll_opt.report.plots.style import ACCENT, MUTED, SUBSIDY, TOLL
from toll_opt.report.plots.tuning import surface_figure

_LINKS = 4  # the most that are drawn over time
_COLOURS = (TOLL, SUBSIDY, "#2a8a68", "#8d5bb0", "#b8860b", ACCENT)


@draws(DynamicTolls)
def figures(result: DynamicTolls) -> dict[str, Figure]:
    """The traffic over time, and whichever grids and trade-offs were searched."""
    found = {"Flows and tolls over time": _over_time(result)}
    for name, scheme in result.schemes.items():
        if (surface := scheme.surface) is not None and len(scheme.history) > 1:
            if result.objective == "welfare":
                surface = -surface.rename("total_cost")
            maximise = result.objective == "revenue"
            found[f"The toll surface: {name}"] = surface_figure(surface, maximise=maximise)
    if len(result.frontier) > 1:
        found["What each number of booths saves"] = _frontier(result)
    if any(scheme.tradeoff is not None for scheme in result.schemes.values()):
        found["Revenue against total cost"] = _tradeoff(result)
    return found


def _over_time(result: DynamicTolls) -> Figure:
    """A column a link: its inflow and travel time without and with the best tolls, and its toll."""
    before = result.untolled.detail
    after = result.outcomes[result.best].detail
    after = after or before  # a search that was interrupted has no detail
    links = _chosen(before["inflow"], after)
    unit = result.problem.time_unit
    labels = {"inflow": f"Inflow, veh/{unit}", "travel_time": f"Travel time, {unit}"}
    if after["toll"].any(axis=None):
        labels["toll"] = "Toll"
    size = (max(2.4 * len(links) + 0.8, 6.0), 1.7 * len(labels) + 1.0)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(labels), len(links), sharex=True, sharey="row", squeeze=False)
    for row, (name, label) in zip(grid, labels.items(), strict=True):
        row[0].set_ylabel(label)
        for axes, link in zip(row, links, strict=True):
            if name != "toll":
                axes.plot(before[name][link], color=MUTED, lw=1, label="No toll")
            if after is not before:
                axes.plot(after[name][link], color=TOLL, label=_best_label(result))
    for top, bottom, link in zip(grid[0], grid[-1], links, strict=True):
        top.set_title(f"Link {link}")
        bottom.set_xlabel(f"Time of entry, {unit}")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def _chosen(inflow: pd.DataFrame, after: Mapping[str, pd.DataFrame]) -> list[str]:
    """The links that raise most, then those whose flow changes most, then the busiest."""
    raised = (after["toll"].abs() * after["inflow"]).sum()
    changed = after["inflow"].sub(inflow, fill_value=0.0).abs().sum()
    weights = pd.DataFrame({"raised": raised, "changed": changed, "busy": inflow.sum()})
    chosen = weights.nlargest(_LINKS, list(weights.columns)).index
    return [link for link in weights.index if link in chosen]


def _best_label(result: DynamicTolls) -> str:
    """A path's toll belongs to no link, so it is told in words."""
    policy = result.schemes[result.best].policy
    tolls = policy.tolls if isinstance(policy, FixedPathTolls) else {}
    charged = [f"{toll:.3g} on path {path}" for path, toll in tolls.items() if toll]
    told = ", ".join(charged) if len(charged) <= 3 else f"tolls on {len(charged)} paths"
    return f"{result.best}: {told}" if charged else result.best


def _frontier(result: DynamicTolls) -> Figure:
    """Each saving with its noise, below that of the local optimum if there is one."""
    points = result.frontier.sort_values("most_booths")
    figure = Figure(figsize=(7.0, 4.2), layout="constrained")
    axes = figure.subplots()
    saving = points["saving_percent"]
    noise = points["noise_percent"].fillna(0.0)
    axes.errorbar(points["most_booths"], saving, noise, fmt="o", color=TOLL, label="Best found")
    if result.optimum:
        level = 100 * (1 - result.optimum.welfare / result.untolled.welfare)
        axes.axhline(level, color=MUTED, linestyle="--", lw=1, label="System optimum (local)")
    axes.axhline(0, color=MUTED, lw=1)
    axes.set(xlabel="Booths allowed", ylabel="Saving in total cost, %, with its noise")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return figure


def _tradeoff(result: DynamicTolls) -> Figure:
    figure = Figure(figsize=(7.0, 4.2), layout="constrained")
    axes = figure.subplots()
    colours = cycle(_COLOURS)
    for name, scheme in result.schemes.items():
        if (curve := scheme.tradeoff) is not None:
            axes.plot(curve["revenue"], curve["total_cost"], ".-", color=next(colours), label=name)
    if result.bound is not None:
        axes.axhline(
            result.bound, color=MUTED, linestyle="--", lw=1, label="System optimum (bound)"
        )
    axes.set(xlabel="Revenue", ylabel="Total cost, without tolls")
    axes.ticklabel_format(useOffset=False)
    axes.legend()
    return figure
