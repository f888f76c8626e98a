"""Cell transmission with individual vehicles, which re-route at every node."""

from toll_opt.oracles.vehicles.oracle import VehicleOracle
from toll_opt.oracles.vehicles.signals import Green, webster_signals

__all__ = ["Green", "VehicleOracle", "webster_signals"]
