"""Stewart and Ge's heuristic for low-revenue path tolls."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.dynamic.result import Scheme, loss
from toll_opt.errors import InputError
from toll_opt.network.arrays import column, require_numbers
from toll_opt.oracles.dynamic import DynamicEquilibrium, FixedPathTolls, PathTolls
from toll_opt.oracles.dynamic.tariff import named_path
from toll_opt.oracles.interface import FIGURES, Outcome

# Each tolled path's toll, as a count of increments.
_Counts = Mapping[str, int]


@dataclass(frozen=True)
class PathRanking:
    """Rank paths by what a toll on each alone can gain, then toll them in that order.

    The last path of each OD pair stays free. As each path joins, all the tolls so far are varied
    until no increment helps.

    Attributes:
        upper, increment: a toll is a whole number of increments, up to `upper`.
        paths: those that may be tolled. By default, the `most` paths with the most untolled travel
            time, among OD pairs that have a choice.
    """

    upper: float
    increment: float
    _: KW_ONLY
    paths: Sequence[str] | None = None
    most: int = 12

    def __post_init__(self) -> None:
        numbers = column([self.upper, self.increment, self.most], 3, "Each setting")
        require_numbers(numbers, "A ranking's setting", ["upper", "increment", "most"], "positive")
        if self.increment > self.upper:
            raise InputError("The increment is above the highest toll. Make it smaller.")
        if self.paths is not None:
            PathTolls(self.paths, self.upper)


def rank_paths(
    oracle: DynamicEquilibrium,
    plan: PathRanking,
    untolled: Outcome,
    objective: str,
    deadline: progress.Deadline,
) -> Scheme:
    """The plan's tolls, or the best so far when the deadline passes."""
    trials = _Trials(oracle, plan, untolled, objective, deadline)
    known = untolled.detail["paths"]
    candidates = _busiest(known, plan.most) if plan.paths is None else list(map(str, plan.paths))
    alone = {path: trials.descend({path: 0}) for path in candidates}
    ranking = pd.DataFrame(
        {
            "toll_alone": [alone[path][path] * plan.increment for path in candidates],
            "gain_alone": [trials.loss({}) - trials.loss(alone[path]) for path in candidates],
        },
        index=pd.Index(candidates, name="path"),
    ).sort_values("gain_alone", ascending=False, kind="stable")
    ranking["kept_free"] = _last_of_pair(oracle, list(ranking.index), list(known.index))
    counts: _Counts = {}
    for path in ranking.index[~ranking["kept_free"]]:
        counts = trials.descend({**counts, path: 0} if counts else alone[path])
    outcome = trials.outcome(counts)
    notes = ["A heuristic's tolls; better ones may exist."]
    if loss(outcome, objective) > loss(untolled, objective):
        counts = dict.fromkeys(counts, 0)
        outcome = untolled
        notes.append("Run afresh, the best tolls lost to no toll, which is kept.")
    policy = trials.policy(counts)
    if deadline.passed:
        notes.append("The ranking was stopped before its end.")
    return Scheme(
        policy,
        dict(policy.tolls),
        outcome,
        trials.history(),
        ranking=ranking,
        notes=tuple(notes),
    )


def _busiest(paths: pd.DataFrame, most: int) -> list[str]:
    with_choice = paths[paths.duplicated(["from", "to"], keep=False)]
    return list(with_choice["travel_time"].nlargest(int(most)).index)


def _last_of_pair(oracle: DynamicEquilibrium, ranked: list[str], known: list[str]) -> list[bool]:
    """Whether each path is the last left free, of all that its OD pair is known to have."""
    found = {name: named_path(oracle.problem, name) for name in (*ranked, *known)}
    tollable = {found[name] for name in ranked}
    others = [name for name in known if found[name] not in tollable]
    last = {found[name][1]: name for name in (*ranked, *others)}
    return [last[found[name][1]] == name for name in ranked]


class _Trials:
    """Equilibria on the lattice of tolls, each found once."""

    def __init__(
        self,
        oracle: DynamicEquilibrium,
        plan: PathRanking,
        untolled: Outcome,
        objective: str,
        deadline: progress.Deadline,
    ) -> None:
        self.oracle = oracle
        self.objective = objective
        self.deadline = deadline
        self.increment = plan.increment
        self.top = int(plan.upper / plan.increment + 1e-9)
        self._untolled = untolled
        self._outcomes: dict[frozenset[tuple[str, int]], Outcome] = {frozenset(): untolled}

    def policy(self, counts: _Counts) -> FixedPathTolls:
        return FixedPathTolls({k: float(f"{n * self.increment:.12g}") for k, n in counts.items()})

    def outcome(self, counts: _Counts) -> Outcome:
        """From a fresh run, with the detail that is too large to keep for every trial."""
        tried = self._outcomes[_key(counts)]
        if tried is self._untolled or progress.interrupted():
            return tried
        fresh = self.oracle.evaluate(self.policy(counts))
        return fresh if fresh.converged else tried

    def loss(self, counts: _Counts) -> float:
        key = _key(counts)
        if key not in self._outcomes:
            if self.deadline.passed:
                return np.inf
            progress.report(f"Ranking paths: equilibrium {len(self._outcomes)}")
            found = self.oracle.evaluate(self.policy(counts), warm_start=self._untolled)
            figures = {name: getattr(found, name) for name in (*FIGURES, "converged", "gap")}
            self._outcomes[key] = Outcome(**figures)
        return loss(self._outcomes[key], self.objective)

    def descend(self, counts: _Counts) -> _Counts:
        """Take the best move while one helps, with strides that halve down to one increment."""
        stride = max(self.top // 4, 1)
        while stride and not self.deadline.passed:
            best = min(self._moves(counts, stride), key=self.loss, default=counts)
            if self.loss(best) < self.loss(counts):
                counts = best
            else:
                stride //= 2
        return counts

    def _moves(self, counts: _Counts, stride: int) -> Iterator[_Counts]:
        """Each toll alone, and all together: paths that compete gain only by rising as one."""
        for paths in [*([path] for path in counts), list(counts)]:
            for change in (stride, -stride):
                moved = {path: counts[path] + change for path in paths}
                if all(0 <= count <= self.top for count in moved.values()):
                    yield {**counts, **moved}

    def history(self) -> pd.DataFrame:
        tolls = pd.DataFrame([self.policy(dict(key)).tolls for key in self._outcomes]).fillna(0.0)
        figures = pd.DataFrame(
            {"status": "ok" if outcome.converged else "unconverged"}
            | {name: getattr(outcome, name) for name in (*FIGURES, "gap")}
            for outcome in self._outcomes.values()
        )
        tolls = tolls.rename(columns={name: f"{name} (parameter)" for name in figures})
        table = pd.concat([tolls, figures], axis=1)
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="evaluation"))


def _key(counts: _Counts) -> frozenset[tuple[str, int]]:
    return frozenset((path, count) for path, count in counts.items() if count)
