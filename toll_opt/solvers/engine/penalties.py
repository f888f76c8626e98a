"""Side constraints in the engine, by the method of multipliers.

Each constraint is one more element. Its flow is the row's value g, and its cost is the price
multiplier + penalty·(g − limit), clipped to the sign that its sense allows.
"""

import numpy as np
from scipy.sparse import csr_array, hstack

from toll_opt.errors import InfeasibleError, listing
from toll_opt.network import FixedDemand, GravityDemand, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.paths import least_costs
from toll_opt.solvers.engine.elements import Elements

# At first, breaking a limit by 100% costs this many average trips. Stiffer penalties find the
# multipliers in fewer updates, but slow the flow shifts between updates.
_STIFFNESS = 1.0


class Penalties:
    """Prices the side constraints, whose elements are `rows`."""

    def __init__(self, problem: Problem, rows: Elements, multipliers: FloatArray) -> None:
        side = problem.side_rows
        self._problem, self._rows, self._multipliers = problem, rows, multipliers.copy()
        self._limit = np.where(np.isfinite(side.upper), side.upper, side.lower)
        if isinstance(problem.demand, FixedDemand):
            self._limit = self._limit - side.pairs @ problem.demand.trips
            self.matrix = side.links
        else:
            self.matrix = csr_array(hstack([side.links, side.pairs]))
        rows["floor"] = np.where(np.isfinite(side.lower), -np.inf, 0.0)
        rows["ceiling"] = np.where(np.isfinite(side.upper), np.inf, 0.0)
        self._unit_price = np.ones(rows.size)  # the multiplier that would double a trip's cost
        self._last_error = self._last_route_error = np.inf

    def start(self, flow: FloatArray, trips: float, total_cost: float) -> None:
        """Scale the penalties to the problem's units."""
        size = abs(self.matrix) @ flow
        weight = np.maximum(abs(self.matrix).max(axis=1).toarray().ravel(), size / trips)
        weight[weight == 0] = 1.0
        self._unit_price = total_cost / trips / weight
        extent = np.maximum(np.abs(self._limit), 1e-2 * np.maximum(size, 1e-3 * weight * trips))
        self._rows["rise"] = _STIFFNESS * self._unit_price / extent
        self._aim()

    def measure(self, flow: FloatArray) -> None:
        """Set each row's value from the flows of the links and OD pairs."""
        self._rows["flow"] = self.matrix @ flow

    def errors(self) -> FloatArray:
        """By row, the cost of breaking it, or of pricing it while it is slack."""
        rows = self._rows
        over = rows["flow"] - self._limit
        broken = ((over > 0) & (rows["ceiling"] > 0)) | ((over < 0) & (rows["floor"] < 0))
        errors: FloatArray = np.abs(over) * (np.abs(rows["cost"]) + broken * self._unit_price)
        return errors

    def update(self) -> None:
        """Take the present prices as the multipliers."""
        self._multipliers = self._rows["cost"].copy()
        self._aim()

    def adapt(self, route_error: float) -> None:
        """Stiffen the penalties when the constraints lag behind the routes, and stall."""
        errors = self.errors()
        self._multipliers = self._rows["cost"].copy()
        if errors.sum() > max(route_error, 0.25 * self._last_error):
            self._rows["rise"] *= np.where(errors >= 0.1 * errors.mean(), 2.0, 1.0)
        elif route_error > 100 * errors.sum() > 0 and route_error > 0.5 * self._last_route_error:
            self._rows["rise"] /= 1.5
        self._last_error, self._last_route_error = errors.sum(), route_error
        self._aim()

    def _aim(self) -> None:
        self._rows["offset"] = self._multipliers - self._rows["rise"] * self._limit

    def refuse_if_infeasible(self) -> None:
        """Raise if the present violations prove that no flow meets the constraints.

        Weigh the rows by their prices' drift. If even the routes and trips that are best for that
        weighted sum break it, the rows conflict (Farkas's lemma).
        """
        problem, side, rows = self._problem, self._problem.side_rows, self._rows
        drift = np.clip(rows["rise"] * (rows["flow"] - self._limit), rows["floor"], rows["ceiling"])
        relative = np.abs(drift) / self._unit_price
        drift[relative <= 1e-6 * relative.max()] = 0.0
        link_price = drift @ side.links
        if not drift.any() or link_price.min() < 0:
            return
        price = least_costs(
            problem.network, link_price, problem.pair_origin, problem.pair_destination
        )
        least = _least_spending(problem, price, drift @ side.pairs)
        if least - drift @ self._limit > 1e-9 * (np.abs(drift) @ np.abs(self._limit) + abs(least)):
            names = listing(side.names[i] for i in np.flatnonzero(drift).tolist())
            raise InfeasibleError(
                f"The demand can't be carried within these constraints together: {names}. "
                "Loosen one of them, or lower the demand."
            )


def _least_spending(problem: Problem, route_price: FloatArray, pair_price: FloatArray) -> float:
    """The least that any admissible trips could pay at these prices."""
    demand = problem.demand
    if isinstance(demand, FixedDemand):
        return float(demand.trips @ route_price)
    rebate = np.minimum(route_price + pair_price, 0.0)
    if isinstance(demand, GravityDemand):
        most = [min(demand.productions[o], demand.attractions[d]) for o, d in demand.pairs]
        return float(rebate @ most)
    return 0.0 if rebate.min() >= -1e-9 * np.abs(pair_price).max() else -np.inf
