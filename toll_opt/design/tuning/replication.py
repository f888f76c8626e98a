"""Run given policies on common seeds."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from toll_opt import progress
from toll_opt.design.tuning.runs import Job, Task, failure, mean_record, open_runs
from toll_opt.errors import InputError
from toll_opt.oracles.interface import Oracle, Policy
from toll_opt.solvers.search.fingerprint import fingerprint
from toll_opt.solvers.search.methods import Search, with_own_journal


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
    if search.journal is not None:
        search = with_own_journal(search, fingerprint(oracle, named)[:8])
    # Seed by seed, so that Ctrl-C leaves runs that can be compared.
    jobs = [Job(name, s, "first" if s == seeds[0] else "cold") for s in seeds for name in named]
    study = {"oracle": oracle, "policies": named}
    with open_runs(Task(oracle, oracle, named=named), search, study) as runs:
        records = runs.do(jobs, progress.Deadline(), lambda done: f"Run {done} of {len(jobs)}")
    skipped = failure("Interrupted.", status="skipped")
    rows = [
        mean_record([r or skipped]) for k in range(len(named)) for r in records[k :: len(named)]
    ]
    index = pd.MultiIndex.from_product([list(given), seeds], names=["policy", "seed"])
    return pd.DataFrame(rows, index=index).drop(columns="value")
