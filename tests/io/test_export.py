import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from toll_opt import report
from toll_opt.design.loading import load
from toll_opt.errors import InputError, InputWarning
from toll_opt.io import export_tolls, read_tolls
from toll_opt.solvers.engine.assign import assign

pytestmark = pytest.mark.filterwarnings("ignore::toll_opt.errors.InputWarning")
FORMATS = pytest.mark.parametrize("format", ["tntp", "gmns"])
# Text ids, a parallel link, an undirected link, a closed node, and a zone of two nodes.
LINKS = """link_id,from_node_id,to_node_id,directed,length,toll,VDF_fftt1,VDF_cap1,VDF_alpha1
=a,west,mid,0,1,2,3,10,0.5
b,west,mid,1,5,0,4,20,0.5
c,mid,0,1,2,1,1,15,0.5
d,port,0,1,9,0,9,30,0.5
e,west,shut,1,0,0,0.1,0,0
f,shut,0,1,0,0,0.1,0,0
"""
NODES = "node_id,zone_id,through\nwest,A,1\nport,A,1\n0,B,1\nshut,C,0\nmid,D,1\n"
DEMAND = "o_zone_id,d_zone_id,volume\nA,B,60\nC,B,5\nD,C,4\n"


def marginal_tolls(problem):
    optimum = assign(problem, "so")
    return optimum, problem.network.delay.externality(optimum.flow)


@FORMATS
@pytest.mark.parametrize("weights", [{}, {"toll_weight": 0.7, "distance_weight": 0.3}])
def test_the_exports_equilibrium_is_the_system_optimum(case, tmp_path, format, weights):
    problem = load(case(False, link_csv=LINKS, node_csv=NODES, demand_csv=DEMAND), **weights)
    optimum, tolls = marginal_tolls(problem)
    assert np.abs(assign(problem).flow - optimum.flow).max() > 0.1
    export_tolls(problem, tolls, tmp_path / "out", format)
    exported = load(tmp_path / "out", toll_weight=1)
    assert assign(exported).flow == pytest.approx(optimum.flow, abs=1e-6)
    if format == "gmns":
        assert exported.network.links == problem.network.links
    else:
        numbering = pd.read_csv(tmp_path / "out/numbering.csv", dtype=str).set_index("node")
        assert exported.network.nodes == tuple(numbering["number"][list(problem.network.nodes)])


@FORMATS
def test_ids_coordinates_and_every_digit_survive(tmp_path, format):
    problem = load("nine-node")
    tolls = marginal_tolls(problem)[1]
    export_tolls(problem, tolls, tmp_path, format)
    network = load(tmp_path).network
    assert network.links == problem.network.links
    assert network.coordinates == problem.network.coordinates
    assert network.existing_toll.tolist() == tolls.tolist()


def test_a_public_network_with_closed_zones_keeps_its_numbers(networks, tmp_path):
    problem = load(networks / "Winnipeg")
    export_tolls(problem, {}, tmp_path, "tntp")
    network = load(tmp_path).network
    assert network.links == problem.network.links
    assert network.through.tolist() == problem.network.through.tolist()


@FORMATS
def test_variable_demand_needs_its_trips(tmp_path, format):
    problem = load("nine-node-ed")
    optimum, tolls = marginal_tolls(problem)
    with pytest.raises(InputError, match="Pass trips"):
        export_tolls(problem, tolls, tmp_path, format)
    export_tolls(problem, tolls, tmp_path, format, trips=optimum.trips)
    assert assign(load(tmp_path, toll_weight=1)).flow == pytest.approx(optimum.flow, abs=1e-6)


def test_what_a_format_loses_is_said(case, tmp_path):
    problem = load(case(False, link_csv=LINKS, node_csv=NODES, demand_csv=DEMAND))
    with pytest.warns(InputWarning) as caught:
        export_tolls(problem, {"b": -1, "d": -1e-12}, tmp_path, "tntp")
    said = " ".join(str(warning.message) for warning in caught)
    assert "Existing tolls counted for nothing" in said
    assert "Links b have a negative toll" in said


def test_wrong_requests_write_nothing(case, tmp_path):
    folder = case(study_toml='version = 1\nnetwork = "."\n[delay]\nfunction = "conical"')
    before = sorted(tmp_path.rglob("*"))
    for source, format, message in (
        (folder, "gmns", "demand.csv would replace an input"),
        (folder, "shapefile", "no export format"),
        (folder, "geojson", "needs the nodes' coordinates"),
        (folder / "study.toml", "tntp", "only BPR delay"),
    ):
        with pytest.raises(InputError, match=message):
            export_tolls(load(source), {}, folder, format)
    assert sorted(tmp_path.rglob("*")) == before


def test_geojson(case, tmp_path):
    problem = load(case(nodes_csv="node,x,y\n1,8.5,47.3\n2,8.6,47.4\n")).replace(value_of_time=0.5)
    with pytest.warns(InputWarning, match="2-3, 1-3 have an end without coordinates"):
        (path,) = export_tolls(problem, {"1-2": 3}, tmp_path / "tolls.geojson", "geojson")
    first, second, _ = json.loads(path.read_text())["features"]
    assert first["geometry"] == {"type": "LineString", "coordinates": [[8.5, 47.3], [8.6, 47.4]]}
    assert first["properties"] == {
        "link": "1-2",
        "from": "1",
        "to": "2",
        "toll": 3,
        "toll_in_money": 1.5,
    }
    assert second["geometry"] is None


@FORMATS
def test_a_subsidy_reads_back(case, tmp_path, format):
    links = "link,from,to,time,cap,b,power\na,1,2,10,100,1,1\nb,1,2,20,100,0,1\n"
    problem = load(case(links_csv=links, demand_csv="o,d,trips\n1,2,100\n"))
    with pytest.warns(InputWarning, match="negative toll"):
        export_tolls(problem, {"b": -4}, tmp_path / "out", format)
    assert assign(load(tmp_path / "out", toll_weight=1)).flow == pytest.approx([60, 40])


def test_gmns_files_have_what_its_schemas_require(case, tmp_path):
    links = "from,to,time,cap,length\n1,2,1,900,5\n2,3,4,900,4\n"
    with pytest.warns(InputWarning, match="placeholders"):
        export_tolls(load(case(links_csv=links)), {}, tmp_path / "out", "gmns")
    links, nodes, zones = (pd.read_csv(tmp_path / f"out/{n}.csv") for n in ("link", "node", "zone"))
    assert links[["link_id", "from_node_id", "to_node_id", "directed"]].notna().all(axis=None)
    assert nodes[["node_id", "x_coord", "y_coord"]].notna().all(axis=None)
    assert links["free_speed"].dropna().tolist() == [60]  # the other, 300, is over the limit
    assert set(nodes["zone_id"].dropna()) == set(zones["zone_id"])


def test_the_workbook_keeps_ids_as_text_and_reads_back_as_tolls(tmp_path):
    problem = load("nine-node")
    result = assign(problem, tolls={"5-7": 8})
    report.write(result, tmp_path)
    rows = openpyxl.load_workbook(tmp_path / "result.xlsx")["flows"].iter_rows(min_row=2)
    links = [(row[0].value, row[0].number_format) for row in rows]
    assert links == [(link, "@") for link in problem.network.links]
    assert read_tolls(tmp_path / "result.xlsx#flows", problem.network, "flow") == pytest.approx(
        result.flow
    )
