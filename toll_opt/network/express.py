"""Express lanes: tolled links beside free ones, with a speed that their tolls must hold."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from inspect import signature
from numbers import Real
from typing import TypeVar

import numpy as np

from toll_opt.errors import InputError, listing, unknown
from toll_opt.network.arrays import BoolArray, FloatArray, IntArray, set_fields
from toll_opt.network.classes import TravellerClass
from toll_opt.network.delay import Delay
from toll_opt.network.graph import Network
from toll_opt.network.limits import link_names
from toll_opt.network.problem import Problem
from toll_opt.network.scalars import require_positive

_Value = TypeVar("_Value")

_ENDLESS_FLOW = 1e15  # a link that is fast enough with this much never needs a toll
_HALVINGS = 120  # from that flow down to round-off


@dataclass(frozen=True)
class ExpressLanes:
    """The lanes, and the rules for their tolls.

    Attributes:
        segments: by name, runs of links that have one toll, which they share by length. In a
            plain list of links, each is a segment of its own.
        target_speed: the least speed on every link, in the network's unit of length an hour.
        speed_share: the same as a share of each link's speed when empty, in place of that.
        hour: an hour in the network's unit of time.
        floor, cap: the least and the most toll for a whole segment. They are in money if the
            problem has classes, and else in time. The cap is by default ten mean trips' cost.
        per_distance: the floor and the cap are for each unit of length.
        exempt: classes that ride free, such as car pools.
        banned: classes that may not use the lanes, such as lorries.
    """

    segments: Mapping[str, Sequence[str]] | Sequence[str]
    _: KW_ONLY
    target_speed: float | None = None
    speed_share: float | None = None
    hour: float = 60.0
    floor: float = 0.0
    cap: float | None = None
    per_distance: bool = False
    exempt: Sequence[str] = ()
    banned: Sequence[str] = ()

    def __post_init__(self) -> None:
        self._read_segments()
        if self.target_speed is not None and self.speed_share is not None:
            raise InputError("Give target_speed or speed_share, not both.")
        for name in "target_speed", "speed_share", "hour", "cap":
            if getattr(self, name) is not None:
                require_positive(**{name: getattr(self, name)})
        if self.speed_share is not None and self.speed_share >= 1:
            raise InputError(f"speed_share must be below 1, such as 0.75, not {self.speed_share}.")
        if not (isinstance(self.floor, Real) and 0 <= self.floor < np.inf):
            raise InputError(f"floor must be a number, 0 or more, not {self.floor!r}.")
        if self.cap is not None and self.cap < self.floor:
            raise InputError(f"The cap, {self.cap:g}, is below the floor. Mend one of them.")
        for name in "exempt", "banned":
            if isinstance(given := getattr(self, name), str):
                raise InputError(f"Give {name} as a list of classes, such as ['{given}'].")

    def _read_segments(self) -> None:
        given = self.segments
        if not isinstance(given, Mapping):
            given = {link: [link] for link in link_names(given, "segments")}
        segments = {str(name): link_names(own, f"segment {name}") for name, own in given.items()}
        if not segments or not all(segments.values()):
            raise InputError("Express lanes need segments, each with at least one link. Name some.")
        counts = Counter(link for links in segments.values() for link in links)
        if repeated := [link for link, count in counts.items() if count > 1]:
            raise InputError(f"Links {listing(repeated)} are in several segments. Give each once.")
        set_fields(self, segments=segments)

    @property
    def by_name(self) -> Mapping[str, Sequence[str]]:
        """Each segment's links, however they were given."""
        assert isinstance(self.segments, Mapping)
        return self.segments

    @property
    def links(self) -> list[str]:
        """Those of all segments."""
        return [link for links in self.by_name.values() for link in links]

    @property
    def has_target(self) -> bool:
        """Whether there is a speed to hold."""
        return self.target_speed is not None or self.speed_share is not None

    def applied_to(self, problem: Problem) -> Problem:
        """The problem with the lanes' exemptions and bans among its classes' own."""
        names = [member.name for member in problem.classes]
        for rule in "exempt", "banned":
            if getattr(self, rule) and not names:
                raise InputError(f"Only classes can be {rule}, and the problem has none. Add them.")
            if strange := [name for name in getattr(self, rule) if name not in names]:
                raise unknown("class", strange[0], names)
        if self.exempt or self.banned:
            classes = [self._ruled(member, problem.network) for member in problem.classes]
            problem = problem.replace(classes=classes)
        if names and not any(m.toll_factor and m.name not in self.banned for m in problem.classes):
            raise InputError("Every class is exempt or banned, so nobody would pay. Let one pay.")
        return problem

    def _ruled(self, member: TravellerClass, network: Network) -> TravellerClass:
        if member.name in self.banned:
            member = member.replace(banned=list(dict.fromkeys([*member.banned, *self.links])))
        if member.name not in self.exempt:
            return member
        # A toll factor applies to the network's existing tolls too, which must still be paid.
        today = member.toll_factor * network.toll_weight * network.existing_toll
        existing = {network.links[link]: float(today[link]) for link in np.flatnonzero(today)}
        return member.replace(toll_factor=0.0, existing_tolls={**existing, **member.existing_tolls})


class Segments:
    """Express lanes on one network, as arrays. A segment's level is its toll, or its rate.

    Attributes:
        links: each segment's links, by position.
        matrix: by link and segment, the toll for a level of 1.
        flow_limit: by link, the most flow at the target speed; infinite where there is none.
    """

    def __init__(self, lanes: ExpressLanes, network: Network) -> None:
        self.lanes = lanes
        self.network = network
        self.names = tuple(lanes.by_name)
        self.links = [network.positions(links) for links in lanes.by_name.values()]
        self._all = np.concatenate(self.links)
        self._refuse(network.virtual[self._all], "are no roads. Name others")
        if lanes.per_distance or lanes.target_speed is not None:
            self._refuse(
                network.length[self._all] == 0,
                "have no length. Give them one, or use speed_share and tolls by segment",
            )
        self.matrix = np.zeros((len(network.links), len(self.names)))
        for segment, links in enumerate(self.links):
            size = network.length[links] if network.length[links].all() else np.ones(links.size)
            self.matrix[links, segment] = size if lanes.per_distance else size / size.sum()
        self.empty_time: FloatArray = network.delay.time(np.zeros(len(network.links)))
        self.flow_limit = self._flow_limits()

    def _refuse(self, marked: BoolArray, fault: str) -> None:
        if marked.any():
            links = listing(self.network.links[link] for link in self._all[marked].tolist())
            raise InputError(f"The express lanes {links} {fault}.")

    def _flow_limits(self) -> FloatArray:
        lanes = self.lanes
        links = self._all
        longest = np.full(self.empty_time.size, np.inf)
        if lanes.speed_share is not None:
            longest[links] = self.empty_time[links] / lanes.speed_share
        elif lanes.target_speed is not None:
            longest[links] = lanes.hour * self.network.length[links] / lanes.target_speed
            too_slow = self.empty_time[links] >= longest[links]
            fastest = self.speed(self.empty_time)[links[too_slow]].max(initial=0.0)
            self._refuse(
                too_slow,
                f"run at {fastest:.4g} or less even when empty, so no toll holds "
                f"{lanes.target_speed:g}. Lower the target, or check that it is in the network's "
                f"unit of length an hour, and that an hour is {lanes.hour:g} of its units of time",
            )
        return _most_flow(self.network.delay, longest)

    def speed(self, time: FloatArray) -> FloatArray:
        """By link, the speed at these times, measured as the target is."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.lanes.target_speed is None:
                return np.where(time > 0, self.empty_time / time, 1.0)
            return self.lanes.hour * self.network.length / time

    @property
    def speed_name(self) -> str:
        """What `speed` gives: a speed if the target is one, and else a share of that when empty."""
        return "speed_share" if self.lanes.target_speed is None else "speed"

    def slowest(self, time: FloatArray) -> FloatArray:
        """By segment, the least `speed` of its links at these times."""
        speed = self.speed(time)
        return np.array([speed[links].min() for links in self.links])

    def fullest(self, flow: FloatArray) -> IntArray:
        """Each segment's link that is nearest to its flow limit, or farthest above it."""
        load = flow / np.minimum(self.flow_limit, _ENDLESS_FLOW)
        return np.array([links[np.argmax(load[links])] for links in self.links])

    def load(self, flow: FloatArray) -> FloatArray:
        """By segment, the flow on its fullest link as a share of the limit there."""
        fullest = self.fullest(flow)
        return np.asarray(flow[fullest] / self.flow_limit[fullest])

    def total(self, by_link: FloatArray) -> FloatArray:
        """By segment, the sum over its links."""
        return np.array([by_link[links].sum() for links in self.links])


def _most_flow(delay: Delay, longest: FloatArray) -> FloatArray:
    """By bisection, the largest flows at which no link takes longer than this."""
    low = np.zeros(longest.size)
    high = np.where(np.isinf(longest), 0.0, _ENDLESS_FLOW)
    with np.errstate(over="ignore"):
        is_endless = delay.time(high) <= longest
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_fast = delay.time(middle) <= longest
            low = np.where(is_fast, middle, low)
            high = np.where(is_fast, high, middle)
    return np.where(is_endless, np.inf, low)


def lane_beside(link: str) -> str:
    """The id of the lane that `add_lanes` puts beside a link."""
    return f"{link} express"


def add_lanes(
    problem: Problem, beside: Sequence[str], capacity: float, *, converted: bool = False
) -> Problem:
    """The problem with a parallel link called `LINK express` beside each of these links.

    A lane has its link's length, free-flow time, delay function, existing tolls and bans, but no
    preload.

    Args:
        capacity: of each lane, for the period that the demand covers.
        converted: take that capacity from the link beside it, rather than build a new lane.
    """
    require_positive(capacity=capacity)
    network = problem.network
    beside = link_names(beside, "beside")
    twins = network.positions(beside)
    every = np.concatenate([np.arange(len(network.links)), twins])
    is_lane = np.arange(every.size) >= len(network.links)
    capacities = np.where(is_lane, capacity, network.delay.capacity[every])
    if converted:
        capacities[twins] -= capacity
        if narrow := [beside[at] for at in np.flatnonzero(~(capacities[twins] > 0))]:
            raise InputError(
                f"Converting a capacity of {capacity:g} leaves none free on links "
                f"{listing(narrow)}. Convert less, or add the lanes."
            )
    nodes = np.array(network.nodes, object)
    wider = network.replace(
        from_nodes=nodes[network.tail[every]],
        to_nodes=nodes[network.head[every]],
        delay=_repeated(network.delay, every, is_lane).replace(capacity=capacities),
        links=[*network.links, *map(lane_beside, beside)],
        length=network.length[every],
        existing_toll=network.existing_toll[every],
        virtual=network.virtual[every],
        geometry=_with_lanes(network.geometry, beside),
    )

    def and_lanes(links: Sequence[str]) -> list[str]:
        return list(_with_lanes(dict.fromkeys(links), beside))

    classes = [
        own.replace(
            banned=and_lanes(own.banned), existing_tolls=_with_lanes(own.existing_tolls, beside)
        )
        for own in problem.classes
    ]
    return problem.replace(network=wider, classes=classes, closed=and_lanes(problem.closed))


def _with_lanes(by_link: Mapping[str, _Value], beside: Sequence[str]) -> dict[str, _Value]:
    return {**by_link, **{lane_beside(link): by_link[link] for link in beside if link in by_link}}


def _repeated(delay: Delay, links: IntArray, is_lane: BoolArray) -> Delay:
    """The same function with the parameters of these links, some of which come twice."""
    parameters = {name: getattr(delay, name) for name in signature(type(delay)).parameters}
    for name, value in parameters.items():
        if isinstance(value, Delay):
            parameters[name] = _repeated(value, links, is_lane)
        elif np.shape(value) == delay.capacity.shape:
            parameters[name] = np.asarray(value)[links]
    if "preload" in parameters:
        parameters["preload"] = np.where(is_lane, 0.0, parameters["preload"])
    return type(delay)(**parameters)
