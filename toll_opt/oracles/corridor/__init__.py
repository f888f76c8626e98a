"""The simulator of a managed lane beside a stochastic general lane.

Its policies are `policies.rolling_horizon` and `policies.lane_baselines`.
"""

from toll_opt.oracles.corridor.oracle import CorridorOracle
from toll_opt.oracles.corridor.prediction import CurrentSpeeds, SimulatedTimes, Traffic, Trips

__all__ = ["CorridorOracle", "CurrentSpeeds", "SimulatedTimes", "Traffic", "Trips"]
