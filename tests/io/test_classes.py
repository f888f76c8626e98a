"""Classes of traveller, from studies and tables, and back out."""

import json

import numpy as np
import openmatrix
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import toll_opt as to
from toll_opt.cli import app
from toll_opt.errors import InputError, InputWarning
from toll_opt.io import export_tolls, inspect_problem, read_class_tolls, read_study
from toll_opt.io.study_scenarios import read_periods

# The fast road takes 10 + x/10 minutes, and the slow one 30.
ROADS = "link,from,to,time (min),capacity,b,power\nfast,1,2,10,100,1,1\nslow,1,2,30,100,0,1\n"
OWN_TRIPS = {"car": 120, "lorry": 20}


def trips(amount):
    return f"origin,destination,trips\n1,2,{amount}\n"


def member(name, more="", value=1):
    return f'[[classes]]\nname = "{name}"\nvalue_of_time = {value}\n{more}\n'


def vehicles(problem):
    return {name: own["trips"] for name, own in inspect_problem(problem).classes.items()}


@pytest.fixture
def study(case):
    def write(text, **files):
        files = {"links_csv": ROADS, "demand_csv": trips(200)} | files
        return case(s_toml=f'version = 1\nnetwork = "."\n{text}', **files) / "s.toml"

    return write


def test_a_toll_in_money_sorts_the_classes(study):
    classes = member("low", "share = 0.7", 0.1) + member("high", "share = 0.3", 1)
    result = to.assign(to.load(study(classes)), tolls={"fast": 1.2})
    # The toll is 12 minutes to `low`, who take the fast road until it takes 18.
    assert result.class_flow == pytest.approx(np.array([[20, 120], [60, 0]]))
    assert result.revenue == pytest.approx(96)


def test_every_key_of_a_class(study):
    keys = 'table = "l.csv"\npce = 2.5\noccupancy = 1.1\ntoll_factor = 3\nbanned = ["fast"]'
    problem = to.load(study(member("car", "share = 1") + member("lorry", keys, 2), l_csv=trips(20)))
    lorry = problem.classes[1]
    assert (lorry.value_of_time, lorry.pce, lorry.occupancy, lorry.toll_factor) == (2, 2.5, 1.1, 3)
    assert to.assign(problem).class_flow[1] == pytest.approx([0, 20])
    assert vehicles(problem) == {"car": 200, "lorry": 20}


@pytest.mark.parametrize(
    "demand",
    ["o,d,Car,Lorry\n1,2,120,20\n", "o,d,class,trips\n1,2,car,120\n1,2,LORRY,20\n"],
    ids=["columns", "rows"],
)
def test_one_table_may_hold_every_class(study, demand):
    assert vehicles(to.load(study(member("car") + member("lorry"), demand_csv=demand))) == OWN_TRIPS


def test_a_sheet_for_each_class(tmp_path):
    book = openpyxl.Workbook()
    classes = "class,vot,table\ncar,1,town.xlsx#cars\nlorry,2,town.xlsx#lorries\n"
    sheets = {"links": ROADS, "classes": classes, "cars": trips(120), "lorries": trips(20)}
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "town.xlsx")
    assert vehicles(to.load(tmp_path / "town.xlsx")) == OWN_TRIPS


def write_omx(path, **matrices):
    with openmatrix.open_file(str(path), "w") as file:
        for name, amount in matrices.items():
            file[name] = np.array([[0.0, 0.0], [amount, 0.0]])
        file.create_mapping("zone", [2, 1])


@pytest.mark.parametrize("lorries", ['matrix = "hgv"', 'table = "demand.omx#hgv"'])
def test_a_matrix_for_each_class(study, lorries):
    path = study(member("car") + member("lorry", lorries), demand_csv=None)
    write_omx(path.parent / "demand.omx", car=120, hgv=20)
    assert vehicles(to.load(path)) == OWN_TRIPS


def test_trips_that_no_class_reads_are_named(study):
    classes = member("car") + member("lorry")
    path = study(classes, demand_csv=None)
    write_omx(path.parent / "demand.omx", car=120, lorry=20, van=5)
    with pytest.warns(InputWarning, match="'van'"):
        to.load(path)
    with pytest.warns(InputWarning, match="'van'"):
        to.load(study(classes, demand_csv="o,d,car,lorry,van\n1,2,120,20,5\n"))
    with pytest.raises(InputError, match="line 4: class is 'van'"):
        to.load(study(classes, demand_csv="o,d,class,trips\n1,2,car,1\n1,2,lorry,1\n1,2,van,1\n"))


@pytest.mark.parametrize(
    ("value", "mean"),
    [
        ('{ distribution = "uniform", low = 0.1, high = 0.5 }', 0.3),
        ('{ distribution = "lognormal", mean = 0.3, sigma = 0.5 }', 0.3),
        ('{ distribution = "lognormal", median = 0.3, sigma = 0.5 }', 0.3 * np.exp(0.125)),
        ("{ values = [0.1, 0.5], shares = [0.75, 0.25] }", 0.2),
        ('{ table = "values.csv" }', 0.2),
    ],
)
def test_distributions_by_the_hour(study, value, mean):
    text = '[units]\nvalue_of_time = "$/h"\n' + member("all", "share = 1", value)
    files = {"values_csv": "value,share\n0.1,0.75\n0.5,0.25\n"} if "table" in value else {}
    figures = inspect_problem(to.load(study(text, **files))).classes["all"]
    # Each group stands at its harmonic mean, so the groups' mean is a little low.
    assert figures["value_of_time"] == pytest.approx(mean / 60, rel=0.02)


def test_calibrated_demand_keeps_each_classs_trips(study):
    demand = '[demand]\nmodel = "linear"\nelasticity = 0.4\n'
    classes = member("car", "share = 0.8") + member("lorry", 'share = 0.2\nbanned = ["fast"]', 3)
    result = to.assign(to.load(study(demand + classes)))
    assert result.class_flow.sum(axis=1) == pytest.approx([160, 40])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (member("a", "share = 0.5") + member("b", "share = 0.4"), "sum to 0.9 .'a' 0.5, 'b' 0.4"),
        (member("a", "share = 1", 0), "Class 'a'.*value_of_time"),
        (member("a", "share = 0") + member("b", "share = 1"), "Class 'a'.*share"),
        (member("a", 'share = 1\nbanned = ["fast", "slow"]'), "class 'a'.*Lift a ban"),
        (member("a", 'banned = ["fast", "slow"]'), "class 'a'.*Lift a ban"),
        (member("a", 'share = 1\nbanned = ["fats"]'), "class 'a'.*mean 'fast'"),
        (member("a", 'share = 1\nbanned = "fast"'), "class 'a'.*a list of links"),
        (member("a", 'share = 1\ntable = "demand.csv"'), "class 'a'.*not both"),
        (member("a", "pcu = 2"), "line 6.*class 'a'.*mean 'pce'"),
        (member("a") + member("b"), "class 'a'.*Give it a share"),
        (member("a", 'table = "none.csv"'), "class 'a'.*no file"),
        (member("a", "share = 0.5") * 2, "repeated: a"),
        (member("a", "", '{ distribution = "uniform", low = 1 }'), "class 'a'.*low and high"),
        (member("a", "", '{ distribution = "uniform", low = 2, high = 1 }'), "class 'a'"),
        ("value_of_time = 2\n" + member("a", "share = 1"), "unit of tolls is unclear.*'a'"),
        ('objective = "money"\n', "needs classes"),
    ],
)
def test_wrong_classes_are_refused_by_name(study, text, message):
    with pytest.raises(InputError, match=message):
        to.load(study(text))


def test_existing_tolls_need_a_unit(study):
    links = "link,from,to,time,cap,b,toll\nfast,1,2,10,100,0,250\nslow,1,2,30,100,0,0\n"
    path = study(member("a", "share = 1", 0.2), links_csv=links)
    with pytest.raises(InputError, match="unit of 'toll' is unclear, and class 'a'"):
        to.load(path)
    assert to.load(path, toll_weight=0.01).fixed_cost.tolist() == [[12.5, 0]]


def test_a_class_pays_the_existing_tolls_of_its_own_column(study):
    links = "link,from,to,time,cap,b,toll,toll_pool\nfast,1,2,10,100,0,3,0\nslow,1,2,30,100,0,1,\n"
    path = study(member("solo", "share = 0.5") + member("pool", "share = 0.5", 2), links_csv=links)
    assert to.load(path, toll_weight=1).fixed_cost.tolist() == [[3, 1], [0, 0.5]]


def test_a_value_by_the_hour_needs_the_networks_unit_of_time(study):
    text = '[units]\nvalue_of_time = "per hour"\n' + member("a", "share = 1", 12)
    path = study(text, links_csv=ROADS.replace(" (min)", ""))
    with pytest.raises(InputError, match=r"class 'a'.*--unit time=min"):
        to.load(path)
    assert to.load(path, units={"time": "s"}).classes[0].value_of_time == pytest.approx(12 / 3600)


MODES = "mode_type,name,vot,pce,occ,demand_file\nsov,DRIVE,12,1,1,a.csv\nhov2,HOV,30,1,2,b.csv\n"


@pytest.fixture
def gmns(case):
    """Parallel links named for their lists of uses."""

    def write(uses, header="allowed_use", **files):
        rows = (f'{i},1,2,{10 + i},100,"{cell}"\n' for i, cell in enumerate(uses))
        links = f"link_id,from_node_id,to_node_id,vdf_fftt,vdf_cap,{header}\n" + "".join(rows)
        return case(plain=False, link_csv=links, **files)

    return write


def test_taplites_modes(gmns):
    uses = ["sov;hov2", "hov2", "closed", "sov", "", "all"]
    problem = to.load(gmns(uses, mode_type_csv=MODES, a_csv=trips(50), b_csv=trips(9)))
    figures = [(c.name, c.value_of_time, c.occupancy, c.banned) for c in problem.classes]
    assert figures == [("sov", 0.2, 1, ("1",)), ("hov2", 0.5, 2, ("3",))]
    assert problem.closed == ("2",)


def test_absent_files_of_trips_get_advice_that_works(gmns):
    folder = gmns([""], mode_type_csv=MODES + "trk,TRUCK,40,2,1,c.csv\n", a_csv=trips(50))
    with pytest.raises(InputError, match=r"--ignore b.csv --ignore c.csv"):
        to.load(folder)
    with pytest.warns(InputWarning, match="the class is left out"):
        assert vehicles(to.load(folder, ignore=["b.csv", "c.csv"])) == {"sov": 50}


def test_gmns_uses_and_their_groups(gmns):
    classes = member("commuters", 'share = 0.9\nuse = "sov"') + member("truck", "share = 0.1")
    folder = gmns(
        ["MOTOR", "cars", "truck, bus", "motor, walk"],
        "allowed_uses",
        use_definition_csv="use,persons_per_vehicle,pce\nsov,1.2,1\nhov2,2,1\ntruck,1,2.5\n",
        use_group_csv='use_group,uses\ncars,"sov, hov2"\nmotor,"cars, truck"\n',
        demand_csv=trips(100),
        s_toml=f'version = 1\nnetwork = "."\n{classes}',
    )
    figures = [(c.pce, c.occupancy, c.banned) for c in to.load(folder / "s.toml").classes]
    assert figures == [(1, 1.2, ("2",)), (2.5, 1, ("1",))]


def test_a_class_of_no_known_use_is_named_where_uses_matter(gmns):
    study = f'version = 1\nnetwork = "."\n{member("commuters", "share = 1")}'
    folder = gmns(["sov;hov2", "hov2"], demand_csv=trips(9), s_toml=study)
    with pytest.warns(InputWarning, match="commuters go wherever any car may"):
        to.load(folder / "s.toml")


def test_the_six_modes_of_sioux_falls(networks):
    folder = networks / "gmns" / "Sioux_Falls_Modes"
    problem = to.load(folder)
    uses = pd.read_csv(folder / "link.csv")["allowed_use"].str.split(";")
    for name, flow in zip(vehicles(problem), to.assign(problem).class_flow, strict=True):
        table = pd.read_csv(folder / f"{name}_sf.csv").query("o_zone_id != d_zone_id")
        assert vehicles(problem)[name] == pytest.approx(table["volume"].sum())
        assert not flow[[name not in allowed for allowed in uses]].any()


@pytest.fixture
def mixed(study):
    spread = '{ distribution = "uniform", low = 0.1, high = 0.9, levels = 4 }'
    classes = (
        member("Car & van", "share = 0.8", spread)
        + member("pool", "share = 0.1\ntoll_factor = 0\noccupancy = 3", 0.7)
        + member("lorry", 'share = 0.1\npce = 2\ntoll_factor = 2\nbanned = ["slow"]', 1.3)
    )
    return to.load(study(classes, nodes_csv="node,x,y\n1,0,0\n2,1,0\n"))


@pytest.mark.parametrize("format", ["tntp", "gmns"])
def test_an_export_keeps_the_classes(mixed, tmp_path, format):
    export_tolls(mixed, {"fast": 3}, tmp_path / "out", format)
    again = to.load(tmp_path / "out")
    assert vehicles(again) == pytest.approx(vehicles(mixed))
    assert [c.occupancy for c in again.classes] == [1, 3, 1]
    expected = to.assign(mixed, tolls={"fast": 3}).class_flow
    assert 0 < expected[0, 0] < 160
    assert to.assign(again).class_flow == pytest.approx(expected)


def test_tolls_by_class_survive_two_exports(mixed, tmp_path):
    extra = np.array([[0.0, 1], [2, 0], [-1, 0]])
    export_tolls(mixed, {"fast": 3}, tmp_path / "first", "gmns", class_tolls=extra)
    export_tolls(to.load(tmp_path / "first"), {}, tmp_path / "second", "gmns")
    expected = to.assign(mixed, tolls={"fast": 3}, class_tolls=extra)
    assert to.assign(to.load(tmp_path / "second")).layer_cost == pytest.approx(
        expected.layer_cost + expected.layer_toll / mixed.layers.value_of_time[:, np.newaxis]
    )


@pytest.mark.parametrize(
    "text",
    ["link,toll,toll_lorry\nfast,3,4\n", "link,class,toll\nfast,all,3\nfast,lorry,4\n"],
    ids=["columns", "rows"],
)
def test_tolls_by_class(mixed, tmp_path, text):
    (tmp_path / "tolls.csv").write_text(text)
    tolls, extra = read_class_tolls(tmp_path / "tolls.csv", mixed)
    paid = np.outer([1, 0, 2], tolls) + extra
    assert paid.tolist() == [[3, 0], [0, 0], [4, 0]]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("toll (min)", "in time, but class 'Car & van'"),
        ("toll (cents)", "in cents"),
        ("toll ($/km)", "a rate"),
        ("toll_lorry,toll_bus", "'toll_bus' is the toll of no class"),
    ],
)
def test_tolls_of_an_unclear_unit_or_class_are_refused(mixed, tmp_path, header, message):
    (tmp_path / "tolls.csv").write_text(f"link,{header}\nfast{',3' * (1 + header.count(','))}\n")
    with pytest.raises(InputError, match=message):
        read_class_tolls(tmp_path / "tolls.csv", mixed)


def test_classes_go_in_and_flows_by_class_come_out_on_the_command_line(case, tmp_path):
    (tmp_path / "who.csv").write_text("class,share,vot ($/h)\nlow,0.7,6\nhigh,0.3,60\n")
    (tmp_path / "tolls.csv").write_text("link,toll\nfast,1.2\n")
    folder = case(links_csv=ROADS, demand_csv=trips(200))
    files = ["--classes", tmp_path / "who.csv", "--tolls", tmp_path / "tolls.csv"]
    arguments = ["assign", folder, *files, "--json", "--out", tmp_path / "out"]
    run = CliRunner().invoke(app, list(map(str, arguments)))
    assert json.loads(run.stdout)["total_travel_time"] == pytest.approx(80 * 18 + 120 * 30)
    flows = pd.read_csv(tmp_path / "out" / "flows.csv")
    assert flows[["flow_low", "flow_high"]].to_numpy() == pytest.approx(
        np.array([[20, 60], [120, 0]])
    )


EVENING = '[[periods]]\nname = "am"\n[[periods]]\nname = "pm"\ndemand = {}\n'


def in_the_evening(path):
    return vehicles(read_periods(read_study(path))[1].apply(to.load(path)))


def test_a_periods_table_has_a_column_for_each_class(study):
    text = member("car") + member("lorry") + EVENING.format('"pm.csv"')
    table = "o,d,car,lorry\n1,2,{},{}\n"
    path = study(text, demand_csv=table.format(1, 2), pm_csv=table.format(120, 20))
    assert in_the_evening(path) == OWN_TRIPS


def test_a_period_has_a_file_for_each_class_that_changes(study):
    classes = member("car", 'table = "a.csv"') + member("lorry", 'table = "b.csv"')
    files = {"demand_csv": None, "a_csv": trips(1), "b_csv": trips(20), "pm_csv": trips(120)}
    assert (
        in_the_evening(study(classes + EVENING.format('{ car = "pm.csv" }'), **files)) == OWN_TRIPS
    )
    for wrong, message in ('"pm.csv"', "demand by class"), ('{ van = "pm.csv" }', "no class 'van'"):
        with pytest.raises(InputError, match=message):
            in_the_evening(study(classes + EVENING.format(wrong), **files))


def test_a_period_never_keeps_one_classs_morning_in_silence(study):
    text = member("car", "share = 1") + member("lorry") + EVENING.format('"pm.csv"')
    table = "o,d,trips,lorry\n1,2,{},{}\n"
    with pytest.raises(InputError, match="classes lorry take their own part"):
        in_the_evening(study(text, demand_csv=table.format(1, 2), pm_csv=table.format(120, 20)))
