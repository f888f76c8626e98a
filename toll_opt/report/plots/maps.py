"""Maps of a network. A link is drawn on the right of its road, so both directions show."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D

from toll_opt.network import Network, Problem
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.layout import link_lines, node_places
from toll_opt.report.plots.style import INK, MUTED, ROAD, SUBSIDY, TOLL
from toll_opt.report.wording import number

WIDTH = 10.0  # of a figure, in inches
_NAMED_NODES = 40
_LABELLED_BOOTHS = 20
_RASTER_LINKS = 500  # above this, lines are kept as pixels, so that the report stays small
_FLATTEST = 0.35  # a map's height, as a share of its width
_TALLEST = 1.4
_ARROW_PLACE = 0.72  # along a link: off its middle, to be clear of the other direction's
_LABEL_PLACE = 0.3
_SIDEWAYS = 0.4  # the sine of the angle past which a label is set beside its point
_POINTS_AN_INCH = 72


class RoadMap:
    """A network's geometry, to draw on any number of axes. Widths and offsets are in points."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.places, self.to_scale = node_places(network)
        self.roads = np.flatnonzero(~network.virtual)
        self.nodes = np.union1d(network.tail[self.roads], network.head[self.roads])
        self.small = self.nodes.size <= _NAMED_NODES
        # In points. The more roads, the thinner their lines.
        self.widest = float(np.clip(11 - 2.2 * np.log10(self.roads.size), 2.5, 7))
        self._lines = link_lines(network, self.places)
        step = self.places[network.head] - self.places[network.tail]
        self._ahead = step / np.maximum(np.hypot(*step.T), 1e-300)[:, None]
        self._right = self._ahead[:, ::-1] * (1, -1)
        ends = pd.DataFrame({"tail": network.tail, "head": network.head})
        self._lane = ends.groupby(["tail", "head"]).cumcount().to_numpy()

    @property
    def shape(self) -> float:
        """A fitting height for a map of width 1."""
        width, height = np.ptp(self.places[self.nodes], axis=0)
        return float(np.clip(height / width if width else np.inf, _FLATTEST, _TALLEST))

    @property
    def caption(self) -> str:
        """How to read the map, and whether it is only a schematic."""
        side = "Each direction is drawn on its right-hand side."
        return side if self.to_scale else f"Schematic: the nodes have no coordinates. {side}"

    def base(self, axes: Axes) -> None:
        """Draw the roads, and the nodes by name if they are few."""
        places = self.places[self.nodes]
        margin = (0.05 if self.small else 0.02) * (np.ptp(places, axis=0).max() or 1.0)
        low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.set_axis_off()
        width = np.full(self.roads.size, 1.0 if self.small else self.widest / 8)
        self.lines(axes, self.roads, width, color=ROAD, zorder=1)
        if self.small:
            self.arrows(axes, self.roads, width, color=ROAD, zorder=1)
            ring = {"boxstyle": "circle,pad=0.25", "fc": "white", "ec": MUTED, "lw": 0.7}
            for node in self.nodes:
                name = _short(self.network.nodes[node])
                box = ring if len(name) < 4 else ring | {"boxstyle": "round"}
                x, y = self.places[node]
                axes.text(x, y, name, size=7, ha="center", va="center", bbox=box, zorder=5)

    def lines(self, axes: Axes, links: IntArray, width: FloatArray, **style: Any) -> LineCollection:
        """Draw these links beside their roads. `style` goes to Matplotlib's `LineCollection`."""
        lines = LineCollection(
            [self._lines[link] for link in links],
            linewidths=width,
            offsets=self._beside(links, width),
            offset_transform=_points(axes),
            rasterized=links.size > _RASTER_LINKS,
            **style,
        )
        lines.set_transform(axes.transData)
        axes.add_collection(lines, autolim=False)
        return lines

    def arrows(self, axes: Axes, links: IntArray, width: FloatArray, **style: Any) -> None:
        """Half an arrowhead on the outer side of each link."""
        edge = self._beside(links, width) + self._right[links] * (width[:, None] / 2 - 0.3)
        ahead = 3.5 * self._ahead[links]
        out = 3 * self._right[links]
        heads = PolyCollection(
            list(np.stack([edge + ahead, edge - ahead + out, edge - ahead], axis=1)),
            offsets=self._along(links, _ARROW_PLACE),
            offset_transform=axes.transData,
            linewidths=0,
            **style,
        )
        heads.set_transform(_points(axes))
        axes.add_collection(heads, autolim=False)

    def booths(self, axes: Axes, tolls: FloatArray, largest: float) -> None:
        """Draw the roads and each link's toll or subsidy, on a scale that ends at `largest`."""
        self.base(axes)
        charged = self.roads[tolls[self.roads] != 0]
        if not charged.size:
            return
        charged = charged[np.argsort(np.abs(tolls[charged]))]  # the largest are drawn on top
        width, colour = self.look(tolls[charged] / largest)
        self.lines(axes, charged, width, color=colour, zorder=2)
        if self.small or charged.size <= _LABELLED_BOOTHS:
            self.arrows(axes, charged, width, color=colour, zorder=2)
        if not self.small and charged.size <= _LABELLED_BOOTHS:  # too short to find unaided
            rings = np.where(tolls[charged] > 0, TOLL, SUBSIDY).tolist()
            x, y = self._along(charged, 0.5).T
            axes.scatter(x, y, 220, facecolors="none", edgecolors=rings, lw=0.8, clip_on=False)
        if charged.size <= (_LABELLED_BOOTHS if self.small else _LABELLED_BOOTHS // 2):
            self._label(axes, charged, tolls[charged], width)

    def look(self, share: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Widths and colours for these signed shares of the largest toll.

        Small tolls are thin and pale, yet apart from a free road.
        """
        size = np.abs(share) ** (1 if self.small else 0.5)
        full = np.where(share[:, None] > 0, to_rgb(TOLL), to_rgb(SUBSIDY))
        strength = np.minimum((0.6 if self.small else 0.35) + 1.5 * size, 1)[:, None]
        return self.widest * (0.2 + 0.8 * size), 1 - strength * (1 - full)

    def _label(self, axes: Axes, links: IntArray, tolls: FloatArray, width: FloatArray) -> None:
        offsets = self._beside(links, width) + self._right[links] * (width[:, None] / 2 + 1.5)
        offsets += self._right[links] * (0 if self.small else 7)
        for toll, place, offset, (x, y) in zip(
            tolls, self._along(links, _LABEL_PLACE), offsets, self._right[links], strict=True
        ):
            axes.annotate(
                number(toll, 3),
                tuple(place),
                tuple(offset),
                textcoords="offset points",
                ha="left" if x > _SIDEWAYS else "right" if x < -_SIDEWAYS else "center",
                va="bottom" if y > _SIDEWAYS else "top" if y < -_SIDEWAYS else "center",
                size=8,
                color=INK,
                path_effects=[withStroke(linewidth=2, foreground="white")],
                zorder=6,
            )

    def _along(self, links: IntArray, share: float) -> FloatArray:
        return np.array([_point_along(self._lines[link], share) for link in links]).reshape(-1, 2)

    def _beside(self, links: IntArray, width: FloatArray) -> FloatArray:
        gap = 0.8 if self.small else 0.1
        distance = gap + width / 2 + self._lane[links] * (self.widest + gap)
        return np.asarray(self._right[links] * distance[:, None])


def booth_maps(problem: Problem, tolls: Mapping[str, FloatArray]) -> Figure:
    """A map for each titled toll vector, all on one scale."""
    roads = RoadMap(problem.network)
    most = 2 if roads.shape < 0.75 or not roads.small else 3
    rows = math.ceil(len(tolls) / most)
    columns = math.ceil(len(tolls) / rows)
    height = rows * (min(WIDTH / columns * roads.shape, 5.8 if rows > 1 else 7.5) + 0.7) + 0.6
    figure = Figure(figsize=(WIDTH, height), layout=ConstrainedLayoutEngine(h_pad=0.1))
    draw_booth_maps(
        figure, roads, tolls, 1.0 if problem.classes else problem.value_of_time, columns
    )
    return figure


def draw_booth_maps(
    figure: Figure | SubFigure,
    roads: RoadMap,
    tolls: Mapping[str, FloatArray],
    value_of_time: float | None,
    columns: int,
) -> None:
    """Fill a figure with maps and their legend. With a value of time, tolls are in money."""
    shown = np.array(list(tolls.values())) * (value_of_time or 1.0)
    largest = float(np.abs(shown).max()) or 1.0
    for position, (title, values) in enumerate(zip(tolls, shown, strict=True), 1):
        axes = figure.add_subplot(math.ceil(len(tolls) / columns), columns, position)
        axes.set_title(title, size=10)
        roads.booths(axes, values, largest)
    keys = [key("Free", 1, ROAD)]
    for name, top in (("Toll", max(shown.max(), 0)), ("Subsidy", min(shown.min(), 0))):
        sizes = np.array([0.2 if roads.small else 0.02, 1] if top else [])
        for size, width, colour in zip(
            sizes * top, *roads.look(sizes * top / largest), strict=True
        ):
            keys.append(key(f"{name} {number(abs(size), 3)}", width, tuple(colour)))
    unit = "money" if value_of_time else "the network's units of time"
    legend(figure, keys, f"Tolls are in {unit}. {roads.caption}")


def key(label: str, width: float, colour: Any) -> Line2D:
    """A legend's entry for a line of this width and colour."""
    return Line2D([], [], color=colour, lw=width, solid_capstyle="butt", label=label)


def legend(figure: Figure | SubFigure, keys: list[Line2D], caption: str) -> None:
    """Put the keys in one row under the figure, with the caption above them."""
    made = figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), fontsize=9)
    made.set_title(caption)
    made.get_title().set(color=MUTED, size=8.5)


def _point_along(line: FloatArray, share: float) -> list[float]:
    distance = np.r_[0, np.cumsum(np.hypot(*np.diff(line, axis=0).T))]
    return [np.interp(share * distance[-1], distance, values) for values in line.T]


def _points(axes: Axes) -> Any:
    return Affine2D().scale(1 / _POINTS_AN_INCH) + axes.figure.dpi_scale_trans


def _short(name: str) -> str:
    return name if len(name) <= 12 else f"{name[:5]}…{name[-5:]}"
