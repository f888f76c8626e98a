"""Scenarios: ways in which the world may differ from the forecast after tolls are fixed."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, TypeAlias, get_args

import numpy as np

from toll_opt.errors import InputError, TollOptError, listing, unknown
from toll_opt.network.arrays import FloatArray, set_fields
from toll_opt.network.classes import TravellerClass, ValueOfTime
from toll_opt.network.demand import Demand
from toll_opt.network.graph import Network
from toll_opt.network.problem import Problem
from toll_opt.network.scalars import require_count, require_positive
from toll_opt.network.values_of_time import Distribution, Lognormal, ValueTable

Robustness: TypeAlias = Literal["worst", "mean"]

FRESH_DRAWS = 30
_SPREAD_LEVELS = 8  # the least number of groups in which a spread value of time is solved


@dataclass(frozen=True)
class Scenario:
    """Changes to a problem, which `apply` makes. Any of them can be combined.

    Attributes:
        weight: how likely it is beside the others, for a mean. Weights need not sum to 1.
        demand: other trips in place of the problem's, or by class name in place of that class's.
        demand_factor: so many times as many travellers, under any demand model.
        demand_spread: each OD pair's travellers are multiplied by a lognormal factor of their own,
            with mean 1 and this standard deviation. `seed` and `draw` pick the factors.
        value_of_time_factor: multiplies every value of time. At 0.5 a toll feels twice as large.
        value_of_time_spread: each traveller's value of time is multiplied by a lognormal factor
            with mean 1 and this standard deviation.
        closed: links that nobody may use.
        capacities: by link, capacities in place of the network's.
        capacity_factor: multiplies capacities: one number for all links, or numbers by link.
        toll_step: the tolls are rounded to the nearest multiple of this.
        dispersion: drivers choose routes by logit, with this θ for each unit of time.
        sources: the files that `demand` was read from.
    """

    noun: ClassVar[str] = "Scenario"

    name: str
    _: KW_ONLY
    weight: float = 1.0
    demand: Demand | Mapping[str, Demand] | None = None
    demand_factor: float = 1.0
    demand_spread: float = 0.0
    seed: int = 0
    draw: int = 0
    value_of_time_factor: float = 1.0
    value_of_time_spread: float = 0.0
    closed: Sequence[str] = ()
    capacities: Mapping[str, float] = field(default_factory=dict)
    capacity_factor: float | Mapping[str, float] = 1.0
    toll_step: float | None = None
    dispersion: float | None = None
    sources: tuple[Path, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            noun = self.noun.lower()
            raise InputError(f"A {noun} needs a name in text, not {self.name!r}. Give it one.")
        with self.named_in_errors():
            self._check_numbers()
            self._check_links()
            demands = self.demand.values() if isinstance(self.demand, Mapping) else [self.demand]
            if self.demand is not None and not all(isinstance(own, Demand) for own in demands):
                raise InputError("demand must be a demand model, such as FixedDemand.")
        set_fields(self, closed=tuple(map(str, self.closed)))

    def _check_numbers(self) -> None:
        require_positive(demand_factor=self.demand_factor)
        require_positive(value_of_time_factor=self.value_of_time_factor)
        require_count(0, seed=self.seed, draw=self.draw)
        for name in "toll_step", "dispersion":
            if getattr(self, name) is not None:
                require_positive(**{name: getattr(self, name)})
        for name in "weight", "demand_spread", "value_of_time_spread":
            number = getattr(self, name)
            if not (isinstance(number, Real) and 0 <= float(number) < np.inf):
                raise InputError(f"{name} must be a number, 0 or more, not {number!r}.")

    def _check_links(self) -> None:
        if isinstance(self.closed, str):
            raise InputError(f"give closed as a list of links, such as ['{self.closed}'].")
        if not isinstance(self.capacities, Mapping):
            raise InputError("give capacities by link, or one capacity_factor for all links.")
        factor = self.capacity_factor
        factors = factor if isinstance(factor, Mapping) else {"every link": factor}
        try:
            require_positive(**{f"the capacity of {a}": c for a, c in self.capacities.items()})
            require_positive(**{f"the capacity_factor of {a}": f for a, f in factors.items()})
        except InputError as error:
            raise InputError(f"{error} To shut a link, list it under closed.") from None

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Within this, an error's message says which scenario it arose in."""
        try:
            yield
        except TollOptError as error:
            raise type(error)(f"{self.noun} '{self.name}': {error}") from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        return replace(self, **changes)

    @property
    def is_random(self) -> bool:
        """Whether it is one draw of many that could have been made."""
        return self.demand_spread > 0

    def apply(self, problem: Problem) -> Problem:
        """The problem as it would be. Its links, and the unit of its tolls, stay the same.

        Where values of time change in a problem without classes, its travellers become one class,
        whose forecast value of time is 1. `toll_step` and `dispersion` change no problem: they
        are for `charged`, and for whoever solves it.

        Raises:
            InputError: if it names what the problem lacks, or leaves trips without a route.
        """
        with self.named_in_errors():
            changes = self._other_trips(problem)
            changes |= self._scaled_trips(problem, changes)
            changes |= self._values_of_time(problem, changes)
            if self.capacities or self.capacity_factor != 1:
                changes["network"] = self._narrowed(problem.network)
            if self.closed:
                changes["closed"] = tuple(dict.fromkeys([*problem.closed, *self.closed]))
            return problem.replace(**changes) if changes else problem

    def charged(self, tolls: FloatArray) -> FloatArray:
        """The tolls as drivers meet them, after any rounding."""
        if self.toll_step is None:
            return tolls
        return np.asarray(self.toll_step * np.round(tolls / self.toll_step))

    def _other_trips(self, problem: Problem) -> dict[str, Any]:
        if self.demand is None:
            return {}
        names = [member.name for member in problem.classes]
        if isinstance(self.demand, Demand):
            if not _has_common_demand(problem):
                raise InputError(f"each class has its own trips. Give demand by class: {names}.")
            return {"demand": self.demand}
        for name in self.demand:
            if name not in names:
                raise unknown("class", name, names or ["(the problem has no classes)"])
            if problem.classes[names.index(name)].demand is None:
                raise InputError(
                    f"class '{name}' takes a share of the problem's trips. Give one demand for all."
                )
        own = [self.demand.get(member.name, member.demand) for member in problem.classes]
        return {"classes": _with_demands(problem.classes, own)}

    def _scaled_trips(self, problem: Problem, changes: Mapping[str, Any]) -> dict[str, Any]:
        if self.demand_factor == 1 and not self.is_random:
            return {}
        classes = changes.get("classes", problem.classes)
        common = changes.get("demand", problem.demand) if _has_common_demand(problem) else None
        common, *own = self._scaled([common, *(member.demand for member in classes)])
        return {"demand": common or problem.demand, "classes": _with_demands(classes, own)}

    def _scaled(self, demands: Sequence[Demand | None]) -> list[Demand | None]:
        """An OD pair has one random factor, whichever classes travel on it."""
        if not self.is_random:
            return [own and own.scaled(self.demand_factor) for own in demands]
        pairs = dict.fromkeys(chain.from_iterable(own.pairs for own in demands if own))
        sigma = _log_deviation(self.demand_spread)
        generator = np.random.default_rng([self.seed, self.draw])
        drawn = self.demand_factor * generator.lognormal(-(sigma**2) / 2, sigma, len(pairs))
        factor = dict(zip(pairs, drawn.tolist(), strict=True))
        return [own and own.scaled([factor[pair] for pair in own.pairs]) for own in demands]

    def _values_of_time(self, problem: Problem, changes: Mapping[str, Any]) -> dict[str, Any]:
        if self.value_of_time_factor == 1 and not self.value_of_time_spread:
            return {}
        classes = changes.get("classes", problem.classes) or [TravellerClass("all", 1.0, share=1.0)]
        return {
            "classes": [member.replace(value_of_time=self._value_of(member)) for member in classes],
            "objective": "money" if problem.counts_money else "time",
            "value_of_time": None,
        }

    def _value_of(self, member: TravellerClass) -> ValueOfTime:
        value = member.value_of_time
        if self.value_of_time_spread:
            value = _spread_out(member, self.value_of_time_spread)
        if isinstance(value, Distribution | ValueTable):
            return value.scaled(self.value_of_time_factor)
        return value * self.value_of_time_factor

    def _narrowed(self, network: Network) -> Network:
        capacity = network.delay.capacity.copy()
        capacity[network.positions(self.capacities)] = list(self.capacities.values())
        factor = self.capacity_factor
        if isinstance(factor, Mapping):
            capacity[network.positions(factor)] *= list(factor.values())
        else:
            capacity *= factor
        return network.replace(delay=network.delay.replace(capacity=capacity))


DEFAULT_SCENARIOS = (
    Scenario("forecast"),
    *(Scenario(f"demand × {f}", demand_factor=f) for f in (0.8, 0.9, 1.1, 1.2)),
    *(Scenario(f"value of time × {f}", value_of_time_factor=f) for f in (0.8, 1.2)),
)


@dataclass(frozen=True)
class Robust:
    """Asks a design for one set of tolls that serves all these scenarios.

    Attributes:
        objective: "worst" maximises the least share of a scenario's own first-best gain, and
            "mean" the mean share, by the scenarios' weights.
        fresh_draws: if scenarios are random, the tolls are then judged on so many new draws.
    """

    scenarios: Sequence[Scenario] = DEFAULT_SCENARIOS
    objective: Robustness = "worst"
    fresh_draws: int = FRESH_DRAWS

    def __post_init__(self) -> None:
        scenario_weights(self.scenarios)
        set_fields(self, scenarios=tuple(self.scenarios))
        if self.objective not in get_args(Robustness):
            raise unknown("robust objective", self.objective, get_args(Robustness))
        require_count(0, fresh_draws=self.fresh_draws)
        if self.fresh_draws == 1:
            raise InputError("One fresh draw gives no interval. Ask for 2 or more, or for 0.")
        mends = {"toll_step": "give the toll rules a step", "dispersion": "judge it by stress"}
        for scenario in self.scenarios:
            for name, mend in mends.items():
                if getattr(scenario, name) is not None:
                    raise InputError(
                        f"Scenario '{scenario.name}': a robust design can't follow {name}. "
                        f"Leave that scenario out, and {mend}."
                    )


def random_scenarios(
    count: int, spread: float, *, seed: int = 0, like: Scenario | None = None
) -> tuple[Scenario, ...]:
    """Draws of demand by OD pair, with `spread` as their `demand_spread`.

    They take their name and any other changes from `like`, and share its weight.
    """
    require_count(count=count)
    require_positive(demand_spread=spread)
    like = like or Scenario("random")
    first = like.replace(demand_spread=spread, seed=seed, weight=like.weight / count)
    return tuple(first.replace(name=f"{like.name} {n + 1}", draw=n) for n in range(count))


def fresh_sample(scenarios: Sequence[Scenario], count: int) -> tuple[Scenario, ...]:
    """New draws of the random scenarios, to judge a design that was fitted to them.

    Each is drawn in proportion to its weight. The sample is empty if none of them is random.
    """
    require_count(count=count)
    random = [scenario for scenario in scenarios if scenario.is_random]
    if not random:
        return ()
    weights = np.array([scenario.weight for scenario in random])
    reached = np.cumsum(weights if weights.any() else np.ones(weights.size))
    picks = np.searchsorted(reached / reached[-1], (np.arange(count) + 0.5) / count)
    unused = 1 + max(scenario.draw for scenario in random)
    return tuple(
        random[pick].replace(name=f"fresh {n + 1}", draw=unused + n, weight=1.0)
        for n, pick in enumerate(picks.tolist())
    )


def scenario_weights(scenarios: Sequence[Scenario]) -> FloatArray:
    """The weights, scaled to sum to 1. It also checks that the scenarios make a set."""
    if not isinstance(scenarios, Sequence) or not all(isinstance(s, Scenario) for s in scenarios):
        raise InputError("Give scenarios as a list of Scenario.")
    if not scenarios:
        raise InputError("There are no scenarios. Give at least one.")
    counts = Counter(scenario.name for scenario in scenarios)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"Scenario names are repeated: {listing(repeated)}. Give each its own.")
    weights = np.array([scenario.weight for scenario in scenarios], float)
    if not weights.any():
        raise InputError("Every scenario has weight 0, so there is no mean. Make one positive.")
    return np.asarray(weights / weights.sum())


def with_sources(problem: Problem, changes: Sequence[Scenario]) -> Problem:
    """The problem, with the files that these were read from among its `sources`."""
    sources = dict.fromkeys([*problem.sources, *(path for own in changes for path in own.sources)])
    if len(sources) == len(problem.sources):
        return problem
    return problem.replace(sources=tuple(sources))


def _has_common_demand(problem: Problem) -> bool:
    return not problem.classes or any(member.demand is None for member in problem.classes)


def _with_demands(
    classes: Sequence[TravellerClass], demands: Sequence[Demand | None]
) -> list[TravellerClass]:
    return [member.replace(demand=own) for member, own in zip(classes, demands, strict=True)]


def _log_deviation(spread: float) -> float:
    """σ of the logarithm of a lognormal factor with mean 1 and this standard deviation."""
    return float(np.sqrt(np.log1p(spread**2)))


def _spread_out(member: TravellerClass, spread: float) -> ValueTable:
    """The class's values times a lognormal factor, in equal groups at their harmonic means."""
    shares, values = member.groups()
    factor = Lognormal(1.0, _log_deviation(spread), levels=_SPREAD_LEVELS)
    factor_shares, factors = factor.groups()
    products = np.outer(values, factors).ravel()
    rising = np.argsort(products)
    share = np.outer(shares, factor_shares).ravel()[rising]
    edges = np.linspace(0.0, 1.0, max(_SPREAD_LEVELS, values.size) + 1)
    reciprocal_below = np.interp(
        edges, np.cumsum([0.0, *share]), np.cumsum([0.0, *(share / products[rising])])
    )
    equal = np.diff(edges)
    return ValueTable((equal / np.diff(reciprocal_below)).tolist(), equal.tolist())
