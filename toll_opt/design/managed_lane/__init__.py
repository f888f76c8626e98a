"""Distance-based prices for a managed lane, after Yang, Saigal and Zhou. Times are in hours."""

from toll_opt.design.managed_lane.calibration import ChoiceFit, calibrate_choice
from toll_opt.design.managed_lane.comparison import Baselines, compare_policies
from toll_opt.design.managed_lane.result import PolicyComparison
from toll_opt.design.managed_lane.study import load_corridor
from toll_opt.models.managed_lane import lane_pricing
from toll_opt.network.corridor import (
    Corridor,
    GeneralLane,
    Greenshields,
    LaneChoice,
    MeasuredSpeeds,
    Profile,
    SpeedDensity,
    TriangularSpeeds,
    characteristic_line,
)
from toll_opt.oracles.corridor import CorridorOracle, CurrentSpeeds, SimulatedTimes
from toll_opt.oracles.policies.lane_baselines import (
    FeedbackRules,
    OccupancyFeedback,
    PriceSchedules,
)
from toll_opt.oracles.policies.rolling_horizon import RollingHorizon

__all__ = [
    "Baselines",
    "ChoiceFit",
    "Corridor",
    "CorridorOracle",
    "CurrentSpeeds",
    "FeedbackRules",
    "GeneralLane",
    "Greenshields",
    "LaneChoice",
    "MeasuredSpeeds",
    "OccupancyFeedback",
    "PolicyComparison",
    "PriceSchedules",
    "Profile",
    "RollingHorizon",
    "SimulatedTimes",
    "SpeedDensity",
    "TriangularSpeeds",
    "calibrate_choice",
    "characteristic_line",
    "compare_policies",
    "lane_pricing",
    "load_corridor",
]
