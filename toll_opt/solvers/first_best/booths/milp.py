"""The booth MILP over the rows found so far: a relaxation, so its bound holds for the toll set."""

import threading
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.highs import new_highs
from toll_opt.solvers.backends.rows import Rows, add_rows, at_most_zero
from toll_opt.solvers.first_best.booths.sparsity import Sparsity
from toll_opt.solvers.first_best.budget import milp_work

COST_ROUND_OFF = 1e-9  # in what booths cost
# One thread takes the same steps on any machine, and leaves a core to the local search.
_OPTIONS = {"mip_feasibility_tolerance": 1e-7, "threads": 1}


class Report(NamedTuple):
    """One step of the MILP.

    Attributes:
        work: what the step took.
        bound: the MILP's bound after it.
        booths: a better set of booths, if it found one. They are yet to be checked.
        is_last: whether the MILP has ended.
    """

    work: float
    bound: float
    booths: BoolArray | None = None
    is_last: bool = False


class BoothMilp:
    """The program's columns, then a binary for each link, with |charge| ≤ big_m × binary.

    It minimises the booths' cost, or `cost` on booths no dearer than the best known. It runs in a
    thread of its own, which nothing sways once it has started, and queues a `Report` at each step.

    Attributes:
        bound: the best so far, which may be ahead of the reports that have been read.
    """

    def __init__(self, sparsity: Sparsity, big_m: float, cost: FloatArray | None = None) -> None:
        program = sparsity.program
        links = program.links
        self._binary = np.arange(program.columns, program.columns + links)
        self.highs = highs = new_highs({**_OPTIONS, **program.options})
        highs.addVars(program.columns, program.lower, program.upper)
        highs.addVars(links, np.zeros(links), sparsity.possible.astype(float))
        highs.changeColsIntegrality(links, self._binary, np.ones(links, np.uint8))
        add_rows(highs, program.rows)
        self._require_booths(sparsity, big_m)
        for core in sparsity.cores.values():
            highs.addRow(1.0, np.inf, core.sum(), self._binary[core], np.ones(core.sum()))
        if cost is None:
            highs.changeColsCost(links, self._binary, sparsity.booth_cost)
        else:
            highs.changeColsCost(cost.size, np.arange(cost.size), cost)
            dearest = sparsity.count + COST_ROUND_OFF
            highs.addRow(-np.inf, dearest, links, self._binary, sparsity.booth_cost)
        self.bound = 0.0
        self._entries = highs.getNumNz()
        self._first_booths = program.booths(sparsity.best)
        self._reports: SimpleQueue[Report] = SimpleQueue()
        self._stop = False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def _require_booths(self, sparsity: Sparsity, big_m: float) -> None:
        """A toll, and a subsidy, may be nonzero only where the link's binary is 1."""
        program = sparsity.program
        pick = sparse.eye_array(program.columns + program.links, format="csr")
        for sign, reach in (1.0, program.upper), (-1.0, -program.lower):
            charges = np.flatnonzero(reach[: program.charges] > 0)
            binaries = pick[self._binary[charges % program.links]]
            allowed = sparse.diags_array(np.minimum(reach[charges], big_m)) @ binaries
            add_rows(self.highs, at_most_zero(sign * pick[charges] - allowed))

    def start(self, deadline: Deadline) -> None:
        """Set it running, from the best booths known."""
        highs = self.highs
        highs.setOptionValue("time_limit", deadline.left)
        binaries = self._binary.astype(np.int32)
        highs.setSolution(binaries.size, binaries, self._first_booths.astype(float))
        highs.cbMipImprovingSolution.subscribe(self._report_booths)
        highs.cbMipInterrupt.subscribe(self._report_step)
        self._thread.start()

    def next_report(self, seconds: float) -> Report | None:
        """The oldest report not yet read, if there is one within this time."""
        try:
            return self._reports.get(timeout=seconds)
        except Empty:
            return None

    def stop(self) -> None:
        """End it at its next step, and wait for that."""
        self._stop = True
        self._thread.join()

    @property
    def finished(self) -> bool:
        """Whether it ended by closing its gap, rather than at a limit."""
        return bool(self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def _run(self) -> None:
        booths = None
        try:
            self.highs.run()
            info = self.highs.getInfo()
            if info.primal_solution_status == highspy.kSolutionStatusFeasible:
                booths = self._booths_in(self.highs.getSolution().col_value)
            if np.isfinite(info.mip_dual_bound):
                self.bound = info.mip_dual_bound
        finally:
            self._reports.put(Report(0.0, self.bound, booths, is_last=True))

    def _report_booths(self, event: Any) -> None:
        self._reports.put(Report(0.0, self.bound, self._booths_in(event.data_out.mip_solution)))

    def _report_step(self, event: Any) -> None:
        event.interrupt(self._stop)
        state = event.data_out
        if np.isfinite(state.mip_dual_bound):
            self.bound = max(self.bound, state.mip_dual_bound)
        self._reports.put(Report(milp_work(self._entries, state.mip_node_count == 0), self.bound))

    def _booths_in(self, values: Any) -> BoolArray:
        return np.asarray(np.round(values)[self._binary] == 1)


def hitting_bound(sparsity: Sparsity) -> tuple[float, FloatArray]:
    """The least cost of shares of booths that give each core a whole one, and those shares."""
    cores = np.array(list(sparsity.cores.values()), float).reshape(-1, sparsity.program.links)
    return cheapest_cover(sparse.csr_array(cores), sparsity.booth_cost)


def cheapest_cover(cores: sparse.csr_array, booth_cost: FloatArray) -> tuple[float, FloatArray]:
    """The same, for cores that are the rows of a matrix."""
    count, links = cores.shape
    if not count:
        return 0.0, np.zeros(links)
    highs = new_highs({})
    highs.addVars(links, np.zeros(links), np.ones(links))
    highs.changeColsCost(links, np.arange(links), booth_cost)
    add_rows(highs, Rows(cores, np.ones(count), np.full(count, np.inf)))
    highs.run()
    return highs.getInfo().objective_function_value, np.array(highs.getSolution().col_value)
