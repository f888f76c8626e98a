"""The oracle interface, toll policies, and every simulator behind the interface."""

from toll_opt.oracles.conformance import check_oracle
from toll_opt.oracles.conversion import InUnits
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
from toll_opt.oracles.units import Units, units_of

__all__ = [
    "ExternalProgram",
    "FixedTolls",
    "FunctionOracle",
    "InUnits",
    "LinkTolls",
    "LogitEquilibrium",
    "Observation",
    "Oracle",
    "Outcome",
    "Policy",
    "PolicyFamily",
    "StaticEquilibrium",
    "TimeOfDayTolls",
    "Units",
    "UnsupportedPolicyError",
    "check_oracle",
    "require_signals",
    "units_of",
]
