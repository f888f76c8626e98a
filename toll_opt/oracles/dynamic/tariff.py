"""What a policy charges on a given loading."""

from collections.abc import Iterator

import numpy as np

from toll_opt.errors import InputError, unknown
from toll_opt.network.arrays import FloatArray, require_numbers
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.dynamic.routes import Path, Routes
from toll_opt.oracles.dynamic.traffic import Loading
from toll_opt.oracles.interface import Observation, Policy
from toll_opt.oracles.policies.dynamic import DensityTolls, FixedPathTolls

_JOINT = " > "


class Tariff:
    """A policy's tolls on one problem.

    Tolls move traffic only through route choice. So a rule needn't run inside the loader: it is
    shown each finished loading step by step, and never what lies ahead.

    Attributes:
        path_tolls: each tolled path's OD pair and toll.
    """

    def __init__(self, problem: DynamicProblem, policy: Policy) -> None:
        self.problem = problem
        self.path_tolls: dict[Path, tuple[int, float]] = {}
        if isinstance(policy, FixedPathTolls):
            named = {name: named_path(problem, name) for name in policy.tolls}
            if len(set(named.values())) < len(named):
                raise InputError("A path is tolled under two names. Give it one toll.")
            self.path_tolls = {
                path: (pair, toll)
                for (path, pair), toll in zip(named.values(), policy.tolls.values(), strict=True)
                if toll
            }
            policy = policy.links
        if "paths" in policy.needs:
            raise InputError(f"Give path tolls as one FixedPathTolls, not {type(policy).__name__}.")
        self._policy = policy
        self._schedule: FloatArray | None = None
        if policy.needs <= {"time"}:
            steps = problem.steps if policy.needs else 1
            self._schedule = self._ask(Observation(time) for time in self._clock(steps))

    def on_paths(self, routes: Routes) -> FloatArray:
        """The toll of each path as a whole, apart from what its links charge."""
        tolls = np.zeros(len(routes))
        for path, (_, toll) in self.path_tolls.items():
            if path in routes.index:
                tolls[routes.index[path]] = toll
        return tolls

    def on_links(self, loading: Loading) -> FloatArray:
        """A row a link, a column a step. The last column holds from then on."""
        if self._schedule is not None:
            return self._schedule
        if isinstance(self._policy, DensityTolls):
            charge = self._policy.start(self.problem.network.links)
            return np.ascontiguousarray(charge(Observation(density=loading.density)).T)
        return self._ask(self._observations(loading))

    def by_step(self) -> FloatArray:
        """The same as `on_links` gives on any loading, for a policy that goes by the clock."""
        if self._schedule is None:
            name = type(self._policy).__name__
            raise InputError(f"{name} follows the traffic. Give fixed tolls, or a schedule.")
        return self._schedule

    def _clock(self, steps: int) -> list[float]:
        # A step that starts on a schedule's time must not miss it by a rounding error.
        return [step * self.problem.time_step * (1 + 1e-12) for step in range(steps)]

    def _ask(self, observations: Iterator[Observation]) -> FloatArray:
        links = self.problem.network.links
        charge = self._policy.start(links)
        tolls = np.array([np.array(charge(seen), float) for seen in observations])
        if tolls.shape[1:] != (len(links),):
            raise InputError(f"A policy must give a toll for each of the {len(links)} links.")
        require_numbers(np.abs(tolls).max(axis=0), "A policy's toll", links, "any")
        return np.ascontiguousarray(tolls.T)

    def _observations(self, loading: Loading) -> Iterator[Observation]:
        """At the start of each step: the last step's inflow, and the latest leavers' time."""
        links = loading.length.size
        step = loading.time_step
        free_flow_time = loading.length / self.problem.network.relation.free_speed
        clock = np.array(self._clock(loading.steps))
        flow = np.vstack([np.zeros(links), loading.inflow[:-1, :links] / step])
        left = np.maximum.accumulate(clock + step / 2 + loading.time[:links], axis=1)
        times = np.column_stack([free_flow_time, loading.time[:links]])
        latest = [
            row[np.searchsorted(exits, clock)] for row, exits in zip(times, left, strict=True)
        ]
        for now, time, inflow, density in zip(
            clock.tolist(), np.transpose(latest), flow, loading.density, strict=True
        ):
            yield Observation(now, free_flow_time, time, inflow, density)


def given_paths(problem: DynamicProblem) -> dict[Path, int]:
    """The problem's own paths, with their OD pairs."""
    return dict(named_path(problem, name) for name in problem.paths)


def path_names(problem: DynamicProblem, routes: Routes) -> list[str]:
    """Each path's name in the problem, or else its links."""
    links = problem.network.links
    named = dict(zip(given_paths(problem), problem.paths, strict=True))
    return [named.get(path) or _JOINT.join(links[a] for a in path) for path in routes.paths]


def named_path(problem: DynamicProblem, name: str) -> tuple[Path, int]:
    """The path that goes by a name, and its OD pair."""
    links = problem.paths.get(name) or tuple(name.split(_JOINT))
    if problem.paths and len(links) == 1 and links[0] not in problem.network.link_index:
        raise unknown("path", name, problem.paths)
    pair = problem.path_pair(name, links)
    if name not in problem.paths and links not in problem.paths.values():
        offered = [k for k, v in problem.paths.items() if problem.path_pair(k, v) == pair]
        if offered:
            raise unknown("path", name, offered)
    return tuple(problem.network.positions(links).tolist()), pair
