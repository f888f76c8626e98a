"""Among all first-best tolls, choose those that are fairest to the places where trips start.

Run it with: python models/equity.py [CASE]
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import toll_opt as to


class Burden:
    """By origin, the share by which tolls raise the mean cost of a trip, the charge included.

    Under first-best tolls the flows are the optimum's, so the rise is linear in the charges:
    `base + weights @ charge`. It does not depend on how the optimum splits its flow among origins,
    since all the routes that a pair uses cost the same.
    """

    def __init__(self, problem: to.Problem) -> None:
        self.optimum = optimum = to.assign(problem, "so")
        untolled, network = to.assign(problem), problem.network
        trips, trips_before = (
            np.bincount(problem.pair_origin, flows.trips)[problem.origins]
            for flows in (optimum, untolled)
        )
        paid_before = untolled.origin_flow @ (untolled.cost + untolled.constraint_cost)
        kept = (trips > 0) & (paid_before > 0)
        origins = pd.Index(np.array(network.nodes)[problem.origins[kept]], name="origin")
        at_old_cost = trips[kept] * paid_before[kept] / trips_before[kept]
        weights = optimum.origin_flow[kept] / at_old_cost[:, None]
        self.weights = pd.DataFrame(weights, origins, network.links)
        self.base = self.weights @ optimum.cost - 1
        self.share = pd.Series(trips[kept] / trips.sum(), origins)

    def rise(self, charges: pd.Series | np.ndarray) -> pd.Series:
        """The rises under these charges, by link."""
        return self.base + self.weights @ self.optimum.problem.network.link_vector(charges)

    def worst(self, pricing: pyo.Block) -> Any:
        """A linear objective: the largest rise."""
        rise = self._add_rises(pricing)
        pricing.worst = pyo.Var()
        pricing.below_worst = pyo.Constraint(list(rise), rule=lambda b, o: rise[o] <= b.worst)
        return pricing.worst

    def spread(self, pricing: pyo.Block, aversion: float = 20) -> Any:
        """A nonlinear objective: over trips, the mean rise plus `aversion` times its variance."""
        rise, shares = self._add_rises(pricing), self.share.to_dict()
        # A charge that nobody pays is free to grow, and an interior-point solver would let it.
        ceiling = 2 * self.optimum.marginal_charge.max()
        for charge in pricing.charge.values():
            charge.setub(ceiling if charge.ub is None else charge.ub)
        pricing.mean = mean = pyo.Var(initialize=0)
        pricing.mean_is = pyo.Constraint(expr=mean == sum(s * rise[o] for o, s in shares.items()))
        return mean + aversion * sum(s * (rise[o] - mean) ** 2 for o, s in shares.items())

    def _add_rises(self, pricing: pyo.Block) -> pyo.Var:
        def definition(block: pyo.Block, origin: str) -> Any:
            weights = self.weights.loc[origin]
            paid = sum(weight * block.charge[a] for a, weight in weights[weights > 0].items())
            return block.rise[origin] == self.base[origin] + paid

        pricing.rise = pyo.Var(list(self.base.index), initialize=0)
        pricing.rise_is = pyo.Constraint(list(self.base.index), rule=definition)
        return pricing.rise


def fairest_tolls(
    problem: to.Problem,
    objective: Callable[[Burden, pyo.Block], Any] = Burden.worst,
    *,
    lazy: bool = False,
    solvers: to.Solvers | None = None,
) -> tuple[Any, pd.Series]:
    """The toll set as a block in your own model. Returns the `Solution`, and charges by link."""
    burden, model = Burden(problem), pyo.ConcreteModel()
    model.pricing = to.models.toll_set(burden.optimum, lazy=lazy)
    model.objective = pyo.Objective(expr=objective(burden, model.pricing))
    solution = to.solve(model, solvers)
    return solution, pd.Series({a: charge.value for a, charge in model.pricing.charge.items()})


def compare_fairness(problem: to.Problem, **options: Any) -> tuple[Any, pd.DataFrame]:
    """The same objectives as schemes. Returns the `Comparison`, and rises by origin and scheme."""
    burden = Burden(problem)
    own = [to.Scheme("worst", burden.worst), to.Scheme("spread", burden.spread)]
    comparison = to.compare(problem, ["mscp", "minsys", "minmax", *own], **options)
    rises = {name: burden.rise(design.charge) for name, design in comparison.schemes.items()}
    return comparison, pd.DataFrame(rises)


if __name__ == "__main__":
    problem = to.load(sys.argv[1] if len(sys.argv) > 1 else "nine-node")
    solution, charges = fairest_tolls(problem, lazy=True)
    verified = to.verify(to.assign(problem, "so"), charges).verified
    print(f"No origin's cost need rise by more than {solution.objective:.2%}. {verified=}")

    comparison, rises = compare_fairness(problem)
    print(comparison.summary.round(3), *comparison.failures.values(), sep="\n")
    print("Rise in the cost of a trip, in per cent", (100 * rises).round(2), sep="\n")
