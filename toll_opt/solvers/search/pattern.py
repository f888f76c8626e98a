"""Pattern search with turning directions and restarts.

Polling along the axes alone stalls on any kink that runs across them. So each poll adds a fresh
random orthonormal basis, after mesh adaptive direct search (Audet and Dennis, 2006), and steps
along the way that the search has lately come, after Hooke and Jeeves (1961).
"""

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.search.box import Box

_FIRST_STEP = 1 / 8
_ROUGH = 1e-3  # the step at which a descent is compared with the best so far
_FINE = 1e-8  # the step at which it ends
_SHRINK = 4  # of the step, when no direction gains
_GROWTH = 2  # of the step, when the way that the search has come gains most
_RECENT_MOVES = (1, 2, 4)  # the numbers of moves over which that way is taken
_NOISE = 1e-11  # a relative gain that may be round-off, and is not worth a move


def pattern_search(box: Box, random: np.random.Generator) -> None:
    """Descend from the best of a sample, again and again. Only a new best is refined."""
    best = np.inf
    points = np.vstack([box.start, box.sample(box.sample_size, random)])
    while True:
        values = box(points)
        descent = _Descent(box, points[values.argmin()], values.min())
        descent.run(_ROUGH, random)
        if _beats(descent.value, best):
            best = descent.value
            descent.run(_FINE, random)
        points = box.sample(box.sample_size, random)


def _beats(value: float, other: float) -> bool:
    return value < other - _NOISE * abs(value) if np.isfinite(value) else False


class _Descent:
    """Polls round the latest point of its `trail`, with a step that shrinks as it fails."""

    def __init__(self, box: Box, point: FloatArray, value: float) -> None:
        self.box = box
        self.trail = [point]
        self.value = value
        self.step = _FIRST_STEP

    def run(self, last_step: float, random: np.random.Generator) -> None:
        size = self.box.size
        while self.step >= last_step:
            if self._poll(np.vstack([np.eye(size), -np.eye(size), self._onward()])):
                continue
            turned = np.linalg.qr(random.standard_normal((size, size)))[0]
            if not self._poll(np.vstack([turned, -turned])):
                self.step /= _SHRINK

    def _onward(self) -> FloatArray:
        """Long steps along the last few moves, which add up to a valley's line."""
        earlier = [self.trail[-1 - moves] for moves in _RECENT_MOVES if moves < len(self.trail)]
        ways = [self.trail[-1] - point for point in earlier]
        steps = [_GROWTH * way / np.linalg.norm(way) for way in ways]
        return np.reshape(steps, (-1, self.box.size))

    def _poll(self, directions: FloatArray) -> bool:
        points = np.clip(self.trail[-1] + self.step * directions, 0, 1)
        values = self.box(points)
        best = values.argmin()
        if not _beats(values[best], self.value):
            return False
        self.trail.append(points[best])
        self.value = values[best]
        went_onward = best >= 2 * self.box.size  # those directions follow the basis
        if went_onward:
            self.step = min(_GROWTH * self.step, _FIRST_STEP)
        return True
