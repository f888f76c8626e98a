from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from toll_opt.design.tuning import Search, tune
from toll_opt.network.corridor import GeneralLane, Greenshields, LaneChoice, Profile
from toll_opt.oracles.conformance import check_oracle
from toll_opt.oracles.corridor import CorridorOracle, SimulatedTimes
from toll_opt.oracles.policies import FixedTolls, LinkTolls, TimeOfDayTolls
from toll_opt.oracles.policies.lane_baselines import OccupancyFeedback
from toll_opt.oracles.policies.rolling_horizon import RollingHorizon


@pytest.fixture
def single(corridor):
    """One pair of 8 miles, beside a general lane at a steady 20 mph: 16 minutes are saved."""
    return replace(
        corridor,
        entrances=[0],
        exits=[8],
        capacity=1000,
        choice=LaneChoice(1500, 15, 0.5, 0.69),
        general_lane=GeneralLane(Greenshields(60, 120), initial_density=80),
        steps=120,
    )


@pytest.mark.parametrize("relief", [False, True])
@pytest.mark.parametrize(
    "policy",
    [
        lambda c: FixedTolls({"0-8": 4}),
        lambda c: TimeOfDayTolls([0, 0.2], {"2-8": [1, 6]}),
        lambda c: OccupancyFeedback(c),
        lambda c: RollingHorizon(c, SimulatedTimes(c, 5)),
    ],
)
def test_conforms(corridor, policy, relief):
    oracle = CorridorOracle(corridor, SimulatedTimes(corridor, 5), relief=relief)
    assert check_oracle(oracle, policy(corridor)).revenue > 0


def test_figures_match_closed_forms(single):
    outcome = CorridorOracle(single).evaluate(FixedTolls({"0-8": 8}))
    advantage = 15 * 16 / 60 - 0.5 * 8 - 0.69
    users = 3000 * expit(advantage)
    assert (outcome.throughput, outcome.revenue) == pytest.approx((users, 8 * users))
    assert outcome.total_travel_time == pytest.approx((8 * users + 24 * (3000 - users)) / 60)
    surplus = 3000 * (np.logaddexp(0, advantage) / 15 - 24 / 60)
    assert outcome.welfare == pytest.approx(surplus + outcome.revenue * 0.5 / 15)
    assert outcome.notes == ()


def test_a_queue_grows_until_it_deters_the_excess(single):
    outcome = CorridorOracle(single).evaluate(FixedTolls())
    last, queue = outcome.detail["pairs"].iloc[-1], outcome.detail["entrances"]["queue"].iloc[-1]
    wait = 16 / 60 - (np.log(2) + 0.69) / 15  # at which two in three take the lane
    assert (last["demand"], queue) == pytest.approx((1000, 1000 * wait), rel=1e-3)
    assert outcome.throughput == pytest.approx(2 * 1000 + queue)
    assert "120 of 120 steps" in outcome.notes[0]


def test_tune_finds_the_best_flat_price(single):
    best = RollingHorizon(single).prices(80)["price"].iloc[0]
    family = LinkTolls(["0-8"], upper=20)
    found = tune(CorridorOracle(single), family, Search(budget=50), objective="revenue")
    assert found.parameters["0-8"] == pytest.approx(best, abs=0.02)


def test_feedback_settles_at_its_target(single):
    outcome = CorridorOracle(single).evaluate(OccupancyFeedback(single, target=0.8))
    assert outcome.detail["pairs"]["demand"].iloc[-1] == pytest.approx(800, rel=1e-3)


def test_rolling_horizon_holds_free_flow_under_noise(corridor):
    for relief in False, True:
        outcome = CorridorOracle(corridor, relief=relief).evaluate(RollingHorizon(corridor), seed=3)
        load = outcome.detail["entrances"]["load"].to_numpy().reshape(-1, 3) / [1500, 1500, 1200]
        assert load.max() == pytest.approx(1, abs=1e-6)


def test_days_depend_on_the_seed_and_not_on_the_policy(corridor):
    def density(policy, seed):
        return CorridorOracle(corridor).evaluate(policy, seed=seed).detail["density"]

    assert density(FixedTolls(), 1).equals(density(OccupancyFeedback(corridor), 1))
    assert not density(FixedTolls(), 1).equals(density(FixedTolls(), 2))


def test_relief_takes_vehicles_out_and_returns_them_at_their_exit(corridor):
    lane = GeneralLane(Greenshields(60, 120), initial_density=40, inflow=1000, outflow_limit=1000)
    choice = LaneChoice(Profile([300, 0], times=[0.02, 0.04]), 15, 0.5)
    corridor = replace(corridor, general_lane=lane, choice=choice, steps=9)
    outcome = CorridorOracle(corridor, relief=True).evaluate(FixedTolls())
    vehicles = 3 * outcome.detail["density"].sum(axis=1).to_numpy()
    entered = outcome.detail["pairs"].groupby("pair")["demand"].sum() / 60
    assert vehicles[0] - vehicles[-1] == pytest.approx(entered[["0-8", "2-8", "4-8"]].sum())
    assert vehicles[-1] > vehicles.min() + 1


def test_relief_speeds_up_the_general_lane(corridor):
    policy = FixedTolls(dict.fromkeys(corridor.pairs.names, 5))
    without, relieved = (CorridorOracle(corridor, relief=r).evaluate(policy) for r in (False, True))
    assert relieved.detail["speed"].mean().mean() > without.detail["speed"].mean().mean()
    assert relieved.revenue < without.revenue
