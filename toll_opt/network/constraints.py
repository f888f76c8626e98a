"""Linear side constraints on link flows and on demands."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from toll_opt.errors import InputError, unknown
from toll_opt.network.arrays import require_numbers, set_fields

Pair: TypeAlias = tuple[str, str]


@dataclass(frozen=True)
class SideConstraint:
    """Σ links[a]·flow[a] + Σ pairs[k]·trips[k] ≤ limit (or ≥, or =).

    Its multiplier is a price: a traveller on link a pays multiplier × links[a]. So it is
    nonnegative for `<=` and nonpositive for `>=`.
    """

    name: str
    limit: float
    links: Mapping[str, float] = field(default_factory=dict)
    pairs: Mapping[Pair, float] = field(default_factory=dict)
    sense: Literal["<=", ">=", "=="] = "<="

    def __post_init__(self) -> None:
        if self.sense not in ("<=", ">=", "=="):
            raise unknown("constraint sense", self.sense, ["<=", ">=", "=="])
        set_fields(
            self,
            links={str(link): weight for link, weight in self.links.items()},
            pairs={(str(o), str(d)): weight for (o, d), weight in self.pairs.items()},
        )
        weights = [*self.links.values(), *self.pairs.values()]
        labels = ["the limit", *self.links, *self.pairs]
        numbers = np.array([self.limit, *weights], float)
        require_numbers(numbers, f"Each number in constraint '{self.name}'", labels, "any")
        if not any(weights):
            raise InputError(f"Constraint '{self.name}' limits nothing. Give it links or pairs.")


def link_capacities(limits: Mapping[str, float]) -> tuple[SideConstraint, ...]:
    """A hard limit on the flow of each named link; each is called `capacity of <link>`."""
    require_numbers(np.array(list(limits.values()), float), "A flow limit", list(limits))
    return tuple(
        SideConstraint(f"capacity of {link}", limit, {link: 1.0}) for link, limit in limits.items()
    )
