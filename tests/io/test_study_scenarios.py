"""`[[scenarios]]` in a study file."""

import pytest

import toll_opt as to
from toll_opt.io import read_study
from toll_opt.io.study_scenarios import read_periods, read_robust, read_scenarios
from toll_opt.network.periods import period_problems


def scenarios(folder, text, network="nine-node", name="study.toml"):
    (folder / name).write_text(f'version = 1\nnetwork = "{network}"\n{text}')
    return read_scenarios(read_study(folder / name))


def test_every_key_is_read(tmp_path):
    (found,) = scenarios(
        tmp_path,
        """[[scenarios]]
        name = "all"
        weight = 2
        demand_factor = 0.8
        value_of_time_factor = 0.5
        value_of_time_spread = 0.3
        closed = ["5-7"]
        capacities = { 1-5 = 6 }
        capacity_factor = 0.9
        toll_step = 0.5
        dispersion = 0.2""",
    )
    assert found == to.Scenario(
        "all",
        weight=2,
        demand_factor=0.8,
        value_of_time_factor=0.5,
        value_of_time_spread=0.3,
        closed=["5-7"],
        capacities={"1-5": 6},
        capacity_factor=0.9,
        toll_step=0.5,
        dispersion=0.2,
    )


def test_draws_share_a_weight_and_keep_the_other_changes(tmp_path):
    text = '[[scenarios]]\nname = "r"\ndemand_spread = 0.2\ndraws = 4\nseed = 3\ndemand_factor = 2'
    found = scenarios(tmp_path, text)
    assert [each.name for each in found] == ["r 1", "r 2", "r 3", "r 4"]
    assert {(each.weight, each.seed, each.demand_factor) for each in found} == {(0.25, 3, 2)}


def test_another_trip_table_is_read_under_the_studys_demand_model(tmp_path):
    (tmp_path / "later.csv").write_text("origin,destination,trips,cost\n1,3,50,10\n")
    text = '[demand]\nmodel = "linear"\nelasticity = -0.5\n[[scenarios]]\ndemand = "later.csv"'
    (found,) = scenarios(tmp_path, text)
    assert found.demand.pairs == (("1", "3"),)
    assert found.demand.potential == pytest.approx([75])
    assert tmp_path / "later.csv" in found.sources


def test_a_study_has_the_scenarios_of_the_one_that_it_builds_on(tmp_path):
    below = scenarios(tmp_path, "[[scenarios]]\ndemand_factor = 0.8", name="base.toml")
    assert scenarios(tmp_path, "", network="base.toml") == below != ()
    assert scenarios(tmp_path, "scenarios = []", network="base.toml") == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("demand_facter = 2", "line 4.*Did you mean 'demand_factor'"),
        ("weight = -1", "study.toml: Scenario 'scenario 1': weight must be"),
        ("weight = 0", "Every scenario has weight 0"),
        ("draws = 5", "draws has no use without demand_spread"),
        ('demand = "none.csv"', "Scenario 'scenario 1'.*none.csv"),
    ],
)
def test_a_fault_is_placed_in_the_file(tmp_path, text, message):
    with pytest.raises(to.InputError, match=message):
        scenarios(tmp_path, f"[[scenarios]]\n{text}")


def study(folder, text):
    (folder / "study.toml").write_text(f'version = 1\nnetwork = "nine-node"\n{text}')
    return read_study(folder / "study.toml")


def test_periods_have_their_own_trips_and_weights(tmp_path):
    (tmp_path / "evening.csv").write_text("origin,destination,trips\n1,3,50\n")
    text = '[[periods]]\nweight = 6\ndemand_factor = 0.5\n[[periods]]\nname = "evening"\n'
    read = study(tmp_path, f'{text}demand = "evening.csv"')
    periods = read_periods(read)
    assert [period.weight for period in periods] == [6, 1]
    problems = period_problems(read.problem(), periods)
    trips = {name: problem.demand.trips.sum() for name, problem in problems.items()}
    assert trips == {"period 1": 50, "evening": 50}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("weight = 0", "Period 'period 1': weight must be"),
        ("dispersion = 1", "no key 'dispersion'"),
    ],
)
def test_a_period_that_makes_no_sense(tmp_path, text, message):
    with pytest.raises(to.InputError, match=message):
        read_periods(study(tmp_path, f"[[periods]]\n{text}"))


def test_robust_takes_the_studys_scenarios_or_the_default_ones(tmp_path):
    assert read_robust(study(tmp_path, ""), ()) is None
    assert read_robust(study(tmp_path, "[robust]"), ()) == to.Robust()
    light = [to.Scenario("light", demand_factor=0.8)]
    mean = read_robust(study(tmp_path, '[robust]\nobjective = "mean"'), light)
    assert mean == to.Robust(light, "mean")
    with pytest.raises(to.InputError, match="can't follow toll_step"):
        read_robust(study(tmp_path, "[robust]"), [to.Scenario("round", toll_step=1)])
