"""The map of an assignment's flows."""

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


@draws(Assignment)
def figures(result: Assignment) -> dict[str, Figure]:
    found = {"Flows and congestion": flow_map(result)}
    if result.tolls.any():
        found["The tolls charged"] = booth_maps(result.problem, {"": result.tolls})
    return found


def flow_map(result: Assignment) -> Figure:
    """Width is flow, and colour is travel time over free-flow time."""
    network, flow = result.problem.network, result.flow
    roads = RoadMap(network)
    figure = Figure(figsize=(WIDTH, min(8.5 * roads.shape, 8) + 0.7), layout="constrained")
    axes = figure.subplots()
    roads.base(axes)
    empty = network.delay.time(np.zeros(flow.size))
    slowing = np.divide(result.time, empty, out=np.ones(flow.size), where=empty > 0)
    used = roads.roads[flow[roads.roads] > 1e-9 * flow.max()]
    if not used.size:
        return figure
    used, most = used[np.argsort(slowing[used])], flow[used].max()  # the worst are drawn on top
    top = max(np.percentile(slowing[used], 99), 1.1)
    width = 1.3 * roads.widest * (0.08 + 0.92 * flow[used] / most)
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
        key(f"Flow {number(share * most, 3)}", width.max() * (0.08 + 0.92 * share), MUTED)
        for share in (0.25, 1)
    ]
    legend(figure, keys, roads.caption)
    return figure
