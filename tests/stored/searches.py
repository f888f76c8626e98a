"""The searches whose journals are stored: between them they use every oracle, family and policy.

They are written as for the first release, so that any release can run them. To store a release's
journals, run `python searches.py FOLDER` with it.
"""

import sys
from pathlib import Path

import numpy as np
from toll_opt.oracles.delta import DeltaFamily, DeltaTolling

import toll_opt as to
from toll_opt import network as static
from toll_opt import oracles
from toll_opt.design import managed_lane as lane
from toll_opt.design.bottleneck.cells import Adjustments, CommuteOnCells
from toll_opt.design.dynamic.study import _RuleInFile
from toll_opt.design.dynamic.tradeoff import _CappedCost
from toll_opt.design.managed_lane.comparison import _Loss
from toll_opt.design.tuning import replicate
from toll_opt.network import dynamic as roads
from toll_opt.network.bottleneck import Bottleneck, Commute
from toll_opt.oracles import dynamic
from toll_opt.oracles.day_to_day import DayToDayOracle
from toll_opt.oracles.micro import MicroOracle
from toll_opt.oracles.sumo import SumoOracle
from toll_opt.oracles.vehicles import Green, VehicleOracle

INPUTS = Path(__file__).with_name("inputs")
PAIR = [("o", "d")]
TOLL_A = oracles.LinkTolls(["a"], upper=4)
TARGET = 3


def tune(oracle, family, **options):
    return lambda journal: to.tune(oracle, family, to.Search(budget=2, journal=journal), **options)


def two_roads(demand, delay=None, **options):
    delay = delay or static.BPR([5, 8], 10)
    network = static.Network("oo", "dd", delay, links="ab", length=[1, 2], distance_weight=0.5)
    return static.Problem(network, demand, **options)


def two_dynamic_roads(relation, **options):
    network = roads.DynamicNetwork("oo", "dd", [4, 9], relation, links="ab")
    demand = roads.DynamicDemand(PAIR, [0, 10], 20)
    return roads.DynamicProblem(network, demand, time_step=1, horizon=60, **options)


def corridor(speeds):
    return lane.Corridor(
        entrances=[0, 2],
        exits=[4],
        free_flow_speed=60,
        capacity=1500,
        choice=lane.LaneChoice(lane.Profile([900, 1500], times=[0, 0.4]), 15, 0.5, 0.69),
        general_lane=lane.GeneralLane(speeds, initial_density=50, volatility=10, inflow=1700),
        max_price=40,
        cell_length=1,
        steps=5,
    )


def limits():
    rules = static.TollLimits(["b"], {"a": -1}, {"a": 9}, booth_costs={"a": 2}, max_revenue=90)
    cap = static.SideConstraint("cap", 19, links={"a": 1})
    demand = static.FixedDemand(PAIR, 20)
    problem = two_roads(demand, limits=rules, constraints=[cap], value_of_time=2)
    return tune(oracles.StaticEquilibrium(problem, gap=1e-8), TOLL_A)


def pricing():
    problem = two_roads(static.FixedDemand(PAIR, 20), limits=static.TollLimits(upper={"b": 7}))
    aims = to.Pricing(
        ["a", "b"], upper={"a": 3, "b": 4}, per_distance=True, revenue_weight=0.1, max_revenue=99
    )
    return lambda journal: to.second_best(
        problem, aims, method=to.Search(budget=2, journal=journal)
    )


def conical():
    problem = two_roads(static.ExponentialDemand(PAIR, 30, 0.05), static.Conical([5, 8], 10))
    family = oracles.LinkTolls.by_distance(problem.network, ["a", "b"], -1, 2)
    loose = oracles.StaticEquilibrium(problem, gap=1e-4)
    return tune(loose, family, objective="welfare", judge=oracles.StaticEquilibrium(problem))


def logit():
    problem = two_roads(static.ConstantElasticityDemand(PAIR, 20, 10, 0.5))
    family = oracles.LinkTolls(["a", "b"], {"a": 1}, {"a": 3, "b": 2}, shared=[["a", "b"]])
    return tune(oracles.LogitEquilibrium(problem, 0.5), family, objective="revenue")


def day_to_day():
    oracle = DayToDayOracle(two_roads(static.FixedDemand(PAIR, 20)), tolerance=0.01)
    return tune(oracle, DeltaFamily((0, 4), "average", max_toll=9, links=["a"]))


def miss(toll):
    return (toll - TARGET) ** 2


def function():
    oracle = oracles.FunctionOracle(lambda tolls, seed: miss(tolls["a"]), ["a"])
    return tune(oracle, TOLL_A, objective=lambda outcome: 2 * outcome.total_travel_time)


class OwnOracle:
    def __init__(self, best):
        self.best = best

    def evaluate(self, policy, *, seed=0, warm_start=None):
        return oracles.Outcome((policy.tolls["a"] - self.best) ** 2, 0, 0, 0)


def own_class():
    return tune(OwnOracle(np.float64(2)), TOLL_A)


def external():
    return tune(oracles.ExternalProgram(["{python}", "program.py"], ["a"], folder=INPUTS), TOLL_A)


def path_tolls():
    problem = two_dynamic_roads(
        roads.Trapezoidal(1, 30, 150, 0.5),
        paths={"short": ["a"], "long": ["b"]},
        schedule_delay=roads.ScheduleDelay(0.1, 0.5, (5, 9)),
        name="two roads",
    )
    oracle = dynamic.DynamicEquilibrium(problem, choice=dynamic.Logit(0.3))
    baseline = dynamic.FixedPathTolls({"long": 1})
    return tune(oracle, dynamic.PathTolls(["short"], 4), baseline=baseline)


def time_of_day():
    problem = two_dynamic_roads(roads.Smulders(1, 30, 150, 0.7, 0.1))
    oracle = dynamic.DynamicEquilibrium(problem, "whole-link", dynamic.Deterministic(0.01))
    family = dynamic.TimeOfDayFamily(TOLL_A, [0, 5], interpolate=True)
    return tune(oracle, family, objective=_CappedCost(10, 100))


def density():
    oracle = dynamic.DynamicEquilibrium(two_dynamic_roads(roads.Quadratic(1, 30, 150)), period=2)
    baseline = dynamic.DensityTolls({"a": 1}, {"a": 0.01})
    return tune(oracle, dynamic.DensityFamily(TOLL_A, (0, 0.1)), baseline=baseline)


def rule():
    oracle = dynamic.DynamicEquilibrium(two_dynamic_roads(roads.Triangular(1, 30, 150)))
    family = dynamic.RuleFamily(TOLL_A, _RuleInFile(INPUTS / "rule.py", "rule"), {"slope": (0, 1)})
    return tune(oracle, family)


def bottleneck():
    routes = [Bottleneck("bridge", 4000, 0.2, upper=9)]
    commute = Commute(
        routes,
        2000,
        roads.ScheduleDelay(4, 12, (8, 8)),
        value_of_time=10,
        time_step=0.05,
        period=(7, 9),
    )
    tolls = np.ones((1, 40))
    return tune(CommuteOnCells(commute), Adjustments(commute, tolls), objective="welfare")


def vehicles():
    problem = two_dynamic_roads(roads.Triangular(1, 30, 150))
    return tune(VehicleOracle(problem, signals={"a": Green(600, 0, 500)}), DeltaFamily())


def micro():
    return tune(MicroOracle(1, 1, arrival_rate=100, duration=60), DeltaFamily(smoothing=0.1))


def sumo():
    oracle = SumoOracle(INPUTS / "road.net.xml", INPUTS / "road.rou.xml", interval=5)
    return tune(oracle, DeltaFamily(smoothing=0.1))


def feedback():
    road = corridor(lane.Triangular(60, 150, 2000))
    oracle = lane.CorridorOracle(road, lane.SimulatedTimes(road, 3))
    baseline = lane.RollingHorizon(road, lane.CurrentSpeeds(road), solvers=to.Solvers())
    return tune(oracle, lane.FeedbackRules(road), objective=_Loss(0.5, 1), baseline=baseline)


def schedules():
    road = corridor(lane.MeasuredSpeeds([20, 40, 120], [60, 45, 0]))
    family = lane.PriceSchedules(road, oracles.TimeOfDayTolls([0], {"0-4": [2]}))
    baseline = lane.OccupancyFeedback(road, target=0.8)
    return tune(lane.CorridorOracle(road, relief=True), family, baseline=baseline)


def managed_lane():
    rolling = lane.RollingHorizon(corridor(lane.Greenshields(60, 120)))

    def run(journal):
        baselines = lane.Baselines(["occupancy-feedback"], to.Search(budget=2, journal=journal))
        return lane.compare_policies(rolling, baselines, days=1)

    return run


def replicated():
    oracle = DayToDayOracle(two_roads(static.FixedDemand(PAIR, 20)), tolerance=0.01)
    policies = {"delta": DeltaTolling(2, 0.5), "fixed": oracles.FixedTolls({"a": 1})}
    return lambda journal: replicate(oracle, policies, [0, 1], to.Search(journal=journal))


SEARCHES = [
    *(limits, pricing, conical, logit, day_to_day, function, own_class, external),
    *(path_tolls, time_of_day, density, rule, bottleneck, vehicles, micro, sumo),
    *(feedback, schedules, managed_lane, replicated),
]

if __name__ == "__main__":
    for search in SEARCHES:
        search()(Path(sys.argv[1], f"{search.__name__}.jsonl"))
