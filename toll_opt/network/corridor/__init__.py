"""A managed lane beside a general lane, as plain validated data. Times are in hours."""

from toll_opt.network.corridor.choice import LaneChoice
from toll_opt.network.corridor.general_lane import GeneralLane
from toll_opt.network.corridor.layout import Corridor
from toll_opt.network.corridor.line import Line, characteristic_line
from toll_opt.network.corridor.profile import Profile
from toll_opt.network.corridor.speed import (
    Greenshields,
    MeasuredSpeeds,
    SpeedDensity,
    TriangularSpeeds,
)

__all__ = [
    "Corridor",
    "GeneralLane",
    "Greenshields",
    "LaneChoice",
    "Line",
    "MeasuredSpeeds",
    "Profile",
    "SpeedDensity",
    "TriangularSpeeds",
    "characteristic_line",
]
