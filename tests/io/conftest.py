import itertools
import warnings

import pytest

import toll_opt as to
from toll_opt.errors import InputWarning

LINKS = "from,to,free_flow_time,capacity\n1,2,1.5,1200\n2,3,2.25,800\n1,3,6,500\n"
DEMAND = "origin,destination,trips\n1,3,1500.5\n2,3,20\n"


@pytest.fixture
def case(tmp_path):
    """Write a folder. `links_csv=` names links.csv; a triangle and its trips are the default."""
    count = itertools.count()

    def write(plain=True, **files):
        folder = tmp_path / f"case{next(count)}"
        folder.mkdir()
        defaults = {"links_csv": LINKS, "demand_csv": DEMAND} if plain else {}
        for key, content in (defaults | files).items():
            if content is not None:
                data = content if isinstance(content, bytes) else content.encode()
                (folder / ".".join(key.rsplit("_", 1))).write_bytes(data)
        return folder

    return write


@pytest.fixture
def is_triangle():
    """Assert that a problem is the default one of `case`."""

    def check(problem):
        network = problem.network
        ends = network.link_table({}).to_numpy().tolist()
        assert ends == [["1", "2"], ["2", "3"], ["1", "3"]]
        assert network.delay.free_flow_time.tolist() == [1.5, 2.25, 6]
        assert network.delay.capacity.tolist() == [1200, 800, 500]
        trips = dict(zip(problem.demand.pairs, problem.demand.trips, strict=True))
        assert trips == {("1", "3"): 1500.5, ("2", "3"): 20}

    return check


@pytest.fixture
def total():
    """A case's total travel time at equilibrium."""
    return lambda folder, **options: to.assign(to.load(folder, **options)).total_travel_time


@pytest.fixture(autouse=True)
def no_stray_warnings(request):
    """A warning about the input fails a test that neither expects nor filters it."""
    with warnings.catch_warnings():
        if not request.node.get_closest_marker("filterwarnings"):
            warnings.simplefilter("error", InputWarning)
        yield
