"""Compare the ways to charge an area with free booths and with the first best."""

import time
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import get_args

import numpy as np

from toll_opt import progress
from toll_opt.design.cordons.charges import (
    ByDistance,
    Charge,
    Charged,
    Crossing,
    Levels,
    LinkTolls,
    OnceATrip,
)
from toll_opt.design.cordons.levels import LevelSearch, Scale
from toll_opt.design.cordons.result import FREE_BOOTHS, AreaComparison, AreaScheme
from toll_opt.design.cordons.risk import stress_schemes
from toll_opt.design.frontier import frontier
from toll_opt.design.own_rules import require_free_hand, require_plain
from toll_opt.design.second_best.appraisal import Appraisal, baseline
from toll_opt.design.second_best.booths import Limits
from toll_opt.design.second_best.setting import Setting
from toll_opt.design.stress.trial import LEAST_GAIN
from toll_opt.errors import InputError, SolveError, listing, unknown
from toll_opt.network import Assignment, Problem
from toll_opt.network.areas import Area, AreaLinks, Direction
from toll_opt.network.periods import Period, period_problems
from toll_opt.network.pricing import Pricing
from toll_opt.network.scalars import require_count
from toll_opt.network.scenarios import Scenario
from toll_opt.solvers.engine.equilibrium import Effort
from toll_opt.solvers.second_best.landscape import gaps_for

SCHEMES = ("cordon", "area", "distance")

_TIME_FOR = {"cordon": 1, "area": 2, "distance": 6, FREE_BOOTHS: 3}  # parts of a time limit
_LEAST_SECONDS = 1.0  # for the free booths, however little time is left
_TIGHTEST_GAP = 1e-10  # of what is reported
_SEARCH_GAP = 1e-9  # or looser, on a large network
_NOT_STRESSED = "The charges are judged at the forecast alone. For worst shares, add --stress."


def cordons(
    problem: Problem,
    area: Area | Sequence[str],
    schemes: Sequence[str] | None = None,
    *,
    direction: Direction = "in",
    cordon_charge: float | None = None,
    area_charge: float | None = None,
    rate: float | None = None,
    cap: float | None = None,
    booths: int | None = None,
    periods: Sequence[Period] = (),
    scenarios: Sequence[Scenario] = (),
    stress: bool | None = None,
    time_limit: float | None = None,
    work_limit: float | None = None,
    seed: int = 0,
) -> AreaComparison:
    """Charges on an area, each at the best level found, beside free booths and the first best.

    Args:
        area: the nodes inside. `read_area` finds those of a GeoJSON polygon.
        schemes: "cordon" charges each crossing, "area" charges once a trip for any driving
            inside, and "distance" charges a rate on the distance inside, up to a cap a trip. By
            default, all that the network allows.
        direction: which crossings a cordon charges: "in", "out" or "both".
        cordon_charge, area_charge, rate, cap: levels to judge as they are, without a search.
        booths: how many free booths to compare with; 0 for none. By default, one for each road
            that crosses the boundary in that direction.
        periods: each has levels of its own, and all share the free booths.
        scenarios: those over which the worst shares are taken, in place of the default set.
        stress: whether to find the worst shares. By default that is done if scenarios are given,
            or if levels were searched for without a time limit, which takes far longer.
        time_limit: seconds for all the searches. Then, or on Ctrl-C, the best so far comes back.
        work_limit, seed: of the search for free booths, as in `frontier`.
    """
    started = time.perf_counter()
    area = area if isinstance(area, Area) else Area(area)
    links = area.links(problem.network)
    levels = {"cordon_charge": cordon_charge, "area_charge": area_charge, "rate": rate, "cap": cap}
    charges, notes = _charges(links, schemes, direction)
    given = _given(charges, levels)
    booths = int(links.crossing(direction).sum()) if booths is None else booths
    require_count(0, booths=booths, seed=seed)
    Limits(time_limit, work_limit).check()
    watched = np.flatnonzero(np.any([charge.links for charge in charges.values()], axis=0))
    require_free_hand(problem, [problem.network.links[link] for link in watched], "Area charges")
    problems = period_problems(problem, periods) or {"": problem}
    require_plain(scenarios, periods, problems, "Area charges")
    with progress.task():
        deadline = progress.Deadline(time_limit)
        work = _Comparing(Setting(problem, periods, scenarios=scenarios), area, links)
        parts = {name: _TIME_FOR[name] for name in [*charges, *[FREE_BOOTHS] * (booths > 0)]}
        for name, charge in charges.items():
            portion = deadline.portion(parts[name] / sum(parts.values()))
            del parts[name]
            work.add_charge(name, charge, given[name], portion)
        if booths and not progress.interrupted():
            seconds = None if time_limit is None else max(deadline.left, _LEAST_SECONDS)
            try:
                work.add_free_booths(booths, Limits(seconds, work_limit), seed)
            except SolveError as error:
                notes.append(f"There is no row for free booths. {error}")
        notes += work.notes()
        judged = None
        is_cheap = work.solves and time_limit is None
        if stress is not False and (stress or scenarios or is_cheap):
            judged = stress_schemes(work.setting, work.rows)
        if stress is not False:
            notes += judged.notes if judged else [_NOT_STRESSED]
    setting = work.setting
    seconds = time.perf_counter() - started
    return AreaComparison(
        setting.problem, area, setting.forecast, work.rows, judged, work.solves, seconds, (*notes,)
    )


def _charges(
    area: AreaLinks, schemes: Sequence[str] | None, direction: Direction
) -> tuple[dict[str, Charge], list[str]]:
    """The charges by name, and why any of the default ones are left out."""
    if schemes is not None and (isinstance(schemes, str) or not schemes):
        raise InputError(f"Give schemes as a list of any of: {listing(SCHEMES)}.")
    if strange := [name for name in schemes or () if name not in SCHEMES]:
        raise unknown("scheme", strange[0], SCHEMES)
    if direction not in get_args(Direction):
        raise unknown("direction", direction, get_args(Direction))
    charges: dict[str, Charge] = {}
    notes = []
    for name in SCHEMES:
        if schemes is not None and name not in schemes:
            continue
        try:
            if name == "cordon":
                charges[name] = Crossing(area, direction)
            else:
                charges[name] = OnceATrip(area) if name == "area" else ByDistance(area)
        except InputError as error:
            if schemes is not None:
                raise
            notes.append(f"There is no row for '{name}'. {error}")
    return charges, notes


def _given(
    charges: Mapping[str, Charge], levels: Mapping[str, float | None]
) -> dict[str, dict[str, float]]:
    """The levels that the user has fixed, by scheme."""
    given: dict[str, dict[str, float]] = {name: {} for name in charges}
    for key, level in levels.items():
        if level is None:
            continue
        scheme, parameter = key.split("_") if "_" in key else ("distance", key)
        if not (isinstance(level, Real) and 0 <= level < np.inf):
            raise InputError(f"{key} must be a finite number, 0 or more, not {level!r}.")
        if scheme not in charges:
            raise InputError(f"{key} has no use without the scheme '{scheme}'. Add it to schemes.")
        given[scheme][parameter] = float(level)
    return given


def _typical_distance(untolled: Assignment, area: Area, links: AreaLinks) -> float:
    """The distance driven inside, for each trip that starts there or enters."""
    problem = untolled.problem
    starting = untolled.trips[area.inside(problem.network)[problem.pair_origin]].sum()
    visits = starting + untolled.flow[links.entering].sum()
    driven = untolled.flow @ links.length
    return float(driven / visits if driven and visits else links.length.max() or 1.0)


class _Comparing:
    """The rows so far, each solved afresh in every period."""

    def __init__(self, setting: Setting, area: Area, links: AreaLinks) -> None:
        self.setting = setting
        self.rows: dict[str, AreaScheme] = {}
        self.solves = 0
        self._links = links
        self._scales = [
            Scale(each.untolled, _typical_distance(each.untolled, area, links))
            for each in setting.forecast
        ]
        self._effort = Effort(max(setting.gap, _TIGHTEST_GAP))
        self._cut_short: list[str] = []

    def add_charge(
        self, name: str, charge: Charge, given: Levels, deadline: progress.Deadline
    ) -> None:
        """Search for the levels that are not given, one period after another."""
        gap = max(gaps_for(self.setting.problem).search, _SEARCH_GAP)
        found: list[Charged] = []
        for period, scale in zip(self.setting.forecast, self._scales, strict=True):
            portion = deadline.portion(1 / (len(self._scales) - len(found)))
            search = LevelSearch(charge, given, scale, gap, portion)
            levels = search.run(self._like_the_area_charge(period.name))
            found.append(charge.solve(period.untolled.problem, levels, self._effort))
            self.solves += search.solves
            if not search.finished:
                self._cut_short.append(name)
        is_searched = len(given) < len(charge.parameters)
        self.rows[name] = self._row(found, "local" if is_searched else None)

    def _like_the_area_charge(self, period: str) -> list[Levels]:
        """A rate so high that the shortest link meets the cap makes the cap an area charge."""
        if "area" not in self.rows:
            return []
        charge = self.rows["area"].periods[period].levels["charge"]
        length = self._links.length
        return [{"rate": charge / length[length > 0].min(), "cap": charge}]

    def add_free_booths(self, booths: int, limits: Limits, seed: int) -> None:
        """The best tolls found on so many links anywhere. The cordon's are among those tried."""
        setting = self.setting
        point = frontier(
            setting.problem,
            [booths],
            periods=setting.periods,
            stress=False,
            time_limit=limits.seconds,
            work_limit=limits.work,
            seed=seed,
        ).points[-1]
        found = []
        for period in setting.forecast:
            problem = period.untolled.problem
            tolls = problem.network.link_vector(point.schedule.get(period.name, point.tolls))
            found.append(LinkTolls(tolls).solve(problem, {}, self._effort))
        row = self._row(found, point.status)
        cordon = self.rows.get("cordon")
        if cordon and cordon.links <= booths and cordon.share_of_gain > row.share_of_gain:
            solved = [each.solved for each in cordon.periods.values()]
            row = self._row([Charged(LinkTolls(each.tolls), {}, each) for each in solved], "local")
        self.rows[FREE_BOOTHS] = row

    def _row(self, found: Sequence[Charged], status: str | None) -> AreaScheme:
        setting = self.setting
        periods = {own.name: each for own, each in zip(setting.forecast, found, strict=True)}
        pricing = Pricing.of(None, setting.problem)
        paying = [each.paying for each in found]
        appraisal = Appraisal(setting.problem, pricing, setting.forecast, paying)
        return AreaScheme(periods, appraisal, status, self._effort.gap)

    def notes(self) -> Iterator[str]:
        """What limits the rows, and which of them do no good."""
        if cut := dict.fromkeys(self._cut_short):
            yield f"The search for levels ended early for: {listing(cut)}. Allow more time."
        searched = [name for name, row in self.rows.items() if row.status and name not in cut]
        if idle := [name for name in searched if not self.rows[name].charges_anything]:
            yield f"Nothing was found that does better than no charge for: {listing(idle)}."
        untolled = baseline(self.setting.forecast)[0]
        floor = untolled.net_benefit - LEAST_GAIN * untolled.total_cost
        if harmful := [name for name, row in self.rows.items() if row.totals.net_benefit < floor]:
            yield f"At these levels, these are worse than no charge at all: {listing(harmful)}."
        yield from self.setting.forecast[0].optimum.notes
