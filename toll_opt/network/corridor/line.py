"""The data of one entrance's pricing program, along the line that its traffic will follow."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, wrightomega

from toll_opt.errors import InputError, unknown
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.corridor.layout import Corridor

# What an entrance does when even the top price can't hold free flow.
Fallback: TypeAlias = Literal["top-price", "closure"]

# When throughput is all that counts, a vehicle is worth this much money, so revenue breaks ties.
_TOP_VALUE = 1e4
_FULL = 1e-6  # vehicles an hour: less room than this is none


@dataclass(frozen=True, eq=False)
class Line:
    """The pairs of one entrance and of those beyond it, each when the same traffic gets there.

    Attributes:
        own: the first so many pairs are this entrance's, and alike in all scenarios.
        potential, reluctance: A, and γ − α·hours saved, by scenario and pair. A is 0 if closed.
        passes, room: which pairs load each entrance, and the flow that they may add there.
        overloaded: by scenario and entrance, where even top prices exceed the room.
        closed: by scenario and pair.
        vehicle_value: what a vehicle served adds to the objective, besides its price.
        probability: of each scenario.
    """

    pairs: tuple[str, ...]
    entrances: tuple[str, ...]
    own: int
    potential: FloatArray
    reluctance: FloatArray
    eta: FloatArray
    passes: BoolArray
    room: FloatArray
    overloaded: BoolArray
    closed: BoolArray
    min_price: float
    max_price: float
    vehicle_value: float
    probability: float

    def demand(self, price: FloatArray | float) -> FloatArray:
        """The logit demand at these prices, by scenario and pair."""
        return np.asarray(self.potential * expit(-self.reluctance - self.eta * price))

    @cached_property
    def at_top(self) -> BoolArray:
        """By scenario and pair: those held at the top price, since they add to an overload."""
        held: BoolArray = self.overloaded @ self.passes
        held[:, : self.own] = held[:, : self.own].any(axis=0)
        return held

    def best_price(self, shadow_price: FloatArray | float = 0.0) -> FloatArray:
        """The price that maximises (price + vehicle_value − shadow_price)·demand, in closed form.

        With c = shadow_price − vehicle_value it is c + (1 + W(exp(−reluctance − η·c − 1)))/η,
        where W is Lambert's function, kept within the bounds.
        """
        cost = shadow_price - self.vehicle_value
        price = cost + (1 + wrightomega(-self.reluctance - self.eta * cost - 1)) / self.eta
        return np.where(self.at_top, self.max_price, np.clip(price, self.min_price, self.max_price))

    @cached_property
    def unconstrained_demand(self) -> FloatArray:
        """The best demand if room were no object. No optimum has more."""
        return self.demand(self.best_price())

    def demand_range(self) -> tuple[FloatArray, FloatArray]:
        """The price bounds as bounds on demand, kept clear of A, where price has a pole."""
        least = self.demand(self.max_price)
        most = np.minimum(
            self.demand(self.min_price), (self.unconstrained_demand + self.potential) / 2
        )
        return least, np.where(self.at_top | (most - least < _FULL), least, most)

    def binding(self) -> "Line | None":
        """Only the scenarios in which room may run out. The others can't move today's prices."""
        short = self.unconstrained_demand @ self.passes.T > self.room
        keep = (short & ~self.overloaded).any(axis=1)
        if not keep.any():
            return None
        # A scenario with an overload may be what holds today's prices at the top.
        keep |= self.overloaded.any(axis=1)
        return replace(
            self,
            potential=self.potential[keep],
            reluctance=self.reluctance[keep],
            overloaded=self.overloaded[keep],
            closed=self.closed[keep],
        )


def characteristic_line(
    corridor: Corridor,
    entrance: str,
    hours_saved: ArrayLike,
    *,
    time: float = 0.0,
    arriving: Any = 0.0,
    throughput_weight: float = 0.0,
    fallback: Fallback = "top-price",
) -> Line:
    """The data of program 26 of Yang, Saigal and Zhou, for one entrance at one time.

    Args:
        hours_saved: a row a scenario and a column for each of the corridor's pairs: what its sign
            will show when the line gets there. The entrance's own pairs get their mean.
        arriving: by pair, the managed lane's flow that reaches its entrance bound for its exit.
        throughput_weight: w in (1 − w)·revenue + w·throughput.
    """
    pairs = corridor.pairs
    demand = corridor.demand
    check_aims(throughput_weight, fallback)
    if entrance not in pairs.entrances:
        raise unknown("entrance", entrance, pairs.entrances)
    first = pairs.entrances.index(entrance)
    on_line = np.flatnonzero(pairs.entrance >= first)
    own = pairs.entrance == first
    saved = _scenarios(hours_saved, own)[:, on_line]
    delay = corridor.entrance_cells[pairs.entrance[on_line]] - corridor.entrance_cells[first]
    potential = demand.potential[corridor.step_at(time) + delay, on_line]
    passes = pairs.passes[first:]
    line = Line(
        pairs=pairs.names[on_line[0] :],
        entrances=pairs.entrances[first:],
        own=int(own.sum()),
        potential=np.tile(potential, (len(saved), 1)),
        reluctance=demand.gamma[on_line] - demand.alpha[on_line] * saved,
        eta=demand.eta[on_line],
        passes=passes[:, on_line],
        room=corridor.capacities[first:] - passes @ (own * corridor.by_pair(arriving, "arriving")),
        overloaded=np.zeros((len(saved), len(passes)), bool),
        closed=np.zeros(saved.shape, bool),
        min_price=corridor.min_price,
        max_price=corridor.max_price,
        vehicle_value=throughput_weight / max(1 - throughput_weight, 1 / _TOP_VALUE),
        probability=1 / len(saved),
    )
    if fallback == "closure":
        line = _with_closures(line, pairs.entrance[on_line] - first)
    least = line.demand(line.max_price)
    return replace(line, overloaded=least @ line.passes.T > line.room - _FULL)


def check_aims(throughput_weight: float, fallback: str) -> None:
    """Refuse a weight outside 0 to 1, and a fallback that is not known."""
    if not 0 <= throughput_weight <= 1:
        raise InputError("throughput_weight must lie between 0 (revenue) and 1 (throughput).")
    if fallback not in ("top-price", "closure"):
        raise unknown("fallback", fallback, ["top-price", "closure"])


def _scenarios(hours_saved: ArrayLike, own: BoolArray) -> FloatArray:
    saved = np.array(hours_saved, float, ndmin=2)
    if saved.ndim != 2 or saved.shape[1] != own.size or not np.isfinite(saved).all():
        raise InputError(f"hours_saved needs a row of {own.size} finite numbers a scenario.")
    saved[:, own] = saved[:, own].mean(axis=0)
    return saved


def _with_closures(line: Line, entrance: Any) -> Line:
    """Going down the road, close each entrance whose traffic at the top price would not fit."""
    least = line.demand(line.max_price)
    closed = line.closed.copy()
    load = np.zeros(line.overloaded.shape)
    for position in range(len(line.entrances)):
        here = entrance == position
        added = (least * here) @ line.passes.T
        shut = ((added > 0) & (load + added > line.room - _FULL)).any(axis=1, keepdims=True)
        closed |= shut & here
        load += added * ~shut
    return replace(line, potential=line.potential * ~closed, closed=closed)
