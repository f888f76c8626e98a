"""Plain validated data for traffic that varies in time."""

from toll_opt.network.dynamic.conversion import Conversion
from toll_opt.network.dynamic.demand import DynamicDemand, ScheduleDelay
from toll_opt.network.dynamic.flow_density import (
    FlowDensity,
    Quadratic,
    Smulders,
    Trapezoidal,
    Triangular,
)
from toll_opt.network.dynamic.graph import Cells, DynamicNetwork
from toll_opt.network.dynamic.problem import DynamicProblem

__all__ = [
    "Cells",
    "Conversion",
    "DynamicDemand",
    "DynamicNetwork",
    "DynamicProblem",
    "FlowDensity",
    "Quadratic",
    "ScheduleDelay",
    "Smulders",
    "Trapezoidal",
    "Triangular",
]
