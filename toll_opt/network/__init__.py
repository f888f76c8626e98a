"""Plain validated data: links, delay functions, demand models, side constraints, problems."""

from toll_opt.network.assignment import Assignment
from toll_opt.network.calibration import calibrate_demand
from toll_opt.network.constraints import SideConstraint, link_capacities
from toll_opt.network.delay import BPR, Conical, Delay
from toll_opt.network.demand import (
    ConstantElasticityDemand,
    ExponentialDemand,
    FixedDemand,
    GravityDemand,
    LinearDemand,
)
from toll_opt.network.graph import Network
from toll_opt.network.limits import TollLimits
from toll_opt.network.problem import Problem

__all__ = [
    "BPR",
    "Assignment",
    "Conical",
    "ConstantElasticityDemand",
    "Delay",
    "ExponentialDemand",
    "FixedDemand",
    "GravityDemand",
    "LinearDemand",
    "Network",
    "Problem",
    "SideConstraint",
    "TollLimits",
    "calibrate_demand",
    "link_capacities",
]
