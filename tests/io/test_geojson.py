import json

import numpy as np
import pytest
from matplotlib.path import Path

import toll_opt as to


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


@pytest.fixture
def read(tmp_path):
    def nodes(shape):
        path = tmp_path / "area.geojson"
        path.write_text(shape if isinstance(shape, str) else json.dumps(shape))
        return sorted(to.read_area(path, to.load("nine-node").network).nodes)

    return nodes


def test_holes_edges_and_several_parts(read):
    holed = {"type": "Polygon", "coordinates": [box(1.5, 0, 4.5, 2), box(2, 0.5, 4, 1.5)]}
    assert read(holed) == ["5", "6", "7", "8"]
    parts = {"type": "MultiPolygon", "coordinates": [[box(-1, 1, 1, 3)], [box(2, 0.5, 4, 1.5)]]}
    shapes = [parts, None, {"type": "Point", "coordinates": [6, 0]}]
    features = [{"type": "Feature", "geometry": shape} for shape in shapes]
    with pytest.warns(UserWarning, match="not used: Point"):
        assert read({"type": "FeatureCollection", "features": features}) == ["1", "9"]


def test_a_star_has_the_nodes_that_matplotlib_finds():
    network = to.load("town").network
    angles = np.linspace(0, 2 * np.pi, 14, endpoint=False)
    reach = np.resize([4100, 1700], 14)
    star = np.column_stack([6000 + reach * np.cos(angles), 4700 + reach * np.sin(angles)])
    inside = {node for node, xy in network.coordinates.items() if Path(star).contains_point(xy)}
    assert len(inside) > 10
    assert set(to.Area.within(network, [star]).nodes) == inside


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ("{", "not valid JSON"),
        ([1, 2], "not GeoJSON"),
        ({"type": "LineString", "coordinates": [[0, 0], [1, 1]]}, "no polygon, only: LineString"),
        ({"type": "Polygon", "coordinates": [[[0, 0], [1, 1]]]}, "three or more points"),
        ({"type": "Polygon", "coordinates": box(0, 0, 1, 1)}, "list of rings"),
        ({"type": "Polygon", "coordinates": [1]}, "list of rings"),
        ({"type": "Polygon", "coordinates": [box(40, 50, 41, 51)]}, "nodes span x from 0 to 6"),
    ],
)
def test_bad_files(read, shape, message):
    with pytest.raises(to.InputError, match=message):
        read(shape)
