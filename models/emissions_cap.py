"""Cap emissions, and turn the cap's multiplier into tolls that keep to it with no cap in force.

Run it with: python models/emissions_cap.py [CASE]
"""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import toll_opt as to


@dataclass(frozen=True)
class Emissions:
    """A vehicle emits `running[link]` at free flow, and `idling` for each unit of time it loses."""

    running: pd.Series | dict[str, float]
    idling: float

    def total(self, network: to.Network, flow: Iterable[Any], time: Iterable[Any]) -> Any:
        """E = Σ v·(running + idling·delay), from numbers or Pyomo components in link order."""
        rows = network.link_vector(self.running), network.delay.free_flow_time, flow, time
        return sum(v * (e + self.idling * (t - free)) for e, free, v, t in zip(*rows, strict=True))

    def marginal(self, network: to.Network, flow: np.ndarray) -> np.ndarray:
        """∂E/∂v: what one more vehicle emits, and makes those that it delays emit."""
        delay = network.delay
        lost = delay.time(flow) - delay.free_flow_time + delay.externality(flow)
        return network.link_vector(self.running) + self.idling * lost


class CapPrice(NamedTuple):
    price: float  # of a unit of emissions, in the network's units of time
    links: pd.DataFrame  # flow, and the toll with its two parts


def price_cap(problem: to.Problem, emissions: Emissions, cap: float) -> CapPrice:
    """The best flows that emit at most `cap`, and their tolls: v·s′(v) + price·∂E/∂v."""
    network, model = problem.network, traffic_model(problem, emissions)
    model.cap = pyo.Constraint(expr=model.emitted <= cap)
    model.objective = pyo.Objective(expr=model.traffic.objective)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    to.solve(model)

    price = -model.dual[model.cap]  # a dual is d(objective)/d(cap), and a higher cap costs less
    flow = np.array([variable.value for variable in model.traffic.flow.values()])
    congestion = network.delay.externality(flow)
    pollution = price * emissions.marginal(network, flow)
    parts = {"congestion": congestion, "emissions": pollution, "toll": congestion + pollution}
    return CapPrice(price, network.link_table({"flow": flow, **parts}))


def least_emissions(problem: to.Problem, emissions: Emissions) -> float:
    """No cap below this can be met."""
    model = traffic_model(problem, emissions)
    model.objective = pyo.Objective(expr=model.emitted)
    return to.solve(model).objective


def traffic_model(problem: to.Problem, emissions: Emissions) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.traffic = traffic = to.models.assignment(problem, "so")
    emitted = emissions.total(problem.network, traffic.flow.values(), traffic.time.values())
    model.emitted = pyo.Expression(expr=emitted)
    return model


if __name__ == "__main__":
    problem = to.load(sys.argv[1] if len(sys.argv) > 1 else "nine-node")
    network, optimum = problem.network, to.assign(problem, "so")
    # Made-up rates: a minute of driving emits 1, and a minute of delay 0.2.
    emissions = Emissions(pd.Series(network.delay.free_flow_time, network.links), idling=0.2)
    uncapped = emissions.total(network, optimum.flow, optimum.time)
    cap = (uncapped + least_emissions(problem, emissions)) / 2
    price, links = price_cap(problem, emissions, cap)

    tolled = to.assign(problem, tolls=links["toll"])
    print(f"Cutting emissions from {uncapped:,.2f} to {cap:,.2f} takes a price of {price:.4f}.")
    print(f"Under the tolls alone: {emissions.total(network, tolled.flow, tolled.time):,.2f}")
    print(links.round(3))
