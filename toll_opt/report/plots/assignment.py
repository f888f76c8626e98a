"""The map of an assignment's flows."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from toll_opt.network import Assignment
from toll_opt.report.plots.maps import WIDTH, RoadMap, booth_maps, key, legend
from toll_opt.report.plots.registry import draws
from toll_opt.report.plots.style import MUTED
from toll_opt.report.wording import number

_CONGESTION = LinearSegmentedColormap.from_list(
    "", ["#8fb3d1", "#e3c9a0", "#f0a03c", "#d1451b", "#6b1010"]
)
_NO_FLOW = 1e-9  # of the largest flow
_TOP_PERCENTILE = 99  # of the slowing, where the colours end, so that one jam doesn't pale the rest
_LEAST_TOP = 1.1
_WIDEST = 1.3  # the line of the largest flow, as a multiple of the map's widest
_THINNEST = 0.08  # the line of next to no flow, as a share of that


@draws(Assignment)
def figures(result: Assignment) -> dict[str, Figure]:
    """The map of flows and, if any are charged, that of tolls."""
    found = {"Flows and congestion": flow_map(result)}
    if result.tolls.any():
        found["The tolls charged"] = booth_maps(result.problem, {"": result.tolls})
    return found


def flow_map(result: Assignment) -> Figure:
    """Width is flow, and colour is travel time over free-flow time."""
    network = result.problem.network
    flow = result.flow
    roads = RoadMap(network)
    figure = Figure(figsize=(WIDTH, min(8.5 * roads.shape, 8) + 0.7), layout="constrained")
    axes = figure.subplots()
    roads.base(axes)
    empty = network.delay.time(np.zeros(flow.size))
    slowing = np.divide(result.time, empty, out=np.ones(flow.size), where=empty > 0)
    used = roads.roads[flow[roads.roads] > _NO_FLOW * flow.max()]
    if not used.size:
        return figure
    used = used[np.argsort(slowing[used])]  # the worst are drawn on top
    most = flow[used].max()
    top = max(np.percentile(slowing[used], _TOP_PERCENTILE), _LEAST_TOP)
    width = _WIDEST * roads.widest * _relative_width(flow[used] / most)
    colours = {"array": slowing[used], "cmap": _CONGESTION, "norm": Normalize(1, top)}
    lines = roads.lines(axes, used, width, zorder=2, **colours)
    if roads.small:
        roads.arrows(axes, used, width, zorder=2, **colours)
    label = "Travel time ÷ free-flow time"
    extend = "max" if slowing[used].max() > top else "neither"
    shrink = min(2.6 / figure.get_figheight(), 0.8)
    figure.colorbar(lines, ax=axes, label=label, shrink=shrink, extend=extend)
    axes.set_anchor("C")
    keys = [
        key(f"Flow {number(share * most, 3)}", width.max() * _relative_width(share), MUTED)
        for share in (0.25, 1)
    ]
    legend(figure, keys, roads.caption)
    return figure


def _relative_width(share: Any) -> Any:
    return _THINNEST + (1 - _THINNEST) * share
