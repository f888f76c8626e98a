"""Design tolls under a dynamic equilibrium: by path, by time of day, or by the traffic."""

from toll_opt.design.dynamic.comparison import compare_tolls, dynamic_frontier
from toll_opt.design.dynamic.first_best import FirstBest
from toll_opt.design.dynamic.gradient import dynamic_gradient
from toll_opt.design.dynamic.gridlock import carried_share
from toll_opt.design.dynamic.optimum import DynamicOptimum, system_optimum
from toll_opt.design.dynamic.ranking import PathRanking
from toll_opt.design.dynamic.result import DynamicTolls
from toll_opt.design.dynamic.study import load_dynamic
from toll_opt.design.dynamic.toll_files import read_policy
from toll_opt.design.dynamic.toll_set import TimedTollSet

__all__ = [
    "DynamicOptimum",
    "DynamicTolls",
    "FirstBest",
    "PathRanking",
    "TimedTollSet",
    "carried_share",
    "compare_tolls",
    "dynamic_frontier",
    "dynamic_gradient",
    "load_dynamic",
    "read_policy",
    "system_optimum",
]
