"""Eclipse SUMO as an oracle, and scenarios for it. It needs the extra `sumo`."""

from toll_opt.oracles.sumo.oracle import SumoOracle
from toll_opt.oracles.sumo.scenarios import write_grid, write_scenario

__all__ = ["SumoOracle", "write_grid", "write_scenario"]
