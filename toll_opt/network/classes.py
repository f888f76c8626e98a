"""Classes of traveller, who share the roads but differ in what time and tolls are to them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.network.arrays import FloatArray, set_fields
from toll_opt.network.demand import Demand
from toll_opt.network.scalars import require_positive
from toll_opt.network.values_of_time import SHARE_TOLERANCE, Distribution, ValueTable

ValueOfTime: TypeAlias = float | Distribution | ValueTable


@dataclass(frozen=True)
class TravellerClass:
    """Travellers to whom a link costs time + toll_factor × toll / value_of_time.

    Attributes:
        value_of_time: a vehicle's, in money for each unit of the network's time. It may be a
            `Uniform`, a `Lognormal` or a `ValueTable`.
        share: of the problem's demand. Give either this or `demand`.
        demand: the class's own trips, in vehicles, under any demand model.
        pce: how many passenger cars one vehicle counts for in a link's load.
        occupancy: people in a vehicle. It changes no route, only the figures by person.
        toll_factor: the multiple of a toll that it pays: 0 if exempt, 0.5 at a discount.
        banned: links that it may not use.
        existing_tolls: by link, the money that a vehicle pays there today, in place of its part of
            the network's existing toll.
    """

    name: str
    value_of_time: ValueOfTime
    _: KW_ONLY
    share: float | None = None
    demand: Demand | None = None
    pce: float = 1.0
    occupancy: float = 1.0
    toll_factor: float = 1.0
    banned: Sequence[str] = ()
    existing_tolls: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A class needs a name in text, not {self.name!r}. Give it one.")
        try:
            self._check()
        except InputError as error:
            raise InputError(f"Class '{self.name}': {error}") from None
        set_fields(self, banned=tuple(map(str, self.banned)))

    def _check(self) -> None:
        if not isinstance(self.value_of_time, Distribution | ValueTable):
            require_positive(value_of_time=self.value_of_time)
        require_positive(pce=self.pce, occupancy=self.occupancy)
        if not (isinstance(self.toll_factor, Real) and 0 <= self.toll_factor < np.inf):
            raise InputError(f"toll_factor must be 0 or more, not {self.toll_factor!r}.")
        if (self.share is None) == (self.demand is None):
            raise InputError("give either a share of the problem's trips, or a demand of its own.")
        if self.share is not None:
            require_positive(share=self.share)
        elif not isinstance(self.demand, Demand):
            raise InputError("its demand must be a demand model, such as FixedDemand.")
        if not isinstance(self.existing_tolls, Mapping):
            raise InputError("give existing_tolls by link, such as {'5-7': 1.5}.")
        if isinstance(self.banned, str):
            raise InputError(f"give banned as a list of links, such as ['{self.banned}'].")

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        return replace(self, **changes)

    def groups(self) -> tuple[FloatArray, FloatArray]:
        """The shares of the class that are solved with one value of time, and those values."""
        if isinstance(self.value_of_time, Distribution | ValueTable):
            return self.value_of_time.groups()
        return np.ones(1), np.array([self.value_of_time], float)


def check_together(classes: Sequence[TravellerClass]) -> None:
    """Raise `InputError` unless the names differ and any shares sum to 1."""
    if not all(isinstance(member, TravellerClass) for member in classes):
        raise InputError("Give classes as a list of TravellerClass.")
    counts = Counter(member.name for member in classes)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"Class names are repeated: {listing(repeated)}. Give each its own.")
    shares = {member.name: member.share for member in classes if member.share is not None}
    total = sum(shares.values())
    if shares and abs(total - 1) > SHARE_TOLERANCE:
        each = listing(f"'{name}' {share:g}" for name, share in shares.items())
        raise InputError(
            f"The classes' shares sum to {total:.7g} ({each}). Change them to sum to 1."
        )
