"""CSV, Excel and OMX."""

import numpy as np
import openmatrix
import openpyxl
import pytest

from toll_opt.errors import InputError, InputWarning, TooLargeError
from toll_opt.io import load, read_table, read_tolls

pytestmark = pytest.mark.filterwarnings("error::toll_opt.errors.InputWarning")
HEADER = "from,to,free_flow_time,capacity"
ROWS = "\n1,2,1.5,1200\n2,3,2.25,800\n1,3,6,500\n"
LINKS = HEADER + ROWS
EUROPEAN = LINKS.replace(",", ";").replace(".", ",")
FORMS = {
    "byte-order mark": LINKS.encode("utf-8-sig"),
    "UTF-16 with tabs": LINKS.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": LINKS.encode("utf-16-be"),
    "old line ends": LINKS.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("1200", "1.200"),
    "quoted thousands": LINKS.replace("1200", '"1,200"'),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "capitals": LINKS.upper(),
    "synonyms": "Init Node,Term Node,FFTT (min),Cap [veh/h]" + ROWS,
    "A and B": "A,B,time,capacity" + ROWS,
    "title": "Roads, 2031\n\n" + EUROPEAN,
    "empty rows": LINKS.replace("\n", "\n,,,\n\n"),
    "padding": LINKS.replace(",", " , "),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_files_read_like_clean_ones(case, is_triangle, form):
    is_triangle(load(case(links_csv=FORMS[form])))


@pytest.mark.parametrize(("name", "encoding"), [("Straße", None), ("Улица", "cp1251")])
def test_code_pages(case, name, encoding):
    links = f"link,{HEADER}\n{name},1,3,1,1\nb,2,3,1,1\n".encode(encoding or "cp1252")
    with pytest.warns(InputWarning, match="line 2: this is not UTF-8"):
        problem = load(case(links_csv=links))
    if encoding:
        problem = load(case(links_csv=links), encoding=encoding)
    assert problem.network.links[0] == name


def test_an_ambiguous_mark_is_not_guessed(case):
    folder = case(demand_csv="origin;destination;trips\n1;3;1.500\n")
    with pytest.raises(InputError, match=r"line 2: trips is '1.500'.*--decimal"):
        load(folder)
    assert [load(folder, decimal=mark).demand.trips[0] for mark in ".,"] == [1.5, 1500]


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (LINKS.replace("capacity", "size"), "no column for capacity"),
        (LINKS.replace("from", "frm"), "no column for from; its header seems to be: frm, to"),
        (LINKS.replace("1.5", "1,5"), "line 2: the row has 5 cells under 4 headers"),
        (LINKS[:-5], "line 4: the row has 3 cells"),
        ("from,to,time,fftt,capacity\n1,3,1,2,3\n", "time, fftt could each be free_flow_time"),
        (f'{HEADER},name\n1,3,1,1,x\n2,3,1,1,"Main\n1,2,1,1,Elm\n', "line 3: .*unclosed quote"),
        (f"link,{HEADER}\na,1,3,1,1\na,2,3,1,1\n", "lines 2, 3: link is 'a'. It is repeated"),
        (f"link,{HEADER}\na,1,3,1,1\nb,2,3,1,1\nTotal,3,6,2,2\n", "line 4: .*row of totals"),
        (b"\x89PNG\0\0" + bytes(range(1, 128)), "not a text file"),
    ],
)
def test_wrong_tables_are_refused(case, links, message):
    with pytest.raises(InputError, match=message):
        load(case(links_csv=links))


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"links_csv": f"{HEADER},lenght,powers\n1,3,1,1,1,2\n2,3,1,1,1,2\n"}, "Is it 'power'"),
        ({"links_csv": f"{HEADER},type\n1,3,1,900,2\n2,3,1,9"}, "line 3: there are fewer cells"),
        ({"nodes_csv": "node,x,y\n77,0,0\n"}, "names no node that a link touches"),
    ],
)
def test_doubtful_tables_warn(case, changed, message):
    with pytest.warns(InputWarning, match=message):
        load(case(**changed))


def test_a_quoted_cell_may_span_lines(case, is_triangle):
    is_triangle(load(case(links_csv=HEADER + ",name\n" + ROWS[1:].replace("\n", ',"a\nb"\n'))))


def test_units_in_headers_are_used(case):
    links = "from,to,length (m),speed (km/h),capacity\n1,3,500,30,9\n2,3,2000,60,9\n"
    assert load(case(links_csv=links)).network.delay.free_flow_time == pytest.approx([1, 2])


def test_a_matrix_goes_by_its_labels(case, is_triangle):
    is_triangle(load(case(demand_csv="Trips\n,3,1,2\n2,20,,0\n1,1500.5,0,0\n3,0,0,0\n")))
    with pytest.raises(InputError, match="'Total'"):
        load(case(demand_csv=",1,3,Total\n1,0,5,5\n3,0,0,0\n"))


def workbook(path, capacity=1200):
    book = openpyxl.Workbook()
    sheets = {
        "Links": [["Roads"], [], HEADER.split(","), [1, 2, 1.5, capacity], [2.0, "3", 2.25, 800]],
        "Demand": [[None, 1, 2, 3], [1, 0, 0, 1500.5], [2, 0, 0, 20], [3]],
    }
    sheets["Links"] += [[], [1, 3, 6, 500]]
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_a_case(tmp_path, is_triangle):
    path = workbook(tmp_path / "town.xlsx")
    is_triangle(load(path))
    is_triangle(load(tmp_path))
    assert read_table(f"{path}#Links", ["capacity"]).numbers("capacity").sum() == 2500
    with pytest.raises(InputError, match="Did you mean 'Links'"):
        read_table(f"{path}#Link", ["capacity"])


def test_wrong_workbooks_are_refused(tmp_path):
    path = workbook(tmp_path / "town.xlsx", "=600*2")
    with pytest.raises(InputError, match="Links, row 4: capacity is 'a formula never computed'"):
        load(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="not a sound workbook"):
        load(path)


def omx(folder, zones=(3, 1, 2), **more):
    with openmatrix.open_file(str(folder / "od.omx"), "w") as file:
        for name, values in {"am": [[0, 0, 0], [1500.5, 0, 0], [20, 0, 0]], **more}.items():
            file[name] = np.array(values, float)
        if zones:
            file.create_mapping("taz", list(zones))
    return folder


def test_omx_zones_go_by_the_mapping(case, is_triangle):
    is_triangle(load(omx(case(demand_csv=None))))
    folder = omx(case(demand_csv=None), pm=np.full((3, 3), np.inf))
    is_triangle(load(folder, matrix="am"))
    with pytest.raises(InputError, match=r"the file has am, pm.*--matrix"):
        load(folder)
    with pytest.raises(InputError, match="must be finite"):
        load(folder, matrix="pm")


def test_wrong_omx_files_are_refused(case, monkeypatch):
    with pytest.raises(InputError, match="no mapping"):
        load(omx(case(demand_csv=None), zones=()))
    with pytest.raises(InputError, match="3 distinct zones"):
        load(omx(case(demand_csv=None), zones=(1, 1, 2)))
    with pytest.raises(InputError, match="not a sound OMX file"):
        load(case(demand_csv=None, od_omx="text"))
    monkeypatch.setattr("toll_opt.io.omx.MAX_CELLS", 8)
    with pytest.raises(TooLargeError, match="9 cells"):
        load(omx(case(demand_csv=None)))


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("link,toll\n1-3,-1.5\n2-3,\n", None),
        ("From;To;Charge\n1;3;-1,5\n", None),
        ("link,from,to,flow,mscp,minrev\n1-3,1,3,9,4,-1.5\n", "MINREV"),
    ],
)
def test_tolls_are_read_by_id_or_by_ends(case, text, column):
    folder = case(tolls_csv=text)
    assert read_tolls(folder / "tolls.csv", load(folder).network, column).tolist() == [0, 0, -1.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("link,toll\n3-1,1\n", "line 2: link is '3-1'. The network has no such link"),
        ("link,toll\n1-3,1\n1-3,2\n", "repeated"),
        ("link,from,to,toll\n1-3,1,2,1\n", "joins other nodes"),
        ("link,mscp,mintb\n1-3,1,2\n", "several columns that may be tolls: mscp, mintb"),
        ("link,flow\n1-3,1\n", "no column of tolls"),
    ],
)
def test_wrong_tolls_are_refused(case, text, message):
    folder = case(tolls_csv=text)
    with pytest.raises(InputError, match=message):
        read_tolls(folder / "tolls.csv", load(folder).network)
