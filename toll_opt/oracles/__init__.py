"""The oracle interface, toll policies, and every simulator behind the interface."""

from toll_opt.oracles.conformance import check_oracle
from toll_opt.oracles.external import ExternalProgram
from toll_opt.oracles.function import FunctionOracle
from toll_opt.oracles.interface import (
    Observation,
    Oracle,
    Outcome,
    Policy,
    PolicyFamily,
    UnsupportedPolicyError,
    require_signals,
)
from toll_opt.oracles.logit import LogitEquilibrium
from toll_opt.oracles.policies.fixed import FixedTolls, LinkTolls, TimeOfDayTolls
from toll_opt.oracles.static import StaticEquilibrium

__all__ = [
    "ExternalProgram",
    "FixedTolls",
    "FunctionOracle",
    "LinkTolls",
    "LogitEquilibrium",
    "Observation",
    "Oracle",
    "Outcome",
    "Policy",
    "PolicyFamily",
    "StaticEquilibrium",
    "TimeOfDayTolls",
    "UnsupportedPolicyError",
    "check_oracle",
    "require_signals",
]
