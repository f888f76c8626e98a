"""A missing value never becomes a node, a trip or a shifted column."""

import numpy as np
import openmatrix
import pytest

import toll_opt as to
from toll_opt.errors import InputError, InputWarning

HEADER = "from,to,free_flow_time,capacity"
MARKS = ["", "NaN", "NA", "#N/A", "#REF!", "#DIV/0!", "#NV", "null", "<NA>"]


@pytest.mark.parametrize("mark", MARKS)
def test_a_missing_end_is_no_node(case, mark):
    links = f"{HEADER}\n1,2,4,900\n2,3,4,900\n1,{mark},1,900\n{mark},3,1,900\n"
    with pytest.raises(InputError, match="lines 4, 5: from or to is"):
        to.load(case(links_csv=links))


def test_na_may_be_the_name_of_a_place(case):
    links = f"{HEADER}\nNA,SA,4,900\n"
    problem = to.load(case(links_csv=links, demand_csv="o,d,trips\nNA,SA,5\n"))
    assert problem.network.nodes == ("NA", "SA")


@pytest.mark.parametrize("mark", MARKS)
def test_missing_trips_are_none(case, is_triangle, mark):
    with pytest.warns(InputWarning) as caught:
        is_triangle(to.load(case(demand_csv=f"o,d,trips\n1,3,1500.5\n1,2,{mark}\n2,3,20\n")))
    assert all("line 3" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("marker", "kind"), [(9999, np.int32), (-1.0, float), (0.1, np.float32)])
def test_omx_has_a_marker_for_missing(case, marker, kind):
    folder = case(demand_csv=None)
    with openmatrix.open_file(str(folder / "demand.omx"), "w") as file:
        file["trips"] = np.array([[0, 700], [marker, 0]], kind)
        file["trips"].attrs["NA"] = marker
        file.create_mapping("zone", [1, 3])
    with pytest.warns(InputWarning, match="marked as missing"):
        assert to.load(folder).demand.trips.tolist() == [700]


@pytest.mark.parametrize("time", ["inf", "Infinity", "∞"])
def test_an_infinite_time_closes_a_link(case, time):
    links = f"{HEADER}\n1,2,4,900\n2,3,4,900\n1,3,{time},900\n"
    with pytest.warns(InputWarning, match="infinite on links 1-3. They are closed"):
        assert to.load(case(links_csv=links)).network.links == ("1-2", "2-3")


def test_zero_capacity_closes_a_link_whose_time_is_constant(case):
    links = f"{HEADER},b\n1,2,4,900,0.15\n2,3,4,900,0.15\n1,3,3,0,0\n"
    with pytest.warns(InputWarning, match="links 1-3. They are closed"):
        problem = to.load(case(links_csv=links), zero_capacity="close")
    assert problem.network.links == ("1-2", "2-3")


def test_an_empty_cell_between_tabs_keeps_its_column(case, total):
    net = "<END OF METADATA>\n\t1\t2\t500\t\t8\t0.5\t2\t0\t0\t1\t;\n"
    folder = case(plain=False, a_net_tntp=net, a_trips_tntp="Origin 1\n2 , 1000 ;\n")
    assert total(folder) == 1000 * 8 * (1 + 0.5 * 2**2)
