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
    latest: float = 0.1  # the weight of the latest shares in their running mean
    shorter: float = 0.6  # the step's change after a move that no longer looks right


_DETERMINISTIC = _Gait(first_step=1.0, longest_step=30.0, safe_step=3.0, memory=0.9, pull=0.2)
# While paths are evened out: a step that jumps about would make two runs that have met part again.
_STEADY = _DETERMINISTIC._replace(longest_step=3.0, memory=0.8, pull=0.1, latest=0.04, shorter=0.9)
_LOGIT = _Gait(first_step=0.5, longest_step=1.0, safe_step=0.1, memory=0.5, pull=0.0)

_LARGEST_MOVE = 0.2  # of a share; a greater one can lock the network
_WINDOW = 25  # moves before the pull begins, and over which progress is judged
_STALL = 0.9  # a window whose best gap is above this share of the last one's has stalled
_STINT = 250  # the fewest moves between switches of looking ahead
_LONGER = 1.1  # the step's change after a move that still looks right
_RELAXED = 1.3  # the longest step's change after a window without a stall
_SHORTEST = 1e-3  # step, as a share of the gait's longest
_BOLDEST = 3.0  # the most that an OD pair's own step is of the common one
_SHUT = -1e6  # a target that no projection lifts above zero

_FAR_EVENNESS = 0.2, 1.0  # the least and the most
FAR = 0.01  # a start with this gap gets an evenness like its congestion,
_NEAR_EVENNESS = 20.0  # and a nearer one this multiple of its gap
_EVENNESS_PER_GAP = 300.0  # evenness is lowered to this multiple of the gap that it leaves ...
_FASTEST_FADE = 0.9  # ... but keeps at least this share of itself in a move,
_SLOWEST_FADE = 0.99  # and at most this


class Mover:
    """Pushes shares off the dearer paths, by a step that it adapts.

    The step grows while the last move still looks right at the new costs, and shrinks when not.
    Queues make the shares circle their equilibrium, so they are also drawn to their recent mean.

    Deterministic choice leaves open who takes which of two equal paths, and at a junction that
    decides who blocks whom. So a path is first made to seem dearer by `evenness` × its share × the
    cost of the trip. That equilibrium depends far less on the start, and is followed as the
    evenness fades.

    Args:
        lag: the periods that pass before a flow tells on its own cost. A deterministic share must
            answer to that later cost, or it would swing between all and nothing.
        periods: the columns of each class.
        evenness: one to keep for good, in place of one that fades.
        congestion: what the start's delay adds to trips, as a share of their cost at free flow.
    """

    def __init__(
        self,
        choice: RouteChoice,
        lag: float,
        periods: int,
        evenness: float | None,
        congestion: float,
    ) -> None:
        exact = isinstance(choice, Deterministic)
        self._choice = choice
        self._lag = lag if exact else 0.0
        self._periods = periods
        self._far_evenness = float(np.clip(congestion, *_FAR_EVENNESS))
        self._fades = exact and evenness is None
        self.evenness = (evenness or 0.0) if exact else 0.0
        self._step = self._gait.first_step
        self._longest = self._gait.longest_step
        self._looks_ahead = True
        self._next_switch = 0
        self._gaps: list[float] = []
        self._routes: Routes | None = None
        self._last = self._mean = np.zeros(0)

    @property
    def _gait(self) -> _Gait:
        if not isinstance(self._choice, Deterministic):
            return _LOGIT
        return _STEADY if self.evenness > self._choice.gap else _DETERMINISTIC

    def move(self, split: Split, gap: float) -> FloatArray:
        """The next shares. The paths may differ from those of the move before."""
        routes = split.routes
        share = split.share
        pressure = self._pressure(split, gap)
        if self._routes is not None:
            if self._routes is not routes:
                self._last = routes.carried(self._last, self._routes)
                self._mean = routes.carried(self._mean, self._routes)
            self._adapt(right=bool(np.vdot(self._last * split.demand, pressure) < 0))
        if len(self._gaps) <= _WINDOW:
            self._mean = share
        pull = self._gait.pull * min(self._step, 1.0)  # or it would outweigh a short step
        target = share - self._step * self._boldness(split) * pressure - pull * (share - self._mean)
        if split.banned is not None:
            target[split.banned] = _SHUT
        memory = np.full(share.shape[1], self._gait.memory)
        memory[self._periods - 1 :: self._periods] = 0.0  # the next column is another class's
        project.sized(share.size)(routes.first_path, share, target, memory, np.zeros(len(share)))
        change = target - share
        largest = np.maximum(routes.by_pair(np.maximum, np.abs(change)), _LARGEST_MOVE)
        self._last = change * (_LARGEST_MOVE / largest)[routes.pair]
        self._mean = self._mean + self._gait.latest * (share - self._mean)
        self._routes = routes
        return share + self._last

    def _boldness(self, split: Split) -> FloatArray | float:
        """A small OD pair hardly changes its own costs, and may move further than a large one."""
        if not isinstance(self._choice, Deterministic):
            return 1.0
        trips = split.demand.sum(axis=1, keepdims=True)
        mean = trips[split.routes.first_path[:-1]].mean()
        boldness: FloatArray = np.sqrt(mean / np.maximum(trips, mean / _BOLDEST**2))
        return boldness

    def _pressure(self, split: Split, gap: float) -> FloatArray:
        pressure = self._choice.pressure(split)
        if self._fades and not self._gaps and gap > self._choice.gap:
            self.evenness = self._far_evenness if gap > FAR else _NEAR_EVENNESS * gap
        if self.evenness:
            seeming = pressure + self.evenness * split.share
            excess = seeming - split.routes.by_pair(np.minimum, seeming)[split.routes.pair]
            gap = float(np.vdot(split.flow, excess) / split.flow.sum())
        self._gaps.append(gap)
        if self._lag and self._looks_ahead:
            by_class = pressure.reshape(len(pressure), -1, self._periods)
            by_class[..., :-1] += self._lag * np.diff(by_class)
        pressure += self.evenness * split.share
        if self._fades:
            limits = _FASTEST_FADE * self.evenness, _SLOWEST_FADE * self.evenness
            self.evenness = float(np.clip(_EVENNESS_PER_GAP * gap, *limits))
        return pressure

    def _adapt(self, *, right: bool) -> None:
        gaps = self._gaps
        gait = self._gait
        if len(gaps) % _WINDOW == 0 and len(gaps) > _WINDOW:
            stalled = min(gaps[-_WINDOW:]) > _STALL * min(gaps[-2 * _WINDOW : -_WINDOW])
            # Looking ahead shifts the resting point a little, and not looking lets shares zigzag.
            if stalled and len(gaps) >= self._next_switch:
                self._looks_ahead = not self._looks_ahead
                self._next_switch = len(gaps) + _STINT
            longest = self._step / 2 if stalled else self._longest * _RELAXED
            self._longest = min(max(longest, gait.safe_step), gait.longest_step)
        step = self._step * (_LONGER if right else gait.shorter)
        self._longest = min(self._longest, gait.longest_step)
        self._step = min(max(step, _SHORTEST * gait.longest_step), self._longest)
