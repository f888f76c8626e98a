"""The steps towards equilibrium, for either kind of route choice."""

from typing import NamedTuple

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.dynamic.choice import Deterministic, RouteChoice, Split
from toll_opt.oracles.dynamic.choice_kernels import project
from toll_opt.oracles.dynamic.routes import Routes


class _Gait(NamedTuple):
    first_step: float
    longest_step: float
    safe_step: float  # a stall cuts the longest step, but not below this
    memory: float
    pull: float


_DETERMINISTIC = _Gait(first_step=1.0, longest_step=30.0, safe_step=3.0, memory=0.9, pull=0.2)
_LOGIT = _Gait(first_step=0.5, longest_step=1.0, safe_step=0.1, memory=0.5, pull=0.0)

_LARGEST_MOVE = 0.2  # of a share; a greater one can lock the network
_LATEST = 0.1  # the weight of the latest shares in their running mean
_WINDOW = 25  # moves before the pull begins, and over which progress is judged
_STINT = 250  # the fewest moves between switches of looking ahead


class Mover:
    """Pushes shares off the dearer paths, by a step that it adapts.

    The step grows while the last move still looks right at the new costs, and shrinks when not.
    Queues make the shares circle their equilibrium, so they are also drawn to their recent mean.

    Args:
        lag: the periods that pass before a flow tells on its own cost. A deterministic share must
            answer to that later cost, or it would swing between all and nothing.
    """

    def __init__(self, choice: RouteChoice, lag: float) -> None:
        self._choice = choice
        self._lag = lag if isinstance(choice, Deterministic) else 0.0
        self._gait = _DETERMINISTIC if isinstance(choice, Deterministic) else _LOGIT
        self._step = self._gait.first_step
        self._longest = self._gait.longest_step
        self._looks_ahead = True
        self._next_switch = 0
        self._gaps: list[float] = []
        self._routes: Routes | None = None
        self._last = self._mean = np.zeros(0)

    def move(self, split: Split, gap: float) -> FloatArray:
        routes = split.routes
        share = split.share
        pressure = self._choice.pressure(split)
        if self._lag and self._looks_ahead:
            pressure[:, :-1] += self._lag * np.diff(pressure)
        self._gaps.append(gap)
        if self._routes is not None:
            if self._routes is not routes:
                self._last = routes.carried(self._last, self._routes)
                self._mean = routes.carried(self._mean, self._routes)
            self._adapt(right=bool(np.vdot(self._last * split.demand, pressure) < 0))
        if len(self._gaps) <= _WINDOW:
            self._mean = share
        pull = self._gait.pull * min(self._step, 1.0)  # or it would outweigh a short step
        target = share - self._step * pressure - pull * (share - self._mean)
        memory = self._gait.memory
        moved = np.zeros(len(share))
        project.sized(share.size)(routes.first_path, share, target, memory, moved)
        change = target - share
        largest = np.maximum(routes.by_pair(np.maximum, np.abs(change)), _LARGEST_MOVE)
        self._last = change * (_LARGEST_MOVE / largest)[routes.pair]
        self._mean = self._mean + _LATEST * (share - self._mean)
        self._routes = routes
        return share + self._last

    def _adapt(self, *, right: bool) -> None:
        gaps = self._gaps
        gait = self._gait
        if len(gaps) % _WINDOW == 0 and len(gaps) > _WINDOW:
            stalled = min(gaps[-_WINDOW:]) > 0.9 * min(gaps[-2 * _WINDOW : -_WINDOW])
            # Looking ahead shifts the resting point a little, and not looking lets shares zigzag.
            if stalled and len(gaps) >= self._next_switch:
                self._looks_ahead = not self._looks_ahead
                self._next_switch = len(gaps) + _STINT
            longest = self._step / 2 if stalled else self._longest * 1.3
            self._longest = min(max(longest, gait.safe_step), gait.longest_step)
        factor = 1.1 if right else 0.6
        self._step = min(max(self._step * factor, 1e-3 * gait.longest_step), self._longest)
