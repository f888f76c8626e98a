import pytest

from toll_opt.errors import InputError
from toll_opt.io import load, read_study
from toll_opt.network import BPR, FixedDemand, Network, Problem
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


def test_what_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match="needs coordinates"):
        write_scenario(triangle(), tmp_path)
    with pytest.raises(InputError, match="Main Street"):
        write_scenario(triangle(["Main Street", "x", "y"], coordinates=PLACES), tmp_path)
    with pytest.raises(InputError, match="fixed demand"):
        write_scenario(load("nine-node-ed"), tmp_path)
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
