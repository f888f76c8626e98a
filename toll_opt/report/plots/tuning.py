"""Plots of a search: its progress, and the surface of a grid."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toll_opt.design.tuning import Tuning
from toll_opt.design.tuning.runs import direction
from toll_opt.report.plots.registry import draws
from toll_opt.report.plots.style import ACCENT, MUTED, ROAD, TOLL

_SIZE = (7.0, 4.2)


@draws(Tuning)
def figures(result: Tuning) -> dict[str, Figure]:
    """The search's progress, after the objective's surface if the search was a grid."""
    found = {"Progress of the search": history_figure(result)}
    if result.search.method == "grid" and len(result.history) > 1:
        surface = surface_figure(result.surface(), maximise=_maximises(result))
        found = {"The objective over the grid": surface, **found}
    return found


def history_figure(result: Tuning) -> Figure:
    """Every point's value in the order tried, with the best so far."""
    figure = Figure(figsize=_SIZE, layout="constrained")
    axes = figure.subplots()
    history = result.history
    good = history["status"] == "ok"
    axes.plot(history["value"][good], ".", color=ROAD, label="A point tried")
    axes.plot(history["best"], drawstyle="steps-post", color=ACCENT, label="Best so far")
    if not good.all():
        failed = history.index[~good]
        top = axes.get_xaxis_transform()
        axes.plot(
            failed, np.full(failed.size, 0.98), "x", color=TOLL, transform=top, label="Failed"
        )
    for (name, outcome), dashes in zip(result.references.items(), ("--", ":"), strict=False):
        if np.isfinite(value := getattr(outcome, result.objective, np.nan)):
            axes.axhline(value, color=MUTED, linestyle=dashes, lw=1, label=name.capitalize())
    axes.set(xlabel="Points tried", ylabel=_label(result.objective))
    axes.ticklabel_format(useOffset=False)
    figure.legend(loc="outside upper center", ncols=5)
    return figure


def surface_figure(surface: "pd.Series[float]", *, maximise: bool = False) -> Figure:
    """A curve for one parameter, and a map for two, with the best point marked.

    Args:
        surface: values indexed by the parameters, as from `Tuning.surface`. The names of the
            series and of its index label the axes. Of more than two parameters the first two
            that vary are shown, with the rest at their best.
    """
    figure = Figure(figsize=_SIZE, layout="constrained")
    axes = figure.subplots()
    index = surface.index
    levels = [k for k in range(index.nlevels) if index.get_level_values(k).nunique() > 1]
    groups = surface.groupby(level=levels[:2] or [0])
    shown = groups.max() if maximise else groups.min()
    label = _label(str(surface.name or "objective"))
    if len(levels) > 1:
        _map(axes, shown.unstack(0), label, maximise)
    else:
        axes.plot(shown.index, shown.to_numpy(), ".-", color=ACCENT)
        axes.set(xlabel=shown.index.name, ylabel=label)
    if shown.notna().any():
        best = shown.max() if maximise else shown.min()
        at = np.ravel(shown.index[shown == best][0]).tolist()
        text = f"Best: {best:.6g} at {', '.join(f'{value:.4g}' for value in at)}"
        axes.plot(*[*at, best][:2], "*", color=TOLL, mec="white", ms=16, clip_on=False, label=text)
        rest = "The other parameters are at their best" if len(levels) > 2 else None
        figure.legend(loc="outside upper center", title=rest)
    return figure


def _map(axes: Axes, table: pd.DataFrame, label: str, maximise: bool) -> None:
    across = table.columns.to_numpy()
    up = table.index.to_numpy()
    values = table.to_numpy(float)
    colours = "Blues" if maximise else "Blues_r"  # the better, the darker
    cells = axes.pcolormesh(across, up, values, shading="nearest", cmap=colours, rasterized=True)
    if len(set(values[np.isfinite(values)].tolist())) > 1:
        axes.contour(across, up, values, 10, colors="white", linewidths=0.5, linestyles="solid")
    axes.set(xlabel=table.columns.name, ylabel=table.index.name, facecolor=ROAD)
    axes.figure.colorbar(cells, ax=axes, label=label)


def _maximises(result: Tuning) -> bool:
    return result.objective != "objective" and direction(result.objective) < 0


def _label(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")
