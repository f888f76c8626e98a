"""A study of the kind `evaluate`, and the same settings on any other case."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from toll_opt.design.dynamic.settings import DynamicSettings
from toll_opt.design.dynamic.study import read_oracle
from toll_opt.design.dynamic.toll_files import read_policy
from toll_opt.design.evaluation.named import NamedOracles
from toll_opt.design.evaluation.opinions import Tolls, gather
from toll_opt.design.evaluation.result import Evaluation
from toll_opt.design.evaluation.settings import EvaluateSettings, PolicySettings
from toll_opt.design.loading import load
from toll_opt.design.stress.study import study_periods
from toll_opt.design.studies import RunOptions
from toll_opt.errors import InputError, listing, unknown
from toll_opt.io import Study, columns_read, read_study
from toll_opt.io.reading import naming, warn
from toll_opt.io.section import validate
from toll_opt.io.study import locate
from toll_opt.io.units import unit_size
from toll_opt.network import Network, Problem
from toll_opt.network.dynamic import Conversion
from toll_opt.network.periods import Period
from toll_opt.oracles.external import ExternalProgram
from toll_opt.oracles.interface import Oracle
from toll_opt.oracles.policies.delta import DeltaTolling
from toll_opt.oracles.policies.fixed import FixedTolls, TimeOfDayTolls
from toll_opt.oracles.units import SECONDS, Units
from toll_opt.solvers.search.methods import Search

_ORACLE_TABLES = ("logit", "dynamic", "vehicles", "sumo", "external")
_TIME_ROLES = ("free_flow_time", "vdf_fftt")


def run_study(study: Study, options: RunOptions) -> Evaluation:
    """A time limit holds for all the runs together."""
    return _run(study, study, _own_settings(study), options)


def run_case(case: str | Path, flags: Mapping[str, Any], options: RunOptions) -> Evaluation:
    """Evaluate on any case. `flags` are keys of `[evaluate]`, set over those of such a study."""
    study = read_study(case) if locate(case).suffix.lower() == ".toml" else None
    own: dict[str, Any] = {}
    if study and study.kind == "evaluate":
        own = _own_settings(study).model_dump(exclude_unset=True)
    elif study and study.kind == "dynamic":
        own = {"dynamic": str(study.path.resolve())}
    if "policies" in flags:
        own = {key: value for key, value in own.items() if key not in ("tolls", "policies")}
    for key, value in flags.items():
        own[key] = {**own.get(key, {}), **value} if isinstance(value, dict) else value
    return _run(study or case, study, validate(EvaluateSettings, own, Path(case), ""), options)


def _own_settings(study: Study) -> EvaluateSettings:
    settings = study.settings(EvaluateSettings)
    given = [name for name in _ORACLE_TABLES if name in settings.model_fields_set]
    if isinstance(settings.dynamic, str):  # it serves the other oracles too
        given.remove("dynamic")
        if study.has_network:
            raise InputError(f"{study.path}: the dynamic study has the network. Remove this one.")
    if settings.oracles and (idle := [name for name in given if name not in settings.oracles]):
        raise InputError(
            f"{study.path}: there are options for {listing(idle)}, which is not among the "
            "oracles. Add it there, or remove its table."
        )
    return settings


def _run(
    case: Study | str | Path, study: Study | None, settings: EvaluateSettings, options: RunOptions
) -> Evaluation:
    resolve: Callable[[str], Path] = study.resolve if study else Path
    if isinstance(settings.dynamic, str):
        named = _from_dynamic_study(resolve(settings.dynamic), settings, options)
    else:
        named = _from_static_case(case, settings, options)
    problem = named.dynamic or named.static
    network = problem.network if problem else None
    if study:
        with naming(study.path):
            named = replace(named, ready={**named.ready, **_own_oracles(study, settings, network)})
    given = settings.policies
    if settings.tolls is not None:
        given = {"tolls": PolicySettings(tolls=settings.tolls)}
    if not given:
        raise InputError("There are no tolls. Give --tolls FILE, or tolls in [evaluate].")
    policies = {name: _policy(policy, network, resolve) for name, policy in given.items()}
    running = settings.model_dump(include={"seed", "time_limit"})
    running |= options.given("seed", "time_limit", "workers", "scheduler", "journal")
    search = Search(**running)
    return gather(named, policies, settings.oracles, settings.seeds, settings.units, search)


def _from_static_case(
    case: Study | str | Path, settings: EvaluateSettings, options: RunOptions
) -> NamedOracles:
    """A unit of time that the files state is the conversion's, unless that states its own."""
    problem: Problem | None = None
    with columns_read() as columns:
        if not isinstance(case, Study):
            problem = load(case, **options.reading)
        elif case.has_network:
            problem = options.problem(case)
    periods = study_periods(case, options) if isinstance(case, Study) and problem else ()
    problem = _in_period(problem, periods, settings.period)
    conversion = settings.conversion.model_dump(exclude_unset=True)
    for column in columns:
        if column.role in _TIME_ROLES and column.status == "used" and column.unit:
            minutes = unit_size("time", column.unit) / SECONDS["min"]
            conversion.setdefault("minutes_per_time_unit", minutes)
    return NamedOracles(problem, None, Conversion(**conversion), settings)


def _in_period(
    problem: Problem | None, periods: Sequence[Period], name: str | None
) -> Problem | None:
    """Of a study with periods, the one that is named, or else the first."""
    by_name = {period.name: period for period in periods}
    if name is not None and name not in by_name:
        raise unknown("period", name, by_name)
    if problem is None or not periods:
        return problem
    if name is None and len(periods) > 1:
        first = periods[0].name
        warn(f"This is period '{first}' alone. Choose among {listing(by_name)} with --period.")
    return by_name[name or periods[0].name].apply(problem)


def _from_dynamic_study(
    path: Path, settings: EvaluateSettings, options: RunOptions
) -> NamedOracles:
    study = read_study(path)
    if study.kind != "dynamic":
        raise InputError(f"{path} is a study of the kind {study.kind}. Name a dynamic one.")
    own = study.settings(DynamicSettings)
    oracle = read_oracle(study, own, options)
    static = options.problem(study) if study.has_network else None
    conversion = Conversion(**own.conversion.model_dump()) if own.conversion else Conversion()
    return NamedOracles(static, oracle.problem, conversion, settings, {"dynamic": oracle})


def _own_oracles(
    study: Study, settings: EvaluateSettings, network: Network | None
) -> dict[str, Oracle]:
    """The user's own SUMO scenario, and their own program."""
    oracles: dict[str, Oracle] = {}
    if settings.sumo.scenario and "sumo" in (settings.oracles or ["sumo"]):
        oracles["sumo"] = settings.sumo.on_own_files(study)
    if program := settings.external:
        links = program.links or (network and network.roads)
        if not links:
            raise InputError("Without a network, [evaluate.external] needs links. Add them.")
        oracles["external"] = ExternalProgram(
            program.command,
            links,
            time_limit=program.time_limit,
            folder=study.path.parent,
            time_of_day=program.time_of_day,
            units=Units(
                program.time_unit,
                tolls=program.tolls,
                welfare=program.tolls,
                value_of_time=program.value_of_time,
            ),
        )
    return oracles


def _policy(
    policy: PolicySettings, network: Network | None, resolve: Callable[[str], Path]
) -> Tolls:
    if policy.beta is not None:
        return DeltaTolling(
            policy.beta, policy.smoothing, max_toll=policy.max_toll, links=policy.links
        )
    if isinstance(policy.tolls, str):
        if network is None:
            raise InputError("A file of tolls needs a network. Add one, or list the tolls by link.")
        return read_policy(resolve(policy.tolls), network, policy.column)
    tolls: Any = policy.tolls
    if policy.times is None:
        return FixedTolls(tolls)
    return TimeOfDayTolls(policy.times, tolls, policy.interpolate)
