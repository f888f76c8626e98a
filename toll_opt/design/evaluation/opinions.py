"""Run given tolls on several oracles, each in its own units and beside its own untolled run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.evaluation.named import NamedOracles
from toll_opt.design.evaluation.result import NO_TOLL, Evaluation
from toll_opt.design.evaluation.trials import Trial, assumptions, noise_of, run_trials
from toll_opt.errors import InputError, SolveError, TimeLimitError, unknown
from toll_opt.network import Network, Problem
from toll_opt.network.arrays import FloatArray
from toll_opt.network.dynamic import Conversion, DynamicProblem
from toll_opt.network.scalars import require_count
from toll_opt.oracles.conversion import InUnits
from toll_opt.oracles.interface import Oracle, Policy
from toll_opt.oracles.policies.delta import DeltaTolling
from toll_opt.oracles.policies.fixed import FixedTolls
from toll_opt.oracles.units import SECONDS, Units, units_of
from toll_opt.solvers.search.methods import Search

Tolls: TypeAlias = "Policy | Mapping[str, float] | pd.Series[float] | FloatArray"
Oracles: TypeAlias = Sequence[str | Oracle] | Mapping[str, str | Oracle]

SEEDS = 10


def evaluate(
    problem: Problem | DynamicProblem | None,
    tolls: "Tolls | Mapping[str, Tolls]",
    oracles: Oracles | None = None,
    *,
    seeds: int | Iterable[int] = SEEDS,
    conversion: Conversion | None = None,
    units: Units | str | None = None,
    search: Search | None = None,
) -> Evaluation:
    """Ask several oracles what the same tolls would do, and set their answers side by side.

    Args:
        problem: what the named oracles are made from. None if all oracles are given whole.
        tolls: a policy, or fixed tolls by link; or several of these, by name.
        oracles: any of "static", "day-to-day", "dynamic", "vehicles" and "sumo", or oracles of
            your own, in a list or by name. By default a static model, "dynamic" and "vehicles".
        seeds: those on which a simulator is run, or how many, counted from the search's seed.
        conversion: how a static problem unfolds in time, and what its unit of time is.
        units: of the tolls and of the results: "s", "min", "h", "money" or a `Units`. By default
            the problem's, or else the first oracle's.
        search: gives the workers, the journal, and a time limit after which no run is begun.

    Raises:
        InputError: if an oracle that was asked for can't be made, or all refuse a policy.
        SolveError: if no oracle gives an answer.
    """
    if not isinstance(problem, Problem | DynamicProblem | None):
        raise InputError(
            f"Give a problem first, such as load('nine-node'), not a {type(problem).__name__}."
        )
    static = problem if isinstance(problem, Problem) else None
    dynamic = problem if isinstance(problem, DynamicProblem) else None
    named = NamedOracles(static, dynamic, conversion or Conversion())
    return gather(named, tolls, oracles, seeds, units, search or Search())


def gather(
    named: NamedOracles,
    tolls: "Tolls | Mapping[str, Tolls]",
    oracles: Oracles | None,
    seeds: int | Iterable[int],
    units: Units | str | None,
    search: Search,
) -> Evaluation:
    """`evaluate`, for a caller that has options of its own for the named oracles."""
    problem = named.dynamic or named.static
    policies = _policies(tolls, problem.network if problem else None)
    seeds = _seeds(seeds, search.seed)
    chosen, left_out = _usual(named, policies) if oracles is None else (_chosen(named, oracles), [])
    own = {name: _timed(oracle, named.conversion) for name, oracle in chosen.items()}
    native = _timed(problem, named.conversion) if problem else next(iter(own.values()))
    common = _common_units(units, native)
    converted = {name: InUnits(oracle, common, own=own[name]) for name, oracle in chosen.items()}

    trials: list[Trial] = []
    deadline = progress.Deadline(search.time_limit)
    with progress.task():
        for position, (name, oracle) in enumerate(converted.items()):
            portion = deadline.portion(1 / (len(converted) - position))
            everything = {NO_TOLL: FixedTolls(), **policies}
            trials += run_trials(name, oracle, everything, seeds, search, portion)
    _require_answers(trials, policies)

    is_elastic = named.static is not None and not named.static.has_fixed_demand
    return Evaluation(
        tuple(trials),
        noise={name: noise_of(oracle) for name, oracle in chosen.items()},
        models=_models(chosen, own),
        units=common,
        objective="welfare" if is_elastic else "total_travel_time",
        case=problem.name if problem else None,
        remarks=(*left_out, *_unit_notes(named, own, common), *_delta_notes(policies, common)),
    )


def _policies(tolls: Any, network: Network | None) -> dict[str, Policy]:
    is_several = isinstance(tolls, Mapping) and not all(isinstance(v, Real) for v in tolls.values())
    given = {str(name): each for name, each in tolls.items()} if is_several else {"tolls": tolls}
    if NO_TOLL in given:
        raise InputError(f"'{NO_TOLL}' is always run, and is the baseline's name. Leave it out.")
    return {name: _policy(name, each, network) for name, each in given.items()}


def _policy(name: str, tolls: Any, network: Network | None) -> Policy:
    if isinstance(tolls, Policy):
        return tolls
    if isinstance(tolls, Mapping | pd.Series):
        return FixedTolls({str(link): toll for link, toll in tolls.items()})
    if network is None or not isinstance(tolls, np.ndarray | list | tuple):
        raise InputError(
            f"'{name}' is a {type(tolls).__name__}. Give a policy, or tolls by link, such as "
            "{'5-7': 8} or comparison.tolls['minsys']."
        )
    vector = network.link_vector(tolls).tolist()
    return FixedTolls(
        {link: toll for link, toll in zip(network.links, vector, strict=True) if toll}
    )


def _seeds(seeds: int | Iterable[int], first: int) -> list[int]:
    if not isinstance(seeds, Iterable):
        require_count(seeds=seeds)
        return list(range(first, first + seeds))
    listed = list(seeds)
    are_whole = all(isinstance(seed, Integral) and seed >= 0 for seed in listed)
    if not (listed and are_whole) or len(set(listed)) < len(listed):
        raise InputError("Give at least one seed: whole numbers, none negative and none twice.")
    return [int(seed) for seed in listed]


def _usual(
    named: NamedOracles, policies: Mapping[str, Policy]
) -> tuple[dict[str, Oracle], list[str]]:
    """Those of the usual oracles that suit the problem, and why any other does not."""
    reacts = any("travel_time" in policy.needs for policy in policies.values())
    names = ["day-to-day" if reacts else "static"] if named.static else []
    names += ["dynamic", "vehicles"] if named.static or named.dynamic else []
    chosen = {}
    left_out = []
    for name in dict.fromkeys([*names, *named.described]):
        try:
            chosen[name] = named.make(name)
        except InputError as error:
            left_out.append(str(error))
    if not chosen:
        raise InputError(" ".join(left_out) or "There is no oracle. Give a problem, or oracles.")
    return chosen, left_out


def _chosen(named: NamedOracles, oracles: Oracles) -> dict[str, Oracle]:
    listed = [oracles] if isinstance(oracles, str | Oracle) else oracles
    if not isinstance(listed, Mapping):
        by_name = {each if isinstance(each, str) else type(each).__name__: each for each in listed}
        if len(by_name) < len(listed):
            raise InputError("Two oracles have one name. Give them in a mapping, each by its own.")
        listed = by_name
    if not listed or not all(isinstance(each, str | Oracle) for each in listed.values()):
        raise InputError("Give one or more oracles, each a name or an object with `evaluate`.")
    return {
        str(name): named.make(each) if isinstance(each, str) else each
        for name, each in listed.items()
    }


def _timed(thing: object, conversion: Conversion) -> Units:
    """The units of an oracle or a problem. The conversion states those of a static problem."""
    units = units_of(thing)
    if units.time is None and isinstance(getattr(thing, "problem", thing), Problem):
        minute = SECONDS["min"]
        time = conversion.minutes_per_time_unit * minute
        return replace(units, time=time, flow_period=conversion.flow_period * minute)
    return units


def _common_units(asked: Units | str | None, native: Units) -> Units:
    """The units asked for, with the problem's own for whatever they leave unsaid."""
    if asked is None:
        # With classes a static model may count welfare in time, but no other does.
        return replace(native, welfare=native.tolls)
    if asked == "money":
        return replace(native, tolls="money", welfare="money")
    if not isinstance(asked, Units):
        if asked not in SECONDS:
            raise unknown("unit", asked, [*SECONDS, "money"])
        asked = Units(asked)
    value = native.value_of_time and native.value_of_time / native.time_factor(asked)
    return replace(
        asked,
        time=asked.time or native.time,
        value_of_time=asked.value_of_time or value,
        flow_period=asked.flow_period or native.flow_period,
    )


def _require_answers(trials: Sequence[Trial], policies: Iterable[str]) -> None:
    for policy in policies:
        own = [trial for trial in trials if trial.policy == policy]
        if all(trial.status == "refused" for trial in own):
            raise InputError(f"No oracle can run '{policy}'. {_messages(own)}")
    if not any(trial.outcome for trial in trials):
        if messages := _messages(trials):
            raise SolveError(f"No oracle gave an answer. {messages}")
        raise TimeLimitError("Stopped before any run had ended. Allow more time.")


def _messages(trials: Iterable[Trial]) -> str:
    return " ".join(dict.fromkeys(trial.message for trial in trials if trial.message))


def _models(oracles: Mapping[str, Oracle], own: Mapping[str, Units]) -> pd.DataFrame:
    rows = [
        {
            "model": type(oracle).__name__,
            **assumptions(oracle),
            "own_time": own[name].word(),
            "own_tolls": own[name].word(own[name].tolls),
        }
        for name, oracle in oracles.items()
    ]
    return pd.DataFrame(rows, pd.Index(list(oracles), name="oracle"))


def _unit_notes(named: NamedOracles, own: Mapping[str, Units], common: Units) -> list[str]:
    tolls = common.word(common.tolls)
    notes = [f"Times are in {common.word()}, and tolls and revenue in {tolls}."]
    if named.static is not None:
        static = _timed(named.static, named.conversion).word()
        notes.append(
            f"The network's times are taken to be in {static}. If they are not, set "
            "minutes_per_time_unit (--minutes-per-time-unit)."
        )
    notes += [
        f"{name} states no unit of time, so its tolls and times were not converted."
        for name, units in own.items()
        if units.time is None and len(own) > 1
    ]
    return notes


def _delta_notes(policies: Mapping[str, Policy], common: Units) -> list[str]:
    value = common.value_of_time
    return [
        f"In '{name}', β is money for each unit of delay: {policy.beta / value:.3g} times the mean "
        "value of time."
        for name, policy in policies.items()
        if isinstance(policy, DeltaTolling) and common.tolls == "money" and value
    ]
