"""Dynamic equilibrium: two loaders, two models of route choice, and tolls for them."""

from toll_opt.oracles.dynamic.choice import DepartureChoice, Deterministic, Logit
from toll_opt.oracles.dynamic.oracle import DynamicEquilibrium
from toll_opt.oracles.policies.dynamic import DensityTolls, FixedPathTolls, RuleTolls
from toll_opt.oracles.policies.dynamic_families import (
    DensityFamily,
    PathTolls,
    RuleFamily,
    TimeOfDayFamily,
)

__all__ = [
    "DensityFamily",
    "DensityTolls",
    "DepartureChoice",
    "Deterministic",
    "DynamicEquilibrium",
    "FixedPathTolls",
    "Logit",
    "PathTolls",
    "RuleFamily",
    "RuleTolls",
    "TimeOfDayFamily",
]
