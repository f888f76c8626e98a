"""The booth MILP over the rows found so far: a relaxation, so its bound holds for the toll set."""

import os
import threading
from queue import SimpleQueue
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.highs import new_highs
from toll_opt.solvers.first_best.booths.sparsity import Sparsity
from toll_opt.solvers.first_best.cycles import Rows
from toll_opt.solvers.first_best.toll_program import add_rows


class BoothMilp:
    """The program's columns, then a binary for each link, with |charge| ≤ big_m × binary.

    It minimises the booths' cost, or `cost` on booths no dearer than the best known. It runs in a
    thread of its own, and puts each set of booths that it finds in `found`, unchecked.
    """

    def __init__(self, sparsity: Sparsity, big_m: float, cost: FloatArray | None = None) -> None:
        program, links = sparsity.program, sparsity.program.links
        self._binary = np.arange(program.columns, program.columns + links)
        # HiGHS may branch in parallel, and must leave a core to the local search.
        options = {"mip_feasibility_tolerance": 1e-7, "threads": max((os.cpu_count() or 1) // 2, 1)}
        self.highs = highs = new_highs({**options, **program.options})
        highs.addVars(program.columns, program.lower, program.upper)
        highs.addVars(links, np.zeros(links), 1.0 * sparsity.possible)
        highs.changeColsIntegrality(links, self._binary, np.ones(links, np.uint8))
        add_rows(highs, program.rows)
        pick = sparse.eye_array(program.columns + links, format="csr")
        for sign, reach in (1.0, program.upper), (-1.0, -program.lower):
            at = np.flatnonzero(reach[:links] > 0)
            allowed = sparse.diags_array(np.minimum(reach[at], big_m)) @ pick[self._binary[at]]
            zeros = np.zeros(at.size)
            add_rows(highs, Rows(sign * pick[at] - allowed, zeros - np.inf, zeros))
        for core in sparsity.cores.values():
            highs.addRow(1.0, np.inf, core.sum(), self._binary[core], np.ones(core.sum()))
        if cost is None:
            highs.changeColsCost(links, self._binary, sparsity.booth_cost)
        else:
            highs.changeColsCost(cost.size, np.arange(cost.size), cost)
            highs.addRow(-np.inf, sparsity.count + 1e-9, links, self._binary, sparsity.booth_cost)
        self._start = sparsity.program.booths(sparsity.best)
        self.found: SimpleQueue[BoolArray] = SimpleQueue()
        self.bound, self._stop = 0.0, False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self, deadline: Deadline) -> None:
        highs = self.highs
        highs.setOptionValue("time_limit", deadline.left)
        highs.setSolution(self._start.size, self._binary.astype(np.int32), 1.0 * self._start)
        highs.cbMipImprovingSolution.subscribe(self._note_solution)
        highs.cbMipInterrupt.subscribe(self._note_bound)
        self._thread.start()

    def wait(self, seconds: float) -> bool:
        """Whether it has ended by then."""
        self._thread.join(min(seconds, threading.TIMEOUT_MAX))
        return not self._thread.is_alive()

    def stop(self) -> None:
        self._stop = True
        self._thread.join()

    @property
    def finished(self) -> bool:
        """Whether it ended by closing its gap, rather than at a limit."""
        return bool(self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def _run(self) -> None:
        self.highs.run()
        info = self.highs.getInfo()
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            self.found.put(np.array(self.highs.getSolution().col_value)[self._binary] > 0.5)
        if np.isfinite(info.mip_dual_bound):
            self.bound = info.mip_dual_bound

    def _note_solution(self, event: Any) -> None:
        self.found.put(np.array(event.data_out.mip_solution)[self._binary] > 0.5)

    def _note_bound(self, event: Any) -> None:
        event.interrupt(self._stop)
        if np.isfinite(event.data_out.mip_dual_bound):
            self.bound = max(self.bound, event.data_out.mip_dual_bound)


def hitting_bound(sparsity: Sparsity) -> tuple[float, FloatArray]:
    """The least cost of shares of booths that give each core a whole one, and those shares."""
    links = sparsity.program.links
    if not sparsity.cores:
        return 0.0, np.zeros(links)
    highs, ones = new_highs({}), np.ones(len(sparsity.cores))
    highs.addVars(links, np.zeros(links), np.ones(links))
    highs.changeColsCost(links, np.arange(links), sparsity.booth_cost)
    members = sparse.csr_array(np.array(list(sparsity.cores.values())), dtype=float)
    add_rows(highs, Rows(members, ones, np.inf * ones))
    highs.run()
    return highs.getInfo().objective_function_value, np.array(highs.getSolution().col_value)
