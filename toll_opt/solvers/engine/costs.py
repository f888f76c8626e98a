"""What travellers weigh in a solve: a curve for each link, and a constant for each layer on it."""

from abc import ABC, abstractmethod

import numpy as np

from toll_opt.network import Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.assignment import Principle, existing_toll_cost
from toll_opt.solvers.engine.elements import Elements, fit_links, is_exact

LOCAL_OPTIMUM = (
    "The value of time spent is not convex, so this is a local optimum: no small change of routes "
    "or trips improves it."
)


class Costs(ABC):
    """A link costs a layer its element's curve, plus the layer's entry in `layer_cost`.

    Attributes:
        layer_cost: by layer and link; `None` if all layers pay the same.
        toll: the part of each curve that is a designed toll.
        weight: by layer, the cost of one unit of its time.
        unit: one unit of cost, in the unit that the multipliers are reported in.
        is_exact: whether the curves hold for many sweeps.
    """

    is_exact = True
    unit = 1.0
    notes: tuple[str, ...] = ()

    def __init__(self, problem: Problem) -> None:
        self.network = problem.network
        self.layer_cost: FloatArray | None = None
        self.toll = np.zeros(len(problem.network.links))
        self.weight = np.ones(len(problem.layers))

    @abstractmethod
    def renew(self, links: Elements, layer_flow: FloatArray) -> None:
        """Before a search: make the costs right at these flows."""

    def refit(self, links: Elements) -> bool:
        """Between two rounds of balancing. Gives whether the curves have changed."""
        return False


class TimeCosts(Costs):
    """Travel time (`ue`) or marginal time (`so`), plus the fixed cost and the toll, in time."""

    def __init__(self, problem: Problem, principle: Principle, layer_toll: FloatArray) -> None:
        super().__init__(problem)
        network = problem.network
        self._principle = principle
        self.is_exact = is_exact(network)
        toll = layer_toll / problem.layers.value_of_time[:, np.newaxis]
        fixed = problem.fixed_cost
        if principle == "so":
            fixed = network.distance_weight * network.length + existing_toll_cost(problem)
        # What all layers pay goes in the curve, so that they share the cycles without a toll.
        constant = fixed + toll
        self._common = constant.min(axis=0)
        self.toll = toll.min(axis=0)
        if (constant > self._common).any():
            self.layer_cost = constant - self._common

    def renew(self, links: Elements, layer_flow: FloatArray) -> None:
        """Fit the curves at the links' present flows."""
        fit_links(links, self.network, self._principle, self._common)

    def refit(self, links: Elements) -> bool:
        """Follow a delay function that the curves match only near the present flows."""
        if not self.is_exact:
            fit_links(links, self.network, self._principle, self._common)
        return not self.is_exact


class MoneyCosts(Costs):
    """The marginal costs of the value of all time spent, Σ w·x·t(load), over layers of weight w.

    A layer's is w·t + W·t′, where W = Σ w·x. That is no function of the load alone, so each search
    freezes w·t and W·t′, and lets a multiple of the marginal time stand for their change.
    """

    notes = (LOCAL_OPTIMUM,)

    def __init__(self, problem: Problem, layer_toll: FloatArray) -> None:
        super().__init__(problem)
        layers = problem.layers
        self.unit = float(layers.share @ layers.weight)
        self.weight = layers.weight / self.unit
        paid = layer_toll / layers.pce[:, np.newaxis] + existing_toll_cost(problem)
        distance = self.network.distance_weight * self.network.length
        self._constant = paid / self.unit + np.outer(self.weight, distance)

    def renew(self, links: Elements, layer_flow: FloatArray) -> None:
        """Match each layer's marginal cost at these flows."""
        delay = self.network.delay
        flow = links["flow"].copy()
        time = delay.time(flow)
        slope = delay.slope(flow)
        weighted_flow = self.weight @ layer_flow
        self.layer_cost = self._constant + np.outer(self.weight, time)

        # The multiple gives the slope that the layer of most weight meets, so that none overshoots.
        bend = delay.curvature(flow)
        most = self.weight.max()
        plain = 2 * slope + flow * bend
        steepest = 2 * most * slope + weighted_flow * bend
        multiple = np.divide(steepest, plain, out=np.full(flow.size, most), where=plain > 0)
        fit_links(links, self.network, "so", -(time + flow * slope))
        links["rise"] *= multiple
        links["offset"] = multiple * links["offset"] + weighted_flow * slope


def costs_for(problem: Problem, principle: Principle, layer_toll: FloatArray) -> Costs:
    """The costs whose equilibrium is this assignment."""
    if principle == "so" and problem.counts_money:
        return MoneyCosts(problem, layer_toll)
    return TimeCosts(problem, principle, layer_toll)
