"""What express lanes and area charges, which have rules of their own, take from the rest."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from itertools import product
from typing import Any

from toll_opt.design.stress.study import study_periods, study_scenarios
from toll_opt.design.studies import RunOptions
from toll_opt.errors import InputError, listing
from toll_opt.io import Study
from toll_opt.io.study_scenarios import read_robust
from toll_opt.network import Problem
from toll_opt.network.limits import TollRules
from toll_opt.network.periods import Period, require_compatible
from toll_opt.network.scenarios import Scenario, scenario_weights


def require_free_hand(problem: Problem, links: Iterable[str], what: str) -> None:
    """Refuse all limits on tolls, but for untollable links other than these."""
    limits = problem.limits
    limits.refuse(what, *(each.name for each in fields(TollRules) if each.name != "untollable"))
    untollable = set(limits.untollable)
    if clash := [link for link in links if link in untollable]:
        raise InputError(
            f"{what} would toll links that the problem's limits keep free: {listing(clash)}. "
            "Make them tollable, or choose others."
        )


def require_plain(
    scenarios: Sequence[Scenario],
    periods: Sequence[Period],
    problems: Mapping[str, Problem],
    what: str,
) -> None:
    """Refuse, before any work, a scenario that doesn't fit a period or that chooses by logit."""
    if scenarios:
        scenario_weights(scenarios)
    require_compatible(periods, scenarios)
    for scenario, problem in product(scenarios, problems.values()):
        if scenario.dispersion is not None:
            raise InputError(
                f"Scenario '{scenario.name}': {what.lower()} can't follow dispersion. Leave that "
                "scenario out, and judge any link tolls in it by stress."
            )
        scenario.apply(problem)


def periods_and_scenarios(study: Study | None, options: RunOptions, what: str) -> dict[str, Any]:
    """The keywords for a study's periods and scenarios. Its `[robust]` is refused."""
    scenarios = study_scenarios(study, options)
    if study is not None and read_robust(study, scenarios) is not None:
        raise InputError(
            f"{study.path}: {what.lower()} can't honour [robust]. They are set for the forecast, "
            "and only judged in the scenarios. Remove it, or use second-best."
        )
    return {"periods": study_periods(study, options), "scenarios": scenarios}
