"""Price a commute by the dynamic MPEC, and judge its tolls afresh."""

from dataclasses import replace

from toll_opt import progress
from toll_opt.design.bottleneck.cells import Adjustments, CommuteOnCells, schedule, slot_tolls
from toll_opt.design.bottleneck.result import MPEC, NO_TOLL, POLISHED, CommuteTolls
from toll_opt.design.tuning import Search, tune
from toll_opt.errors import InputError
from toll_opt.network.bottleneck import Commute
from toll_opt.network.scalars import require_time_limit
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.access import Solvers
from toll_opt.solvers.dynamic.bottleneck import best_commute_tolls


def price_commute(
    commute: Commute,
    *,
    cells: CommuteOnCells | None = None,
    polish: Search | None = None,
    time_limit: float | None = None,
    solvers: Solvers | None = None,
) -> CommuteTolls:
    """The tolls by route and time that give the least total cost, with a bound.

    Args:
        cells: also evaluate them under cell transmission.
        polish: then adjust them there with this search.
        time_limit: seconds for the MPEC. The best tolls so far come back, as they do on Ctrl-C.
    """
    if not any(route.tollable for route in commute.routes):
        raise InputError("No route is tollable. Make one so, or call commute.equilibrium().")
    if cells is not None and cells.commute is not commute:
        raise InputError("cells was made for another commute. Give CommuteOnCells(commute).")
    require_time_limit(time_limit)
    cells = cells or (CommuteOnCells(commute) if polish else None)
    with progress.task():
        tolls, bound = best_commute_tolls(commute, Deadline(time_limit), solvers)
        peaks = {NO_TOLL: commute.equilibrium(), MPEC: commute.equilibrium(tolls)}
        result = CommuteTolls(peaks, bound)
        return result if cells is None else _on_cells(result, cells, polish)


def _on_cells(result: CommuteTolls, cells: CommuteOnCells, polish: Search | None) -> CommuteTolls:
    commute = cells.commute
    peaks = dict(result.peaks)
    outcomes = {}
    for name, peak in peaks.items():
        if not progress.interrupted():
            progress.report(f"Cell transmission: {name}")
            outcomes[name] = cells.evaluate(schedule(commute, peak.tolls))
    if polish is not None and not progress.interrupted():
        tuning = tune(cells, Adjustments(commute, peaks[MPEC].tolls), polish, objective="welfare")
        peaks[POLISHED] = commute.equilibrium(slot_tolls(commute, tuning.policy))
        return replace(
            result, peaks=peaks, cells={**outcomes, POLISHED: tuning.outcome}, polish=tuning
        )
    return replace(result, cells=outcomes)
