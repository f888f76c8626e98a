"""Design tolls under a dynamic equilibrium: by path, by time of day, or by the traffic."""

from toll_opt.design.dynamic.comparison import compare_tolls
from toll_opt.design.dynamic.ranking import PathRanking
from toll_opt.design.dynamic.result import DynamicTolls
from toll_opt.design.dynamic.study import load_dynamic

__all__ = ["DynamicTolls", "PathRanking", "compare_tolls", "load_dynamic"]
