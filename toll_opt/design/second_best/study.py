"""A study of the kind `second-best`."""

from dataclasses import fields
from typing import cast, get_args

from pydantic import PositiveInt

from toll_opt.design.second_best.methods import second_best
from toll_opt.design.second_best.result import SecondBest
from toll_opt.design.studies import RunOptions
from toll_opt.errors import InputError, listing
from toll_opt.io import Section, Study
from toll_opt.network import Problem
from toll_opt.network.pricing import Pricing
from toll_opt.solvers.search.methods import Method, Search


class SecondBestSettings(Section):
    """The `[second-best]` table: the fields of `Pricing`, and how to search."""

    tollable: tuple[str, ...]
    lower: float | dict[str, float] = 0.0
    upper: float | dict[str, float] | None = None
    shared: tuple[tuple[str, ...], ...] = ()
    per_distance: bool = False
    min_revenue: float | None = None
    max_revenue: float | None = None
    revenue_weight: float = 0.0
    booths: int | None = None
    method: str = "gradient"
    starts: PositiveInt | None = None
    budget: PositiveInt | None = None
    seed: int = 0
    time_limit: float | None = None


def run_study(study: Study, options: RunOptions) -> SecondBest:
    return run_settings(options.problem(study), study.settings(SecondBestSettings), options)


def run_settings(problem: Problem, settings: SecondBestSettings, options: RunOptions) -> SecondBest:
    pricing = Pricing(
        **{f.name: getattr(settings, f.name) for f in fields(Pricing) if hasattr(settings, f.name)}
    )
    run = {name: getattr(settings, name) for name in ("starts", "seed", "time_limit")}
    run |= options.given("seed", "time_limit", "solvers")
    where = options.given("workers", "scheduler", "journal")
    if settings.method in get_args(Method):
        search = Search(
            cast(Method, settings.method), budget=settings.budget, seed=run["seed"], **where
        )
        return second_best(problem, pricing, search, **run)
    if settings.budget or where:
        raise InputError(
            "A budget, workers, a scheduler and a journal are for outer loops. Leave them out, or "
            f"choose a method from: {listing(get_args(Method))}."
        )
    return second_best(problem, pricing, settings.method, **run)
