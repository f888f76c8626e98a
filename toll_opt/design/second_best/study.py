"""A study of the kind `second-best`."""

from dataclasses import fields
from typing import Any, cast, get_args

from pydantic import PositiveInt

from toll_opt.design.second_best.methods import second_best
from toll_opt.design.second_best.result import SecondBest
from toll_opt.design.stress.study import study_periods, study_scenarios
from toll_opt.design.studies import RunOptions
from toll_opt.errors import InputError, listing
from toll_opt.io import Section, Study
from toll_opt.io.study_scenarios import read_robust
from toll_opt.network import Problem
from toll_opt.network.limits import TollRules
from toll_opt.network.scenarios import DEFAULT_SCENARIOS, Robust, Robustness
from toll_opt.solvers.search.methods import Method, Search


class DesignSettings(Section):
    """What `[second-best]` and `[frontier]` share: toll rules, and the search's limits."""

    tollable: tuple[str, ...] | None = None
    lower: float | dict[str, float] = 0.0
    upper: float | dict[str, float] | None = None
    shared: tuple[tuple[str, ...], ...] = ()
    per_distance: bool = False
    min_revenue: float | None = None
    max_revenue: float | None = None
    step: float | None = None
    min_toll: float | None = None
    by_class: bool = False
    cost_per_booth: float = 0.0
    cost_per_transaction: float = 0.0
    stress: bool | None = None
    seed: int = 0
    time_limit: float | None = None
    work_limit: float | None = None

    def rules(self, *but: str) -> TollRules:
        """The toll rules among the settings, `but` for any that mean something else here."""
        names = [each.name for each in fields(TollRules) if each.name not in but]
        return TollRules(**{name: getattr(self, name) for name in names if hasattr(self, name)})

    def search(
        self, options: RunOptions, study: Study | None, objective: str | None
    ) -> dict[str, Any]:
        """The keywords that both designs take. `objective` overrides the study's `[robust]`."""
        scenarios = study_scenarios(study, options)
        robust = read_robust(study, scenarios) if study else None
        if objective:
            robust = robust or Robust(scenarios or DEFAULT_SCENARIOS)
            robust = Robust(robust.scenarios, cast(Robustness, objective), robust.fresh_draws)
        return {
            **{
                name: getattr(self, name) for name in ("stress", "seed", "time_limit", "work_limit")
            },
            **options.given("seed", "time_limit"),
            "periods": study_periods(study, options),
            "robust": robust,
            "scenarios": scenarios,
        }


class SecondBestSettings(DesignSettings):
    """The `[second-best]` table: the fields of `Pricing`, and how to search."""

    revenue_weight: float = 0.0
    booths: int | None = None
    method: str = "gradient"
    starts: PositiveInt | None = None
    budget: PositiveInt | None = None


def run_study(study: Study, options: RunOptions) -> SecondBest:
    """Design the study's tolls, for its periods and scenarios if it has any."""
    settings = study.settings(SecondBestSettings)
    return run_settings(options.problem(study), settings, options, study)


def run_settings(
    problem: Problem,
    settings: SecondBestSettings,
    options: RunOptions,
    study: Study | None = None,
    objective: str | None = None,
) -> SecondBest:
    """The design that the settings ask for, with the periods and scenarios of any study."""
    rules = settings.rules()
    choices = ("tollable", "booths", "cost_per_booth", "cost_per_transaction")
    if not (rules.uses(*choices) or problem.limits.uses("untollable", *choices)):
        raise InputError(
            "No link is tollable. Name some, as in --tollable 5-7,6-8, or give a number of booths "
            "to place, as in --booths 5. In a study, set tollable or booths."
        )
    run = settings.search(options, study, objective)
    run |= {"starts": settings.starts, **options.given("solvers")}
    where = options.given("workers", "scheduler", "journal")
    if settings.method in get_args(Method):
        search = Search(
            cast(Method, settings.method), budget=settings.budget, seed=run["seed"], **where
        )
        return second_best(problem, rules, search, **run)
    if settings.budget or where:
        raise InputError(
            "A budget, workers, a scheduler and a journal are for outer loops. Leave them out, or "
            f"choose a method from: {listing(get_args(Method))}."
        )
    return second_best(problem, rules, settings.method, **run)
