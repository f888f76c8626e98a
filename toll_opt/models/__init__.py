"""Pyomo blocks: algebra only, to solve as they are or to put inside a larger model."""

from toll_opt.models.assignment import assignment
from toll_opt.models.bottleneck import bottleneck_mpec
from toll_opt.models.dynamic_optimum import dynamic_optimum
from toll_opt.models.dynamic_toll_set import dynamic_toll_set
from toll_opt.models.managed_lane import lane_pricing
from toll_opt.models.mpec import mpec, start_at
from toll_opt.models.scenario_mpec import scenario_mpec
from toll_opt.models.schemes import booths, largest_charge
from toll_opt.models.toll_set import toll_set

__all__ = [
    "assignment",
    "booths",
    "bottleneck_mpec",
    "dynamic_optimum",
    "dynamic_toll_set",
    "lane_pricing",
    "largest_charge",
    "mpec",
    "scenario_mpec",
    "start_at",
    "toll_set",
]
