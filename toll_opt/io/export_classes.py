"""Classes of traveller, in the form that exported files hold them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.io.class_tables import LIST_MARK
from toll_opt.io.missing import BLANKS
from toll_opt.io.uses import CLOSED
from toll_opt.network import FixedDemand, Problem, TravellerClass, ValueTable
from toll_opt.network.arrays import FloatArray
from toll_opt.network.values_of_time import Distribution

_RESERVED = BLANKS | {"all", CLOSED, "ab", "ba"}  # words that mean something else as a use


def fixed_classes(problem: Problem, trips: FloatArray) -> tuple[list[TravellerClass], list[int]]:
    """Each class with fixed trips of its own, and its position among the problem's classes.

    `trips` are by layer and OD pair, in car equivalents. Where both the trips and the value of time
    vary, tolls change the mix of values, so each of the class's groups becomes a class.
    """
    layers = problem.layers
    classes = []
    positions = []
    for position, member in enumerate(problem.classes):
        own = np.flatnonzero(layers.of_class == position).tolist()
        demand = layers.demands[own[0]]
        vehicles = [trips[layers.pairs_of(layer)] / member.pce for layer in own]
        if isinstance(demand, FixedDemand) or len(own) == 1:
            groups = [(member.name, member.value_of_time, np.sum(vehicles, axis=0))]
        else:
            values = layers.value_of_time[own].tolist()
            groups = list(zip([layers.names[k] for k in own], values, vehicles, strict=True))
        for name, value, amounts in groups:
            if amounts.any():
                fixed = FixedDemand(demand.pairs, amounts)
                changes = {"name": name, "value_of_time": value, "share": None, "demand": fixed}
                classes.append(member.replace(**changes))
                positions.append(position)
    return classes, positions


def use_names(classes: Sequence[TravellerClass]) -> list[str]:
    """A word for each class that is safe in a file's name, a header and a list of uses."""
    names = [member.name.lower() for member in classes]
    is_safe = all(re.fullmatch(r"[a-z][a-z0-9_]{0,30}", n) and n not in _RESERVED for n in names)
    if is_safe and len({name.replace("_", "") for name in names}) == len(names):
        return names
    return [f"class_{number}" for number in range(1, len(names) + 1)]


def class_table(
    classes: Sequence[TravellerClass], columns: Mapping[str, Sequence[Any]], scale: float = 1.0
) -> pd.DataFrame:
    """A row for each class: these columns, its figures, and its value of time times `scale`."""
    rows = [
        {
            **_value_columns(member, scale),
            "pce": member.pce,
            "occ": member.occupancy,
            "toll_factor": member.toll_factor,
        }
        for member in classes
    ]
    return pd.concat([pd.DataFrame(dict(columns)), pd.DataFrame(rows, dtype=object)], axis=1)


def _value_columns(member: TravellerClass, scale: float) -> dict[str, Any]:
    """A distribution has columns of its own, and its mean serves tools that take one value."""
    shares, values = member.groups()
    columns = {"vot": scale * float(shares @ values)}
    spread = member.value_of_time
    if isinstance(spread, ValueTable):
        lists = asdict(spread.scaled(scale))
        return columns | {key: LIST_MARK.join(map(str, items)) for key, items in lists.items()}
    if isinstance(spread, Distribution):
        kind = {"distribution": type(spread).__name__.lower()}
        return columns | kind | asdict(spread.scaled(scale))
    return columns
