"""A lower bound on what any toll can achieve under cell transmission."""

from collections import defaultdict
from itertools import groupby
from typing import Literal

import numpy as np
import pyomo.environ as pyo

from toll_opt import progress
from toll_opt.errors import SolveError, TimeLimitError, unknown
from toll_opt.models.dynamic_optimum import add_wave, dynamic_optimum, waves
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.network.paths import least_costs
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.access import Solvers, solve

_ROUNDS = 60
_TOLERANCE = 1e-7  # the solver's, by which its bound is lowered
_BROKEN = 1e-6  # the share of a link's vehicles by which a row must be broken to be added


def dynamic_bound(
    problem: DynamicProblem,
    objective: Literal["total_travel_time", "total_cost"] = "total_travel_time",
    *,
    gap: float = 2e-4,
    deadline: Deadline | None = None,
    solvers: Solvers | None = None,
) -> float:
    """The dynamic system optimum's value: no cell-transmission loading has a lower one.

    That is exact for the time between a loading's cumulative curves. A total traced along paths
    differs from it by a discretisation error.

    Rows are added where they are broken, until the bound rises by less than the share `gap`.
    Every round's bound is valid, so the latest comes back at the deadline or on Ctrl-C.

    Raises:
        TooLargeError: if there are too many destinations, links and steps.
        TimeLimitError: if not even one round could be solved.
    """
    if objective not in ("total_travel_time", "total_cost"):
        raise unknown("objective", objective, ["total_travel_time", "total_cost"])
    deadline = deadline or Deadline()
    bound = -np.inf
    program = _Program(problem, objective, _first_steps(problem))
    try:
        for turn in range(1, _ROUNDS + 1):
            latest = program.solve(deadline, solvers)
            risen = latest - bound
            bound = max(bound, latest)
            progress.report(f"Dynamic optimum: round {turn}, bound {bound:.8g}")
            added = program.add_broken_rows()
            if program.steps < problem.steps and program.share_left() > gap:
                program.build(min(program.steps * 5 // 4 + 1, problem.steps))
            elif risen <= gap * bound or not added:
                break
    except (KeyboardInterrupt, SolveError) as stop:
        if bound == -np.inf:
            raise
        if isinstance(stop, KeyboardInterrupt):
            progress.interrupt()
    return bound


def _first_steps(problem: DynamicProblem) -> int:
    """A horizon by which most will have arrived. A short one only weakens the bound."""
    network = problem.network
    ends = problem.pair_origin, problem.pair_destination
    trip = least_costs(network, network.free_flow_time, *ends).max() / problem.time_step
    return min(problem.departures.shape[1] + int(2 * trip) + 5, problem.steps)


class _Program:
    """The block over the first `steps`, with the rows found so far."""

    def __init__(self, problem: DynamicProblem, objective: str, steps: int) -> None:
        self.problem = problem
        self.objective = objective
        self.moments: defaultdict[int, list[int]] = defaultdict(list)  # by wave
        self.build(steps)

    def build(self, steps: int) -> None:
        self.steps = steps
        self.model = pyo.ConcreteModel()
        self.block = dynamic_optimum(self.problem, steps=steps, every_wave=False)
        self.model.traffic = self.block
        self.model.objective = pyo.Objective(expr=getattr(self.block, self.objective))
        self.waves = waves(self.problem, steps)
        for k, moments in self.moments.items():
            add_wave(self.block, self.waves[k], moments)

    def solve(self, deadline: Deadline, solvers: Solvers | None) -> float:
        # The interior-point method is three times as fast here, and no vertex is needed.
        options = {"solver": "ipm", "run_crossover": "choose"}
        bound = solve(self.model, solvers, time_limit=deadline.left, options=options).bound
        if bound is None:
            raise TimeLimitError("Time ran out before any bound was found. Allow more.")
        return bound - _TOLERANCE * abs(bound)

    def share_left(self) -> float:
        """The share of the trips that have not arrived by the last step."""
        return float(1 - self.block.arrived[self.steps].value / self.problem.departures.sum())

    def add_broken_rows(self) -> bool:
        """Add, for each end of a link and each moment, the row that is most broken."""
        block = self.block
        added = False
        for (link, forward), group in groupby(enumerate(self.waves), lambda item: item[1][:2]):
            entered, left = (
                np.array([0.0, *(series[link, t].value for t in block.moments)])
                for series in (block.entered, block.left)
            )
            count, source = (left, entered) if forward else (entered, left)
            own = list(group)
            excess = count - np.array([wave.limit(source) for _, wave in own])
            broken = excess.max(axis=0) > _BROKEN * (1 + entered[-1])
            for place, (k, wave) in enumerate(own):
                moments = np.flatnonzero(broken & (excess.argmax(axis=0) == place)).tolist()
                add_wave(block, wave, moments)
                self.moments[k] += moments
            added |= bool(broken.any())
        return added
