import re

import numpy as np
import pytest

from toll_opt import io
from toll_opt.design.loading import load, reference_costs
from toll_opt.errors import InputError
from toll_opt.network import Conical
from toll_opt.solvers.engine.assign import assign

HEAD = 'version = 1\nnetwork = "."\n'
GRAVITY = '[demand]\nmodel = "gravity"\ndispersion = 0.1\nzones = "zones.csv"\n'


@pytest.fixture
def study(case):
    return lambda text, head=HEAD, **files: case(study_toml=head + text, **files) / "study.toml"


def test_a_study_may_name_files_or_hold_rows(study, is_triangle):
    rows = (
        "{origin = 1, destination = 3, trips = 1500.5}, {origin = 2, destination = 3, trips = 20}"
    )
    text = f"[network]\nlinks = '.\\links.csv'\n[demand]\ntable = [{rows}]\n"
    problem = load(study(text, "version = 1\nvalue_of_time = 0.25\n"))
    is_triangle(problem)
    assert problem.value_of_time == 0.25
    assert [path.name for path in problem.sources] == ["study.toml", "links.csv"]


@pytest.mark.parametrize("model", ["linear", "exponential", "constant-elasticity"])
def test_calibrated_demand_keeps_todays_trips_and_has_the_elasticity(study, model):
    path = study(f'[demand]\nmodel = "{model}"\nelasticity = -0.3\n')
    problem, cost = load(path), reference_costs(load(path.parent))
    assert assign(problem).trips == pytest.approx([1500.5, 20])
    lost = 1 - problem.demand.trips_at(cost * (1 + 1e-6)) / [1500.5, 20]
    assert lost == pytest.approx(0.3e-6, rel=1e-4)


def test_elastic_demand_from_a_table(study):
    table = "origin,destination,potential,sensitivity\n1,3,100,2\n2,3,50,\n"
    demand = load(study('[demand]\nmodel = "linear"\nsensitivity = 5\n', demand_csv=table)).demand
    assert demand.trips_at(np.array([10, 2])).tolist() == [80, 40]
    table = "origin,destination,trips,cost,elasticity\n1,3,100,10,0.5\n"
    demand = io.load(study('[demand]\nmodel = "linear"\n', demand_csv=table)).demand
    assert demand.trips_at(np.array([12])) == pytest.approx([90])


def test_productions_and_attractions(study):
    zones = "zone,productions,attractions\n1,30,\n2,10,\n3,,{}\n"
    assert assign(load(study(GRAVITY, zones_csv=zones.format(40)))).trips == pytest.approx([30, 10])
    with pytest.raises(InputError, match=r"zones.csv: Productions sum to 40 but attractions to 41"):
        load(study(GRAVITY, zones_csv=zones.format(41)))


def test_flow_limits_and_constraints_from_tables(study):
    text = '[flow_limits]\nall = 2000\ntable = "limits.csv"\nlinks = { 1-3 = 1400 }\n'
    text += '[[constraints]]\nname = "fumes"\nlimit = 5\nsense = ">="\ntable = "fumes.csv"\n'
    text += "pairs = [{origin = 2, destination = 3, weight = -1}]\n"
    files = {"limits_csv": "from,to,limit\n1,2,300\n", "fumes_csv": "link,weight\n2-3,2.5\n"}
    problem = load(study(text, **files))
    rows = problem.side_rows
    assert rows.upper.tolist() == [300, 2000, 1400, np.inf]
    assert rows.links.toarray()[3].tolist() == [0, 2.5, 0]
    assert rows.pairs.toarray()[3].tolist() == [0, -1]
    assert assign(problem).flow[0] == pytest.approx(300)


def test_delay_and_toll_limits(study):
    text = '[delay]\nfunction = "conical"\n[toll_limits]\nupper = 9\nuntollable = ["1-2"]\n'
    problem = load(study(text))
    assert isinstance(problem.network.delay, Conical)
    assert problem.limits.upper == {"2-3": 9, "1-3": 9}


def test_a_study_builds_on_another_and_options_override_both(study):
    base = 'version = 1\nvalue_of_time = 2\n[network]\ncase = "."\ndistance_weight = 3\n'
    path = study("", 'version = 1\nnetwork = "base.toml"\n', base_toml=base)
    assert (load(path).value_of_time, load(path).network.distance_weight) == (2, 3)
    assert load(path, distance_weight=0).network.distance_weight == 0


def test_a_kinds_settings_are_validated_with_their_line(study):
    class Settings(io.Section):
        time_limit: float = 1

    assert io.read_study(study("[compare]\ntime_limit = 4\n")).settings(Settings).time_limit == 4
    with pytest.raises(InputError, match=r"line 4, compare.timelimit: .*mean 'time_limit'"):
        io.read_study(study("[compare]\ntimelimit = 4\n")).settings(Settings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('network = "."', "has no version"),
        ("version = 2", "Upgrade toll_opt"),
        ("version = 1", "has no network"),
        ('version = 1\nnetwork = "study.toml"', "from itself"),
        ('version = 1\nnetwork = "C:\\data"', "not valid TOML.*single quotes"),
        (HEAD + "value_of_tme = 1", "line 3.*Did you mean 'value_of_time'"),
        (HEAD + "value_of_time = -1", "line 3, value_of_time: It should be greater than 0"),
        (HEAD + "[demands]", "Did you mean 'demand'"),
        (HEAD + '[demand]\nmodel = "linaer"', "line 4.*Did you mean 'linear'"),
        (HEAD + '[demand]\nmodel = "linear"', "needs an elasticity or a sensitivity"),
        (HEAD + "[demand]\nelasticity = 1", "no use in fixed demand"),
        (HEAD + '[demand]\ntable = "lost.csv"', "no file .*lost.csv"),
        (HEAD + "[flow_limits]\nlinks = { 1-4 = 1 }", "flow_limits.links: .* no link '1-4'"),
        (HEAD + '[[constraints]]\nname = "a"', r"constraints\[1\].limit: This is missing"),
        (HEAD + '[toll_limits]\nuntollable = ["9"]', "study.toml: There is no link '9'"),
    ],
)
def test_wrong_studies_are_refused(study, text, message):
    with pytest.raises(InputError, match=message):
        load(study(text, head=""))


def test_the_starter_study_is_valid_with_every_setting_switched_on(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(io.starter_study())
    assert len(load(path).network.links) == 18
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", io.starter_study()))
    problem = load(path)
    assert (len(problem.constraints), problem.has_fixed_demand) == (19, False)


def test_inspection_reports_what_was_read(case):
    found = io.inspect_problem(load(case()))
    assert (found.nodes, found.links, found.od_pairs, found.trips) == (3, 3, 2, 1520.5)
    assert found.to_dict()["notes"] == []
    assert found.tables()["summary"].loc["links", "value"] == 3


def test_inspection_finds_what_looks_wrong(study):
    links = "from,to,time,capacity,toll\n1,3,1,9,2\n1,3,1,9,0\n2,3,0,9,0\n3,3,1,9,0\n7,8,1,9,0\n"
    notes = " ".join(
        io.inspect_problem(load(study("[flow_limits]\nall = 50", links_csv=links))).findings
    )
    for expected in (
        *("same node: 3-3", "another link: 1-3, 1-3#2", "no zone: 7-8", "toll_weight"),
        *("2 separate parts", "costs nothing: 2→3", "1 (1500.5 against 100)"),
    ):
        assert expected in notes
