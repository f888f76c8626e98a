"""One set of a design's parameters, solved and valued."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.engine.sensitivity import Sensitivity


@dataclass(frozen=True, eq=False)
class Point:
    """Parameters, each case's equilibrium, and their value with any penalty.

    Attributes:
        equilibria: empty in a point that is kept only as a record.
        value: infinite if an equilibrium failed.
        emphasis: how much each scenario counts in the value.
        by_scenario: each scenario's own value.
    """

    parameters: FloatArray
    equilibria: tuple[Assignment, ...]
    value: float
    feasible: bool
    emphasis: FloatArray = field(default_factory=lambda: np.ones(1))
    by_scenario: FloatArray | None = None

    @property
    def equilibrium(self) -> Assignment:
        """That of the first case, which mostly is the only one."""
        return self.equilibria[0]

    @property
    def sensitivity(self) -> Sensitivity:
        """That of the first case."""
        return self.sensitivities[0]

    @cached_property
    def sensitivities(self) -> list[Sensitivity]:
        """Each case's, worked out when first asked for."""
        return [Sensitivity(equilibrium) for equilibrium in self.equilibria]

    @property
    def rank(self) -> tuple[bool, float]:
        """Less is better, and any feasible point beats all others."""
        return not self.feasible, self.value
