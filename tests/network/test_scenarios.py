"""What each kind of scenario does to a problem."""

import numpy as np
import pytest

import toll_opt as to
from toll_opt import Scenario
from toll_opt.network.scenarios import fresh_sample, scenario_weights

NINE = to.load("nine-node")
POOR = to.TravellerClass("poor", 1.0, share=0.5)
RICH = to.TravellerClass("rich", 3.0, share=0.5)
TRUCKS = to.TravellerClass("trucks", 5.0, demand=to.FixedDemand([("2", "4")], [6.0]), pce=2)


def test_a_scenario_without_changes_gives_the_same_problem():
    assert Scenario("same").apply(NINE) is NINE


def test_demand_is_scaled_for_shares_and_for_classes_with_their_own_trips():
    problem = NINE.replace(classes=[POOR, RICH, TRUCKS])
    light = Scenario("light", demand_factor=0.5).apply(problem)
    assert light.stacked_demand.trips == pytest.approx(problem.stacked_demand.trips / 2)
    alone = to.Problem(NINE.network, classes=[TRUCKS])
    assert Scenario("light", demand_factor=0.5).apply(alone).demand.trips == pytest.approx([3])


def test_elastic_demand_is_scaled_at_every_cost():
    problem = to.load("nine-node-ed")
    heavy = Scenario("heavy", demand_factor=1.5).apply(problem)
    for cost in np.full(4, 3.0), np.full(4, 15.0):
        assert heavy.demand.trips_at(cost) == pytest.approx(1.5 * problem.demand.trips_at(cost))


def test_a_class_takes_other_trips_by_name():
    problem = NINE.replace(classes=[POOR, RICH, TRUCKS])
    other = to.FixedDemand([("1", "3")], [2.0])
    changed = Scenario("new", demand={"trucks": other}, demand_factor=2).apply(problem)
    assert changed.classes[2].demand.trips == pytest.approx([4])
    with pytest.raises(to.InputError, match="Scenario 'new': class 'poor' takes a share"):
        Scenario("new", demand={"poor": other}).apply(problem)


def test_random_factors_repeat_and_have_the_stated_mean_and_deviation():
    draws = to.random_scenarios(500, 0.3, seed=4)
    factors = np.array([draw.apply(NINE).demand.trips / NINE.demand.trips for draw in draws])
    assert factors.mean() == pytest.approx(1, abs=0.02)
    assert factors.std() == pytest.approx(0.3, abs=0.02)
    assert abs(np.corrcoef(factors.T)[0, 1]) < 0.15
    assert sum(draw.weight for draw in draws) == pytest.approx(1)
    again, other = (to.random_scenarios(1, 0.3, seed=seed)[0].apply(NINE) for seed in (4, 5))
    assert (again.demand.trips == draws[0].apply(NINE).demand.trips).all()
    assert (other.demand.trips != again.demand.trips).all()


def test_an_od_pair_has_one_random_factor_for_all_classes():
    drawn = Scenario("r", demand_spread=0.3).apply(NINE.replace(classes=[POOR, RICH, TRUCKS]))
    pair = NINE.demand.pairs.index(("2", "4"))
    factor = drawn.demand.trips[pair] / NINE.demand.trips[pair]
    assert drawn.classes[2].demand.trips == pytest.approx([6 * factor])


def test_a_fresh_sample_repeats_no_draw():
    fitted = [Scenario("forecast"), *to.random_scenarios(3, 0.2, seed=1)]
    fresh = fresh_sample(fitted, 5)
    assert len({each.apply(NINE).demand.trips[0] for each in [*fitted, *fresh]}) == 9
    assert fresh_sample(fitted[:1], 5) == ()


def test_half_the_value_of_time_is_twice_the_toll():
    halved = Scenario("half", value_of_time_factor=0.5).apply(NINE.replace(value_of_time=20))
    felt = to.assign(halved, tolls={"5-7": 3})
    assert felt.flow == pytest.approx(to.assign(NINE, tolls={"5-7": 6}).flow, abs=1e-6)


@pytest.mark.parametrize(
    ("value", "mean_reciprocal"), [(2.0, 0.5), (to.Uniform(1, 3, levels=4), np.log(3) / 2)]
)
def test_a_spread_value_of_time_has_the_lognormals_mean_reciprocal(value, mean_reciprocal):
    problem = NINE.replace(classes=[to.TravellerClass("all", value, share=1)])
    shares, values = Scenario("s", value_of_time_spread=0.5).apply(problem).classes[0].groups()
    assert shares @ (1 / values) == pytest.approx(mean_reciprocal * (1 + 0.5**2))
    assert values.size == 8


def test_links_are_closed_and_narrowed():
    changes = {"closed": ["5-7"], "capacities": {"1-5": 4}, "capacity_factor": {"1-6": 0.5}}
    changed = Scenario("works", **changes).apply(NINE)
    positions = NINE.network.positions(["1-5", "1-6", "2-5"])
    assert changed.network.delay.capacity[positions] == pytest.approx([4, 9, 35])
    assert to.assign(changed).flows["flow"]["5-7"] == 0


def test_tolls_are_rounded_to_the_nearest_step():
    charged = Scenario("signs", toll_step=0.25).charged(np.array([0.1, 0.2, 1.4, -0.4]))
    assert charged == pytest.approx([0, 0.25, 1.5, -0.5])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weight": -1}, "weight must be a number, 0 or more"),
        ({"weight": np.nan}, "weight must be a number"),
        ({"demand_factor": 0}, "demand_factor must be a positive"),
        ({"capacities": {"5-7": 0}}, "list it under closed"),
        ({"closed": "5-7"}, "as a list"),
        ({"closed": ["5-77"]}, "Did you mean '5-7'"),
        ({"closed": ["1-5", "1-6"]}, "no route: 1→3, 1→4"),
        ({"demand": [1, 2]}, "must be a demand model"),
    ],
)
def test_a_scenario_that_makes_no_sense_is_refused_by_name(changes, message):
    with pytest.raises(to.InputError, match=f"Scenario 'odd': .*{message}"):
        Scenario("odd", **changes).apply(NINE)


def test_a_set_needs_distinct_names_and_some_weight():
    assert scenario_weights([Scenario("a"), Scenario("b", weight=3)]) == pytest.approx([0.25, 0.75])
    with pytest.raises(to.InputError, match="repeated: a"):
        scenario_weights([Scenario("a"), Scenario("a")])
    with pytest.raises(to.InputError, match="weight 0"):
        scenario_weights([Scenario("a", weight=0)])
