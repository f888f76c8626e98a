"""Express lanes: the least tolls that hold a speed, or the tolls of most revenue."""

from toll_opt.design.express.pricing import express_lanes
from toll_opt.design.express.result import ExpressTolls, PeriodTolls

__all__ = ["ExpressTolls", "PeriodTolls", "express_lanes"]
