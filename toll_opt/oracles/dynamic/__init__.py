"""Dynamic equilibrium: two loaders, two models of route choice, and tolls for them."""

from toll_opt.oracles.dynamic.choice import Deterministic, Logit
from toll_opt.oracles.dynamic.families import DensityFamily, PathTolls, RuleFamily, TimeOfDayFamily
from toll_opt.oracles.dynamic.oracle import DynamicEquilibrium
from toll_opt.oracles.dynamic.policies import DensityTolls, FixedPathTolls, RuleTolls

__all__ = [
    "DensityFamily",
    "DensityTolls",
    "Deterministic",
    "DynamicEquilibrium",
    "FixedPathTolls",
    "Logit",
    "PathTolls",
    "RuleFamily",
    "RuleTolls",
    "TimeOfDayFamily",
]
