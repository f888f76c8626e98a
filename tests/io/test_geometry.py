import json

import pytest

import toll_opt as to
from toll_opt.io import export_tolls
from toll_opt.io.geometry import parse_line

BEND = [[0, 0], [1, 2], [3, 0]]
TRIPS = "o,d,trips\n1,2,5\n"
LINKS = "link_id,from_node_id,to_node_id,directed,vdf_fftt,vdf_cap,"


@pytest.mark.parametrize(
    "text",
    [
        "LINESTRING (0 0, 1 2, 3 0)",
        "LineString(0 0,1 2,3e0 0)",
        "SRID=4326;LINESTRING Z (0 0 7, 1 2 7, 3 0 7)",
        "MULTILINESTRING ((0 0, 1 2), (3 0))",
    ],
)
def test_the_forms_of_a_line(text):
    assert parse_line(text).tolist() == BEND


@pytest.mark.parametrize(
    "text",
    ["POINT (0 0)", "LINESTRING EMPTY", "LINESTRING (0 0)", "LINESTRING (0 0, 1)", "LINESTRING ()"],
)
def test_what_is_no_line_stops_nothing(case, text):
    links = f'{LINKS}geometry\na,1,2,1,1,9,"{text}"\n'
    assert to.load(case(links_csv=links, demand_csv=TRIPS)).network.geometry == {}


def test_each_direction_runs_from_its_tail_and_the_ends_place_the_nodes(case):
    links = LINKS + "geometry_id,dir_flag\na,1,2,0,1,9,7,-1\n"
    shared = 'geometry_id,geometry\n7,"LINESTRING (3 0, 1 2, 0 0)"\n'
    network = to.load(case(links_csv=links, geometry_csv=shared, demand_csv=TRIPS)).network
    assert network.geometry["a"].tolist() == BEND
    assert network.geometry["a:reverse"].tolist() == BEND[::-1]
    assert network.coordinates == {"1": (0, 0), "2": (3, 0)}


def test_the_nodes_say_which_end_is_which_and_exports_keep_the_course(case, tmp_path):
    links = LINKS + 'WKT\na,1,2,1,1,9,"LINESTRING (3 0, 1 2, 0 0)"\n'
    problem = to.load(case(links_csv=links, node_csv="id,x,y\n1,0,0\n2,3,0\n", demand_csv=TRIPS))
    export_tolls(problem, {}, tmp_path / "gmns", "gmns")
    assert to.load(tmp_path / "gmns").network.geometry["a"].tolist() == BEND
    (layer,) = export_tolls(problem, {}, tmp_path / "tolls.geojson", "geojson")
    assert json.loads(layer.read_text())["features"][0]["geometry"]["coordinates"] == BEND
