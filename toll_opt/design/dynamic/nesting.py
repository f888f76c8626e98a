"""Where a poorer family's tolls lie within a richer family."""

from collections.abc import Mapping
from itertools import compress

import numpy as np

from toll_opt.design.dynamic.schedules import opened_in
from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.dynamic import (
    DensityFamily,
    DensityTolls,
    FixedPathTolls,
    PathTolls,
    RuleFamily,
    TimeOfDayFamily,
)
from toll_opt.oracles.interface import Observation, Policy, PolicyFamily
from toll_opt.oracles.policies.fixed import FixedTolls, LinkTolls, TimeOfDayTolls


def parameters_for(family: PolicyFamily, policy: Policy) -> FloatArray | None:
    """The parameters at which the family charges just what the policy does, if there are any."""
    if policy == FixedTolls():
        found: FloatArray | None = np.zeros(len(family.bounds))
    elif isinstance(family, LinkTolls) and isinstance(policy, FixedTolls):
        found = _by_group(family, policy.tolls)
    elif isinstance(family, PathTolls) and isinstance(policy, FixedPathTolls):
        found = _by_group(LinkTolls(family.paths, upper=family.upper), policy.tolls)
    elif isinstance(family, TimeOfDayFamily):
        found = _by_time(family, policy)
    elif isinstance(family, DensityFamily | RuleFamily):
        found = _by_rule(family, policy)
    else:
        return None
    if found is None:
        return None
    lower, upper = np.array(list(family.bounds.values())).T
    is_within = ((lower <= found) & (found <= upper)).all()
    return found if is_within and _has_booths_for(family, found) else None


def _has_booths_for(family: PolicyFamily, parameters: FloatArray) -> bool:
    tolls = family.tolls if isinstance(family, TimeOfDayFamily) else family
    if not isinstance(tolls, LinkTolls) or tolls.booths is None:
        return True
    opened = compress(tolls.groups.values(), opened_in(parameters.reshape(len(tolls.groups), -1)))
    return sum(tolls.booth_costs.get(a, 1.0) for group in opened for a in group) <= tolls.booths


def _by_group(family: LinkTolls, tolls: Mapping[str, float]) -> FloatArray | None:
    unit = family.policy(np.ones(len(family.groups))).tolls
    longest = [max(group, key=unit.__getitem__) for group in family.groups.values()]
    values = np.array([tolls.get(link, 0.0) / (unit[link] or 1.0) for link in longest])
    charged = family.policy(values).tolls
    same = (np.isclose(charged.get(k, 0.0), tolls.get(k, 0.0)) for k in {*charged, *tolls})
    return values if all(same) else None


def _by_time(family: TimeOfDayFamily, policy: Policy) -> FloatArray | None:
    if isinstance(policy, FixedTolls):
        policy = TimeOfDayTolls([0.0], {link: [toll] for link, toll in policy.tolls.items()})
    if not isinstance(policy, TimeOfDayTolls):
        return None
    links = list(dict.fromkeys([*family.tolls.links, *policy.tolls]))
    theirs = policy.start(links)
    columns = [
        _by_group(family.tolls, dict(zip(links, theirs(Observation(time)), strict=True)))
        for time in family.times
    ]
    if any(values is None for values in columns):
        return None
    found = np.array(columns).T.ravel()
    # Both are straight between these times, so they are equal if they meet at and between them.
    times = np.unique([0.0, *family.times, *policy.times]).clip(0.0)
    probes = [Observation(time) for time in (*times, *(times[1:] + times[:-1]) / 2)]
    ours = family.policy(found).start(links)
    return found if all(np.allclose(ours(seen), theirs(seen)) for seen in probes) else None


def _by_rule(family: DensityFamily | RuleFamily, policy: Policy) -> FloatArray | None:
    if isinstance(policy, FixedTolls):
        base = _by_group(family.tolls, policy.tolls)
        return None if base is None else np.pad(base, (0, len(family.bounds) - base.size))
    if not (isinstance(family, DensityFamily) and isinstance(policy, DensityTolls)):
        return None
    parts = [_by_group(family.tolls, tolls) for tolls in (policy.base, policy.slope)]
    if any(part is None for part in parts):
        return None
    found = np.array(parts).ravel()
    ours = family.policy(found)
    return found if (ours.lower, ours.upper) == (policy.lower, policy.upper) else None
