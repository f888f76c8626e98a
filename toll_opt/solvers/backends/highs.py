"""HiGHS, through highspy."""

import sys
import threading
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from toll_opt.errors import InputError, unknown
from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.backends.console import deferred_interrupt, diverted
from toll_opt.solvers.backends.program import ENDINGS, Answer, Program, seconds_left

NAME = "highs"


_pool = threading.local()  # `threads`: as last asked of HiGHS by this thread


class _Highs(highspy.Highs):  # type: ignore[misc]
    """An instance whose `threads` option holds, whatever ran before it."""

    _has_run = False

    def run(self) -> Any:
        prepare_threads(self.getOptionValue("threads")[1], in_doubt=not self._has_run)
        self._has_run = True
        # A log calls back into Python, where Ctrl-C must not be raised.
        with deferred_interrupt() if self.cbLogging.callbacks else nullcontext():
            return super().run()


def prepare_threads(threads: int, *, in_doubt: bool) -> None:
    """Let HiGHS run next with this many threads, 0 being its own choice.

    HiGHS keeps a pool of workers for each thread that calls it, and refuses to run if it is asked
    for another number. `in_doubt` says that code outside this package may have made the pool.
    """
    if threads != getattr(_pool, "threads", 0) or (threads and in_doubt):
        highspy.Highs.resetGlobalScheduler(True)
    _pool.threads = threads


def new_highs(options: Mapping[str, Any]) -> Any:
    """A `highspy.Highs` with checked options and no MILP gap. Any log goes to standard error."""
    highs = _Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    # The log goes on last, or HiGHS would print its complaints.
    for name, value in sorted(options.items(), key=lambda option: option[0] == "output_flag"):
        status, default = highs.getOptionValue(name)
        if status != highspy.HighsStatus.kOk:
            raise unknown("HiGHS option", name, [n for n in dir(highs.getOptions()) if n[0] != "_"])
        if highs.setOptionValue(name, str(value)) != highspy.HighsStatus.kOk:
            raise InputError(
                f"HiGHS's option {name} can't be {value!r}. Give a value of the same kind as its "
                f"default, {default!r}, within the range in HiGHS's manual."
            )
    _route_log(highs, options)
    return highs


def _route_log(highs: Any, options: Mapping[str, Any]) -> None:
    """Take the log from a callback. Unlike diverting standard output, that is safe in a thread."""
    wants_file = bool(highs.getOptionValue("log_file")[1])
    on_console = highs.getOptionValue("log_to_console")[1]
    if "output_flag" not in options:  # the log is off, unless it is asked for in another way
        on_console = on_console and "log_to_console" in options
        highs.setOptionValue("output_flag", wants_file or on_console)
    if on_console and highs.getOptionValue("output_flag")[1]:
        highs.cbLogging.subscribe(lambda event: sys.stderr.write(event.message))
    # Before 1.14 the callback takes the console's place, and is silent if the console is off.
    replaces_console = (highs.versionMajor(), highs.versionMinor()) < (1, 14)
    highs.setOptionValue("log_to_console", replaces_console and bool(highs.cbLogging.callbacks))


def run_highs(
    program: Program,
    options: Mapping[str, Any],
    deadline: float,
    *,
    optimise: bool = True,
    integers: FloatArray | None = None,
) -> Answer:
    """Solve on a new instance, which can't miss a change. `integers` fixes them at its values."""
    highs = new_highs(options)
    highs.setOptionValue("time_limit", min(highs.getOptions().time_limit, seconds_left(deadline)))
    mixed = integers is None and bool(program.integer.any())
    # Some of HiGHS's debugging output passes its log by.
    with diverted() if options.get("log_dev_level") else nullcontext():
        _pass_model(highs, program, program.sense * optimise, integers)
        if mixed and np.isfinite(start := program.current_values()).all():
            highs.setSolution(start.size, np.arange(start.size, dtype=np.int32), start)
        with deferred_interrupt() as pending:
            for callback in highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt:
                callback.subscribe(lambda event: event.interrupt(bool(pending)))
            highs.run()
    return _answer(highs, program, mixed)


def _answer(highs: Any, program: Program, mixed: bool) -> Answer:
    status = highs.getModelStatus()
    info = highs.getInfo()
    point = highs.getSolution()
    ending = ENDINGS.get(status.name, "failed")
    if ending == "unbounded" and mixed:  # it may be so only without the integers
        ending = "infeasible or unbounded"
    answer = Answer(ending, f"HiGHS says: {highs.modelStatusToString(status).lower()}.")
    feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    if ending != "converged" and not (feasible and ending in ("time", "stopped")):
        return answer
    answer = replace(answer, values=np.clip(point.col_value, program.lower, program.upper))
    if mixed and np.isfinite(info.mip_dual_bound):
        return replace(answer, bound=program.sense * info.mip_dual_bound + 0.0)
    duals = program.sense * np.array(point.row_dual) if ending == "converged" else None
    return replace(answer, duals=duals)


def _pass_model(highs: Any, program: Program, weight: int, integers: FloatArray | None) -> None:
    rows = program.linear[1:].tocsc()
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = rows.shape
    lp.col_cost_ = weight * program.linear[:1].toarray().ravel()
    lp.offset_ = weight * program.constant[0]
    lp.col_lower_, lp.col_upper_ = (
        bound if integers is None else np.where(program.integer, integers, bound)
        for bound in (program.lower, program.upper)
    )
    lp.row_lower_ = program.row_lower - program.constant[1:]
    lp.row_upper_ = program.row_upper - program.constant[1:]
    lp.a_matrix_.start_ = rows.indptr
    lp.a_matrix_.index_ = rows.indices
    lp.a_matrix_.value_ = rows.data
    if integers is None and program.integer.any():
        lp.integrality_ = [highspy.HighsVarType(int(whole)) for whole in program.integer]
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        raise InputError("HiGHS refuses the model. Keep coefficients below 1e15 and bounds finite.")
