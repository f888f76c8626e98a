"""One family's descent, from the choice of its start to the record of its answer."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.dynamic.booths import chosen_booths
from toll_opt.design.dynamic.descent import Descent, Trial
from toll_opt.design.dynamic.follower import Follower
from toll_opt.design.dynamic.result import history_of
from toll_opt.design.dynamic.schedules import Schedules
from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.dynamic import DynamicEquilibrium
from toll_opt.oracles.dynamic.sensitivity import Goal
from toll_opt.oracles.interface import Outcome
from toll_opt.progress import Deadline
from toll_opt.solvers.search.journal import Journal, journal_beside
from toll_opt.solvers.search.methods import Search, with_own_journal

_FOR_STARTS = 0.25  # of the time, after which no further start is tried


class Descended(NamedTuple):
    """A descent's table, which has yet to be solved afresh. `rough` stands in after Ctrl-C."""

    table: FloatArray
    started_from: str
    history: pd.DataFrame
    notes: tuple[str, ...]
    rough: Outcome | None = None


def descended(
    oracle: DynamicEquilibrium,
    schedules: Schedules,
    goal: Goal,
    untolled: Outcome,
    starts: Mapping[str, FloatArray],
    search: Search,
    deadline: Deadline,
) -> Descended:
    """The best table found from these. A finished descent is kept in the search's journal."""
    study = {"oracle": oracle, "family": schedules.family, "objective": goal}
    path = with_own_journal(search, "descent").journal
    key = {"budget": search.budget, "seconds": search.time_limit, "starts": list(starts)}
    with closing(Journal(journal_beside(Path(path), study) if path else None, study)) as journal:
        if kept := journal.get(key):
            notes = ("The descent was read from the journal.",)
            return Descended(np.array(kept["table"]), kept["start"], history_of([], []), notes)
        descent = Descent(Follower(oracle, goal, untolled), schedules)
        found = _descended(oracle, descent, starts, deadline)
        if not progress.interrupted():
            journal.add(key, {"table": found.table.tolist(), "start": found.started_from})
    if search.workers > 1 or search.scheduler:
        return found._replace(notes=(*found.notes, "The descent ran in one process."))
    return found


def _descended(
    oracle: DynamicEquilibrium,
    descent: Descent,
    starts: Mapping[str, FloatArray],
    deadline: Deadline,
) -> Descended:
    schedules = descent.schedules
    trials: dict[str, Trial] = {}
    source = next(iter(starts))
    opening = deadline.portion(_FOR_STARTS)
    try:
        for name, table in starts.items():
            is_new = not any(np.array_equal(table, each.table) for each in trials.values())
            if is_new and (opening.seconds_left or not trials):
                trials[name] = descent.jump(table, descent.follower.origin, Deadline())
        source = _best_start(descent, trials)
        if np.isfinite(schedules.booths):
            best = chosen_booths(descent, trials[source], deadline)
        else:
            best = descent.refined(trials[source], np.ones(len(schedules.cost), bool), deadline)
    except KeyboardInterrupt:
        progress.interrupt()
        if descent.best is None:
            raise
        best = descent.best
    rows = [(table.ravel().tolist(), figures) for table, figures in descent.tried]
    history = history_of(list(schedules.family.bounds), rows)
    if progress.interrupted():
        note = "Ctrl-C ended the descent. Its figures are rough, and were not solved afresh."
        rough = replace(oracle.outcome(descent.follower.run, best.point), converged=False, notes=())
        return Descended(best.table, source, history, (note,), rough)
    notes = ("The descent was ended by its time limit or budget.",) if deadline.passed else ()
    return Descended(best.table, source, history, notes)


def _best_start(descent: Descent, trials: Mapping[str, Trial]) -> str:
    """The one that loses least; or, to choose booths from, the sparsest that has enough."""
    schedules = descent.schedules
    counts = {name: schedules.count(trial.opened) for name, trial in trials.items()}
    gaining = [name for name, trial in trials.items() if trial.loss < descent.untolled]
    if enough := [name for name in gaining if counts[name] >= schedules.booths]:
        return min(enough, key=counts.__getitem__)
    return min(trials, key=lambda name: trials[name].loss)
