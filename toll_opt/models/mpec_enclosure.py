"""Linear enclosures of curves: no point of a curve is ever cut off."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from toll_opt.network.arrays import FloatArray

_TANGENTS_A_SEGMENT = 4  # they cost no binary variable, as a knot does
_BEND_POINTS = 129  # at which a curve is tested for its bend
_ROUND_OFF = 1e-12  # of its height
_SHORT_CHORD = 1e-5  # of its range: the length of a chord that stands for a tangent


class Curve(NamedTuple):
    """`height` stands for `function`, which is convex or concave throughout."""

    height: Any
    function: Callable[[FloatArray], FloatArray]


def bend(function: Callable[[FloatArray], FloatArray], knots: FloatArray) -> int | None:
    """1 if convex between the outer knots, −1 if concave, 0 if straight, and None if neither."""
    heights = function(np.linspace(knots[0], knots[-1], _BEND_POINTS))
    second = np.diff(heights, 2)
    noise = _ROUND_OFF * np.abs(heights).max()
    convex = bool((second > noise).any())
    concave = bool((second < -noise).any())
    return None if convex and concave else convex - concave


def enclose(block: Any, variable: Any, knots: FloatArray, curves: list[Curve]) -> None:
    """Hold each curve's height between its tangents and its chords from knot to knot.

    `filled` is the share of each segment below `variable`. Binary variables make the segments
    fill in order (the incremental form of Markowitz and Manne).
    """
    bends = [bend(curve.function, knots) for curve in curves]
    if not any(bends):
        knots = knots[[0, -1]]
    block.filled = pyo.Var(range(knots.size - 1), bounds=(0, 1))
    block.passed = pyo.Var(range(knots.size - 2), within=pyo.Binary)
    block.rows = pyo.ConstraintList()

    def chords(heights: FloatArray) -> Any:
        rises = zip(np.diff(heights).tolist(), block.filled.values(), strict=True)
        return float(heights[0]) + sum(rise * share for rise, share in rises)

    block.rows.add(variable == chords(knots))
    for k, passed in block.passed.items():
        block.rows.add(block.filled[k + 1] <= passed)
        block.rows.add(passed <= block.filled[k])
    for (height, function), sign in zip(curves, bends, strict=True):
        if not sign:
            block.rows.add(height == chords(function(knots)))
            continue
        block.rows.add(sign * height <= sign * chords(function(knots)))
        for slope, intercept in _tangents(function, knots, sign):
            block.rows.add(sign * height >= sign * (slope * variable + intercept))


def _tangents(
    function: Callable[[FloatArray], FloatArray], knots: FloatArray, sign: int
) -> list[tuple[float, float]]:
    """Slopes and intercepts. Each is a very short chord, moved out by more than it cuts off."""
    spread = [np.linspace(*ends, _TANGENTS_A_SEGMENT, endpoint=False) for ends in pairwise(knots)]
    step = _SHORT_CHORD * (knots[-1] - knots[0])
    left = np.minimum(np.concatenate([*spread, knots[-1:]]), knots[-1] - step)
    near, middle, far = (function(left + share * step) for share in (0.0, 0.5, 1.0))
    slope = (far - near) / step
    # A convex curve sags below a chord by at most twice what it does at the middle.
    intercept = near - slope * left - sign * np.abs(near + far - 2 * middle)
    return list(zip(slope.tolist(), intercept.tolist(), strict=True))
