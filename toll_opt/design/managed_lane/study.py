"""Studies of the kind `managed-lane`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from toll_opt.design.managed_lane.calibration import ChoiceFit, calibrate_choice
from toll_opt.design.managed_lane.comparison import Baselines, compare_policies
from toll_opt.design.managed_lane.result import PolicyComparison
from toll_opt.design.managed_lane.settings import ManagedLaneSettings, PricingSection
from toll_opt.design.studies import RunOptions
from toll_opt.errors import InputError
from toll_opt.io import Study, read_study
from toll_opt.io.reading import naming
from toll_opt.network.corridor import Corridor, LaneChoice
from toll_opt.oracles.corridor import CurrentSpeeds, SimulatedTimes
from toll_opt.oracles.policies.rolling_horizon import RollingHorizon
from toll_opt.solvers.backends.access import Solvers


def load_corridor(case: str | Path) -> Corridor:
    """The corridor of a study file, or of the built-in case `yang-saigal-zhou`."""
    study = read_study(case)
    if study.kind != "managed-lane":
        raise InputError(f'{study.path} has no corridor. Give a study with kind = "managed-lane".')
    return _corridor(study, study.settings(ManagedLaneSettings), {})[0]


def run_study(study: Study, options: RunOptions) -> PolicyComparison:
    """The time limit is for each baseline's search."""
    settings = study.settings(ManagedLaneSettings)
    corridor, fit = _corridor(study, settings, options.reading)
    with naming(study.path):
        search = settings.baselines.search.search(options)
        baselines = Baselines(**settings.baselines.model_dump(exclude={"search"}), search=search)
        rolling = _rolling(corridor, settings.pricing, search.seed, options.solvers)
    result = compare_policies(rolling, baselines, days=settings.days, relief=settings.relief)
    return replace(result, calibration=fit)


def _corridor(
    study: Study, settings: ManagedLaneSettings, reading: Mapping[str, Any]
) -> tuple[Corridor, ChoiceFit | None]:
    given: Any = settings.choice
    potential = given.potential_by_pair if given.potential is None else given.potential
    fit = None
    if given.observations is None:
        choice = LaneChoice(potential, given.alpha, given.eta, given.gamma)
    else:
        fit = calibrate_choice(study.resolve(given.observations), **study.formats(reading))
        choice = fit.choice(potential)
    with naming(study.path):
        lane = settings.general_lane.lane()
        return Corridor(**dict(settings.corridor), choice=choice, general_lane=lane), fit


def _rolling(
    corridor: Corridor, pricing: PricingSection, seed: int, solvers: Solvers | None
) -> RollingHorizon:
    """Naming a nonlinear solver, or its options, asks for the Pyomo model."""
    named = solvers is not None and (solvers.nlp != Solvers.nlp or bool(solvers.nlp_options))
    simulated = pricing.predictor == "simulated"
    return RollingHorizon(
        corridor,
        SimulatedTimes(corridor, pricing.scenarios, seed) if simulated else CurrentSpeeds(corridor),
        throughput_weight=pricing.throughput_weight,
        fallback=pricing.fallback,
        method=pricing.method or ("ipopt" if named else "newton"),
        solvers=solvers,
    )
