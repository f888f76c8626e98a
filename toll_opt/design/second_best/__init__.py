"""Second-best tolls: the best that can be done on the links that may be tolled."""

from toll_opt.design.second_best.methods import METHODS, second_best
from toll_opt.design.second_best.result import SecondBest

__all__ = ["METHODS", "SecondBest", "second_best"]
