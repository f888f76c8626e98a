"""What an oracle's numbers mean, and the factors that carry them from one oracle to another."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from toll_opt.errors import InputError, unknown
from toll_opt.network import Problem
from toll_opt.network.arrays import set_fields
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.network.scalars import require_positive

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}
_WORDS = {"s": "seconds", "min": "minutes", "h": "hours"}

Duration: TypeAlias = str | float  # "s", "min", "h", or a number of seconds
Measure: TypeAlias = Literal["time", "money"]


class Factors(NamedTuple):
    """What to multiply each kind of number by, to state it in other units."""

    time: float
    toll: float
    welfare: float
    flow: float


@dataclass(frozen=True)
class Units:
    """The units of a policy, an oracle or an outcome. What is not stated is never converted.

    Attributes:
        time: of the clock and of travel times: "s", "min", "h", or a number of seconds.
        tolls: whether tolls and revenue are in money, or in time at the mean value of time.
        welfare: the same, of welfare.
        value_of_time: the mean, in money for each unit of time.
        flow_period: the time over which a flow is counted, stated as `time` is.
    """

    time: Duration | None = None
    _: KW_ONLY
    tolls: Measure = "time"
    welfare: Measure = "time"
    value_of_time: float | None = None
    flow_period: Duration | None = None

    def __post_init__(self) -> None:
        set_fields(self, time=_named(self.time), flow_period=_named(self.flow_period))
        for measure in self.tolls, self.welfare:
            if measure not in get_args(Measure):
                raise unknown("measure of tolls or welfare", measure, get_args(Measure))
        if self.value_of_time is not None:
            require_positive(value_of_time=self.value_of_time)

    def factors(self, target: "Units") -> Factors:
        """From these units to the target's.

        Raises:
            InputError: if money must become time, or time money, and neither has a value of time.
        """
        time = self.time_factor(target)
        return Factors(
            time=time,
            toll=self._exchange(target, self.tolls, target.tolls, time),
            welfare=self._exchange(target, self.welfare, target.welfare, time),
            flow=_ratio(target.flow_period, self.flow_period),
        )

    def time_factor(self, target: "Units") -> float:
        """How many of the target's units of time make one of these; 1 if either is unstated."""
        return _ratio(self.time, target.time)

    def _exchange(self, target: "Units", given: Measure, wanted: Measure, time: float) -> float:
        """Between time and money, the side that counts money says what time is worth."""
        if given == wanted:
            return time if given == "time" else 1.0
        own = self.value_of_time
        theirs = target.value_of_time and target.value_of_time * time  # for a unit of our time
        value = (own or theirs) if given == "money" else (theirs or own)
        if not value:
            raise InputError(
                f"Can't turn {given} into {wanted} without a value of time. Give value_of_time "
                "in the units, or in the problem."
            )
        return time / value if given == "money" else value

    def word(self, measure: Measure = "time") -> str:
        """The unit of time, or money, as it reads after "in"."""
        if measure == "money":
            return "money"
        if self.time is None:
            return "the model's own unit of time"
        return _WORDS[self.time] if isinstance(self.time, str) else f"units of {self.time:g} s"


def units_of(thing: Any) -> Units:
    """The units of an oracle or a problem.

    An oracle may state them as its `units`. Otherwise they are those of its `problem`, if it has
    one, and else unstated. A static problem does not know its unit of time.
    """
    if isinstance(stated := getattr(thing, "units", None), Units):
        return stated
    problem = getattr(thing, "problem", thing)
    if isinstance(problem, DynamicProblem):
        return _dynamic_units(problem)
    if isinstance(problem, Problem):
        return _static_units(problem)
    return Units()


def _static_units(problem: Problem) -> Units:
    if not problem.classes:
        return Units(value_of_time=problem.value_of_time)
    welfare: Measure = "money" if problem.counts_money else "time"
    return Units(tolls="money", welfare=welfare, value_of_time=mean_value_of_time(problem))


def mean_value_of_time(problem: Problem) -> float:
    """Over the vehicles of all classes. It is 1 without classes, whose money is time."""
    layers = problem.layers
    return float(np.average(layers.value_of_time, weights=layers.share / layers.pce))


def _dynamic_units(problem: DynamicProblem) -> Units:
    time = problem.time_unit if problem.time_unit in SECONDS else None
    if problem.value_of_time == 1 and not problem.classes:
        return Units(time, flow_period=time)
    value = problem.mean_value_of_time
    return Units(time, tolls="money", welfare="money", value_of_time=value, flow_period=time)


def seconds(duration: Duration) -> float:
    """The length of a unit of time."""
    if isinstance(duration, str):
        if duration not in SECONDS:
            raise unknown("unit of time", duration, SECONDS)
        return SECONDS[duration]
    require_positive(**{"A unit of time, in seconds,": duration})
    return float(duration)


def _named(duration: Duration | None) -> Duration | None:
    """By its name if it has one, so that 60 and "min" are the same unit."""
    if duration is None:
        return None
    length = seconds(duration)
    return next((name for name, size in SECONDS.items() if np.isclose(size, length)), length)


def _ratio(unit: Duration | None, other: Duration | None) -> float:
    return 1.0 if unit is None or other is None else seconds(unit) / seconds(other)
