"""Those who pay one vector of first-best charges: all travellers, or one class of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from toll_opt.errors import InfeasibleError, InputError, listing, unknown
from toll_opt.network import Assignment
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.assignment import existing_toll_cost, marginal_charge_supports
from toll_opt.network.gap import exempt_on_detours, marginal_cost

_ROUND_OFF = 1e-10  # of a trip's cost, between the marginal-cost tolls of a class's layers


@dataclass(frozen=True, eq=False)
class Payers:
    """An optimum as those who pay see it, in the unit of the charges.

    That is money if the problem has classes, and else time. A charge for all is multiplied by each
    class's toll factor. A class's own charge is just what one of its vehicles pays.

    Attributes:
        traveller_class: the name of the one class that pays, if tolls are by class.
        margin: as in `toll_set`.
    """

    optimum: Assignment
    traveller_class: str | None = None
    margin: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.margin < 1:
            raise InputError(f"The margin must be a share from 0 to below 1, not {self.margin}.")
        if self.margin and not self.optimum.problem.has_fixed_demand:
            raise InputError("A margin needs fixed demand. Leave it out.")
        names = [member.name for member in self.optimum.problem.classes]
        if self.traveller_class is not None and self.traveller_class not in names:
            raise unknown("class", self.traveller_class, names or ["(the problem has no classes)"])

    @cached_property
    def factor(self) -> FloatArray:
        """By layer, how many times the charge one vehicle pays."""
        problem = self.optimum.problem
        layers = problem.layers
        if self.traveller_class is None:
            return layers.toll_factor
        names = np.array([member.name for member in problem.classes])
        return np.asarray(names[layers.of_class] == self.traveller_class, float)

    @property
    def pays(self) -> BoolArray:
        """Whether each layer does."""
        return self.factor > 0

    @cached_property
    def time_value(self) -> FloatArray:
        """By layer, the charge that is as bad as a unit of time; zero for those who don't pay."""
        value = self.optimum.problem.layers.value_of_time
        return np.divide(value, self.factor, out=np.zeros(value.size), where=self.pays)

    @cached_property
    def cost(self) -> FloatArray:
        """By layer and link, the optimum's cost without the charges.

        A margin takes off a share of the marginal cost. That is the same on all the routes in use,
        so the charges must make up the difference only on the others.
        """
        cost = self.optimum.layer_cost - self.margin * marginal_cost(self.optimum)
        return self.time_value[:, np.newaxis] * cost

    @property
    def least_time(self) -> FloatArray:
        """By link, what its travel time is worth to the payers who value it least."""
        return self.optimum.time * min(self.time_value[self.pays], default=0.0)

    @cached_property
    def flow(self) -> FloatArray:
        """By link, how many times the charge is paid."""
        return np.asarray(self.factor / self.optimum.problem.layers.pce @ self.optimum.layer_flow)

    @property
    def price(self) -> float:
        """The charge that stands for a multiplier of 1, which is in the net benefit's unit."""
        layers = self.optimum.problem.layers
        if self.traveller_class is None:
            return layers.money_per_benefit
        return float(np.mean((self.time_value / layers.weight)[self.pays]))

    @cached_property
    def marginal(self) -> FloatArray:
        """By link, the marginal-cost charge; for payers who differ, their mean one."""
        if self.traveller_class is None:
            return self.optimum.marginal_charge
        return np.asarray(self._marginal_by_layer.mean(axis=0))

    @cached_property
    def _marginal_by_layer(self) -> FloatArray:
        """What each paying layer lacks of its marginal social cost."""
        optimum = self.optimum
        problem = optimum.problem
        network = problem.network
        on_others = optimum.externality + optimum.constraint_cost + existing_toll_cost(problem)
        existing_toll = problem.fixed_cost - network.distance_weight * network.length
        lacking = on_others / problem.layers.weight[:, np.newaxis] - existing_toll
        return np.asarray((self.time_value[:, np.newaxis] * lacking)[self.pays])

    @cached_property
    def marginal_is_first_best(self) -> bool:
        """Whether one marginal-cost charge suits all the payers, as it does without classes."""
        if self.traveller_class is None:
            return marginal_charge_supports(self.optimum.problem)
        spread = np.ptp(self._marginal_by_layer, axis=0).max()
        return bool(spread <= _ROUND_OFF * self.optimum.trip_value)

    def require_first_best(self) -> None:
        """Raise `InfeasibleError` if no charges can lead these payers to the optimum."""
        if not (self.marginal_is_first_best or self.optimum.is_split):
            raise self._empty()

    def _empty(self) -> InfeasibleError | InputError:
        optimum = self.optimum
        if not optimum.notes:
            return InputError(
                "A toll set for classes needs the optimum's split among them. Solve it with the "
                "engine, and without split=False: assign(problem, 'so')."
            )
        if self.traveller_class is None:
            return InfeasibleError(f"There are no first-best tolls for all. {optimum.notes[-1]}")
        return InfeasibleError(
            f"No one toll is known to be first-best for all of class '{self.traveller_class}', "
            "whose values of time differ. Divide it into classes with one value each."
        )


def payers_of(optimum: Assignment, by_class: bool) -> list[Payers]:
    """Those who have a toll vector of their own: everybody, or each class that is not exempt.

    Raises:
        InfeasibleError: if tolls are by class, and the optimum needs the exempt to make a detour.
    """
    problem = optimum.problem
    if not by_class:
        return [Payers(optimum)]
    if not any(member.toll_factor for member in problem.classes):
        raise InputError("by_class needs classes of traveller that pay. Add some, or leave it out.")
    if detoured := exempt_on_detours(optimum):
        raise InfeasibleError(
            "There are no first-best tolls by class. The optimum needs exempt travellers "
            f"({listing(detoured)}) to change their routes or trips, which no toll on the others "
            "can make them do. Second-best design finds the best tolls."
        )
    return [Payers(optimum, member.name) for member in problem.classes if member.toll_factor]
