"""HiGHS, through highspy."""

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


def new_highs(options: Mapping[str, Any]) -> Any:
    highs = highspy.Highs()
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
    return highs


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
    with diverted() if "output_flag" in options else nullcontext():
        _pass_model(highs, program, program.sense * optimise, integers)
        if mixed and np.isfinite(start := program.current_values()).all():
            highs.setSolution(start.size, np.arange(start.size, dtype=np.int32), start)
        if "threads" in options:
            highs.resetGlobalScheduler(True)
        with deferred_interrupt() as pending:
            for callback in highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt:
                callback.subscribe(lambda event: event.interrupt(bool(pending)))
            highs.run()
    status, info, point = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    ending = ENDINGS.get(status.name, "failed")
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
    lp, rows = highspy.HighsLp(), program.linear[1:].tocsc()
    lp.num_row_, lp.num_col_ = rows.shape
    lp.col_cost_ = weight * program.linear[:1].toarray().ravel()
    lp.offset_ = weight * program.constant[0]
    lp.col_lower_, lp.col_upper_ = (
        bound if integers is None else np.where(program.integer, integers, bound)
        for bound in (program.lower, program.upper)
    )
    lp.row_lower_ = program.row_lower - program.constant[1:]
    lp.row_upper_ = program.row_upper - program.constant[1:]
    matrix = lp.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, rows.data
    if integers is None and program.integer.any():
        lp.integrality_ = [highspy.HighsVarType(int(whole)) for whole in program.integer]
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        raise InputError("HiGHS refuses the model. Keep coefficients below 1e15 and bounds finite.")
