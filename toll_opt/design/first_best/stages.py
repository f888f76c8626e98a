"""A scheme's objective, and then its ties, on the linear program that HiGHS holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from toll_opt import progress
from toll_opt.design.first_best.schemes import DesignOptions, Scheme
from toll_opt.errors import SolveError
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.program import Program
from toll_opt.solvers.first_best.booths.search import BoothSearch
from toll_opt.solvers.first_best.toll_program import TollProgram


@dataclass
class Found:
    """The best tolls so far, as the toll set's `variables`, and what is proven of them.

    `big_m` is the size of charge up to which `bound` holds.
    """

    point: FloatArray
    objective: float
    bound: float | None
    status: str
    big_m: float = np.inf
    ties_proven: bool = False
    notes: list[str] = field(default_factory=list)


class Stages:
    """Each stage searches only among the optima of those before it."""

    def __init__(self, arrays: Program, scheme: Scheme, options: DesignOptions) -> None:
        pricing: Any = arrays.model.pricing
        self._arrays, self._scheme, self._options = arrays, scheme, options
        self._optimum: Assignment = pricing.target.optimum
        self._program = TollProgram(arrays, pricing, options.solvers.lp_options, options.threads)
        problem = self._optimum.problem
        self._booth_cost = problem.limits.booth_cost(problem.network)

    def run(self, deadline: Deadline, hints: Sequence[FloatArray]) -> Found:
        """`hints` are other designs, as the toll set's `variables`, whose booths may do."""
        options, scheme, program = self._options, self._scheme, self._program
        counts_booths = scheme.objective == "booths"
        hints = sorted((hint / program.unit for hint in hints), key=self._booths_of)
        cost = self._cost()
        point = next(filter(program.holds, hints), None) if counts_booths else None
        if point is None:
            point = program.minimise(cost, deadline)
        value = float(cost @ point[: cost.size] * program.unit + self._arrays.constant[0])
        found = Found(point[: program.marginal.size] * program.unit, value, value, "optimal")
        if not (counts_booths or options.break_ties):
            return found
        if not counts_booths:
            program.hold_optimum()
            deadline = options.tie_deadline(deadline)
        search = BoothSearch(program, self._booth_cost, point)
        try:
            search.run(deadline.portion(0.95 if counts_booths else 0.8), hints)
            if options.break_ties and scheme.objective != "largest":
                found.ties_proven = search.lower_largest(options.tie_deadline(deadline))
            else:
                found.ties_proven = options.break_ties and search.proven
        except KeyboardInterrupt:
            progress.interrupt()
        except SolveError as error:  # the tolls in hand are still good
            found.notes.append(f"The search for fewer booths stopped early. {error}")
        found.point = search.sparsity.best[: program.marginal.size] * program.unit
        if counts_booths:
            found.objective = search.sparsity.count
            found.bound = min(search.bound, found.objective)
            found.status = "optimal" if search.proven else "feasible"
            found.big_m = search.big_m * program.unit
        return found

    def _booths_of(self, point: FloatArray) -> float:
        return float(self._booth_cost @ self._program.booths(point))

    def _cost(self) -> FloatArray:
        objective = self._scheme.objective
        if objective == "revenue":
            return self._optimum.flow
        if objective == "largest":
            return self._program.largest_charge()
        if objective == "booths":  # any point will do to start from, and small tolls are sparse
            return np.where(self._program.lower[: self._program.links] >= 0, 1.0, 0.0)
        return np.asarray(self._arrays.linear[:1].toarray().ravel())
