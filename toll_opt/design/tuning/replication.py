"""Run given policies on common seeds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from toll_opt import progress
from toll_opt.design.tuning.records import failure, mean_record
from toll_opt.design.tuning.runs import Job, Task, open_runs
from toll_opt.errors import InputError
from toll_opt.oracles.interface import Oracle, Policy
from toll_opt.solvers.search.journal import journal_beside
from toll_opt.solvers.search.methods import Search


def replicate(
    oracle: Oracle,
    policies: Mapping[str, Policy] | Sequence[Policy],
    seeds: Iterable[int],
    search: Search | None = None,
) -> pd.DataFrame:
    """Run every policy on every seed.

    Args:
        policies: by name, or in a list, where their names are their positions.
        search: gives the workers or the scheduler. If it has a journal, these runs get one of
            their own beside it, so that one `Search` can serve `tune` and then this.

    Returns:
        A row a run, indexed by `policy` and `seed`: `status` (ok, unconverged, failed, or
        skipped after Ctrl-C), the outcome's four figures, `gap`, `seconds` and `message`.
    """
    given = dict(policies if isinstance(policies, Mapping) else enumerate(policies))
    named = {str(name): policy for name, policy in given.items()}
    seeds = [int(seed) for seed in seeds]
    if not (named and seeds) or len(set(seeds)) < len(seeds):
        raise InputError("Give at least one policy and one seed, and no seed twice.")
    search = search or Search()
    study = {"oracle": oracle, "policies": named}
    if search.journal is not None:
        search = replace(search, journal=journal_beside(Path(search.journal), study))
    # Seed by seed, so that Ctrl-C leaves runs that can be compared.
    jobs = [
        Job(name, seed, "first" if seed == seeds[0] else "cold") for seed in seeds for name in named
    ]
    with open_runs(Task(oracle, oracle, named=named), search, study) as runs:
        records = runs.do(jobs, progress.Deadline(), lambda done: f"Run {done} of {len(jobs)}")
    by_run = {(job.policy, job.seed): record for job, record in zip(jobs, records, strict=True)}
    skipped = failure("Interrupted.", status="skipped")
    rows = [mean_record([by_run[name, seed] or skipped]) for name in named for seed in seeds]
    index = pd.MultiIndex.from_product([list(given), seeds], names=["policy", "seed"])
    return pd.DataFrame(rows, index=index).drop(columns="value")
