import pytest

import toll_opt as to
from toll_opt.design.tuning.static_start import nearest_parameters
from toll_opt.errors import InputError
from toll_opt.oracles import FunctionOracle, LinkTolls, StaticEquilibrium, TimeOfDayTolls
from toll_opt.oracles.dynamic import TimeOfDayFamily

STUDY = 'version = 1\nkind = "tune"\nnetwork = "nine-node"\n[tune]\nsearch = { budget = 1 }\n'


def test_the_static_start_on_every_link_is_first_best():
    problem = to.load("nine-node")
    family = LinkTolls(problem.network.links, upper=30)
    tuning = to.tune(StaticEquilibrium(problem), family, to.Search(budget=1), start="static")
    assert tuning.value == pytest.approx(2253.918, abs=1e-3)
    with pytest.raises(InputError, match="no problem to take static tolls from"):
        to.tune(FunctionOracle(lambda tolls, seed: 0, ["x"]), family, start="static")


def test_a_study_starts_from_a_file_of_tolls(tmp_path):
    (tmp_path / "tolls.csv").write_text("link,toll\n5-7,8\n2-5,3\n")
    (tmp_path / "study.toml").write_text(STUDY + 'tollable = ["5-7"]\nstart = "tolls.csv"')
    assert to.run(tmp_path / "study.toml").parameters == {"5-7": 8}


def test_a_group_starts_at_its_mean_toll_within_its_bounds():
    family = TimeOfDayFamily(LinkTolls(["a", "b"], upper=4, shared=[["a", "b"]]), [0, 5, 9])
    schedule = TimeOfDayTolls([3, 8], {"a": [2, 20], "c": [1, 1]})
    assert nearest_parameters(family, schedule).tolist() == [0, 1, 4]
