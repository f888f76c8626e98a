"""The look that all plots have in common."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, LogFormatterMathtext

INK, MUTED, ROAD, GRID = "#1d2733", "#5f6b7a", "#c3cad3", "#e8ebef"
# Blue and vermilion stay apart under every common colour blindness.
TOLL, SUBSIDY, ACCENT = "#d1451b", "#1f6fb5", "#14507f"

STYLE: Any = {
    "text.parse_math": False,  # a user's name may hold dollar signs
    "text.usetex": False,
    "text.color": INK,
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "grid.color": GRID,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser has fonts for every script, which Matplotlib has not
    "svg.hashsalt": "toll_opt",  # the same result gives the same file
}


def freeze_ticks(figure: Figure) -> Figure:
    """Make the tick labels now, under `STYLE`. Logarithmic ones must do without mathtext too."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter("{x:g}")
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(LogFormatter(labelOnlyBase=False))
        axis.get_majorticklabels()
    return figure
