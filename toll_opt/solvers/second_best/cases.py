"""The cases that one design must serve, and how their values make one.

A case is one period of one scenario. A period is known when its tolls are set, so it has tolls of
its own, on booths that all periods share. A scenario is not known, so all have the same tolls.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from toll_opt.network import Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.scenarios import Robustness


class Case(NamedTuple):
    """A problem, with its net benefit under no toll and at its own optimum.

    Those matter only where there are several scenarios, whose shares of the gain are compared.

    Attributes:
        weight: what its period counts for in its scenario's totals.
    """

    problem: Problem
    scenario: int = 0
    period: int = 0
    weight: float = 1.0
    untolled_benefit: float = 0.0
    best_benefit: float = 1.0


@dataclass(frozen=True)
class Cases:
    """Every period of every scenario.

    Attributes:
        likelihood: by scenario, summing to 1.
        objective: whether the worst scenario's share of its gain counts, or the mean share.
    """

    members: tuple[Case, ...]
    likelihood: tuple[float, ...] = (1.0,)
    objective: Robustness = "worst"

    @property
    def periods(self) -> int:
        """How many there are."""
        return 1 + max(case.period for case in self.members)

    @property
    def takes_worst(self) -> bool:
        """Whether the value is the worst of several, and so has a kink wherever two are equal."""
        return self.objective == "worst" and len(self.likelihood) > 1

    def totals(self, by_case: FloatArray | list[float]) -> FloatArray:
        """Each scenario's weighted sum over its periods."""
        weights = np.array([case.weight for case in self.members])
        scenario = [case.scenario for case in self.members]
        return np.asarray(np.bincount(scenario, weights * by_case), float)

    @cached_property
    def untolled_benefit(self) -> FloatArray:
        """By scenario."""
        return self.totals([case.untolled_benefit for case in self.members])

    @cached_property
    def gain(self) -> FloatArray:
        """What first-best tolls would add to each scenario's net benefit."""
        return self.totals([case.best_benefit for case in self.members]) - self.untolled_benefit

    @cached_property
    def mean_gain(self) -> float:
        """The unit in which a share of the gain counts, so that values stay amounts."""
        return float(self.gain @ self.likelihood)

    @cached_property
    def stretch(self) -> FloatArray:
        """By scenario, the factor that makes its gain the mean one."""
        return self.mean_gain / self.gain if self.gain.size > 1 else np.ones(1)

    def combine(self, values: FloatArray, softness: float) -> tuple[float, FloatArray]:
        """One value to minimise from each scenario's, and how much each then counts, summing to 1.

        The worst is smoothed: scenarios whose shares are within about `softness` of it count too.
        """
        if values.size == 1:
            return float(values[0]), np.ones(1)
        losses = self.stretch * (values + self.untolled_benefit)
        no_toll = -float(self.untolled_benefit @ self.likelihood)
        if not self.takes_worst:
            return no_toll + float(losses @ self.likelihood), np.array(self.likelihood)
        width = softness * self.mean_gain
        worst = width * float(logsumexp(losses / width, b=1 / losses.size))
        return no_toll + worst, softmax(losses / width)
