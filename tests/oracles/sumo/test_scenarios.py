import pytest

from toll_opt.errors import InputError, InputWarning
from toll_opt.io import load, read_study
from toll_opt.network import BPR, FixedDemand, LinearDemand, Network, Problem
from toll_opt.network.classes import TravellerClass
from toll_opt.network.delay import Akcelik, Preloaded
from toll_opt.network.values_of_time import ValueTable
from toll_opt.oracles.policies import FixedTolls
from toll_opt.oracles.sumo import SumoOracle, write_grid, write_scenario
from toll_opt.oracles.sumo.settings import SumoSettings

pytestmark = pytest.mark.usefixtures("grid")
PLACES = {"a": (0, 0), "b": (1, 1), "c": (2, 0)}


def triangle(links=None, **more):
    network = Network("aba", "bcc", BPR([0.5, 0.5, 2.0], 1800), links=links, **more)
    return Problem(network, FixedDemand([("a", "c"), ("a", "b")], [300, 100]))


def test_the_same_scenario_is_the_same_bytes(grid, tmp_path):
    write_grid(tmp_path, 2, 2, arrival_rate=250, duration=200)
    for path in grid.parent.iterdir():
        assert path.read_bytes() == (tmp_path / path.name).read_bytes()


@pytest.mark.parametrize("closed", ["", "b"])
def test_a_problem_keeps_its_links_times_demand_and_closed_nodes(tmp_path, closed):
    problem = triangle(coordinates=PLACES, no_through=closed)
    scenario = write_scenario(problem, tmp_path, trips=100, duration=1000)
    outcome = SumoOracle(scenario).evaluate(FixedTolls({"c.out": 1.0}))
    links = outcome.detail["links"]
    assert links.free_flow_time[["a-b", "b-c", "a-c"]].tolist() == pytest.approx([30, 30, 120])
    assert outcome.throughput == pytest.approx(100, abs=30)
    assert outcome.revenue / outcome.throughput == pytest.approx(0.75, abs=0.13)
    assert links.vehicles["a-c" if closed else "b-c"] == outcome.revenue


def test_the_profile_shapes_departures_and_capacity_gives_lanes(tmp_path):
    settings = {"trips": 120, "duration": 900, "profile": [1, 0, 3], "capacity_scale": 2}
    scenario = write_scenario(triangle(coordinates=PLACES), tmp_path, **settings)
    departure = SumoOracle(scenario).evaluate(FixedTolls()).detail["trips"].departure
    assert (departure // 300).value_counts().to_dict() == pytest.approx({0: 30, 2: 90}, abs=25)
    assert (tmp_path / "scenario.net.xml").read_text().count('<lane id="a-b_') == 2


def tolls_paid(problem, folder, tolls):
    """The distinct sums that drivers pay. Every trip must finish."""
    scenario = write_scenario(problem, folder, trips=30, duration=300, capacity_scale=1)
    trips = SumoOracle(scenario).evaluate(FixedTolls(tolls)).detail["trips"]
    assert trips.arrived.all()
    return set(trips.toll)


def test_ids_that_sumo_refuses_or_that_clash_with_ours(tmp_path):
    nodes = [
        "Old Town",
        "Old_Town",
        ":x",
        "Old Town.zone",
        "Zü <&>",
        "a|b;",
        "東京",
        "z",
        "%20",
    ]
    links = ["High St", "High_St", "Old Town.in", 'the "A1"', ":1", "50%, or\tso", "Straße", "é é"]
    network = Network(nodes[:-1], nodes[1:], BPR([0.1] * 8, 1800), links=links)
    problem = Problem(network, FixedDemand([(nodes[0], nodes[-1])], [100]))
    assert tolls_paid(problem, tmp_path, {link: 2**i for i, link in enumerate(links)}) == {255}


@pytest.mark.parametrize(
    "places",
    [
        {},
        {"a": (0, 0), "c": (2, 0)},
        dict.fromkeys("abc", (5, 5)),
        {"a": (0, 0), "b": (100, 0), "c": (0, 1)},
    ],
    ids=["none", "some", "one place", "hairpin"],
)
def test_coordinates_loops_and_parallel_links_close_no_route(tmp_path, places):
    network = Network("abbb", "bbcc", BPR([0.5] * 4, 1800), coordinates=places)
    problem = Problem(network, FixedDemand([("a", "c")], [100]))
    for dear, cheap in ("b-c", "b-c#2"), ("b-c#2", "b-c"):
        assert tolls_paid(problem, tmp_path, {"b-b": 7, dear: 1e6, cheap: 1}) == {1}


def test_a_zone_of_several_nodes_is_left_by_any_and_crossed_by_none(tmp_path):
    links = "from,to,free_flow_time,capacity\n1,3,1,1800\n2,3,1,1800\n4,1,1,1800\n"
    (tmp_path / "links.csv").write_text(links)
    (tmp_path / "nodes.csv").write_text("node,x,y,zone\n1,0,0,7\n2,0,8,7\n3,8,4,8\n4,-8,0,9\n")
    (tmp_path / "demand.csv").write_text("origin,destination,trips\n7,8,200\n9,8,200\n")
    assert tolls_paid(load(tmp_path), tmp_path / "sumo", {"1-3": 1e6, "2-3": 5}) == {5, 1e6}


def test_elastic_demand_is_fixed_at_its_equilibrium(tmp_path):
    network = Network("a", "b", BPR([2.0], 1800, b=0))
    problem = Problem(network, LinearDemand([("a", "b")], 920, 100))
    with pytest.warns(InputWarning, match="response to cost"):
        write_scenario(problem, tmp_path)
    assert 'period="exp(0.2)"' in (tmp_path / "scenario.rou.xml").read_text()  # 720 an hour


def test_what_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match="profile has no demand"):
        write_scenario(triangle(), tmp_path, profile=[0])
    with pytest.raises(InputError, match="duration"):
        write_grid(tmp_path, duration=-1)


def test_settings_choose_files_the_network_or_the_grid(grid, tmp_path):
    def oracle(settings, top=""):
        path = tmp_path / "study.toml"
        path.write_text(f'version = 1\nkind = "sumo"\n{top}\n[sumo]\n{settings}')
        study = read_study(path)
        return study.settings(SumoSettings).oracle(study)

    assert oracle(f"scenario = '{grid}'\nend = 9") == SumoOracle(grid, end=9)
    assert "r4c4-E4" in oracle("").links
    nine = oracle("trips = 30\nduration = 300\ntime_unit = 5", 'network = "nine-node"')
    assert nine.evaluate(FixedTolls({"5-7": 1.0})).detail["trips"].arrived.all()
    with pytest.raises(InputError, match="trips can't be used with the generated grid"):
        oracle("trips = 30")


def test_classes_keep_their_values_of_time_toll_factors_and_bans(tmp_path):
    """The way by b is 60 s quicker, and costs 45 s more at the mean value of time, which is 1."""
    classes = [
        TravellerClass("shopper & co", ValueTable([0.25, 2.25], [0.75, 0.25]), share=0.5),
        TravellerClass("bus", 0.25, share=0.25, toll_factor=0.1),
        TravellerClass("lorry", 2.25, share=0.25, pce=2, banned=["b-c"]),
    ]
    problem = Problem(triangle().network, FixedDemand([("a", "c")], [200]), classes=classes)
    oracle = SumoOracle(write_scenario(problem, tmp_path, trips=80, duration=2400))
    assert oracle.has_classes
    tolled, free = (
        oracle.evaluate(FixedTolls({"a-b": toll, "a-c": 1})).detail["trips"] for toll in (46, 0)
    )
    paid = tolled.groupby(["class", "value_of_time"]).toll.agg(lambda tolls: set(tolls.round(6)))
    assert paid.to_dict() == {
        ("bus", 0.25): {4.6},
        ("lorry", 2.25): {1},
        ("shopper & co", 0.25): {1},
        ("shopper & co", 2.25): {46},
    }
    same = ["departure", "class", "value_of_time"]
    assert tolled[same].equals(free[same])
    assert (tolled["class"] == "lorry").sum() == pytest.approx(20, abs=12)


def test_a_vehicle_of_two_car_equivalents_halves_what_a_lane_carries(tmp_path):
    def carried(pce):
        classes = [TravellerClass("all", 1, share=1, pce=pce)]
        network = Network("a", "b", BPR([1.0], 1800))
        problem = Problem(network, FixedDemand([("a", "b")], [3000]), classes=classes)
        oracle = SumoOracle(write_scenario(problem, tmp_path, duration=400), end=400)
        return oracle.evaluate(FixedTolls()).throughput

    assert carried(2) / carried(1) == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("reroute", [True, False])
def test_nobody_uses_a_closed_link(tmp_path, reroute):
    scenario = write_scenario(triangle().replace(closed=["b-c"]), tmp_path, duration=200)
    outcome = SumoOracle(scenario, reroute=reroute).evaluate(FixedTolls({"b-c": 1}))
    assert outcome.detail["trips"].arrived.all()
    assert outcome.revenue == 0


def test_akcelik_links_keep_their_times_and_a_preload_is_refused(tmp_path):
    def on(delay):
        return triangle().replace(network=Network("aba", "bcc", delay))

    akcelik = Akcelik([0.5, 0.5, 2.0], 1800)
    written = [write_scenario(p, tmp_path / k) for k, p in (("a", on(akcelik)), ("b", triangle()))]
    assert len({path.with_name("scenario.net.xml").read_bytes() for path in written}) == 1
    with pytest.raises(InputError, match=r"preload \(on links b-c\)"):
        write_scenario(on(Preloaded(akcelik, [0, 50, 0])), tmp_path)
