"""Pattern search with turning directions and restarts.

Polling along the axes alone stalls on any kink that runs across them. So each poll adds a fresh
random orthonormal basis, after mesh adaptive direct search (Audet and Dennis, 2006), and steps
along the way that the search has lately come, after Hooke and Jeeves (1961).
"""

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.search.box import Box

_FIRST_STEP = 1 / 8
_ROUGH, _FINE = 1e-3, 1e-8  # the steps at which a descent is judged, and at which it ends
_NOISE = 1e-11  # a relative gain that may be round-off, and is not worth a move


def pattern_search(box: Box, random: np.random.Generator) -> None:
    """Descend from the best of a sample, again and again. Only a new best is refined."""
    best = np.inf
    points = np.vstack([box.start, box.sample(4 * box.size + 4, random)])
    while True:
        values = box(points)
        descent = _Descent(box, points[values.argmin()], values.min())
        descent.run(_ROUGH, random)
        if _beats(descent.value, best):
            best = descent.value
            descent.run(_FINE, random)
        points = box.sample(4 * box.size + 4, random)


def _beats(value: float, other: float) -> bool:
    return value < other - _NOISE * abs(value) if np.isfinite(value) else False


class _Descent:
    def __init__(self, box: Box, point: FloatArray, value: float) -> None:
        self.box, self.trail, self.value, self.step = box, [point], value, _FIRST_STEP

    def run(self, last_step: float, random: np.random.Generator) -> None:
        size = self.box.size
        while self.step >= last_step:
            if self._poll(np.vstack([np.eye(size), -np.eye(size), self._onward()])):
                continue
            turned = np.linalg.qr(random.standard_normal((size, size)))[0]
            if not self._poll(np.vstack([turned, -turned])):
                self.step /= 4

    def _onward(self) -> FloatArray:
        """Steps of several lengths along the last few moves, which add up to a valley's line."""
        ways = [self.trail[-1] - self.trail[-back] for back in (2, 3, 5) if back <= len(self.trail)]
        steps = [2 * way / np.linalg.norm(way) for way in ways]
        return np.reshape(steps, (-1, self.box.size))

    def _poll(self, directions: FloatArray) -> bool:
        points = np.clip(self.trail[-1] + self.step * directions, 0, 1)
        values = self.box(points)
        best = values.argmin()
        if not _beats(values[best], self.value):
            return False
        self.trail.append(points[best])
        self.value = values[best]
        if best >= 2 * self.box.size:
            self.step = min(2 * self.step, _FIRST_STEP)
        return True
