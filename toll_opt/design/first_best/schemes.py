"""The toll schemes: what each minimises over the toll set, and how it is sought."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pyomo.environ as pyo

from toll_opt.errors import InputError, unknown
from toll_opt.models.toll_set import Multipliers, toll_set
from toll_opt.network import Assignment, Problem
from toll_opt.network.scalars import require_time_limit
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.access import Solvers

Goal: TypeAlias = Literal["revenue", "largest", "booths"]

_BOOTH_SECONDS, _TIE_SECONDS = 30.0, 5.0


@dataclass(frozen=True)
class Scheme:
    """A choice among the first-best tolls. Ties go to fewer booths, then to a smaller top charge.

    Attributes:
        objective: what to minimise: "revenue", the "largest" absolute charge, or "booths". Or a
            function from the `toll_set` block to a Pyomo expression; it may add its own variables
            and constraints to the block. `None` is marginal-cost pricing, which is a formula.
        subsidies: whether tolls may be negative.
        zero_revenue: whether the subsidies must pay out just what the tolls take in.
    """

    name: str
    objective: Goal | Callable[[Any], Any] | None
    _: KW_ONLY
    subsidies: bool = False
    zero_revenue: bool = False

    def __post_init__(self) -> None:
        goals = ["revenue", "largest", "booths"]
        if not (self.objective is None or callable(self.objective) or self.objective in goals):
            raise unknown("objective", self.objective, goals)
        if self.name in ("", "link", "from", "to", "flow"):
            raise InputError(f"A scheme can't be called '{self.name}'. Give it another name.")

    @property
    def ties(self) -> list[Goal]:
        goals: list[Goal] = ["booths", "largest"]
        return [goal for goal in goals if goal != self.objective]

    def suits(self, problem: Problem) -> bool:
        """Under variable demand all first-best tolls raise the same revenue, seldom zero."""
        return problem.has_fixed_demand or not self.zero_revenue


SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("mscp", None),
        Scheme("minsys", "revenue"),
        Scheme("minrev", "revenue", subsidies=True),
        Scheme("minmax", "largest"),
        Scheme("mintb", "booths"),
        Scheme("mintb-minrev", "booths", subsidies=True),
        Scheme("robinhood", "largest", subsidies=True, zero_revenue=True),
        Scheme("mintb-robinhood", "booths", subsidies=True, zero_revenue=True),
    )
}


def find_scheme(scheme: str | Scheme, problem: Problem) -> Scheme:
    if not isinstance(scheme, Scheme):
        name = str(scheme).strip().lower().replace("/", "-")
        if name not in SCHEMES:
            raise unknown("scheme", scheme, SCHEMES)
        scheme = SCHEMES[name]
    if not scheme.suits(problem):
        raise InputError(
            f"{scheme.name} needs fixed demand: when demand varies, all first-best tolls raise the "
            "same revenue. Choose another scheme."
        )
    return scheme


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    """The options of `compare`, which says what they mean."""

    time_limit: float | None = None
    break_ties: bool = True
    multipliers: Multipliers = "optimal"
    solvers: Solvers = field(default_factory=Solvers)
    threads: int | None = None

    def __post_init__(self) -> None:
        require_time_limit(self.time_limit)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """From keywords, where `None` leaves the default."""
        known = [item.name for item in fields(cls)]
        if strange := [name for name in options if name not in known]:
            raise unknown("option", strange[0], known)
        return cls(**{name: value for name, value in options.items() if value is not None})

    def deadline(self, scheme: Scheme) -> Deadline:
        counts_booths = scheme.objective == "booths"
        return Deadline(self.time_limit or (_BOOTH_SECONDS if counts_booths else None))

    def tie_deadline(self, deadline: Deadline) -> Deadline:
        seconds = max(_TIE_SECONDS, (self.time_limit or 0.0) / 4)
        return deadline.portion(1.0, seconds)


def scheme_model(optimum: Assignment, scheme: Scheme, options: DesignOptions) -> Any:
    """A model with the scheme's lazy toll set as `pricing`, and its objective if it is a user's."""
    model = pyo.ConcreteModel()
    model.pricing = pricing = toll_set(
        optimum, subsidies=scheme.subsidies, multipliers=options.multipliers, lazy=True
    )
    if scheme.zero_revenue and np.any(optimum.flow):
        pricing.zero_revenue = pyo.Constraint(expr=pricing.revenue == 0)
    if callable(scheme.objective):
        model.objective = pyo.Objective(expr=scheme.objective(pricing))
    return model
