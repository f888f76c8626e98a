"""Sharon et al. (2017): its published figures, and the cases that stand for its experiments."""

from toll_opt.network import BPR, FixedDemand, Network, Problem
from toll_opt.network.dynamic import Conversion

# Table 1, Sioux Falls: average minutes a trip, by β. No toll is β = 0.
DAY_TO_DAY_MINUTES = {0: 20.74, 1: 20.09, 2: 19.98, 4: 19.95, 8: 19.96}
VEHICLE_MINUTES = {0: 24.74, 1: 20.28, 2: 20.08, 4: 19.92, 8: 20.26}
# Section 5.3: the gain in welfare on Sioux Falls at β = 4 and R = 10⁻⁴, in percent.
VEHICLE_WELFARE_GAIN = 26.0
# Table 2: the flow on the shortcut of `two_links`, step by step.
SHORTCUT_FLOWS = "1, 0, 1"

# The paper's 28,835 trips in three hours. Its profile, capacities and signals are not published.
# Of the round shares of the static capacities, a quarter is congested yet clears without tolls.
SIOUX_FALLS_PEAK = Conversion(
    duration=180.0,
    profile=(0.5, 1.0, 1.5, 1.5, 1.0, 0.5),
    demand_scale=28_835 / 360_600 / 3,
    capacity_scale=0.25,
    time_step=0.1,
    horizon=360.0,
)


def two_links() -> Problem:
    """Appendix A: one trip, a highway that takes 1, and a shortcut whose time is its flow."""
    # The BPR form has no line through the origin, so the shortcut takes 10⁻⁹ when empty.
    delay = BPR([1e-9, 1.0], capacity=1.0, b=[1e9, 0.0], power=1.0)
    network = Network(["o", "o"], ["d", "d"], delay, links=["shortcut", "highway"])
    return Problem(network, FixedDemand([("o", "d")], [1.0]), name="two-links")
