"""Area charges: what each scheme gains, and where the area is."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from toll_opt.design.cordons import AreaComparison
from toll_opt.design.cordons.result import FREE_BOOTHS
from toll_opt.report.plots.maps import WIDTH, RoadMap, key, legend
from toll_opt.report.plots.registry import draws
from toll_opt.report.plots.style import ACCENT, INK, MUTED, ROAD, TOLL
from toll_opt.report.wording import count, percent, words

_MAP_HEIGHT = 6.0  # inches, at most
_INSIDE = "#8fb3d1"


@draws(AreaComparison)
def figures(result: AreaComparison) -> dict[str, Figure]:
    """The shares of the gain, and a map of the area beside one of the free booths."""
    return {"What each way of charging gains": _shares(result), "The area": _maps(result)}


def _shares(result: AreaComparison) -> Figure:
    table = result.summary.loc[list(result.schemes)]
    rows = np.arange(len(table))
    figure = Figure(figsize=(WIDTH, 1.6 + 0.55 * len(table)), layout="constrained")
    axes = figure.subplots()
    axes.barh(rows, table["share_of_gain"], 0.55, color=ACCENT, label="At the forecast")
    if "worst_share" in table:
        style = {"color": TOLL, "mec": "white", "label": "In the worst scenario"}
        axes.plot(table["worst_share"], rows, "D", **style)  # type: ignore[arg-type]
    labels = [
        f"{words(name)}: {percent(scheme.share_of_gain)}\n{count(scheme.links, 'link')}"
        for name, scheme in result.schemes.items()
    ]
    axes.set_yticks(rows, labels, color=INK)
    axes.set_ylim(len(table) - 0.5, -0.5)
    for share, label in (0, "No charge"), (1, "First best"):
        axes.axvline(share, color=MUTED, lw=1, dashes=(4, 3))
        axes.text(share, 1, label, transform=axes.get_xaxis_transform(), ha="center", va="bottom")
    axes.use_sticky_edges = False
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_xlabel("Share of the first-best gain")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def _maps(result: AreaComparison) -> Figure:
    network = result.problem.network
    roads = RoadMap(network)
    inside = np.flatnonzero(result.area.links(network).driven)
    named = [name for name in ("cordon", FREE_BOOTHS) if name in result.schemes] or [""]
    height = min(WIDTH / len(named) * roads.shape, _MAP_HEIGHT) + 1.0
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    for position, name in enumerate(named, 1):
        axes = figure.add_subplot(1, len(named), position)
        roads.base(axes)
        roads.lines(axes, inside, np.full(inside.size, roads.widest / 3), color=_INSIDE, zorder=2)
        if name:
            booths = np.flatnonzero(result.schemes[name].watched)
            roads.lines(axes, booths, np.full(booths.size, roads.widest / 2), color=TOLL, zorder=3)
            axes.set_title(f"{words(name)}: {count(booths.size, 'link')}", size=10)
    keys = [key("Other roads", 1, ROAD), key("In the area", 2, _INSIDE), key("Booth", 3, TOLL)]
    legend(figure, keys, roads.caption)
    return figure
