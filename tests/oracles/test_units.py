from dataclasses import dataclass

import numpy as np
import pytest

import toll_opt as to
from toll_opt.network.dynamic import Conversion
from toll_opt.oracles import (
    FixedTolls,
    FunctionOracle,
    InUnits,
    Observation,
    Outcome,
    TimeOfDayTolls,
    Units,
    UnsupportedPolicyError,
    check_oracle,
    require_signals,
    units_of,
)
from toll_opt.oracles.dynamic import DynamicEquilibrium
from toll_opt.oracles.interface import READINGS
from toll_opt.oracles.policies.delta import DeltaTolling
from toll_opt.oracles.policies.dynamic import FixedPathTolls, RuleTolls
from toll_opt.oracles.vehicles import VehicleOracle

MINUTES = Units("min", flow_period="min")
DOLLARS = Units("h", tolls="money", welfare="money", value_of_time=18)  # 0.005 a second


@pytest.mark.parametrize(
    ("source", "target", "factors"),
    [
        (MINUTES, Units("s", flow_period="h"), (60, 60, 60, 60)),
        (Units(36), Units("min"), (0.6, 0.6, 0.6, 1)),
        (Units(), Units("s"), (1, 1, 1, 1)),
        (DOLLARS, Units("s"), (3600, 200, 200, 1)),
        (MINUTES, DOLLARS, (1 / 60, 0.3, 0.3, 1)),
        (DOLLARS, Units("s", tolls="money", value_of_time=7), (3600, 1, 200, 1)),
        (Units("min", value_of_time=2), Units("s", tolls="money"), (60, 2, 60, 1)),
    ],
)
def test_factors_there_and_back(source, target, factors):
    assert source.factors(target) == pytest.approx(factors)
    assert target.factors(source) == pytest.approx(1 / np.array(factors))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Units("mins"), "Did you mean 'min'"),
        (lambda: Units(-1), "positive"),
        (lambda: Units(tolls="euros"), "money"),
        (lambda: Units(tolls="money").factors(MINUTES), "value of time"),
    ],
)
def test_bad_units_are_refused(make, message):
    with pytest.raises(to.InputError, match=message):
        make()


@dataclass(frozen=True)
class Bridge:
    """Ten vehicles cross at 10 minutes, and take 3 minutes where 2 is free flow."""

    units = Units("s", flow_period="h")

    def evaluate(self, policy, *, seed=0, warm_start=None):
        require_signals(self, policy, READINGS)
        seen = Observation(600.0, np.array([120.0]), np.array([180.0]), np.array([900.0]))
        toll = float(policy.start(["bridge"])(seen)[0])
        return Outcome(1800.0, -1800.0, 10 * toll, 10.0, units=self.units)


def sum_of_readings(seen):
    return seen.flow + seen.time + seen.travel_time


@pytest.mark.parametrize(
    ("policy", "toll"),
    [
        (FixedTolls({"bridge": 5}), 5),
        (TimeOfDayTolls([0, 9, 11], {"bridge": [1, 2, 3]}), 2),
        (TimeOfDayTolls([0, 20], {"bridge": [0, 8]}, interpolate=True), 4),
        (DeltaTolling(4, 1), 4),
        (DeltaTolling(4, 1, max_toll=1.5), 1.5),
        (RuleTolls(["bridge"], sum_of_readings), 15 + 10 + 3),
    ],
)
def test_a_policy_in_minutes_runs_on_an_oracle_in_seconds(policy, toll):
    outcome = check_oracle(InUnits(Bridge(), MINUTES), policy)
    assert (outcome.total_travel_time, outcome.welfare) == (30, -30)
    assert outcome.revenue == pytest.approx(10 * toll)
    assert outcome.units == MINUTES


def test_a_toll_in_money_reaches_the_oracle_as_time():
    seen = []
    oracle = FunctionOracle(lambda tolls, _: seen.append(tolls) or 7200, ["a"], units=Units("s"))
    outcome = InUnits(oracle, DOLLARS).evaluate(FixedTolls({"a": 1.5}))
    assert seen == [{"a": pytest.approx(300)}]
    assert outcome.total_travel_time == 2


def test_a_refusal_names_the_users_own_policy():
    oracle = InUnits(FunctionOracle(lambda *_: 1, ["a"], units=Units("s")), MINUTES)
    with pytest.raises(UnsupportedPolicyError, match="FunctionOracle can't run RuleTolls"):
        oracle.evaluate(RuleTolls(["a"], lambda seen: seen.flow))


def test_the_same_road_in_money_and_in_time_gives_the_same_outcome():
    network = to.Network(["a", "a"], ["b", "b"], to.BPR([2, 4], [600, 600]), links=["x", "y"])
    plain = to.Problem(network, to.FixedDemand([("a", "b")], [300]))
    timed, priced = (
        Conversion(duration=10).apply(plain.replace(value_of_time=value)) for value in (None, 0.25)
    )
    assert units_of(priced).tolls == "money"
    assert units_of(VehicleOracle(priced)).tolls == "time"
    policy = FixedPathTolls({"x": 1}, FixedTolls({"x": 0.5}))
    expected = DynamicEquilibrium(timed).evaluate(policy)
    found = InUnits(DynamicEquilibrium(priced), MINUTES).evaluate(policy)
    assert found.revenue == pytest.approx(50 * 1.5) == expected.revenue
    assert found.welfare == pytest.approx(expected.welfare)


def test_conformance_catches_an_outcome_in_other_units():
    class Muddled(Bridge):
        def evaluate(self, policy, **options):
            return InUnits(Bridge(), MINUTES).evaluate(policy, **options)

    with pytest.raises(AssertionError, match="says that it works in"):
        check_oracle(Muddled(), FixedTolls({"bridge": 1}))
