"""The data behind the report's map, which the scripts in `templates` draw."""

import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.network import Network
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.incidence import Incidence
from toll_opt.network.layout import link_lines, node_places
from toll_opt.report.story.parts import Scene, Series, Story

SCENE_BYTES = 4_000_000  # for all scenes together, so that a region's report can be sent by mail
_GRID = 100_000  # coordinates are whole numbers up to this
_MOST_POINTS = 150_000  # of geometry, beyond the links' ends
_DIGITS = 3
_ROUND_OFF = 1e-6  # of the largest flow: a smaller flow, or change in it, is a solver's noise
_NAMED_NODES = 60  # the most that are named on the map
_LARGE = 3000  # links, from which on the map is drawn more plainly


def map_data(story: Story) -> dict[str, Any] | None:
    """The roads and every scheme's scenes, ready for JSON. None if the story has no map."""
    if story.network is None or not story.schemes:
        return None
    roads = _Roads(story.network)
    schemes, is_thinned = _within_budget(story.schemes, roads)
    remarks = list(story.remarks)
    if not roads.to_scale:
        remarks.append("The map is a schematic, since the nodes have no coordinates.")
    if is_thinned:
        remarks.append("To keep this file small, the slider skips steps. The tables have them all.")
    return {
        "roads": roads.to_json([scene for scheme in story.schemes for scene in scheme.scenes]),
        "units": {"tolls": story.toll_unit, "flow": story.flow_unit},
        "schemes": schemes,
        "remarks": remarks,
    }


class _Roads:
    """The network as the map has it: without its virtual links, and on a grid of whole numbers."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.shown = np.flatnonzero(~network.virtual)
        self._places, self.to_scale = node_places(network)

    def to_json(self, scenes: Sequence[Scene]) -> dict[str, Any]:
        network = self.network
        ends = pd.DataFrame({"tail": network.tail, "head": network.head}).iloc[self.shown]
        return {
            "links": network.roads,
            "nodes": network.nodes,
            "tails": ends["tail"].tolist(),
            "heads": ends["head"].tolist(),
            "lanes": ends.groupby(["tail", "head"]).cumcount().tolist(),
            "places": self._on_grid(self._places),
            "lines": self._lines(),
            "named": self._named(scenes),
            "weights": self._weights(scenes),
            # The more roads, the thinner their lines.
            "boldness": float(np.clip(1.9 - 0.36 * np.log10(self.shown.size), 0.35, 1.3)),
            "large": self.shown.size >= _LARGE,
        }

    @cached_property
    def _extent(self) -> tuple[FloatArray, float]:
        return self._places.min(axis=0), float(np.ptp(self._places, axis=0).max()) or 1.0

    def _on_grid(self, points: FloatArray) -> list[int]:
        corner, size = self._extent
        return list(np.rint(_GRID * (points - corner) / size).astype(int).ravel().tolist())

    def _lines(self) -> list[list[int]]:
        """If there are too many points, every line keeps its ends and an even share of the rest."""
        every = link_lines(self.network, self._places)
        lines = [every[link] for link in self.shown]
        bends = sum(len(line) - 2 for line in lines)
        stride = 1 + bends // _MOST_POINTS
        return [self._on_grid(np.r_[line[:-1:stride], line[-1:]]) for line in lines]

    def _named(self, scenes: Sequence[Scene]) -> list[int]:
        """All the nodes if they are few, or else the zones if they are."""
        if len(self.network.nodes) <= _NAMED_NODES:
            return list(range(len(self.network.nodes)))
        zones = next((scene.incidence.by_zone.index for scene in scenes if scene.incidence), ())
        return self.network.node_positions(zones).tolist() if len(zones) <= _NAMED_NODES else []

    def _weights(self, scenes: Sequence[Scene]) -> list[int]:
        """How busy each road gets, from 0 to 100."""
        flows = [scene.flow[self.shown] for scene in scenes if scene.flow is not None]
        busiest = np.max([np.zeros(self.shown.size), *flows], axis=0)
        return list(np.rint(100 * busiest / (busiest.max() or 1.0)).astype(int).tolist())


def _within_budget(schemes: Sequence[Series], roads: _Roads) -> tuple[list[dict[str, Any]], bool]:
    """The schemes, and whether scenes were left out to fit them into `SCENE_BYTES`.

    Each scheme gets an equal part of what the shorter ones leave. Its first scene to be shown
    stands for the size of its others.
    """
    made = {}
    left = float(SCENE_BYTES)
    is_thinned = False
    for done, scheme in enumerate(sorted(schemes, key=lambda scheme: len(scheme.scenes))):
        ends = {scheme.start, len(scheme.scenes) - 1}
        each = max(_bytes(_scene(scheme.scenes[at], roads)) for at in ends)
        kept = _evenly(len(scheme.scenes), int(left / (len(schemes) - done) / each), scheme.start)
        is_thinned |= len(kept) < len(scheme.scenes)
        made[scheme] = {
            "name": scheme.name,
            "along": scheme.along,
            "measure": scheme.measure,
            "start": kept.index(scheme.start),
            "scenes": [_scene(scheme.scenes[at], roads) for at in kept],
        }
        left -= _bytes(made[scheme])
    return [made[scheme] for scheme in schemes], is_thinned


def _bytes(data: Any) -> int:
    return len(json.dumps(data, separators=(",", ":")))


def _evenly(size: int, most: int, needed: int) -> list[int]:
    """At most so many evenly spread positions, or one, among which is the needed one."""
    kept = np.rint(np.linspace(0, size - 1, np.clip(most, 1, size))).astype(int)
    kept[np.abs(kept - needed).argmin()] = needed
    return list(kept.tolist())


def _scene(scene: Scene, roads: _Roads) -> dict[str, Any]:
    data: dict[str, Any] = {
        "label": scene.label,
        "height": float(np.nan_to_num(scene.height)),
        "facts": scene.facts,
        "classes": [],
    }
    if scene.tolls is not None:
        tolls = scene.tolls[roads.shown]
        charged: IntArray = np.flatnonzero(tolls)
        data["tolls"] = {"links": charged.tolist(), "values": _rounded(tolls[charged])}
    noise = 0.0 if scene.flow is None else _ROUND_OFF * scene.flow.max()
    for name, values in ("flow", scene.flow), ("change", scene.change):
        if values is not None:
            data[name] = _rounded(np.where(np.abs(values) > noise, values, 0.0)[roads.shown])
    if scene.slowing is not None:
        data["slowing"] = _rounded(scene.slowing[roads.shown])
    if scene.incidence is not None:
        data |= _winners(scene.incidence, roads.network)
    return data


def _winners(incidence: Incidence, network: Network) -> dict[str, Any]:
    zones = per_trip(incidence.by_zone)
    classes = per_trip(incidence.by_class)
    return {
        "zones": {
            "nodes": network.node_positions(zones.index).tolist(),
            "trips": _rounded(zones["trips"].to_numpy()),
            "gain": _rounded(zones["gain"].to_numpy()),
            "refunded": _rounded(zones["gain_after_a_refund"].to_numpy()),
        },
        "classes": [
            {"name": name, "gain": row["gain"], "refunded": row["gain_after_a_refund"]}
            for name, row in classes.iterrows()
        ],
    }


def per_trip(totals: pd.DataFrame) -> pd.DataFrame:
    """A table of an `Incidence` as means for one trip. Groups that make none are left out."""
    totals = totals[totals["trips"] > 0]
    columns = {
        "trips": totals["trips"],
        "time_saved": -totals["time_change"] / totals["trips"],
        "tolls_paid": totals["tolls_paid"] / totals["trips"],
        "gain": totals["net_gain_per_trip"],
        "gain_after_a_refund": totals["net_gain_after_refund"] / totals["trips"],
    }
    return pd.DataFrame(columns)


def _rounded(values: FloatArray) -> list[float]:
    """To three digits, or whole if they have more. What is not finite becomes 0."""
    finite = np.nan_to_num(values, posinf=0.0, neginf=0.0).tolist()
    short = (round(x) if abs(x) >= 10**_DIGITS else float(f"{x:.{_DIGITS}g}") for x in finite)
    return [int(x) if x == int(x) else x for x in short]
