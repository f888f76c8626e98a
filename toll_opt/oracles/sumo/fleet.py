"""A problem's travellers as SUMO's vehicle types, with the edges that each may not use."""

from collections import defaultdict

import numpy as np

from toll_opt.errors import InputError
from toll_opt.network import Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.sumo.files import Element
from toll_opt.oracles.sumo.worker import CLASS_PARAMETER, TOLL_PARAMETER, VALUE_PARAMETER
from toll_opt.oracles.units import mean_value_of_time

# SUMO bars roads by its own vehicle classes. These are all driven as a passenger car is.
_PERMITS = ("passenger", "private", "hov", "vip", "evehicle", "custom1", "custom2")
_CAR_LENGTH = 5.0  # metres, as are SUMO's defaults
_CAR_GAP = 2.5
_CAR_HEADWAY = 1.0  # seconds, and the step: with a shorter one, vehicles collide

Demand = dict[tuple[str, str], float]  # vehicles, by OD pair


class Fleet:
    """A distribution of vehicle types for each class, with a type for each of its layers.

    A vehicle of several car equivalents has that many times a car's length, gap and headway, and
    so takes that many cars' share of a lane.

    Args:
        trips: in car equivalents, by each OD pair of each layer in turn.

    Attributes:
        types: the elements that define them; none without classes.
        demand: by the id of each class's distribution, or "" for SUMO's default car.
        pce: likewise.
        barred: for each link that some may not use, SUMO's classes of those vehicles.
    """

    def __init__(self, problem: Problem, trips: FloatArray) -> None:
        self._problem = problem
        layers = problem.layers
        self._permits, self.barred = _permits(problem)
        self.types: list[Element] = []
        self.demand: dict[str, Demand] = {}
        self.pce: dict[str, float] = {}
        vehicles = trips / layers.pce[problem.pair_layer]
        for position in range(layers.of_class[-1] + 1):
            own = np.flatnonzero(layers.of_class == position).tolist()
            counts = np.array([vehicles[layers.pairs_of(layer)] for layer in own])
            if not counts.any():
                continue
            name = f"class{position + 1}" if problem.classes else ""
            pairs = layers.demands[own[0]].pairs
            self.demand[name] = dict(zip(pairs, counts.sum(axis=0).tolist(), strict=True))
            self.pce[name] = float(layers.pce[own[0]])
            if problem.classes:
                self._add_types(name, own, counts.sum(axis=1) / counts.sum())

    def _add_types(self, name: str, own: list[int], shares: FloatArray) -> None:
        layers = self._problem.layers
        mean = mean_value_of_time(self._problem)
        ids = [f"{name}.{number + 1}" for number in range(len(own))]
        for type_id, layer, share in zip(ids, own, shares.tolist(), strict=True):
            pce = float(layers.pce[layer])
            attributes = {
                "id": type_id,
                "probability": f"{share:.9g}",
                "vClass": self._permits[layer],
                "length": pce * _CAR_LENGTH,
                "minGap": pce * _CAR_GAP,
                "tau": max(pce, 1.0) * _CAR_HEADWAY,
                CLASS_PARAMETER: self._problem.classes[layers.of_class[layer]].name,
                VALUE_PARAMETER: float(layers.value_of_time[layer] / mean),
                TOLL_PARAMETER: float(layers.toll_factor[layer]),
            }
            self.types.append(("vType", attributes))
        self.types.append(("vTypeDistribution", {"id": name, "vTypes": " ".join(ids)}))


def _permits(problem: Problem) -> tuple[list[str], dict[str, list[str]]]:
    """SUMO's class for each layer, one for each distinct set of bans; and who is barred where."""
    bans, of_layer = np.unique(problem.layers.banned, axis=0, return_inverse=True)
    if len(bans) > len(_PERMITS):
        raise InputError(
            f"A SUMO scenario can hold {len(_PERMITS)} different lists of banned links, and the "
            f"classes have {len(bans)}. Give some of them the same bans."
        )
    barred = defaultdict(list)
    for permit, banned in zip(_PERMITS, bans, strict=False):
        for link in np.flatnonzero(banned).tolist():
            barred[problem.network.links[link]].append(permit)
    return [_PERMITS[k] for k in of_layer.ravel().tolist()], dict(barred)
