"""Variables that take only certain values, such as tolls of 0, 2.5 or 7.

Solvers know two kinds of variable, continuous and integer. Any other discrete domain is written
out with integers: evenly spaced values as first + step·n, and other values by a binary for each.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from toll_opt.errors import InputError


def has_levels(variable: Any) -> bool:
    """Whether its domain is neither an interval nor a run of whole numbers."""
    return not (variable.is_continuous() or variable.is_integer())


def nearest_allowed(variable: Any, value: float) -> float:
    """The value closest to the one given that is within the variable's domain and bounds."""
    lower = -math.inf if variable.lb is None else variable.lb
    upper = math.inf if variable.ub is None else variable.ub
    value = min(max(value, lower), upper)
    if variable.is_continuous():
        return value
    if spacing := _spacing(variable):
        first, step = spacing
        below = math.floor((value - first) / step)
        levels = [first + step * below, first + step * (below + 1)]
    else:
        levels = _levels(variable)
    return float(min(levels, key=lambda level: (not lower <= level <= upper, abs(level - value))))


@contextmanager
def levels_as_integers(model: Any, variables: Sequence[Any]) -> Iterator[None]:
    """Make these variables continuous and tie them to integers, until the block is left."""
    block = pyo.Block(concrete=True)
    model.add_component(unique_component_name(model, "toll_opt_levels"), block)
    domains = [variable.domain for variable in variables]
    try:
        block.steps = pyo.VarList(domain=pyo.Integers)
        block.chosen = pyo.VarList(domain=pyo.Binary)
        block.rows = pyo.ConstraintList()
        for variable in variables:
            _tie(block, variable)
            variable.domain = pyo.Reals
        yield
    finally:
        model.del_component(block)
        for variable, domain in zip(variables, domains, strict=True):
            variable.domain = domain


def _tie(block: Any, variable: Any) -> None:
    """Add the rows that keep a variable in its domain. Its value, if it has one, is the start."""
    start = None if variable.value is None else nearest_allowed(variable, variable.value)
    if spacing := _spacing(variable):
        first, step = spacing
        steps = block.steps.add()
        if variable.lb is not None:
            block.rows.add(variable >= variable.lb)
        if variable.ub is not None:
            block.rows.add(variable <= variable.ub)
        block.rows.add(variable == first + step * steps)
        if start is not None:
            steps.value = round((start - first) / step)
        return
    chosen = {level: block.chosen.add() for level in _levels(variable)}
    block.rows.add(sum(chosen.values()) == 1)
    block.rows.add(variable == sum(level * binary for level, binary in chosen.items()))
    if start is not None:
        for level, binary in chosen.items():
            binary.value = int(level == start)


def _spacing(variable: Any) -> tuple[float, float] | None:
    """One value of an evenly spaced domain, and the step between values."""
    if variable.is_integer():
        return 0, 1
    lowest, highest, step = variable.domain.get_interval() or (None, None, None)
    first = highest if lowest is None else lowest
    return (first, abs(step)) if step and first is not None else None


def _levels(variable: Any) -> list[float]:
    if variable.domain.isfinite() and len(variable.domain):
        return [float(level) for level in variable.domain]
    raise InputError(
        f"The domain of {variable.name} can't be given to a solver. Use an interval, evenly "
        "spaced values or a finite set of numbers, or model the choice with binary variables."
    )
