"""Tables as GMNS, osm2gmns, OSMnx, TAPLite, AequilibraE and TransCAD write them."""

import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest

import toll_opt as to
from toll_opt.errors import InputError, InputWarning

TRIPS = "o_zone_id,d_zone_id,volume\n1,2,600\n"
ONE_LINK = {"link_id": "a", "from_node_id": 1, "to_node_id": 2, "length": 5, "free_speed": 30}
AT_CAPACITY = 600 * 10 * 1.15


@pytest.fixture
def gmns(case):
    """One link of ten minutes at its capacity, with columns changed and files added."""

    def write(files=None, **changed):
        row = ONE_LINK | {"lanes": 2, "capacity": 300} | changed
        text = ",".join(row) + "\n" + ",".join(map(str, row.values())) + "\n"
        return case(plain=False, **{"link_csv": text, "demand_csv": TRIPS} | (files or {}))

    return write


def links_of(problem):
    network = problem.network
    figures = {"time": network.delay.free_flow_time, "capacity": network.delay.capacity}
    return [tuple(row) for row in network.link_table(figures).to_numpy()]


@pytest.mark.parametrize(
    ("header", "forward", "both", "backward"),
    [
        ("direction", 1, 0, -1),
        ("Dir", 1, 0, -1),
        ("oneway", "yes", "no", -1),
        ("dir", "FT", "B", "TF"),
    ],
)
def test_directions(case, header, forward, both, backward):
    links = f"from,to,time,cap,{header}\n1,2,1,9,{forward}\n2,3,2,9,{both}\n1,3,3,9,{backward}\n"
    ends = [link[:3] for link in links_of(to.load(case(links_csv=links)))]
    assert ends == [("1", "2", 1), ("2", "3", 2), ("3", "2", 2), ("3", "1", 3)]


def test_a_direction_that_means_nothing_is_refused(case):
    with pytest.raises(InputError, match="line 3: direction is '2'"):
        to.load(case(links_csv="from,to,time,cap,direction\n1,2,1,9,1\n2,3,2,9,2\n"))


def test_osmnx_gives_each_direction_a_row_already(case):
    rows = "".join(f"{u},{v},1,9,False\n" for u, v in ("12", "21", "23", "32"))
    assert len(to.load(case(links_csv="u,v,time,cap,oneway\n" + rows)).network.links) == 4


@pytest.mark.parametrize(
    "header",
    [
        "link_id,a_node,b_node,direction,capacity_ab,capacity_ba,travel_time_ab,travel_time_ba",
        "ID,From ID,To ID,Dir,AB_Capacity,BA_Capacity,ABTime,BATime",
    ],
)
def test_columns_by_direction(case, header):
    links = f"{header}\n7,1,2,0,900,700,4,5\n8,3,2,-1,,600,,6\n"
    problem = to.load(case(links_csv=links))
    assert links_of(problem) == [("1", "2", 4, 900), ("2", "1", 5, 700), ("2", "3", 6, 600)]
    assert problem.network.links == ("7", "7:reverse", "8")


@pytest.mark.parametrize("period", ["", "1"])
def test_vdf_columns_in_any_table(case, total, period):
    links = f"from,to,time,cap,vdf_alpha{period},vdf_beta{period}\n1,2,10,300,0.5,3\n"
    assert total(case(links_csv=links, demand_csv=TRIPS)) == 600 * 10 * (1 + 0.5 * 2**3)


@pytest.mark.parametrize(
    ("columns", "minutes"),
    [
        ({"vdf_type": 1, "conic_a": 4}, 10 * (2 + np.hypot(4, 7 / 6) + 4 - 7 / 6)),
        ({"vdf_type": 5, "vdf_alpha": 3, "vdf_beta": 0.001}, 10 + 3 * (1 + np.sqrt(1.002))),
        ({"vdf_plf": 0.5}, 10 * (1 + 0.15 * 4**4)),
        ({"vdf_preload": 300}, 10 * (1 + 0.15 * 3**4)),
    ],
)
def test_taplites_delay_functions_at_twice_the_capacity(gmns, columns, minutes):
    assert to.assign(to.load(gmns(lanes=1, **columns))).time == pytest.approx([minutes])


def test_a_delay_function_that_is_not_here_is_named(gmns):
    with pytest.warns(InputWarning, match="links of type 2 are read as BPR"):
        to.load(gmns(vdf_type=2))


def test_taplites_period_multiplies_hourly_capacities(gmns, total):
    settings = "demand_period_starting_hours,demand_period_ending_hours\n7,9\n"
    assert total(gmns({"settings_csv": settings}, lanes=1)) == pytest.approx(AT_CAPACITY)


@pytest.mark.parametrize("observed", [{"speed": 12}, {"travel_time": 25}])
def test_a_formats_own_columns_outrank_a_synonym(gmns, total, observed):
    with pytest.warns(InputWarning, match=f"'{next(iter(observed))}'"):
        assert total(gmns(**observed)) == pytest.approx(AT_CAPACITY)


@pytest.mark.parametrize(
    "changed",
    [{"link_no": 0}, {"allowed_uses": "auto;bike;bus"}, {"toll": "NaN"}, {"free_speed": "30 mph"}],
)
def test_ordinary_cells(gmns, total, changed):
    folder = gmns(**changed)
    assert to.load(folder).network.links == ("a",)
    assert total(folder) == pytest.approx(AT_CAPACITY)


def test_osm2gmns_gives_the_whole_links_capacity(gmns, total):
    layout = {"osm_way_id": 1, "directed": 1, "facility_type": "primary", "notes": ""}
    folder = gmns(**layout, capacity=600)
    with pytest.warns(InputWarning, match="taken as the whole link's"):
        assert total(folder) == pytest.approx(AT_CAPACITY)
    assert to.load(folder, capacity_per="lane").network.delay.capacity == [1200]


def test_a_lane_that_carries_too_much_is_doubted(gmns):
    with pytest.warns(InputWarning, match="5400 is too much for one lane"):
        to.load(gmns(capacity=5400))


def test_the_least_of_a_list_holds(gmns, total):
    folder = gmns(lanes="\"['3', '2']\"", free_speed="\"['30 mph', '45 mph']\"")
    with pytest.warns(InputWarning, match="is a list"):
        assert total(folder) == pytest.approx(AT_CAPACITY)


def test_speeds_in_several_units_are_put_in_one(case):
    links = "from,to,length (km),speed,cap\n1,2,16.09344,10 mph,9\n2,3,30,60,9\n"
    with pytest.raises(InputError, match="--unit speed=UNIT"):
        to.load(case(links_csv=links))
    with pytest.warns(InputWarning, match="the median link takes"):
        problem = to.load(case(links_csv=links), units={"speed": "km/h"})
    assert problem.network.delay.free_flow_time == pytest.approx([60, 30])


@pytest.mark.parametrize("unit", ["kilometer/hour", "km per hour", "KPH", "km/hr"])
def test_units_may_be_spelled_out(gmns, total, unit):
    folder = gmns({"config_csv": f"long_length,speed\nmetres,{unit}\n"}, length=5000)
    assert total(folder) == pytest.approx(AT_CAPACITY)


@pytest.mark.parametrize("header", ["time (s)", "time_sec", "time"])
def test_a_blank_time_is_filled_in_its_columns_unit(case, header):
    links = f"from,to,{header},length (m),speed (km/h),cap\n1,2,240,4000,60,9\n2,3,,9000,60,9\n"
    assert to.load(case(links_csv=links)).network.delay.free_flow_time == pytest.approx([240, 540])


def test_the_map_shows_that_short_streets_are_in_metres(gmns):
    nodes = "node_id,x_coord,y_coord\n1,-71.1,42.37\n2,-71.1,42.37018\n"
    folder = gmns({"node_csv": nodes}, length=20)
    with pytest.warns(InputWarning, match="a length of 1 is 1 m"):
        to.load(folder)
    delay = to.load(folder, units={"length": "m", "speed": "km/h"}).network.delay
    assert delay.free_flow_time == pytest.approx([0.04])


CHAIN = "from,to,time,cap,b\n1,11,2,9,0\n11,12,8,9,0\n12,2,3,9,0\n11,3,1,9,0\n3,12,1,9,0\n"


@pytest.mark.parametrize(
    "nodes",
    [
        "node_id,zone_id,node_type\n1,1,centroid\n2,2,centroid\n3,3,centroid\n11,1,\n12,2,\n",
        "node_id,is_centroid\n1,1\n2,1\n3,1\n11,0\n12,0\n",
    ],
)
def test_trips_start_at_centroids_and_cross_none(case, total, nodes):
    assert total(case(links_csv=CHAIN, nodes_csv=nodes, demand_csv=TRIPS)) == 600 * (2 + 8 + 3)


@pytest.mark.parametrize(("cell", "minutes"), [("11", 4 - 2), ("1;11", 4 - 2), ("1", 4)])
def test_a_table_of_zones_places_them(case, total, cell, minutes):
    zones = f"zone_id,activity_nodes\n1,{cell}\n2,12\n"
    assert total(case(links_csv=CHAIN, zone_csv=zones, demand_csv=TRIPS)) == 600 * minutes


def test_trips_that_go_by_node_beside_a_column_of_zones_get_advice_that_works(case, total):
    folder = case(links_csv=CHAIN, nodes_csv="node,zone_id\n1,1\n2,7\n", demand_csv=TRIPS)
    with pytest.raises(InputError, match=r"2 are nodes, but no zones.*--ignore zone_id"):
        to.load(folder)
    assert total(folder, ignore=["zone_id"]) == 600 * 7


def test_an_aequilibrae_project(case):
    header = struct.pack("<xBi4dB", 1, 4326, 0, 0, 0, 0, 0x7C)
    line = header + struct.pack("<ii6dB", 2, 3, 5, 50, 5.1, 50.2, 5.2, 50, 0xFE)
    folder = case(links_csv=None, demand_csv=TRIPS)
    with closing(sqlite3.connect(folder / "project_database.sqlite")) as database, database:
        sides = "speed_ab, speed_ba, capacity_ab, capacity_ba"
        database.execute(
            f"CREATE TABLE links (link_id, a_node, b_node, direction, distance, modes, {sides}, "
            "geometry)"
        )
        insert = "INSERT INTO links VALUES (?, 1, 2, 0, 5000, ?, 30, 60, 600, 900, ?)"
        database.executemany(insert, [(1, "ctw", line), (2, "w", None)])
    with pytest.warns(InputWarning, match="admits no cars"):
        problem = to.load(folder)
    assert links_of(problem) == [
        ("1", "2", pytest.approx(10), 600),
        ("2", "1", pytest.approx(5), 900),
    ]
    assert problem.network.geometry["1:reverse"].tolist() == [[5.2, 50], [5.1, 50.2], [5, 50]]
