"""The toll schemes: what each minimises over the toll set."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias, get_args

from toll_opt.errors import InputError, unknown
from toll_opt.network import Problem

Goal: TypeAlias = Literal["revenue", "largest", "booths", "rise", "shortfall"]
_ON_GROUPS = ("rise", "shortfall")


@dataclass(frozen=True)
class Scheme:
    """A choice among the first-best tolls. Ties go to fewer booths, then to a smaller top charge.

    Attributes:
        objective: what to minimise: "revenue", the "largest" absolute charge, "booths", the
            worst-hit group's "rise" in cost, or the revenue's "shortfall" from what would make
            good every group's loss. Or a function from the `toll_set` block to a Pyomo expression;
            it may add its own variables and constraints to the block. `None` is marginal-cost
            pricing, which is a formula.
        subsidies: whether tolls may be negative.
        zero_revenue: whether the subsidies must pay out just what the tolls take in.
    """

    name: str
    objective: Goal | Callable[[Any], Any] | None
    _: KW_ONLY
    subsidies: bool = False
    zero_revenue: bool = False

    def __post_init__(self) -> None:
        goals = get_args(Goal)
        if not (self.objective is None or callable(self.objective) or self.objective in goals):
            raise unknown("objective", self.objective, goals)
        if self.name in ("", "link", "from", "to", "flow"):
            raise InputError(f"A scheme can't be called '{self.name}'. Give it another name.")

    @property
    def ties(self) -> list[Goal]:
        """What decides among its optima, in order."""
        goals: list[Goal] = ["booths", "largest"]
        if self.weighs_groups:  # or the other groups might pay far more than they need
            return ["revenue", *goals]
        return [goal for goal in goals if goal != self.objective]

    @property
    def weighs_groups(self) -> bool:
        """Whether it is about who wins and who loses."""
        return self.objective in _ON_GROUPS

    def suits(self, problem: Problem) -> bool:
        """Under variable demand all first-best tolls cost a trip the same: none is fairer."""
        return problem.has_fixed_demand or not (self.zero_revenue or self.weighs_groups)


# Each of these is in the default comparison wherever it applies. Names are found in any case.
SCHEMES = {
    scheme.name.lower(): scheme
    for scheme in (
        Scheme("mscp", None),
        Scheme("minsys", "revenue"),
        Scheme("minrev", "revenue", subsidies=True),
        Scheme("minmax", "largest"),
        Scheme("mintb", "booths"),
        Scheme("mintb-minrev", "booths", subsidies=True),
        Scheme("robinhood", "largest", subsidies=True, zero_revenue=True),
        Scheme("mintb-robinhood", "booths", subsidies=True, zero_revenue=True),
        Scheme("fairest", "rise"),
        Scheme("refundable", "shortfall"),
    )
}


def find_scheme(scheme: str | Scheme, problem: Problem) -> Scheme:
    """The scheme of this name. Raises `InputError` if there is none, or it can't apply."""
    if not isinstance(scheme, Scheme):
        name = str(scheme).strip().lower().replace("/", "-")
        if name not in SCHEMES:
            raise unknown("scheme", scheme, SCHEMES)
        scheme = SCHEMES[name]
    if not scheme.suits(problem):
        raise InputError(
            f"{scheme.name} needs fixed demand: when demand varies, all first-best tolls raise the "
            "same revenue, from the same travellers. Choose another scheme."
        )
    return scheme
