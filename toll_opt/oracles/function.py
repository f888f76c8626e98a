"""A plain Python function as an oracle."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.errors import InputError, unknown
from toll_opt.network.arrays import set_fields
from toll_opt.oracles.interface import FIGURES, Outcome, Policy
from toll_opt.oracles.policies.fixed import fixed_tolls, link_names
from toll_opt.oracles.units import Units

_KEYS = (*FIGURES, "converged", "gap", "notes", "detail")


@dataclass(frozen=True, eq=False)
class FunctionOracle:
    """Fixed tolls, judged by `function(tolls, seed)`.

    Attributes:
        function: gets every link's toll, by id. It returns an `Outcome`, a mapping of an
            outcome's fields, or one number: the total travel time.
        links: the links that it knows.
        units: in which it reads tolls and gives figures.
    """

    function: Callable[[dict[str, float], int], Outcome | Mapping[str, Any] | float]
    links: Sequence[str]
    units: Units = field(default_factory=Units, kw_only=True, compare=False)

    def __post_init__(self) -> None:
        set_fields(self, links=link_names(self.links))

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """Call the function once. It has no use for a warm start."""
        tolls = fixed_tolls(self, policy, self.links).tolist()
        answer = self.function(dict(zip(self.links, tolls, strict=True)), seed)
        if not isinstance(answer, Outcome):
            answer = read_outcome(answer if isinstance(answer, Mapping) else {FIGURES[0]: answer})
        return answer if self.units == Units() else replace(answer, units=self.units)


def read_outcome(answer: Mapping[str, Any]) -> Outcome:
    """An outcome from plain data. It needs a total travel time; any other figure may be NaN."""
    for key in answer:
        if key not in _KEYS:
            raise unknown("field of an outcome", key, _KEYS)
    if answer.get("total_travel_time") is None:
        raise InputError("The outcome has no total_travel_time. Give it as a number.")
    converged, notes = answer.get("converged", True), answer.get("notes") or ()
    if not isinstance(converged, bool | np.bool_):
        raise InputError(f"An outcome's converged must be true or false, not {converged!r}.")
    return Outcome(
        total_travel_time=_figure(answer, "total_travel_time"),
        welfare=_figure(answer, "welfare"),
        revenue=_figure(answer, "revenue"),
        throughput=_figure(answer, "throughput"),
        converged=bool(converged),
        gap=None if answer.get("gap") is None else _figure(answer, "gap"),
        detail=_tables(answer.get("detail") or {}),
        notes=tuple(map(str, notes if isinstance(notes, list | tuple) else [notes])),
    )


def _figure(answer: Mapping[str, Any], name: str) -> float:
    value = answer.get(name)
    if value is None:
        return math.nan
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"An outcome's {name} must be a number, not {repr(value)[:60]}.")
    return float(value)


def _tables(detail: Any) -> dict[str, pd.DataFrame]:
    try:
        tables = {str(name): pd.DataFrame(table) for name, table in detail.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "An outcome's detail must hold tables by name, each with columns of one length."
        ) from None
    for name in tables:
        if not name.replace("-", "_").isidentifier():  # it becomes the name of a file
            raise InputError(f"Name the table {name!r} with letters, digits and underscores.")
    return tables
