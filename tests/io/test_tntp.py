import warnings

import pytest

from toll_opt.design.loading import load
from toll_opt.errors import InputError, InputWarning
from toll_opt.solvers.engine.assign import assign

pytestmark = pytest.mark.filterwarnings("error::toll_opt.errors.InputWarning")
ROWS = (
    "1 2 1200 10 1.5 0.15 4 0 3 1 ;\n2 3 800 20 2.25 0.15 4 0 0 1 ;\n1 3 500 30 6 0.15 4 0 0 1 ;\n"
)
NET = f"<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 3\n<END OF METADATA>\n~ from to capacity\n{ROWS}"
ORIGINS = "Origin 1\n 2 : 0.0; 3 : 1500.5;\nOrigin 2\n 3 : 20;\n"
TRIPS = f"<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 1520.5\n<END OF METADATA>\n{ORIGINS}"


@pytest.fixture
def tntp(case):
    return lambda net=NET, trips=TRIPS, **more: case(
        False, a_net_tntp=net, a_trips_tntp=trips, **more
    )


@pytest.mark.parametrize(
    ("net", "trips"),
    [
        (NET, TRIPS),
        (NET.replace("from to capacity", "to from time capacity length"), TRIPS),
        (ROWS, ORIGINS),
        (NET.replace(";", ""), TRIPS.replace(";", " ")),
        (NET.replace(" ;", ";").replace(" ", "\t"), TRIPS.replace(" : ", ":")),
        (NET.replace("\n", "\r\n").encode("utf-16"), TRIPS.lower().encode("utf-8-sig")),
        ("A title\n" + NET, TRIPS.replace(".", ",")),
    ],
    ids=["clean", "lying header", "no metadata", "no semicolons", "tight", "encoded", "title"],
)
def test_ordinary_files_read_like_clean_ones(tntp, is_triangle, net, trips):
    is_triangle(load(tntp(net, trips)))


@pytest.mark.parametrize(
    "names", [("A_Net_tntp", "A_TRIPS_TNTP"), ("a_net_txt", "a_trips_txt"), ("net_dat", "od_dat")]
)
def test_file_names_vary(case, is_triangle, names):
    is_triangle(load(case(False, **dict(zip(names, (NET, TRIPS), strict=True)))))


def test_metadata_that_disagree_warn_and_the_rows_win(tntp, is_triangle):
    with pytest.warns(InputWarning, match="line 2: <NUMBER OF LINKS> is 2, but the rows give 3"):
        is_triangle(load(tntp(NET.replace("LINKS> 3", "LINKS> 2"))))
    with pytest.warns(InputWarning, match="<TOTAL OD FLOW> is 1600"):
        is_triangle(load(tntp(trips=TRIPS.replace("1520.5", "1600"))))


@pytest.mark.parametrize(("which", "text"), [("net", NET), ("trips", TRIPS)])
def test_a_file_cut_short_anywhere_never_passes_in_silence(tntp, which, text):
    for size in range(len(text.rstrip(" ;\n"))):
        with pytest.raises((InputError, InputWarning)):
            load(tntp(**{which: text[:size]}))


def test_a_cut_is_noticed_without_metadata(tntp):
    with pytest.warns(InputWarning, match="line 4: the last row has no ';'"):
        load(tntp(trips=ORIGINS[:-3]))


def test_a_row_with_a_missing_value_is_refused(tntp):
    with pytest.raises(InputError, match="line 6: the row has 9 values, not 10"):
        load(tntp(NET.replace("800 20", "800")))


def test_first_thru_node_closes_the_zones(tntp):
    assert load(tntp()).network.through.all()
    problem = load(tntp("<FIRST THRU NODE> 3\n" + NET))
    assert assign(problem).flow == pytest.approx([0, 20, 1500.5])


def test_cost_factors_come_from_the_file_unless_overridden(tntp):
    folder = tntp("<TOLL FACTOR> 2\n<DISTANCE FACTOR> 0.1\n" + NET)
    assert load(folder).network.fixed_cost == pytest.approx([7, 2, 3])
    assert load(folder, distance_weight=0).network.fixed_cost == pytest.approx([6, 0, 0])


def test_swapped_files_are_recognised(tntp):
    for net, trips in ((TRIPS, NET), (NET, NET)):
        with pytest.raises(InputError, match="swapped"):
            load(tntp(net, trips))


def test_a_broken_node_file_costs_only_the_coordinates(tntp, is_triangle):
    assert load(tntp(a_node_tntp="Node X Y ;\n1 -4 5 ;\n")).network.coordinates == {"1": (-4, 5)}
    with pytest.warns(InputWarning, match="coordinates are not used"):
        is_triangle(load(tntp(a_node_tntp="1 east 5\n")))


@pytest.mark.parametrize(
    ("name", "links", "trips", "placed"),
    [
        ("Anaheim", 914, 104_694.40, True),
        ("Berlin-Center", 28_376, 168_222.302, True),
        ("Berlin-Friedrichshain", 523, 11_205.1, True),
        ("Braess-Example", 5, 6, False),
        ("Chicago-Sketch", 2950, 1_260_907.44, True),
        ("Eastern-Massachusetts", 258, 65_576.375, False),
        ("SiouxFalls", 76, 360_600, True),
        ("Winnipeg", 2836, 64_784, False),
    ],
)
def test_public_networks_have_their_stated_size(networks, name, links, trips, placed):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        problem = load(networks / name)
    assert len(problem.network.links) == links
    assert problem.demand.trips.sum() + problem.intrazonal_trips == pytest.approx(trips)
    assert bool(problem.network.coordinates) == placed
