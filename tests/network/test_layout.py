import numpy as np
import pytest

from toll_opt.errors import InputError
from toll_opt.network import BPR, Network
from toll_opt.network.layout import link_lines, node_places

BEND = [(0, 0), (5, 3), (10, 0)]


def road(geometry, coordinates=None):
    coordinates = coordinates or {"a": (0, 0), "b": (10, 0)}
    return Network("ab", "ba", BPR([1, 1], 1), coordinates=coordinates, geometry=geometry)


def lines(network):
    return link_lines(network, node_places(network)[0])


def test_a_line_runs_from_tail_to_head_however_it_is_given():
    there, back = lines(road({"a-b": BEND, "b-a": BEND}).replace(length=2))
    assert there == pytest.approx(np.array(BEND))
    assert back == pytest.approx(np.array(BEND[::-1]))


def test_geometry_in_other_units_than_the_nodes_is_drawn_straight():
    there, _ = lines(road({"a-b": 1000 * np.array(BEND)}))
    assert there.tolist() == [[0, 0], [10, 0]]


def test_degrees_are_projected_like_the_nodes():
    bend = [(10, 60), (10.1, 60.1), (10.2, 60)]
    there, _ = lines(road({"a-b": bend}, {"a": bend[0], "b": bend[-1]}))
    assert there[1] == pytest.approx([5.05, 60.1])


@pytest.mark.parametrize(
    "geometry", [{"a-b": [(0, 0)]}, {"a-b": "bent"}, {"a-b": [(0, 0), (1, np.nan)]}, {"a-c": BEND}]
)
def test_bad_geometry_names_its_link(geometry):
    with pytest.raises(InputError, match=next(iter(geometry))):
        road(geometry)
