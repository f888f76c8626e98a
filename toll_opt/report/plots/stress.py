"""The share of the gain that each scheme keeps in each scenario."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from toll_opt.design.stress import Stress
from toll_opt.report.plots.maps import WIDTH
from toll_opt.report.plots.registry import draws
from toll_opt.report.plots.style import ACCENT, INK, MUTED, TOLL
from toll_opt.report.wording import percent

_LOWEST = -1.0  # a lower share stands at the edge, with its figure beside it
_MOST_ROWS = 30  # of more scenarios than this, the worst are shown
_MARKERS = "osD^vP"
_COLOURS = (ACCENT, TOLL, "#2a8c6a", "#b07c00", "#7b4fa3", INK)


@draws(Stress)
def figures(result: Stress) -> dict[str, Figure]:
    """A row a scenario and a mark a scheme, between no toll and the first best."""
    shares = result.shares.dropna()
    if shares.empty:
        return {}
    title = "What the tolls keep in each scenario"
    if len(shares) > _MOST_ROWS:
        shares = shares.loc[shares.min(axis=1).nsmallest(_MOST_ROWS).index]
        title = f"What the tolls keep in the {_MOST_ROWS} worst scenarios"
    figure = Figure(figsize=(WIDTH, 1.8 + 0.42 * len(shares)), layout="constrained")
    axes = figure.subplots()
    count = shares.shape[1]
    # Marks are staggered within a row, so that equal shares don't hide each other.
    offsets = (np.arange(count) - (count - 1) / 2) * 0.6 / count
    for (name, own), offset, marker, colour in zip(
        shares.items(), offsets, cycle(_MARKERS), cycle(_COLOURS), strict=False
    ):
        rows = np.arange(len(shares)) + offset
        label = f"{name}: at worst {percent(own.min())}"
        axes.plot(own.clip(lower=_LOWEST), rows, marker, color=colour, label=label)
        for row, share in zip(rows[own < _LOWEST], own[own < _LOWEST], strict=True):
            axes.text(_LOWEST + 0.03, row, f"← {percent(share)}", color=colour, size=8, va="center")
    axes.set_yticks(range(len(shares)), list(shares.index))
    axes.set_ylim(len(shares) - 0.5, -0.9)
    _share_axis(axes, max(shares.to_numpy().min(), _LOWEST), shares.to_numpy().max())
    figure.legend(loc="outside lower center", ncols=min(count, 4))
    return {title: figure}


def _share_axis(axes: Axes, lowest: float, highest: float) -> None:
    left = min(lowest, 0.0) - 0.05
    axes.set(xlim=(left, max(highest, 1.0) + 0.05))
    axes.set_xlabel("Share of the scenario's own first-best gain")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(axis="y")
    axes.axvspan(left, 0, color=TOLL, alpha=0.07, lw=0)
    for share, label in (0, "No toll"), (1, "First best"):
        axes.axvline(share, color=MUTED, lw=1, dashes=(4, 3), zorder=1)
        axes.text(share, 1, label, transform=axes.get_xaxis_transform(), ha="center", va="bottom")
