"""The three ways to charge an area, each of which solves its equilibrium at any level."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np

from toll_opt.errors import InputError
from toll_opt.network import Assignment, Problem
from toll_opt.network.areas import AreaLinks, Direction
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.paid_copy import PaidCopy
from toll_opt.solvers.engine.equilibrium import Effort, equilibrate
from toll_opt.solvers.engine.shared_roads import equilibrate_with_pass

Levels: TypeAlias = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Charged:
    """The equilibrium under one charge at these levels.

    Attributes:
        solved: the engine's answer, which under a charge by the trip is on the paid `copy`.
    """

    charge: "Charge"
    levels: Levels
    solved: Assignment
    copy: PaidCopy | None = None

    @cached_property
    def equilibrium(self) -> Assignment:
        """On the problem's own links. A charge by the trip is not among its tolls or revenue."""
        return self.copy.folded(self.solved) if self.copy else self.solved

    @cached_property
    def paying(self) -> Assignment:
        """With all that is paid, on links that may include the copy's."""
        return self.copy.timed(self.solved) if self.copy else self.solved


class Charge(ABC):
    """`links` marks the links that must be watched, and `parameters` names the levels."""

    parameters: ClassVar[tuple[str, ...]] = ("charge",)
    links: BoolArray

    @abstractmethod
    def solve(
        self, problem: Problem, levels: Levels, effort: Effort, start: Charged | None = None
    ) -> Charged:
        """The equilibrium under these levels, from an earlier one of this charge or from cold."""


class LinkTolls(Charge):
    """Tolls that are fixed link by link, and so have no level to choose."""

    parameters: ClassVar[tuple[str, ...]] = ()

    def __init__(self, tolls: FloatArray) -> None:
        self.tolls = tolls
        self.links = tolls != 0

    def solve(
        self, problem: Problem, levels: Levels, effort: Effort, start: Charged | None = None
    ) -> Charged:
        """An ordinary equilibrium."""
        tolls = levels.get("charge", 1.0) * self.tolls
        solved = equilibrate(problem, "ue", tolls, effort, start.solved if start else None)
        return Charged(self, levels, solved)


class Crossing(LinkTolls):
    """A toll each time that a vehicle crosses the boundary in the given direction."""

    parameters = ("charge",)

    def __init__(self, area: AreaLinks, direction: Direction) -> None:
        super().__init__(area.crossing(direction).astype(float))
        if not self.links.any():
            raise InputError(
                f"No road crosses the area's boundary in the direction '{direction}', so a cordon "
                "would charge nobody. Change the area or the direction, or leave out that scheme."
            )


class _WithPass(Charge):
    _pass_only: BoolArray

    @abstractmethod
    def _prices(self, levels: Levels) -> tuple[FloatArray, float]:
        """The tolls by link for those without a pass, and the price of one."""

    def solve(
        self, problem: Problem, levels: Levels, effort: Effort, start: Charged | None = None
    ) -> Charged:
        copy = start.copy if start else None
        if copy is None or copy.original is not problem:
            copy = PaidCopy(problem, self._pass_only)
        tolls = copy.tolls(*self._prices(levels))
        solved = equilibrate_with_pass(copy, tolls, effort, start.solved if start else None)
        return Charged(self, levels, solved, copy)


class OnceATrip(_WithPass):
    """One charge for a trip that drives in the area at all, however far and however often.

    The charge is the price of a pass, without which the area is closed.
    """

    def __init__(self, area: AreaLinks) -> None:
        self.links = self._pass_only = area.driven

    def _prices(self, levels: Levels) -> tuple[FloatArray, float]:
        return np.zeros(self.links.size), levels["charge"]


class ByDistance(_WithPass):
    """A rate on the distance driven in the area, up to a cap a trip.

    The cap is the price of a pass, which whoever would pay more by distance buys.
    """

    parameters = ("rate", "cap")

    def __init__(self, area: AreaLinks) -> None:
        if not area.length.any():
            raise InputError(
                "The area's links have no lengths, so a distance rate would charge nothing. "
                "Give the links a length, or leave out that scheme."
            )
        self.links = area.driven
        self._length = area.length
        self._pass_only = np.zeros(area.driven.size, bool)

    def _prices(self, levels: Levels) -> tuple[FloatArray, float]:
        return levels["rate"] * self._length, levels["cap"]
