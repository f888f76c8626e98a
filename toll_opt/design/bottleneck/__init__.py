"""Time-varying tolls on parallel bottlenecks, where travellers choose a route and a time."""

from toll_opt.design.bottleneck.cells import CommuteOnCells
from toll_opt.design.bottleneck.pricing import price_commute
from toll_opt.design.bottleneck.result import CommuteTolls
from toll_opt.network.bottleneck import Bottleneck, Commute
from toll_opt.network.dynamic import ScheduleDelay

__all__ = [
    "Bottleneck",
    "Commute",
    "CommuteOnCells",
    "CommuteTolls",
    "ScheduleDelay",
    "price_commute",
]
