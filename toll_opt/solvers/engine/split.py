"""Divide an optimum's loads among the classes, so that one toll for all can support them.

The loads x̄ of least total time say nothing of who drives where. Under a toll for all, those who
value time most take the fast and dear routes. That split solves a linear program (Yang and Huang,
2004): minimise Σ value × cost × flow over the layers, with loads of at most x̄. Its duals are tolls.

The program is solved by the method of multipliers. Travel times stay frozen, each link's toll is
multiplier + penalty·(load − x̄), and the engine finds the equilibrium as it would any other.
"""

import time
from dataclasses import replace

import numpy as np

from toll_opt.errors import listing
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import marginal_charge_supports
from toll_opt.network.gap import excess_by_layer
from toll_opt.network.warm_start import WarmStart
from toll_opt.solvers.engine.costs import Costs
from toll_opt.solvers.engine.elements import Elements, set_curves
from toll_opt.solvers.engine.equilibrium import Effort, converge
from toll_opt.solvers.engine.state import State

_FLATTEST = 10.0  # typical slopes, which each link's first penalty has beside its own slope
_LAG = 3.0  # the ratio of the loads' and the routes' errors at which the penalty changes
_PENALTY_STEP = 2.0
_EXEMPT_WEIGHT = 1e3  # times the highest value of time: so the exempt get their routes first
_USABLE_GAP = 1e-8  # beyond which the split is given up, unless a looser gap was asked for

_BY_CLASS = "Tolls by class can, and second-best design finds the best toll for all."


class _SplitCosts(Costs):
    """In money: each layer's frozen cost, and on each link a toll that rises with the overload."""

    holds_side_constraints = False  # the loads meet them already

    def __init__(self, optimum: Assignment, toll: FloatArray) -> None:
        problem = optimum.problem
        super().__init__(problem)
        rate = problem.layers.time_per_money
        pays = rate > 0
        self.weight = np.full(rate.size, _EXEMPT_WEIGHT / rate[pays].min() if pays.any() else 1.0)
        self.weight[pays] = 1 / rate[pays]
        own_cost = optimum.layer_cost + optimum.layer_toll / problem.layers.value_of_time[:, None]
        self.layer_cost = self.weight[:, np.newaxis] * own_cost

        # A constraint that holds a load up may need a subsidy. Without one, no toll is negative.
        self._floor = -np.inf if optimum.constraint_cost.min() < 0 else 0.0
        self._load = optimum.flow
        self._multiplier = np.maximum(toll, self._floor)
        money = problem.layers.money_per_time
        delay = problem.network.delay
        slope = 2 * delay.slope(self._load) + self._load * delay.curvature(self._load)
        link_cost = float(np.average(optimum.cost, weights=self._load)) or 1.0
        typical_slope = link_cost / np.average(self._load, weights=self._load)
        self._penalty = money * (slope + _FLATTEST * typical_slope)
        self._price_of_error = money * (link_cost + slope * self._load)

    def renew(self, links: Elements, layer_flow: FloatArray) -> None:
        """Aim the tolls at the optimum's loads."""
        self._aim(links)

    def adapt(self, links: Elements, route_error: float) -> None:
        """Keep the two errors level: a stiffer penalty holds the loads, but slows the routes."""
        load_error = self.error(links)
        self._multiplier = links["cost"].copy()
        if load_error > _LAG * route_error:
            self._penalty *= _PENALTY_STEP
        elif route_error > _LAG * load_error:
            self._penalty /= _PENALTY_STEP
        self._aim(links)

    def refit(self, links: Elements) -> bool:
        """Take the present tolls as the multipliers."""
        self._multiplier = links["cost"].copy()
        self._aim(links)
        return True

    def error(self, links: Elements) -> float:
        """The cost of the loads' distance from the optimum's."""
        return float(self._price_of_error @ np.abs(links["flow"] - self._load))

    def _aim(self, links: Elements) -> None:
        set_curves(links, self._multiplier - self._penalty * self._load, self._penalty)
        links["floor"] = self._floor


def with_support(optimum: Assignment, effort: Effort, earlier: Assignment | None) -> Assignment:
    """The same loads, split so that `support` holds them; or else with a note on why none does."""
    problem = optimum.problem
    if marginal_charge_supports(problem):
        return optimum
    if problem.counts_money:
        return _noted(
            optimum,
            "The classes' toll factors are not in proportion to their car equivalents, so no "
            f"marginal-cost toll for all supports this optimum. {_BY_CLASS}",
        )
    if not problem.has_fixed_demand:
        return _noted(
            optimum,
            "Where demand varies, the optimum in time needs every class to feel the same toll in "
            f"time, so no toll for all supports it. Choose the objective 'money'. {_BY_CLASS}",
        )

    started = time.perf_counter()
    first_toll = optimum.marginal_charge
    if earlier is not None and earlier.support is not None:
        first_toll = earlier.support
    state = State(problem, _SplitCosts(optimum, first_toll), effort.threads, optimum)
    gap = converge(state, effort, "Split among classes")
    seconds = optimum.seconds + time.perf_counter() - started
    usable_gap = max(effort.gap, _USABLE_GAP)
    if gap > usable_gap:
        return _noted(
            replace(optimum, seconds=seconds),
            f"The split of the loads among classes stopped at a gap of {gap:.1e}, so there is no "
            "supporting toll. Allow more time.",
        )
    split = replace(
        optimum,
        flow=state.links["flow"].copy(),
        origin_flow=state.origin_flow,
        relative_gap=max(optimum.relative_gap, gap),
        seconds=seconds,
        warm_start=WarmStart(state.forest.trees, state.cycles),
    )
    if detoured := _exempt_on_detours(split, usable_gap):
        return _noted(
            split,
            f"The optimum needs exempt travellers ({listing(detoured)}) to take a longer route, "
            f"which no toll for all can make them do. {_BY_CLASS}",
        )
    return replace(split, support=state.links["cost"].copy())


def _exempt_on_detours(split: Assignment, gap: float) -> list[str]:
    """The classes that pay no toll, and yet are not on their own best routes."""
    problem = split.problem
    exempt = problem.layers.toll_factor == 0
    if not exempt.any():
        return []
    excess = excess_by_layer(split, split.layer_cost, np.zeros(split.trips.size))
    detoured = exempt & (excess > gap * split.total_cost)
    return [problem.classes[at].name for at in np.unique(problem.layers.of_class[detoured])]


def _noted(optimum: Assignment, note: str) -> Assignment:
    return replace(optimum, notes=(*optimum.notes, note))
