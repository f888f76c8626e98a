import numpy as np
import pytest

from toll_opt.errors import InputError
from toll_opt.network.corridor import (
    Corridor,
    GeneralLane,
    Greenshields,
    LaneChoice,
    Profile,
    TriangularSpeeds,
)

CURVE = Greenshields(60, 120)
GOOD = {
    "entrances": {"A": 0, "B": 3.3},
    "exits": [3.3, 7.1],
    "free_flow_speed": 60,
    "capacity": 1800,
    "choice": LaneChoice(1000, 15, 0.5),
    "general_lane": GeneralLane(CURVE),
    "max_price": 10,
    "steps": 5,
}


def test_pairs_and_cells():
    corridor = Corridor(**GOOD)
    assert corridor.pairs.names == ("A-3.3", "A-7.1", "B-7.1")
    assert corridor.pairs.passes.tolist() == [[True, True, False], [False, True, True]]
    assert (corridor.cells, corridor.entrance_cells.tolist()) == (14, [0, 7])
    assert 60 * corridor.free_flow_time == pytest.approx([3.3, 7.1, 3.8])


def test_a_profile_is_linear_both_ways_and_level_beyond():
    profile = Profile([[0, 10], [20, 50]], times=[0, 1], mileposts=[0, 4])
    assert profile(np.array([2, 9]), np.array([0.5, 3])).tolist() == [[20, 30], [35, 50]]


def test_critical_densities():
    assert CURVE.critical_density == pytest.approx(60)
    assert TriangularSpeeds(65, 150, 2000).critical_density == pytest.approx(2000 / 65)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"entrances": [3, 0]}, "increasing"),
        ({"entrances": []}, "increasing"),
        ({"entrances": [-1, 2]}, "before milepost 0"),
        ({"entrances": [0, 8]}, "No trip can use entrance 8"),
        ({"exits": [0, 7]}, "No trip can use exit 0"),
        ({"entrances": [0, 0.1]}, "share a cell"),
        ({"capacity": {"A": 1800}}, "no value for B"),
        ({"capacity": 0}, "positive"),
        ({"min_price": 11}, "min_price"),
        ({"steps": 2.5}, "whole number"),
        ({"cell_length": 1e-5}, "too many"),
        ({"free_flow_speed": 50}, "sets the time step"),
        ({"choice": LaneChoice(1000, -15, 0.5)}, "alpha must be finite and positive"),
        ({"choice": LaneChoice({"A-3": 5}, 15, 0.5)}, "Did you mean 'A-3.3'"),
        ({"choice": LaneChoice([1, 2, 3], 15, 0.5)}, "as a number, a Profile"),
        ({"general_lane": GeneralLane(CURVE, reversion=1)}, "zero or less"),
        ({"general_lane": GeneralLane(CURVE, reversion=-500)}, "overshoots"),
        ({"general_lane": GeneralLane(CURVE, initial_density=121)}, "jam density"),
        ({"general_lane": GeneralLane(CURVE, inflow=np.nan)}, "inflow is nan"),
    ],
)
def test_bad_corridors_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        Corridor(**GOOD | change)
