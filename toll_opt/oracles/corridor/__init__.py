"""A managed lane beside a stochastic general lane: the simulator, and the policies for it."""

from toll_opt.oracles.corridor.baselines import FeedbackRules, OccupancyFeedback, PriceSchedules
from toll_opt.oracles.corridor.oracle import CorridorOracle
from toll_opt.oracles.corridor.prediction import CurrentSpeeds, SimulatedTimes, Traffic, Trips
from toll_opt.oracles.corridor.pricing import RollingHorizon

__all__ = [
    "CorridorOracle",
    "CurrentSpeeds",
    "FeedbackRules",
    "OccupancyFeedback",
    "PriceSchedules",
    "RollingHorizon",
    "SimulatedTimes",
    "Traffic",
    "Trips",
]
