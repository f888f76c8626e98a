import importlib.util

import pytest

from toll_opt.oracles.sumo import write_grid


@pytest.fixture(scope="session")
def grid(tmp_path_factory):
    """The configuration of a small grid. Tests that run SUMO skip without it."""
    if not importlib.util.find_spec("libsumo"):
        pytest.skip("needs the extra `sumo`")
    return write_grid(tmp_path_factory.mktemp("a grid"), 2, 2, arrival_rate=250, duration=200)
