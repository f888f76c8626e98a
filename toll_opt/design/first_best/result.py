"""One scheme's tolls, and what is known of them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.design.first_best.schemes import Scheme
from toll_opt.design.first_best.verification import Verification
from toll_opt.errors import unknown
from toll_opt.network import Assignment, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.incidence import Incidence, incidence
from toll_opt.results import Result
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.first_best.cycles import NOISE

SECOND_BEST = "second-best"  # the status of tolls that are not meant to be first-best
_NO_GAIN = 1e-9  # of the total cost


@dataclass(frozen=True, eq=False, repr=False)
class TollDesign(Result):
    """First-best tolls, and what is known of them.

    Attributes:
        charge: by link, the toll β plus the constraint cost γ. Revenue, booths and the largest
            toll all speak of it. With classes it is money, and it is zero if tolls are by class.
        multipliers: by side constraint, those that go with these tolls.
        objective, bound: the scheme's own objective, and a value that no tolls can beat.
        status: "optimal" if the bound proves it, "feasible" if not, "local" for a nonlinear
            objective, "formula" for marginal-cost pricing, and "second-best" for tolls that are not
            meant to be first-best.
        big_m: if the bound holds only among charges up to some size, that size.
        ties_proven: whether no other optimum has fewer booths or a smaller top charge.
        seconds: the time to design the tolls, without their verification.
        repeatable: whether the same input and seed give these same tolls. They do unless the
            clock, or Ctrl-C, ended some part of the search.
        class_tolls: if tolls are by class, a row a class: what each of its vehicles pays.
        untolled: the equilibrium without tolls, if it was at hand.
        outcome: the equilibrium under these tolls, if that is not the optimum.
    """

    scheme: Scheme
    optimum: Assignment
    charge: FloatArray
    multipliers: FloatArray
    objective: float | None
    bound: float | None
    status: str
    big_m: float | None
    ties_proven: bool
    seconds: float
    verification: Verification
    notes: tuple[str, ...]
    repeatable: bool = True
    _: KW_ONLY
    class_tolls: FloatArray | None = None
    untolled: Assignment | None = None
    outcome: Assignment | None = None

    def __repr__(self) -> str:
        figures = f"{self.booths} booths, revenue {self.revenue:.7g}, {self.status}"
        return f"TollDesign({self.scheme.name}: {figures})"

    @property
    def problem(self) -> Problem:
        """The problem whose optimum these tolls bring about."""
        return self.optimum.problem

    @cached_property
    def equilibrium(self) -> Assignment:
        """The flows under these tolls: those of the optimum, if the tolls are first-best."""
        if self.outcome is not None:
            return self.outcome
        priced: dict[str, Any] = {"tolls": self.charge, "class_tolls": self.class_tolls}
        # The charges take the place of the side constraints' prices.
        return replace(self.optimum, principle="ue", multipliers=0 * self.multipliers, **priced)

    @cached_property
    def incidence(self) -> Incidence:
        """Who wins and who loses, beside the equilibrium without tolls."""
        return incidence(self.untolled or assign(self.problem), self.equilibrium)

    def paid_by(self, traveller_class: str | None) -> FloatArray:
        """By link, what one vehicle of this class pays; for `None`, the charge for all."""
        if traveller_class is None:
            return self.charge
        names = [member.name for member in self.problem.classes]
        if traveller_class not in names:
            raise unknown("class", traveller_class, names or ["(the problem has no classes)"])
        at = names.index(traveller_class)
        own = 0.0 if self.class_tolls is None else self.class_tolls[at]
        return np.asarray(self.problem.classes[at].toll_factor * self.charge + own)

    def columns(self, name: str) -> dict[str, FloatArray]:
        """The charges under this name, or if they are by class under `<name>_<class>`."""
        if self.class_tolls is None:
            return {name: self.charge}
        return {f"{name}_{each.name}": self.paid_by(each.name) for each in self.problem.classes}

    @property
    def sizes(self) -> FloatArray:
        """By link, the absolute charge; or the largest of any class, if tolls are by class."""
        return np.asarray(np.abs(list(self.columns("charge").values())).max(axis=0))

    @property
    def constraint_cost(self) -> FloatArray:
        """γ by link. With classes it is turned into money at their mean rate."""
        problem = self.problem
        in_benefit = self.multipliers @ problem.side_rows.links
        return np.asarray(problem.layers.money_per_benefit * in_benefit)

    @property
    def toll(self) -> FloatArray:
        """β by link."""
        return without_noise(self.charge - self.constraint_cost, self.optimum)

    @property
    def revenue(self) -> float:
        """What the charges take in, less what subsidies pay out."""
        return self.equilibrium.revenue

    @property
    def share_of_gain(self) -> float | None:
        """Of what the optimum adds to the net benefit; `None` if `untolled` is not at hand."""
        if self.untolled is None:
            return None
        return share_kept([self.equilibrium], [self.untolled], [self.optimum], [1.0])

    @property
    def transactions(self) -> float:
        """How many times a vehicle is charged or subsidised."""
        layers = self.problem.layers
        charged = self.equilibrium.layer_flow * (self.equilibrium.layer_toll != 0)
        return float(charged.sum(axis=1) @ (1 / layers.pce))

    @property
    def booths(self) -> int:
        """The number of links with a charge, be it a toll or a subsidy."""
        return int(np.count_nonzero(self.sizes))

    @property
    def max_toll(self) -> float:
        """The largest absolute charge."""
        return float(self.sizes.max())

    @property
    def verified(self) -> bool:
        """Whether both checks passed. See `verification.warm_check_only` for how firmly."""
        return self.verification.verified

    def tables(self) -> dict[str, pd.DataFrame]:
        """`tolls`: by link, the flow, the charge and its parts β and γ. Then who wins and loses."""
        columns = {"flow": self.equilibrium.flow, **self.columns("charge")}
        if self.class_tolls is None:
            columns |= {"beta": self.toll, "gamma": self.constraint_cost}
        return {"tolls": self.problem.network.link_table(columns), **self.incidence.tables()}

    def headline(self) -> dict[str, Any]:
        """The single figures, where tolls that passed only the warm check say so."""
        return super().headline() | {"verified": self.verification.verdict}

    def to_dict(self) -> dict[str, Any]:
        """The figures of the tolls and of their verification."""
        plain = ("revenue", "booths", "max_toll", "status", "objective", "bound", "big_m")
        constraint_revenue = float(self.equilibrium.tolled_flow @ self.constraint_cost)
        return {
            **{name: getattr(self, name) for name in (*plain, "ties_proven", "repeatable")},
            "share_of_gain": self.share_of_gain,
            "toll_revenue": self.revenue - constraint_revenue,
            "constraint_revenue": constraint_revenue,
            **running_cost(self.problem, self.sizes, self.transactions),
            "incidence": self.incidence.to_dict(),
            **self.verification.figures(),
            "seconds": self.seconds,
            "notes": [*self.notes, *self._refund_notes(), *self.verification.notes],
        }

    def _refund_notes(self) -> list[str]:
        """The answer to the question that the scheme `refundable` asks."""
        if self.scheme.objective != "shortfall" or self.objective is None:
            return []
        if self.objective <= NOISE * self.revenue:
            return ["The revenue of these tolls can be refunded so that no group is worse off."]
        return [
            "Under no first-best tolls can the revenue be refunded so that no group is worse off: "
            f"it falls short by at least {self.objective:.4g}."
        ]


def running_cost(problem: Problem, sizes: FloatArray, transactions: float) -> dict[str, float]:
    """`running_cost`, if the problem's rules put a price on booths or on transactions."""
    rules = problem.limits
    if not rules.uses("cost_per_booth", "cost_per_transaction"):
        return {}
    for_booths = rules.cost_per_booth * float(rules.booth_cost(problem.network) @ (sizes > 0))
    return {"running_cost": for_booths + rules.cost_per_transaction * transactions}


def share_kept(
    tolled: Sequence[Assignment],
    untolled: Sequence[Assignment],
    optima: Sequence[Assignment],
    weights: Sequence[float],
) -> float:
    """The share of the first-best gain, summed over periods; 1 if there is none to be had."""
    after, before, best = (
        float(np.dot(weights, [each.net_benefit for each in by_period]))
        for by_period in (tolled, untolled, optima)
    )
    if best - before <= _NO_GAIN * np.dot(weights, [each.total_cost for each in untolled]):
        return 1.0
    return (after - before) / (best - before)


def without_noise(charge: FloatArray, optimum: Assignment) -> FloatArray:
    """The charges, with exact zeros for those that are a solver's round-off."""
    return np.where(np.abs(charge) > NOISE * optimum.trip_value, charge, 0.0)
