"""Figures for the case of Yang, Saigal and Zhou, `data/yang-saigal-zhou.toml`."""

from typing import NamedTuple

# As printed in the paper, whose only other results are plots.
STEP_HOURS = 0.0077
RUN_HOURS = 3.0769
CELLS = 30
ENTRANCE_CELLS = (1, 7, 13)


class SteadyState(NamedTuple):
    """The three entrances' prices, and the flow and revenue of an hour."""

    prices: tuple[float, float, float]
    flow: float
    revenue: float


# Not in the paper: its program solved by separate code of our own, by the general lane's steady
# speed in mph. Flow and revenue are for an hour.
STEADY_STATES = {
    65: SteadyState((2.315, 2.315, 2.315), 490.2, 1134.81),
    40: SteadyState((3.510, 3.164, 2.873), 1322.4, 4256.33),
    25: SteadyState((8.654, 7.385, 6.413), 1800.0, 13828.12),
    15: SteadyState((19.717, 16.726, 14.922), 1800.0, 32232.93),
}
