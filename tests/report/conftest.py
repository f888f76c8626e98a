import pytest

from toll_opt.design.first_best import compare
from toll_opt.design.frontier import frontier
from toll_opt.design.second_best import second_best
from toll_opt.design.studies import run
from toll_opt.io import load
from toll_opt.io.study import built_in_studies


@pytest.fixture(scope="session")
def designs():
    """A result of each static kind on Nine Node, where a unit of time is worth 2."""
    problem = load("nine-node").replace(value_of_time=2)
    return {
        "comparison": compare(problem, ["mscp", "minsys", "robinhood"]),
        "second best": second_best(problem, ["5-7"]),
        "frontier": frontier(problem, [0, 1, 5], time_limit=3),
    }


@pytest.fixture(scope="session")
def dynamic(tmp_path_factory):
    """A path toll on one of two roads, over a short peak."""
    study = tmp_path_factory.mktemp("dynamic") / "peak.toml"
    text = built_in_studies()["stewart-ge-two-link"].read_text("utf-8")
    coarse = {"time_step = 0.05": "time_step = 1", "gap = 3e-5": "gap = 1e-2", "0.01": "0.25"}
    for fine, rough in coarse.items():
        text = text.replace(fine, rough)
    study.write_text(text, "utf-8")
    return run(study)
