"""Every column, sheet and neighbouring file is used, known to be harmless, or named."""

import openpyxl
import pytest

import toll_opt as to
from toll_opt.errors import InputError, InputWarning
from toll_opt.io import columns_read

ROAD = "from,to,free_flow_time,capacity{}\n1,3,10,1000{}\n"
TRIPS = "origin,destination,trips\n1,3,1000\n"
AT_CAPACITY = 11_500  # 1,000 trips take 1.15 times 10 minutes


@pytest.fixture
def road(case):
    """One link at its capacity, with these columns more."""

    def write(files=None, **columns):
        more = ("".join(f",{item}" for item in side) for side in (columns, columns.values()))
        return case(**{"links_csv": ROAD.format(*more), "demand_csv": TRIPS} | (files or {}))

    return write


def account(folder, **options):
    with columns_read() as entries:
        to.load(folder, **options)
    return {entry.column or entry.file: entry for entry in entries}


def test_one_warning_names_all_that_was_left_unused(road):
    files = {
        "demand_external_csv": TRIPS,
        "movement_csv": "mvmt_id,penalty\n1,9\n",
        "demand_csv": "origin,destination,trips,period\n1,3,1000,am\n",
    }
    with pytest.warns(InputWarning) as caught:
        to.load(road(files, signal_delay=2, lenght=4))
    (warning,) = caught
    for name in ("'signal_delay'", "Is it 'length'", "'period'", "demand_external", "movement.csv"):
        assert name in str(warning.message)


@pytest.mark.parametrize(
    "columns", [{"name": "High St"}, {"notes": "x"}, {"anything": ""}, {"turn_penalty": 0}]
)
def test_a_harmless_column_passes_and_is_listed(road, columns):
    assert account(road(**columns))[next(iter(columns))].status == "harmless"


def test_a_column_that_is_harmless_at_zero_is_named_at_any_other_value(road):
    with pytest.warns(InputWarning, match="turn_penalty"):
        to.load(road(turn_penalty=2))


def test_what_is_ignored_is_neither_read_nor_named(road, total):
    folder = road({"demand_pm_csv": TRIPS}, b=1, extra_1=3, extra_2=4)
    assert total(folder, ignore=["B", "extra_*", "demand_pm.csv"]) == AT_CAPACITY


def test_several_tables_of_trips_are_summed(road, total):
    folder = road({"demand_external_csv": TRIPS})
    files = [folder / "demand.csv", folder / "demand_external.csv"]
    assert total(folder, demand_files=files) == pytest.approx(2000 * 10 * (1 + 0.15 * 2**4))


def test_a_sheet_that_nothing_reads_is_named(tmp_path):
    book = openpyxl.Workbook()
    for title, text in {"links": ROAD.format("", ""), "demand": TRIPS, "freight": TRIPS}.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "town.xlsx")
    with pytest.warns(InputWarning, match="town.xlsx#freight"):
        to.load(tmp_path / "town.xlsx")


def test_any_column_can_be_given_a_role(case, total):
    links = "I,J,T_AM (s),CAP_AM,capacity\n1,3,600,1000,1\n"
    roles = {"from": "I", "to": "J", "free_flow_time": "T_AM (s)", "capacity": "CAP_AM"}
    folder = case(links_csv=links, demand_csv=TRIPS)
    assert total(folder, columns={"links": roles}) == 60 * AT_CAPACITY
    entry = account(folder, columns={"links": roles})["T_AM (s)"]
    assert (entry.status, entry.role, entry.unit) == ("used", "free_flow_time", "s")


def test_a_study_maps_columns_too(road, total):
    study = 'version = 1\nnetwork = "."\n[columns.links]\ncapacity = "CAP_PM"\n'
    assert total(road({"s_toml": study}, CAP_PM=500) / "s.toml") == pytest.approx(34_000)


@pytest.mark.parametrize(
    ("roles", "message"),
    [({"capacity": "CAP"}, "no column 'CAP'"), ({"capasity": "capacity"}, "mean 'capacity'")],
)
def test_a_wrong_mapping_is_refused(road, roles, message):
    with pytest.raises(InputError, match=message):
        to.load(road(), columns={"links": roles})


def test_two_columns_for_one_role_must_agree(road, total):
    assert total(road(Capacity=1000)) == AT_CAPACITY
    with pytest.raises(InputError, match="could each be capacity"):
        to.load(road(Capacity=900))


def test_a_column_that_plays_no_part_stops_nothing(road, total):
    folder = road(toll="yes")
    with pytest.warns(InputWarning, match="toll is 'yes'"):
        assert total(folder) == AT_CAPACITY
    with pytest.raises(InputError, match="toll is 'yes'"):
        to.load(folder, toll_weight=1)


@pytest.mark.parametrize("header", ["highway", "facility_type", "link_type_name"])
def test_a_footway_that_would_carry_cars_is_named(case, header):
    links = f"from,to,time,cap,{header},modes\n1,3,10,1000,primary,auto\n1,3,1,1000,Footway,{{}}\n"
    with pytest.warns(InputWarning, match="links of type footway are read as roads"):
        to.load(case(links_csv=links.format(""), demand_csv=TRIPS))
    with pytest.warns(InputWarning, match="admits no cars"):
        entries = account(case(links_csv=links.format("walk"), demand_csv=TRIPS))
    assert entries[header].status == "harmless"
