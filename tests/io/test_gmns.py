import pytest

from toll_opt.design.loading import load
from toll_opt.errors import InputError, InputWarning
from toll_opt.solvers.engine.assign import assign

pytestmark = pytest.mark.filterwarnings("error::toll_opt.errors.InputWarning")
NODES = "node_id,zone_id,x_coord,y_coord\n10,1,0,0\n20,2,1,0\n30,0,2,0\n40,,3,0\n"


@pytest.fixture
def gmns(case):
    """A network of one link, whose columns the keywords change."""

    def write(config=None, **changed):
        row = {"link_id": "a", "from_node_id": 10, "to_node_id": 20, "length": 2, "lanes": 3}
        row |= {"capacity": 900, "free_speed": 40, **changed}
        link = f"{','.join(row)}\n{','.join(map(str, row.values()))}\n"
        demand = "o_zone_id,d_zone_id,volume\n1,2,100\n"
        return case(False, link_csv=link, node_csv=NODES, demand_csv=demand, config_csv=config)

    return write


def test_capacity_is_by_lane_and_time_is_in_minutes(gmns):
    problem = load(gmns())
    assert problem.network.links == ("a",)
    assert problem.network.delay.capacity.tolist() == [2700]
    assert problem.network.delay.free_flow_time.tolist() == [3]
    assert problem.demand.pairs == (("10", "20"),)


@pytest.mark.parametrize("directed", ["", "1", "TRUE", "t", "Yes", "1.0"])
@pytest.mark.parametrize("dir_flag", [1, 0, -1])
def test_a_directed_link_is_one_whatever_its_dir_flag(gmns, directed, dir_flag):
    table = load(gmns(directed=directed, dir_flag=dir_flag)).network.link_table({})
    assert table.to_numpy().tolist() == [["10", "20"]]


@pytest.mark.parametrize("directed", ["0", "False", "F", "no", "0.0"])
def test_an_undirected_link_is_two(gmns, directed):
    network = load(gmns(directed=directed)).network
    assert network.link_table({}).loc["a:reverse"].tolist() == ["20", "10"]
    assert network.delay.capacity.tolist() == [2700, 2700]


@pytest.mark.parametrize(
    ("units", "minutes"), [("mile,mph", 3), ("km,mph", 3 / 1.609344), ("mi,km/h", 3 * 1.609344)]
)
def test_units_come_from_the_config(gmns, units, minutes):
    network = load(gmns(f"dataset_name,long_length,speed\nx,{units}\n")).network
    assert network.delay.free_flow_time == pytest.approx([minutes])


def test_vdf_columns_override(gmns):
    delay = load(gmns(VDF_fftt1=7, VDF_cap1=50, VDF_alpha1=0.5, VDF_beta1=2)).network.delay
    assert [*delay.free_flow_time, *delay.capacity, *delay.b, *delay.power] == [7, 50, 0.5, 2]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"length": 2000}, "median link takes 3e\\+03 minutes"),
        ({"config": "long_length,speed\nm,kph\n"}, "median link takes 0.003 minutes"),
        ({"lanes": ""}, "One lane is assumed"),
        ({"allowed_uses": "walk"}, "admits the trips on no link"),
    ],
)
def test_doubtful_links_warn(gmns, changed, message):
    with pytest.warns(InputWarning, match=message):
        load(gmns(**changed))


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"directed": "maybe"}, "line 2: directed is 'maybe'"),
        ({"free_speed": 0}, "line 2: speed is '0'"),
        ({"config": "long_length,speed\nfurlong,mph\n"}, "no length unit 'furlong'"),
        ({"config": "long_length\nm\n"}, "units of both"),
    ],
)
def test_wrong_links_are_refused(gmns, changed, message):
    with pytest.raises(InputError, match=message):
        load(gmns(**changed))


def test_a_zone_of_several_nodes_is_no_short_cut(case):
    """Zone 1 is nodes 1 and 2. Its own trips use the nearer; others may not hop between them."""
    link = "from_node_id,to_node_id,VDF_fftt1,VDF_cap1\n1,3,9,1e9\n2,3,1,1e9\n4,1,1,1e9\n"
    node, demand = (
        "node_id,zone_id\n1,1\n2,1\n3,2\n4,3\n",
        "o_zone_id,d_zone_id,volume\n1,2,5\n3,2,7\n",
    )
    flows = assign(load(case(False, link_csv=link, node_csv=node, demand_csv=demand))).flows
    assert flows["flow"].to_dict() == pytest.approx({"1-3": 7, "2-3": 5, "4-1": 7})


@pytest.mark.parametrize("principle", ["ue", "so"])
def test_sioux_falls_gives_the_answers_of_its_tntp_copy(networks, principle):
    ours, theirs = (
        assign(load(networks / n), principle) for n in ("gmns/Sioux_Falls", "SiouxFalls")
    )
    assert ours.flow == pytest.approx(theirs.flow, rel=1e-9)
    assert ours.total_travel_time == pytest.approx(theirs.total_travel_time, rel=1e-10)


def test_two_corridors_take_equal_times(networks):
    time = assign(load(networks / "gmns/Two_Corridor")).flows["time"]
    assert time["1"] + time["2"] == pytest.approx(time["3"] + time["4"])
