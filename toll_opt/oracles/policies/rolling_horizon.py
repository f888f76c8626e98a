"""Rolling-horizon prices: one scenario program an entrance, solved afresh at every step."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from toll_opt import progress
from toll_opt.errors import InputError, SolveError, unknown
from toll_opt.models.managed_lane import lane_pricing
from toll_opt.network.arrays import FloatArray
from toll_opt.network.corridor import Corridor, Line, characteristic_line
from toll_opt.network.corridor.line import Fallback, check_aims
from toll_opt.oracles.corridor.lanes import CorridorObservation, require_pairs
from toll_opt.oracles.corridor.prediction import Predictor, SimulatedTimes, Traffic, Trips, predict
from toll_opt.oracles.interface import READINGS, Controller, Observation, Signal
from toll_opt.solvers.backends.access import Solvers, solve
from toll_opt.solvers.dynamic import lane_newton

# Where nearly all drivers pay, price is steep in demand, and a tiny step still matters.
_IPOPT_OPTIONS = {"tol": 1e-10, "jac_d_constant": "yes", "tiny_step_tol": 0.0}


@dataclass(frozen=True, eq=False)
class RollingHorizon:
    """The policy of Yang, Saigal and Zhou. A closed entrance has an infinite price.

    Attributes:
        predictor: of general-lane times. By default, 100 scenarios of the stochastic LWR model.
        throughput_weight: w in the objective (1 − w)·revenue + w·throughput.
        fallback: what an entrance does when even the top price can't hold free flow.
        method: "ipopt" solves the Pyomo model, with `solvers`. "newton" solves the same program
            by a method that uses its structure, and turns to "ipopt" if it stalls.
    """

    corridor: Corridor
    predictor: Predictor | None = None
    _: KW_ONLY
    throughput_weight: float = 0.0
    fallback: Fallback = "top-price"
    method: Literal["newton", "ipopt"] = "newton"
    solvers: Solvers | None = None

    def __post_init__(self) -> None:
        check_aims(self.throughput_weight, self.fallback)
        if self.method not in ("newton", "ipopt"):
            raise unknown("method", self.method, ["newton", "ipopt"])

    @property
    def needs(self) -> frozenset[Signal]:
        """Every reading, and those that only a `CorridorOracle` adds."""
        return READINGS

    def start(self, links: Sequence[str]) -> Controller:
        """A controller that solves each entrance's program at every step, and remembers nothing."""
        require_pairs(self, self.corridor, links)
        return self._control

    def prices(self, density: Any, arriving: Any = 0.0, *, time: float = 0.0) -> pd.DataFrame:
        """The table to post now: a row a pair, with its price, times, demand and mode.

        Args:
            density: of the general lane, by cell.
            arriving: by pair, the managed lane's flow that reaches its entrance bound for its exit.
            time: hours since the start of the run.
        """
        corridor = self.corridor
        rows: list[tuple[float, float, str]] = []
        if ((arriving := corridor.by_pair(arriving, "arriving")) < 0).any():
            raise InputError("An arriving flow is negative. Give vehicles an hour, zero or more.")
        saved = self._hours_saved(Traffic(time, np.asarray(density)))
        for line in self._lines(time, saved, arriving):
            price = self._price(line)
            own = slice(line.own)
            demand = line.demand(np.pad(price, (0, len(line.pairs) - line.own)))[0, own]
            mode = np.where(line.at_top[0, own], "top-price", "priced")
            rows += zip(price, demand, np.where(line.closed[0, own], "closure", mode), strict=True)
        index = pd.Index(corridor.pairs.names, name="pair")
        table = pd.DataFrame(rows, index=index, columns=["price", "demand", "mode"])
        now = saved.mean(axis=1)[corridor.pairs.entrance, np.arange(len(index))]
        table.insert(1, "general_time", corridor.free_flow_time + now)
        table.insert(2, "managed_time", corridor.free_flow_time)
        return table

    def _control(self, seen: Observation) -> FloatArray:
        if not isinstance(seen, CorridorObservation):
            raise InputError("RollingHorizon needs a corridor's readings. Use a CorridorOracle.")
        progress.report(f"Pricing step {self.corridor.step_at(seen.time) + 1}")
        saved = self._hours_saved(Traffic(seen.time, seen.general_density))
        # What the signs show now is known, and is what drivers act on.
        pairs = self.corridor.pairs
        saved[pairs.entrance, :, np.arange(len(pairs.names))] = seen.hours_saved[:, None]
        lines = self._lines(seen.time, saved, seen.arriving)
        return np.concatenate([self._price(line) for line in lines])

    def _hours_saved(self, traffic: Traffic) -> FloatArray:
        """By line, scenario and pair: the saving shown when the line reaches the pair."""
        corridor = self.corridor
        pairs = self.corridor.pairs
        cells = corridor.entrance_cells
        line, pair = np.nonzero(pairs.entrance >= np.arange(cells.size)[:, None])
        delay = (cells[pairs.entrance[pair]] - cells[line]) * corridor.step
        trips = Trips(pairs.start[pair], pairs.end[pair], delay)
        hours = predict(self.predictor or SimulatedTimes(corridor), traffic, trips)
        saved = np.zeros((cells.size, len(hours), len(pairs.names)))
        saved[line, :, pair] = (hours - corridor.free_flow_time[pair]).T
        return saved

    def _lines(self, time: float, saved: FloatArray, arriving: FloatArray) -> list[Line]:
        return [
            characteristic_line(
                self.corridor,
                entrance,
                scenarios,
                time=time,
                arriving=arriving,
                throughput_weight=self.throughput_weight,
                fallback=self.fallback,
            )
            for entrance, scenarios in zip(self.corridor.pairs.entrances, saved, strict=True)
        ]

    def _price(self, line: Line) -> FloatArray:
        """The entrance's own prices. They follow in closed form from the shadow prices of room."""
        own = slice(line.own)
        shadow = np.zeros(len(line.entrances))
        if not (line.at_top | line.closed)[0, own].all() and (binding := line.binding()):
            found = lane_newton.shadow_prices(binding) if self.method == "newton" else None
            shadow = _pyomo_shadow_prices(binding, self.solvers) if found is None else found
        return np.where(line.closed, np.inf, line.best_price(shadow @ line.passes))[0, own]


def _pyomo_shadow_prices(line: Line, solvers: Solvers | None) -> FloatArray:
    model = pyo.ConcreteModel()
    model.line = lane_pricing(line)
    model.objective = pyo.Objective(expr=model.line.objective, sense=pyo.maximize)
    model.dual = pyo.Suffix()
    if solve(model, solvers, options=_IPOPT_OPTIONS).status == "feasible":
        raise SolveError(
            f"The solver stopped short of the best prices for entrance {line.entrances[0]}. "
            "Loosen its limits, or name another."
        )
    shadow = dict.fromkeys(line.entrances, 0.0)
    for (_, entrance), constraint in model.line.free_flow.items():
        shadow[entrance] += model.dual.get(constraint, 0.0)
    return np.array([*shadow.values()])
