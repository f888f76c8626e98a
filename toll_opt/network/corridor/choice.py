"""Drivers' choice between the lanes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from toll_opt.errors import InputError, listing, unknown
from toll_opt.network.corridor.profile import Varying


@dataclass(frozen=True, eq=False)
class LaneChoice:
    """Demand = A / (1 + exp(−α·hours saved + η·price + γ)) (Yang, Saigal and Zhou, equation 14).

    Each field is one value for all entrance-exit pairs, or a mapping by pair.

    Attributes:
        potential: A, the vehicles an hour that have the choice. It may vary with time.
        alpha, eta: the positive weights of time and of money. α/η is the value of time.
        gamma: the reluctance to use the managed lane, other things being equal.
    """

    potential: Varying | Mapping[str, Varying]
    alpha: float | Mapping[str, float]
    eta: float | Mapping[str, float]
    gamma: float | Mapping[str, float] = 0.0


def each(given: Any, name: str, kind: str, keys: Sequence[str]) -> list[Any]:
    """One value for each key, from a mapping or from a value for them all."""
    if not isinstance(given, Mapping):
        return [given] * len(keys)
    values = {str(key): value for key, value in given.items()}
    if strange := [key for key in values if key not in keys]:
        raise InputError(f"{name}: {unknown(kind, strange[0], keys)}")
    if missing := [key for key in keys if key not in values]:
        raise InputError(f"{name} has no value for {listing(missing)}. Give one for every {kind}.")
    return [values[key] for key in keys]
