"""The worst share that designs show beside their booth counts, where it comes cheap."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from toll_opt import progress
from toll_opt.design.stress.judge import DEFAULT_SET, Schedule, Solved, stress
from toll_opt.design.stress.result import Stress
from toll_opt.errors import TollOptError
from toll_opt.network import Assignment, Problem
from toll_opt.network.periods import Period
from toll_opt.network.scenarios import DEFAULT_SCENARIOS, Scenario

_GAP = 1e-7  # enough for a share to three places
_WARM_SOLVE = 0.5  # the work of a warm solve to that gap, in cold solves to 1e-12
_SLIGHT = 50_000  # origins × links × solves that take less time than starting the program

_HOW = (
    "These tolls are judged at the forecast alone. For their worst share when demand or values "
    "of time differ, run `toll-opt stress CASE --tolls FILE`, or call toll_opt.stress."
)
_WHAT = (
    "The worst share is the least share of the first-best gain that the tolls keep when demand is "
    "0.8 to 1.2 times the forecast, or values of time are. `toll-opt stress` shows each scenario."
)


@dataclass(frozen=True)
class WorstShares:
    """A stress test, if one was run, and what a design should say of it in its notes."""

    stress: Stress | None = None
    notes: tuple[str, ...] = ()

    def of(self, scheme: str) -> float | None:
        """The scheme's worst share; `None` if it was not judged, or there is no gain to share."""
        if self.stress is None or scheme not in self.stress.schemes:
            return None
        share = float(self.stress.summary["worst_share"][scheme])
        return None if math.isnan(share) else share


def worst_shares(
    tolls: Mapping[str, Schedule],
    user_equilibrium: Solved,
    system_optimum: Solved,
    *,
    solves: float,
    seconds: float = 0.0,
    scenarios: Sequence[Scenario] | None = None,
    wanted: bool | None = None,
    periods: Sequence[Period] = (),
    problem: Problem | None = None,
) -> WorstShares:
    """Stress a design's tolls if that at most doubles its run, and else say how to.

    Args:
        tolls: by scheme. An equilibrium under the tolls saves a solve.
        solves: the design's work, counted in cold solves of an equilibrium.
        seconds: its time in work that it can't count so, such as a search to a time limit. The
            clock decides only where the count falls short.
        scenarios: a study's own. They were asked for, so they are judged whatever it takes.
        wanted: true to judge in any case, and false for no stress test and no note.
        periods, problem: the periods, if any, and the problem that they change. Tolls and
            assignments then go by period name, and `solves` counts for one period.
    """
    if wanted is False or not tolls:
        return WorstShares()
    asked = bool(wanted or scenarios)
    untolled = _listed(user_equilibrium)
    cheap = _is_cheap(len(tolls), untolled, _listed(system_optimum), solves, seconds)
    if progress.interrupted() or not (asked or cheap):
        return WorstShares(notes=(_HOW,))
    try:
        found = stress(
            problem or untolled[0].problem,
            tolls,
            scenarios or None,
            periods=periods,
            gap=_GAP,
            user_equilibrium=user_equilibrium,
            system_optimum=system_optimum,
        )
    except TollOptError as error:  # the design stands, and must not be lost
        return WorstShares(notes=(f"There is no worst share. {error}",))
    if scenarios:
        return WorstShares(found, found.notes)
    return WorstShares(found, (_WHAT, *(note for note in found.notes if note != DEFAULT_SET)))


def stress_solves(schemes: int, scenarios: int = len(DEFAULT_SCENARIOS)) -> float:
    """The work of a stress test, in cold solves of each period's equilibrium."""
    return scenarios * (2 + schemes) * _WARM_SOLVE


def _listed(solved: Solved) -> list[Assignment]:
    return [solved] if isinstance(solved, Assignment) else list(solved.values())


def _is_cheap(
    schemes: int,
    untolled: Sequence[Assignment],
    optima: Sequence[Assignment],
    solves: float,
    seconds: float,
) -> bool:
    needed = stress_solves(schemes)
    if needed * sum(each.origin_flow.size for each in untolled) <= _SLIGHT or needed <= solves:
        return True
    return (needed - solves) * sum(each.seconds for each in (*untolled, *optima)) / 2 <= seconds
