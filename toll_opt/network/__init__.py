"""Plain validated data: links, delay functions, demand models, side constraints, problems."""

from toll_opt.network.assignment import Assignment
from toll_opt.network.calibration import calibrate_demand
from toll_opt.network.classes import TravellerClass
from toll_opt.network.constraints import SideConstraint, link_capacities
from toll_opt.network.delay import BPR, Akcelik, Conical, Delay, Preloaded
from toll_opt.network.demand import (
    ConstantElasticityDemand,
    ExponentialDemand,
    FixedDemand,
    GravityDemand,
    LinearDemand,
)
from toll_opt.network.graph import Network
from toll_opt.network.incidence import Incidence
from toll_opt.network.limits import TollLimits, TollRules
from toll_opt.network.problem import Problem
from toll_opt.network.values_of_time import Lognormal, Uniform, ValueTable

__all__ = [
    "BPR",
    "Akcelik",
    "Assignment",
    "Conical",
    "ConstantElasticityDemand",
    "Delay",
    "ExponentialDemand",
    "FixedDemand",
    "GravityDemand",
    "Incidence",
    "LinearDemand",
    "Lognormal",
    "Network",
    "Preloaded",
    "Problem",
    "SideConstraint",
    "TollLimits",
    "TollRules",
    "TravellerClass",
    "Uniform",
    "ValueTable",
    "calibrate_demand",
    "link_capacities",
]
