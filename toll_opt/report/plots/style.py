"""The look that all plots share."""

from typing import Any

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
}
