"""A simulated corridor behind the oracle interface."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from toll_opt import progress
from toll_opt.errors import InputError
from toll_opt.network.arrays import FloatArray
from toll_opt.network.corridor import Corridor
from toll_opt.oracles.corridor.lanes import GeneralLaneRun, ManagedLaneRun
from toll_opt.oracles.corridor.prediction import Predictor, SimulatedTimes
from toll_opt.oracles.interface import READINGS, Outcome, Policy, require_signals
from toll_opt.oracles.units import Units

_OVERLOAD = 1 + 1e-5  # of capacity: less than this is a solver's rounding
_REMEMBERED_DAYS = 32


class CorridorOracle:
    """Runs a policy for one random day. Its links are the corridor's entrance-exit pairs.

    Throughput counts the vehicles that take the managed lane. Total travel time and welfare are
    in hours, and count all who had the choice. `detail` has `totals` (with the capacity
    violations), `pairs`, `entrances`, `density` and `speed`.

    Args:
        predictor: gives the times on the signs. By default, `SimulatedTimes(corridor)`.
        relief: whether traffic that takes the managed lane leaves the general lane. The paper
            assumes that it does not.
    """

    units = Units("h", tolls="money", flow_period="h")

    def __init__(
        self, corridor: Corridor, predictor: Predictor | None = None, *, relief: bool = False
    ) -> None:
        self.corridor = corridor
        self.relief = relief
        self.predictor = predictor or SimulatedTimes(corridor)
        self.links = corridor.pairs.names

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_days"}

    @cached_property
    def _days(self) -> dict[int, tuple[GeneralLaneRun, FloatArray]]:
        return {}

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """Run the day that the seed draws. There is nothing to warm-start."""
        require_signals(self, policy, READINGS)
        if seed < 0:
            raise InputError(f"The seed is {seed}. Give one that is zero or more.")
        corridor = self.corridor
        controller = policy.start(self.links)
        managed = ManagedLaneRun(corridor)
        if self.relief:
            general = GeneralLaneRun(corridor, self.predictor, seed)
            taken = None
        else:
            general, taken = self._day(seed)
        for step in range(corridor.steps):
            if self.relief:
                general.post(step)
            price = self._checked(controller(managed.observe(step, general)), policy)
            managed.advance(step, price, general.posted[step])
            if self.relief:
                general.advance(step, managed.exchange(step))
        taken = general.times_taken() if taken is None else taken
        return _outcome(corridor, general, managed, taken)

    def _day(self, seed: int) -> tuple[GeneralLaneRun, FloatArray]:
        """Without relief no policy changes the general lane, so each day is simulated once."""
        if (day := self._days.get(seed)) is None:
            progress.report("Simulating the general lane")
            general = GeneralLaneRun(self.corridor, self.predictor, seed)
            for step in range(self.corridor.steps):
                general.post(step)
                general.advance(step, np.zeros(self.corridor.cells))
            day = general, general.times_taken()
            if len(self._days) < _REMEMBERED_DAYS:
                self._days[seed] = day
        return day

    def _checked(self, prices: FloatArray, policy: Policy) -> FloatArray:
        prices = np.asarray(prices, float)
        if prices.shape != (len(self.links),) or not prices.min() > -np.inf:
            raise InputError(
                f"{type(policy).__name__} gave the prices {prices}. Give a number for each of the "
                f"{len(self.links)} pairs, or infinity to close one."
            )
        return prices


def _outcome(
    corridor: Corridor, general: GeneralLaneRun, managed: ManagedLaneRun, taken: FloatArray
) -> Outcome:
    choice = corridor.demand
    step = corridor.step
    demand = managed.demand
    potential = choice.potential[: corridor.steps]
    totals = _violations(corridor, managed)
    hours = step * (demand * corridor.free_flow_time + (potential - demand) * taken).sum()
    hours += totals["queue_hours"]
    # What the logit model's drivers gain by each taking the lane that they like better.
    share = demand / np.where(potential > 0, potential, 1.0)
    liking = potential * (entr(share) + entr(1 - share) - choice.gamma * share) / choice.alpha
    notes = []
    if totals["overloaded_steps"]:
        notes.append(
            f"The managed lane was over capacity in {totals['overloaded_steps']:g} of "
            f"{corridor.steps} steps."
        )
    return Outcome(
        total_travel_time=float(hours),
        welfare=float(step * liking.sum() - hours),
        revenue=float(step * (demand * np.where(demand > 0, managed.price, 0.0)).sum()),
        throughput=float(step * demand.sum()),
        detail={"totals": pd.DataFrame([totals]), **_tables(corridor, general, managed, taken)},
        notes=tuple(notes),
        units=CorridorOracle.units,
    )


def _violations(corridor: Corridor, managed: ManagedLaneRun) -> dict[str, float]:
    closed = np.isinf(managed.price)
    at_top = (managed.price >= corridor.max_price) & ~closed
    return {
        "overloaded_steps": int((managed.load > _OVERLOAD * corridor.capacities).any(axis=1).sum()),
        "queue_hours": float(corridor.step * managed.queue.sum()),
        "top_price_steps": int(at_top.any(axis=1).sum()),
        "closed_steps": int(closed.any(axis=1).sum()),
    }


def _tables(
    corridor: Corridor, general: GeneralLaneRun, managed: ManagedLaneRun, taken: FloatArray
) -> dict[str, pd.DataFrame]:
    time = pd.Index(corridor.times, name="time")
    centres = (np.arange(corridor.cells) + 0.5) * corridor.grid.cell_length
    mileposts = pd.Index(centres, name="milepost")

    def long(kind: str, names: tuple[str, ...], **columns: FloatArray) -> pd.DataFrame:
        keys = {"time": np.repeat(corridor.times, len(names)), kind: list(names) * corridor.steps}
        return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})

    return {
        "pairs": long(
            "pair",
            corridor.pairs.names,
            price=managed.price,
            demand=managed.demand,
            managed_time=corridor.free_flow_time + managed.wait,
            posted_time=general.posted,
            general_time=taken,
        ),
        "entrances": long(
            "entrance", corridor.pairs.entrances, load=managed.load, queue=managed.queue
        ),
        "density": pd.DataFrame(general.density, time, mileposts, copy=True),
        "speed": pd.DataFrame(general.speed, time, mileposts, copy=True),
    }
