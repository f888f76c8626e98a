"""What holds whatever the format."""

import numpy as np
import pytest

from toll_opt.design.first_best import compare
from toll_opt.design.loading import load
from toll_opt.errors import InfeasibleError, InputError, InputWarning, TooLargeError
from toll_opt.io import files_read, read_tolls, readers, reading
from toll_opt.solvers.engine.assign import assign

pytestmark = pytest.mark.filterwarnings("error::toll_opt.errors.InputWarning")
HEADER = "from,to,free_flow_time,capacity,b,power\n"
TRIPS = "origin,destination,trips\n"


@pytest.mark.parametrize(
    ("a", "b", "c"),
    [("0", "5", "70"), ("9" * 25, "9" * 24 + "8", "007"), ("Gare du Nord", "NA", "Zürich")],
)
def test_ids_are_kept_as_given(case, a, b, c):
    links = f"{HEADER}{a},{b},1,9,1,1\n{b},{c},1,9,1,1\n"
    flows = assign(load(case(links_csv=links, demand_csv=f"{TRIPS}{a},{c},4\n"))).flows
    assert list(flows.index) == [f"{a}-{b}", f"{b}-{c}"]
    assert flows[["from", "to", "flow"]].to_numpy().tolist() == [[a, b, 4], [b, c, 4]]


def test_whole_ids_match_with_or_without_a_point(case, is_triangle):
    demand, nodes = f"{TRIPS}1.0,3.0,1500.5\n2.0,3.0,20\n", "node,x,y\n1.0,4,5\n"
    problem = load(case(demand_csv=demand, nodes_csv=nodes))
    is_triangle(problem)
    assert problem.network.coordinates == {"1": (4, 5)}
    with pytest.warns(InputWarning, match="spelled almost alike"):
        load(case(links_csv=f"{HEADER}1,2.0,1,1,1,1\n2,3,1,1,1,1\n1,3,1,1,1,1\n"))


def test_parallel_links_are_separately_tolled(case):
    links = f"{HEADER}1,2,1,1,1,1\n1,2,1,1,1,1\n"
    problem = load(case(links_csv=links, demand_csv=f"{TRIPS}1,2,10\n"))
    assert problem.network.links == ("1-2", "1-2#2")
    assert assign(problem, tolls={"1-2#2": 2}).flow == pytest.approx([6, 4])


@pytest.mark.parametrize(
    ("other", "flow"),
    [("0,1,1,1", 0), ("3,0,0,4", 2), ("2,0,1,0", 3), ("2,6,1,0.5", 7 / 3)],
    ids=["no time", "no B", "power 0", "fractional power"],
)
def test_degenerate_delays_are_solved(case, other, flow):
    """One link costs 1 + v; the other takes the rest of 5 trips, and costs the same."""
    links = f"{HEADER}1,2,1,1,1,1\n1,2,{other}\n"
    solved = assign(load(case(links_csv=links, demand_csv=f"{TRIPS}1,2,5\n")))
    assert solved.flow == pytest.approx([flow, 5 - flow], abs=1e-6)


@pytest.mark.parametrize("principle", ["ue", "so"])
def test_a_closed_zone_is_not_passed_through(case, principle):
    problem = load(case(nodes_csv="node,through\n2,no\n"))
    assert assign(problem, principle).flow == pytest.approx([0, 20, 1500.5])


def test_toll_design_honours_closed_zones_and_parallel_links(case):
    """Pigou's two links, 1 + v and 3, need a toll of 1. The free way through zone 2 needs none."""
    links = f"{HEADER}1,3,1,1,1,1\n1,3,3,1,0,1\n1,2,0,1,0,1\n2,3,0,1,0,1\n"
    folder = case(links_csv=links, demand_csv=f"{TRIPS}1,3,4\n", nodes_csv="node,through\n2,0\n")
    comparison = compare(load(folder), ["minsys", "mintb"])
    assert comparison.summary["verified"].all()
    for scheme in comparison.schemes:
        assert comparison.tolls[scheme].tolist() == pytest.approx([1, 0, 0, 0])


def test_trips_within_a_zone_are_left_out_and_counted(case, is_triangle):
    problem = load(case(demand_csv=f"{TRIPS}1,3,1500.5\n1,1,7\n2,3,20\n3,3,1.5\n"))
    is_triangle(problem)
    assert assign(problem).to_dict()["intrazonal_trips"] == 8.5


def test_a_repeated_pair_is_summed_with_a_warning(case, is_triangle):
    with pytest.warns(InputWarning, match="lines 2, 4: OD pairs 1→3 come more than once"):
        is_triangle(load(case(demand_csv=f"{TRIPS}1,3,1000\n2,3,20\n1,3,500.5\n")))


def test_demand_without_a_route_is_refused_or_dropped(case, is_triangle):
    folder = case(demand_csv=f"{TRIPS}1,3,1500.5\n3,1,4\n2,3,20\n1,99,5\n")
    with pytest.raises(InputError, match=r"demand.csv, lines 3, 5: OD pairs 3→1, 1→99 .*--drop"):
        load(folder)
    with pytest.warns(InputWarning, match="9 trips are left out"):
        problem = load(folder, drop_unreachable=True)
    is_triangle(problem)
    assert problem.dropped_trips == 9


@pytest.mark.parametrize("capacity", ["0", ""])
def test_lacking_capacity_is_refused_closed_or_uncongested(case, capacity):
    folder = case(links_csv=f"{HEADER}1,2,1,9,1,1\n2,3,1,9,1,1\n1,3,6,{capacity},1,1\n")
    with pytest.raises(InputError, match=r"links.csv, line 4: .* links 1-3, .*--zero-capacity"):
        load(folder)
    with pytest.warns(InputWarning, match="closed"):
        assert load(folder, zero_capacity="close").network.links == ("1-2", "2-3")
    with pytest.warns(InputWarning, match="uncongested"):
        network = load(folder, zero_capacity="uncongested").network
    assert network.delay.time(np.full(3, 1e6))[2] == 6


@pytest.mark.parametrize(
    ("column", "value"),
    [(column, value) for column in range(4) for value in ("-1", "-inf", "5 min", "1_0")]
    + [(column, value) for column in range(1, 4) for value in ("inf", "1e999")]
    + [(0, "nan")],
)
def test_a_wrong_number_is_refused_by_line_and_column(case, column, value):
    cells = ",".join(value if i == column else "1" for i in range(4))
    name = HEADER.strip().split(",")[column + 2]
    with pytest.raises(InputError, match=f"links.csv, line 3: {name} is '{value}'"):
        load(case(links_csv=f"{HEADER}1,2,1,1,1,1\n2,3,{cells}\n"))


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"links_csv": HEADER}, "no links"),
        ({"links_csv": ""}, "links.csv is empty"),
        ({"links_csv": None}, "has no links"),
        ({"demand_csv": TRIPS}, "no demand"),
        ({"demand_csv": f"{TRIPS}1,3,0\n2,2,5\n"}, "no demand"),
        ({"demand_csv": None}, "no demand beside"),
        ({"demand_csv": f"{TRIPS}1,3,-2\n"}, "line 2: trips is '-2'"),
        ({"trips_csv": TRIPS}, "could be in demand.csv, trips.csv"),
    ],
)
def test_what_is_missing_or_ambiguous_is_named(case, changed, message):
    with pytest.raises(InputError, match=message):
        load(case(**changed))


def test_capacities_that_cannot_carry_the_demand_are_named(case):
    study = 'version = 1\nnetwork = "."\n[flow_limits]\nlinks = { 1-2 = 700, 1-3 = 700 }\n'
    with pytest.raises(InfeasibleError, match=r"capacity of 1-[23]"):
        assign(load(case(study_toml=study) / "study.toml"))


def test_wrong_cases_and_options_get_a_suggestion(case):
    with pytest.raises(InputError, match="Did you mean 'nine-node'"):
        load("nine-nodes")
    with pytest.raises(InputError, match="Did you mean 'toll_weight'"):
        load(case(), toll_wieght=1)


def test_a_file_is_a_case_and_sources_are_recorded(case, is_triangle):
    folder = case(link_type_csv="link_type,name\n1,street\n", my_node_flow_tntp="1 2 3 4\n")
    for given in (folder, folder / "links.csv", folder / "demand.csv"):
        problem = load(given)
        is_triangle(problem)
        assert [path.name for path in problem.sources] == ["links.csv", "demand.csv"]


def test_files_read_by_any_reader_are_collected(case):
    folder = case(tolls_csv="link,toll\n")
    with files_read() as sources:
        read_tolls(folder / "tolls.csv", load(folder).network)
    load("nine-node")
    assert [path.name for path in sources] == ["links.csv", "demand.csv", "tolls.csv"]


def test_a_huge_file_is_refused_unread(case):
    folder = case()
    with (folder / "demand.csv").open("r+b") as file:
        file.truncate(reading.MAX_BYTES + 1)
    with pytest.raises(TooLargeError, match="the limit is 500,000,000"):
        load(folder)


def test_too_many_links_are_refused_unparsed(case, monkeypatch):
    monkeypatch.setattr(readers, "read_grid", None)
    with pytest.raises(TooLargeError, match="the limit is 2,000,000"):
        load(case(links_csv=HEADER + "1\n" * reading.MAX_LINKS))


def test_too_many_lines_are_refused(case):
    with pytest.raises(TooLargeError, match="the limit is 20,000,000"):
        load(case(demand_csv=TRIPS + "\n" * reading.MAX_LINES))


@pytest.mark.parametrize(
    ("usual", "slip"),
    [("mid", "MID"), ("mid", "mid."), ("a b", "a\u00a0b"), ("7", "7.0"), ("m", "ｍ")],
)
def test_two_spellings_of_one_node_are_named(case, usual, slip):
    links = f"from,to,time,cap\n1,{usual},1,9\n{slip},3,1,9\n1,3,5,9\n"
    with pytest.warns(InputWarning, match="spelled almost alike"):
        load(case(links_csv=links, demand_csv="o,d,trips\n1,3,５．５\n"))


def test_the_users_own_folder_outranks_a_built_in_name(case, is_triangle, monkeypatch):
    folder = case()
    monkeypatch.chdir(folder.parent)
    (folder.parent / "nine-node").mkdir()  # of results, say
    assert len(load("nine-node").network.links) == 18
    folder.rename("town")
    is_triangle(load("./town"))
    with pytest.warns(InputWarning, match="not the built-in case 'town'"):
        is_triangle(load("town"))
