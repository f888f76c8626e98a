"""Δ-tolling: a toll on each link in proportion to its delay (Sharon et al., 2017)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError, unknown
from toll_opt.network.arrays import FloatArray, column, require_numbers, set_fields
from toll_opt.oracles.interface import Observation, Signal
from toll_opt.oracles.policies.fixed import link_names

_STATE_VERSION = 1


@dataclass(frozen=True)
class DeltaTolling:
    """toll ← (1 − R)·toll + R·β·(travel time − free-flow time), kept within [0, `max_toll`].

    This is equation 3 of Sharon et al. (2017). Tolls start at zero, and are in the unit of the
    travel times, at the mean value of time.

    Attributes:
        beta: β, the toll for each unit of delay.
        smoothing: R, the weight of the newest reading. It is per update, so tolls remember about
            1/R updates. `"average"` is R = 1/(t + 1) at update t = 0, 1, …, which weighs all
            readings alike.
        links: the links that may be tolled; by default all.
    """

    beta: float
    smoothing: float | Literal["average"] = "average"
    _: KW_ONLY
    max_toll: float | None = None
    links: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if not _within(self.beta, 0):
            raise InputError(f"beta must be a finite number, zero or more, not {self.beta!r}.")
        if self.smoothing != "average":
            if not _within(self.smoothing, 0, 1) or self.smoothing == 0:
                raise InputError(
                    f"smoothing must be in (0, 1], or 'average', not {self.smoothing!r}."
                )
            set_fields(self, smoothing=float(self.smoothing))
        if self.max_toll is not None:
            if not _within(self.max_toll, 0):
                raise InputError(f"max_toll must be zero or more, or None, not {self.max_toll!r}.")
            set_fields(self, max_toll=float(self.max_toll))
        set_fields(self, beta=float(self.beta), links=_link_ids(self.links))

    @property
    def needs(self) -> frozenset[Signal]:
        """Only travel times: neither flows nor the delay function."""
        return frozenset({"travel_time"})

    def start(
        self, links: Sequence[str], free_flow_time: ArrayLike | None = None
    ) -> "DeltaController":
        """A fresh controller. `free_flow_time` serves until an observation brings its own."""
        return DeltaController(self, links, free_flow_time)


class DeltaController:
    """Δ-tolling at work: call it with each observation, and charge the tolls that it returns.

    A link whose reading is missing (NaN, infinite or negative) keeps its toll. So does every link
    if the observation is late, that is, older than one already used.
    """

    def __init__(
        self, policy: DeltaTolling, links: Sequence[str], free_flow_time: ArrayLike | None = None
    ) -> None:
        self.policy = policy
        self.links = tuple(map(str, links))
        size = len(self.links)
        known = set(self.links)
        chosen = known if policy.links is None else set(policy.links)
        if strange := sorted(chosen - known):
            raise unknown("link", strange[0], self.links)
        self._tolled = np.array([link in chosen for link in self.links], bool)
        self._tolls = np.zeros(size)
        self._readings = np.zeros(size, np.int64)
        self._time = -math.inf
        self._free_flow_time: FloatArray | None = None
        if free_flow_time is not None:
            self._free_flow_time = column(free_flow_time, size, "free_flow_time")
            require_numbers(self._free_flow_time, "Free-flow time", self.links)

    @property
    def tolls(self) -> FloatArray:
        """The tolls in force, in the order of `links`."""
        return self._tolls.copy()

    def __call__(self, observation: Observation) -> FloatArray:
        """Take in the readings, and return the tolls to charge until the next."""
        if not math.isfinite(observation.time):
            raise InputError(f"An observation's time must be finite, not {observation.time}.")
        if observation.time < self._time:
            return self.tolls
        if observation.free_flow_time is not None:
            self._free_flow_time = self._by_link(observation.free_flow_time, "free_flow_time")
        if observation.travel_time is not None:
            self._update(self._by_link(observation.travel_time, "travel_time"))
            self._time = float(observation.time)
        return self.tolls

    def _by_link(self, values: ArrayLike, name: str) -> FloatArray:
        size = len(self.links)
        if np.size(values) != size:
            raise InputError(
                f"{name} must be {size} numbers, one a link. Give NaN if one is missing."
            )
        return column(values, size, name)

    def _update(self, travel_time: FloatArray) -> None:
        if self._free_flow_time is None:
            raise InputError(
                "Δ-tolling needs free-flow times. Give free_flow_time to start(), or with an "
                "observation."
            )
        policy = self.policy
        delay = travel_time - self._free_flow_time
        fresh = self._tolled & np.isfinite(delay) & (travel_time >= 0)
        self._readings += fresh
        weight = 1 / self._readings[fresh] if policy.smoothing == "average" else policy.smoothing
        tolls = (1 - weight) * self._tolls[fresh] + weight * policy.beta * delay[fresh]
        ceiling = math.inf if policy.max_toll is None else policy.max_toll
        self._tolls[fresh] = np.minimum(np.maximum(tolls, 0), ceiling)

    def state(self) -> dict[str, Any]:
        """All that `restore` needs to carry on from here, ready for JSON."""
        free_flow_time = self._free_flow_time
        return {
            "version": _STATE_VERSION,
            "policy": asdict(self.policy),
            "links": list(self.links),
            "tolls": self._tolls.tolist(),
            "readings": self._readings.tolist(),
            "time": self._time if math.isfinite(self._time) else None,
            "free_flow_time": None
            if free_flow_time is None
            else [time if math.isfinite(time) else None for time in free_flow_time.tolist()],
        }

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> "DeltaController":
        """The controller whose `state()` this is."""
        version = state.get("version") if isinstance(state, Mapping) else None
        if version != _STATE_VERSION:
            raise InputError(
                f"This toll_opt reads version {_STATE_VERSION} of a controller's state, and this "
                f"has version {version}. Pass what state() returned, or upgrade toll_opt."
            )
        try:
            policy = DeltaTolling(**state["policy"])
            links = state["links"]
            if not (isinstance(links, list | tuple) and all(isinstance(k, str) for k in links)):
                raise ValueError("links must be a list of link ids")
            controller = cls(policy, link_names(links))
            controller._read(state)
        except (KeyError, OverflowError, TypeError, ValueError) as error:
            fault = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise InputError(
                f"The controller's state is damaged: {fault}. Pass what state() returned."
            ) from None
        return controller

    def _read(self, state: Mapping[str, Any]) -> None:
        """Take the saved numbers, refusing any that this controller could not have reached."""
        tolls = self._saved(state, "tolls")
        ceiling = math.inf if self.policy.max_toll is None else self.policy.max_toll
        if not (np.isfinite(tolls) & (tolls >= 0) & (tolls <= ceiling)).all():
            raise ValueError("tolls must be numbers, each saved toll from zero to max_toll")
        if tolls[~self._tolled].any():
            raise ValueError("tolls must be zero on the links that the policy does not toll")
        readings = self._saved(state, "readings")
        if not all(count.is_integer() and count >= 0 for count in readings.tolist()):
            raise ValueError("readings must be whole numbers, zero or more")
        time = state["time"]
        if time is not None and (isinstance(time, bool) or not _within(time, -math.inf)):
            raise ValueError("time must be a finite number or null")
        self._tolls = tolls
        self._readings = np.array([int(count) for count in readings], np.int64)
        self._time = -math.inf if time is None else float(time)
        if state["free_flow_time"] is not None:
            self._free_flow_time = self._saved(state, "free_flow_time")

    def _saved(self, state: Mapping[str, Any], name: str) -> FloatArray:
        """A saved number for each link, with NaN for null."""
        values = state[name]
        is_list = isinstance(values, list | tuple | np.ndarray) and len(values) == len(self.links)
        if not is_list or any(
            isinstance(v, bool) or not isinstance(v, Real | None) for v in values
        ):
            raise ValueError(f"{name} must be {len(self.links)} numbers, one a link")
        return np.array(values, float)


@dataclass(frozen=True)
class DeltaFamily:
    """Δ-tolling over ranges of β and R. A search sees `beta` and `log10_smoothing`.

    Attributes:
        beta, smoothing: the least and the greatest value of each; or one value, to hold it fixed.
        max_toll, links: as in `DeltaTolling`.
    """

    beta: tuple[float, float] | float = (0.0, 16.0)
    smoothing: tuple[float, float] | float | Literal["average"] = (1e-6, 1.0)
    _: KW_ONLY
    max_toll: float | None = None
    links: Sequence[str] | None = None

    def __post_init__(self) -> None:
        set_fields(
            self, beta=_range(self.beta, "beta"), smoothing=_range(self.smoothing, "smoothing")
        )
        set_fields(self, links=_link_ids(self.links))
        # The policy judges the values, at both ends.
        ends = [v if isinstance(v, tuple) else (v, v) for v in (self.beta, self.smoothing)]
        for beta, smoothing in zip(*ends, strict=True):
            DeltaTolling(beta, smoothing, max_toll=self.max_toll)

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """The ranges of `beta` and `log10_smoothing`, without one that is held fixed."""
        bounds = {"beta": self.beta} if isinstance(self.beta, tuple) else {}
        if isinstance(self.smoothing, tuple):
            least, greatest = map(math.log10, self.smoothing)
            bounds["log10_smoothing"] = (least, greatest)
        return bounds

    def policy(self, parameters: FloatArray) -> DeltaTolling:
        """Δ-tolling at a point of `bounds`, with the fixed values filled in."""
        beta = parameters[0] if isinstance(self.beta, tuple) else self.beta
        smoothing = 10 ** parameters[-1] if isinstance(self.smoothing, tuple) else self.smoothing
        return DeltaTolling(beta, smoothing, max_toll=self.max_toll, links=self.links)


def _within(value: Any, least: float, greatest: float = math.inf) -> bool:
    return isinstance(value, Real) and math.isfinite(value) and least <= float(value) <= greatest


def _range(ends: Any, name: str) -> Any:
    """Two rising numbers as a tuple. A single value is left as it is."""
    if isinstance(ends, Real | str):
        return ends
    try:
        least, greatest = map(float, ends)
        if least < greatest:
            return least, greatest
    except (TypeError, ValueError):
        pass
    raise InputError(f"The range of {name} must be two rising numbers, not {ends!r}.")


def _link_ids(links: Sequence[str] | None) -> tuple[str, ...] | None:
    if isinstance(links, str):
        raise InputError(f"links must be a list of link ids. Write ['{links}'].")
    if links is not None and not len(links):
        raise InputError("links is empty, so nothing would be tolled. Leave it out to toll all.")
    return None if links is None else tuple(map(str, links))
