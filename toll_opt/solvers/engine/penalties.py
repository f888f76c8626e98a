"""Side constraints in the engine, by the method of multipliers.

Each constraint is one more element. Its flow is the row's value g, and its cost is the price
multiplier + penalty·(g − limit), clipped to the sign that its sense allows.
"""

import numpy as np
from scipy.sparse import csr_array, hstack

from toll_opt.errors import InfeasibleError, listing
from toll_opt.network import FixedDemand, GravityDemand, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.demand import Demand
from toll_opt.network.gap import pair_costs
from toll_opt.solvers.engine.elements import Elements

# At first, breaking a limit by 100% costs this many average trips. Stiffer penalties find the
# multipliers in fewer updates, but slow the flow shifts between updates.
_STIFFNESS = 1.0
_LEAST_EXTENT = 1e-2  # of a row's size, which stands in for a limit near zero
_LEAST_SIZE = 1e-3  # of all trips, which stands in for the size of a row without flow

_ENOUGH_FALL = 0.25  # of the constraints' error in one iteration; otherwise they have stalled
_LAGGING = 0.1  # of the mean error: the rows that are then stiffened
_STIFFEN = 2.0
_ROUTES_LAG = 2  # times the constraints' error
_ENOUGH_ROUTE_FALL = 0.8
_SOFTEN = 1.5

_LEAST_DRIFT = 1e-6  # of the largest: a row with less takes no part in a conflict
_ROUND_OFF = 1e-9


class Penalties:
    """Prices the side constraints, whose elements are `rows`."""

    def __init__(self, problem: Problem, rows: Elements, multipliers: FloatArray) -> None:
        side = problem.side_rows
        self._problem = problem
        self._rows = rows
        self._multipliers = multipliers.copy()
        self._limit = np.where(np.isfinite(side.upper), side.upper, side.lower)
        demand = problem.stacked_demand
        if isinstance(demand, FixedDemand):
            self._limit = self._limit - side.pairs @ demand.trips
            self.matrix = side.links
        else:
            self.matrix = csr_array(hstack([side.links, side.pairs]))
        rows["floor"] = np.where(np.isfinite(side.lower), -np.inf, 0.0)
        rows["ceiling"] = np.where(np.isfinite(side.upper), np.inf, 0.0)
        self._unit_price = np.ones(rows.size)  # the multiplier that would double a trip's cost
        self._last_error = np.inf
        self._last_route_error = np.inf

    def start(self, flow: FloatArray, trips: float, total_cost: float) -> None:
        """Scale the penalties to the problem's units."""
        size = abs(self.matrix) @ flow
        weight = np.maximum(abs(self.matrix).max(axis=1).toarray().ravel(), size / trips)
        weight[weight == 0] = 1.0
        self._unit_price = total_cost / trips / weight
        size = np.maximum(size, _LEAST_SIZE * weight * trips)
        extent = np.maximum(np.abs(self._limit), _LEAST_EXTENT * size)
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
        """Stiffen the penalties if the constraints lag and stall; soften them if the routes do."""
        errors = self.errors()
        error = errors.sum()
        routes_stall = route_error > _ENOUGH_ROUTE_FALL * self._last_route_error
        if error > max(route_error, _ENOUGH_FALL * self._last_error):
            self._rows["rise"] *= np.where(errors >= _LAGGING * errors.mean(), _STIFFEN, 1.0)
        elif route_error > _ROUTES_LAG * error > 0 and routes_stall:
            self._rows["rise"] /= _SOFTEN
        self._last_error = error
        self._last_route_error = route_error
        self.update()

    def _aim(self) -> None:
        self._rows["offset"] = self._multipliers - self._rows["rise"] * self._limit

    def refuse_if_infeasible(self) -> None:
        """Raise if the present violations prove that no flow meets the constraints.

        Weigh the rows by their prices' drift. If even the routes and trips that are best for that
        weighted sum break it, the rows conflict (Farkas's lemma).
        """
        side = self._problem.side_rows
        rows = self._rows
        drift = np.clip(rows["rise"] * (rows["flow"] - self._limit), rows["floor"], rows["ceiling"])
        relative = np.abs(drift) / self._unit_price
        drift[relative <= _LEAST_DRIFT * relative.max()] = 0.0
        link_price = drift @ side.links
        if not drift.any() or link_price.min() < 0:
            return
        least = self._least_spending(link_price, drift @ side.pairs)
        round_off = _ROUND_OFF * (np.abs(drift) @ np.abs(self._limit) + abs(least))
        if least - drift @ self._limit > round_off:
            names = listing(side.names[i] for i in np.flatnonzero(drift).tolist())
            raise InfeasibleError(
                f"The demand can't be carried within these constraints together: {names}. "
                "Loosen one of them, or lower the demand."
            )

    def _least_spending(self, link_price: FloatArray, pair_price: FloatArray) -> float:
        """The least that any admissible trips could pay at these prices."""
        problem = self._problem
        price = pair_costs(problem, link_price)
        if not problem.has_fixed_demand:  # or else the limits allow for the trips already
            price += pair_price
        round_off = _ROUND_OFF * np.abs(pair_price).max()
        return sum(
            _least_paid(demand, price[problem.layers.pairs_of(layer)], round_off)
            for layer, demand in enumerate(problem.layers.demands)
        )


def _least_paid(demand: Demand, price: FloatArray, round_off: float) -> float:
    if isinstance(demand, FixedDemand):
        return float(demand.trips @ price)
    rebate = np.minimum(price, 0.0)
    if isinstance(demand, GravityDemand):
        most = [min(demand.productions[o], demand.attractions[d]) for o, d in demand.pairs]
        return float(rebate @ most)
    return 0.0 if rebate.min() >= -round_off else -np.inf
