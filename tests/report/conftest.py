import pytest

from toll_opt.design.first_best import compare
from toll_opt.design.frontier import frontier
from toll_opt.design.second_best import second_best
from toll_opt.io import load


@pytest.fixture(scope="session")
def designs():
    """A result of each static kind on Nine Node, where a unit of time is worth 2."""
    problem = load("nine-node").replace(value_of_time=2)
    return {
        "comparison": compare(problem, ["mscp", "minsys", "robinhood"]),
        "second best": second_best(problem, ["5-7"]),
        "frontier": frontier(problem, [0, 1, 5], time_limit=3),
    }
