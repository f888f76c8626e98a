"""The booth frontier: how much of the first-best gain each number of booths buys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from toll_opt.design.frontier import Frontier, FrontierPoint
from toll_opt.report.plots.maps import WIDTH, booth_maps
from toll_opt.report.plots.registry import draws
from toll_opt.report.plots.style import ACCENT, MUTED, TOLL
from toll_opt.report.wording import count, number, percent

_MILESTONES = (0.5, 0.75, 0.9)
_MAPS = 4
_ROUND_OFF = 1e-6  # of the gain
_LOWEST = -0.5  # share on the axis
_MANY_POINTS = 40  # from which on the markers are small
_MANY_BOOTHS = 30  # above which the axis may be logarithmic


@draws(Frontier)
def figures(result: Frontier) -> dict[str, Figure]:
    """The curve of gain by booths, and maps of its most telling points."""
    telling = telling_points(result.points)
    found = {"What each booth buys": frontier_figure(result, telling)}
    if tolls := {
        f"{count(len(point.tolls), 'booth')}: {percent(point.share_of_gain)} of the gain": (
            result.problem.network.link_vector(point.tolls)
        )
        for point in telling
    }:
        found["Where the booths are"] = booth_maps(result.problem, tolls)
    return found


def telling_points(points: Sequence[FrontierPoint]) -> list[FrontierPoint]:
    """The first point, the best, and those that first pass each milestone, up to four in all."""
    rising: list[FrontierPoint] = []
    for point in points:
        if point.tolls and (
            not rising or point.share_of_gain > rising[-1].share_of_gain + _ROUND_OFF
        ):
            rising.append(point)
    firsts = [next((p for p in rising if p.share_of_gain >= s), None) for s in _MILESTONES]
    spread = rising[len(rising) // 2 :] + rising
    wanted = (point for point in (*rising[:1], *rising[-1:], *firsts, *spread) if point)
    chosen = list({point.booths: point for point in wanted}.values())[:_MAPS]
    return sorted(chosen, key=lambda point: point.booths)


def frontier_figure(result: Frontier, telling: Sequence[FrontierPoint]) -> Figure:
    """Share of the gain by booths, with the telling points labelled."""
    figure = Figure(figsize=(WIDTH, 5.2), layout="constrained")
    axes = figure.subplots()
    points = result.points
    booths, share = np.array([(0, 0), *((p.booths, p.share_of_gain) for p in points)]).T
    axes.fill_between(booths, share, color=ACCENT, alpha=0.09, lw=0)
    axes.plot(booths, share, color=ACCENT, lw=2)
    kinds = ((True, ACCENT, "Proven best"), (False, "white", "Best found"))
    for proven, face, label in kinds:
        if own := [(p.booths, p.share_of_gain) for p in points if (p.status == "proven") == proven]:
            x, y = np.array(own).T
            size = 7 if len(points) < _MANY_POINTS else 4
            axes.plot(x, y, "o", ms=size, mec=ACCENT, mfc=face, mew=1.5, label=label, clip_on=False)
    for point in telling:
        if point.booths != result.first_best_booths:
            _label(axes, point)
    _risk_and_cost(axes, result)
    _first_best(axes, result.first_best_booths)
    _booth_axis(axes, [*booths, result.first_best_booths or 0])
    _gain_axes(axes, result, lowest=max(min([*share, *_worst_shares(result).values()]), _LOWEST))
    if points:
        axes.legend(loc="lower right", bbox_to_anchor=(0.88, 0.02))
    return figure


def _worst_shares(result: Frontier) -> dict[int, float]:
    return {p.booths: p.worst_share for p in result.points if p.worst_share is not None}


def _risk_and_cost(axes: Axes, result: Frontier) -> None:
    """The worst share of each count, and a line at the count that pays best."""
    if worst := _worst_shares(result):
        label = "In the worst scenario"
        axes.plot(list(worst), list(worst.values()), ".--", color=MUTED, lw=1.2, label=label)
    if result.best_booths is not None:
        label = f"Most gain after costs: {count(result.best_booths, 'booth')}"
        axes.axvline(result.best_booths, color=TOLL, lw=1.2, ls=":", label=label)


def _label(axes: Axes, point: FrontierPoint) -> None:
    """Under the curve, or above it where there is no room."""
    under = point.share_of_gain > 0.1
    axes.annotate(
        f"{percent(point.share_of_gain)}\n{count(point.booths, 'booth')}",
        (point.booths, point.share_of_gain),
        (7, -6) if under else (0, 10),
        textcoords="offset points",
        va="top" if under else "bottom",
        ha="left" if under else "center",
        color=ACCENT,
        weight="bold",
    )


def _first_best(axes: Axes, booths: int | None) -> None:
    axes.axhline(1, color=MUTED, lw=1, dashes=(4, 3), zorder=1)
    above: dict[str, Any] = {"textcoords": "offset points", "va": "bottom"}
    left = axes.get_yaxis_transform()
    axes.annotate("The system optimum", (0, 1), (6, 4), left, color=MUTED, **above)
    if booths:
        axes.plot(booths, 1, "*", ms=17, color=TOLL, mec="white", zorder=5, clip_on=False)
        text = f"All of it with {count(booths, 'booth')}"
        axes.annotate(text, (booths, 1), (8, 10), ha="right", color=TOLL, weight="bold", **above)


def _booth_axis(axes: Axes, booths: Sequence[float]) -> None:
    """Logarithmic if the counts that were tried would crowd into a corner."""
    most = max(*booths, 1)
    label = "Booths"
    if most > _MANY_BOOTHS and np.median(booths) < most / 5:
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        ticks = [0, *(step * 10**power for power in range(7) for step in (1, 2, 5))]
        axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set(xlim=(0, most * 1.9), xlabel=f"{label} (logarithmic scale)")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], nbins=16))
        axes.set(xlim=(0, most * 1.11), xlabel=label)


def _gain_axes(axes: Axes, result: Frontier, lowest: float) -> None:
    """The share on the left, and what it is worth on the right."""
    axes.set(ylim=(lowest, 1.1), ylabel="Share of the first-best gain")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    value = result.problem.value_of_time
    untolled, optimum = result.baseline
    gain = (optimum.net_benefit - untolled.net_benefit) * (value or 1)
    in_money = value or result.problem.counts_money
    shares = np.linspace(0, 1, 6)
    worth = axes.secondary_yaxis("right")
    worth.set_ticks(shares, [number(share * gain, 3) for share in shares])
    worth.set_ylabel(f"Gain in net benefit, in {'money' if in_money else 'units of time'}")
    worth.tick_params(length=0)
    worth.spines["right"].set_visible(False)
