import numpy as np
import pytest

from toll_opt.errors import InputError, InputWarning
from toll_opt.io import load
from toll_opt.network import BPR, FixedDemand, Network, Problem, link_capacities
from toll_opt.network.dynamic import (
    Conversion,
    DynamicDemand,
    DynamicNetwork,
    DynamicProblem,
    Quadratic,
    ScheduleDelay,
    Smulders,
    Trapezoidal,
    Triangular,
)

DENSITY = np.linspace(0, 160, 33)
PAIR = [("a", "c")]


@pytest.mark.parametrize(
    ("relation", "expected"),
    [
        (Triangular(1, 40, 160), np.minimum(DENSITY, (160 - DENSITY) / 3)),
        (Trapezoidal(1, 40, 160, 0.5), np.minimum(np.minimum(DENSITY, 40), (160 - DENSITY) / 2)),
        (
            Quadratic(0.96, 26.88, 160, 40),
            np.where(
                DENSITY <= 40,
                0.96 * DENSITY + (26.88 - 0.96 * 40) * (DENSITY / 40) ** 2,
                26.88 * (1 - ((DENSITY - 40) / 120) ** 2),
            ),
        ),
        (
            Smulders(120, 2000, 160, 80, 10),
            np.where(DENSITY <= 25, DENSITY * (120 - 1.6 * DENSITY), 2000 * (160 - DENSITY) / 135),
        ),
    ],
)
def test_relations_follow_their_formulas(relation, expected):
    assert relation.flow(DENSITY, 0) == pytest.approx(expected)
    assert relation.sending(160.0, 0) == pytest.approx(relation.capacity[0])
    assert relation.receiving(0.0, 0) == pytest.approx(relation.capacity[0])


@pytest.mark.parametrize(
    ("relation", "message"),
    [
        (Triangular([1, 0], 30, 150), r"Free speed.*b-c"),
        (Triangular(1, [30, np.nan], 150), r"Capacity.*b-c"),
        (Triangular(1, 30, [150, 20]), r"Jam density must exceed.*b-c"),
        (Trapezoidal(1, 30, 150, [0.5, 0.1]), r"wave speed must be at least.*b-c"),
        (Quadratic(1, 30, 150, [50, 70]), r"speed at capacity.*b-c"),
        (Smulders(1, 30, 150, 0.8, [0.1, 0.9]), r"Minimum speed.*b-c"),
        (Triangular([1, 1, 1], 30, 150), "3 entries"),
    ],
)
def test_a_senseless_relation_is_refused_by_link(relation, message):
    with pytest.raises(InputError, match=message):
        DynamicNetwork("ab", "bc", 1.0, relation)


def test_no_wave_crosses_a_cell_in_one_step():
    relation = Triangular(1, 30, [150, 150, 45, 150])  # the third's waves run back at speed 2
    cells = DynamicNetwork("abcd", "bcde", [0.3, 0.39, 0.6, 0.0], relation).cells(0.1)
    assert cells.per_link.tolist() == [3, 3, 3, 1]
    assert cells.length == pytest.approx([0.1, 0.13, 0.2, 0.1])
    assert cells.stretched.tolist() == [False, False, False, True]


def test_departures_are_exact_when_periods_straddle_steps():
    demand = DynamicDemand(PAIR, [0.5, 1.5, 2.25, 9], [10, 4, 0])
    assert demand.departures(1.0)[0] == pytest.approx([5, 7, 1])
    assert (demand.trips[0], demand.end) == (13, 2.25)


@pytest.mark.parametrize(
    ("times", "rates"), [([0], []), ([0, 0], [1]), ([0, 1], [1, 2]), ([0, 1], [-1]), ([0, 1], [0])]
)
def test_bad_demand_is_refused(times, rates):
    with pytest.raises(InputError):
        DynamicDemand(PAIR, times, rates)


def test_schedule_delay_is_free_within_its_window():
    assert ScheduleDelay(1, 4, (8, 9)).cost(np.array([6, 8.5, 10])).tolist() == [2, 0, 4]
    with pytest.raises(InputError, match="ends before"):
        ScheduleDelay(1, 4, (9, 8))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon": 5}, "Lengthen the horizon"),
        ({"time_step": 0}, "time_step"),
        ({"demand": DynamicDemand([("c", "a")], [0, 1], 1)}, "no route"),
        ({"paths": {"p": ["b-c", "a-b"]}}, "don't join up"),
        ({"paths": {"p": ["a-b"]}}, "no demand"),
        ({"paths": {"p": ["a-b", "b-x"]}}, "no link 'b-x'"),
        ({"paths": {"p": ["a-b", "b-c"], "q": ["a-b", "b-c"]}}, "same links"),
    ],
)
def test_a_bad_problem_is_refused(changes, message):
    network = DynamicNetwork("ab", "bc", 1.0, Triangular(1, 30, 150))
    problem = DynamicProblem(network, DynamicDemand(PAIR, [0, 10], 5), time_step=1, horizon=20)
    with pytest.raises(InputError, match=message):
        problem.replace(**changes)


@pytest.mark.parametrize("relation", ["triangular", "trapezoidal", "quadratic", "smulders"])
def test_conversion_keeps_times_capacities_and_trips(relation):
    delay = BPR([0.1, 0.0], [3600, 0], b=[0.15, 0])  # in hours, with a connector
    network = Network("ab", "bc", delay, length=[5, 0], distance_weight=0.01)
    static = Problem(network, FixedDemand(PAIR, 1200), value_of_time=12)
    units = {"minutes_per_time_unit": 60, "km_per_length_unit": 1.6}
    problem = Conversion(duration=30, profile=(1, 2), relation=relation, **units).apply(static)
    road = problem.network
    assert road.free_flow_time == pytest.approx([6, 0])
    assert road.length[0] == pytest.approx(8)
    assert (road.relation.capacity[0], road.relation.jam_density[0]) == pytest.approx((60, 300))
    assert road.relation.capacity[1] > 60
    assert road.fixed_cost[0] == pytest.approx(3)
    assert problem.departures.sum() == pytest.approx(900)
    assert problem.value_of_time == pytest.approx(0.2)


def test_conversion_says_what_it_cannot_keep():
    with pytest.raises(InputError, match="needs fixed demand"):
        Conversion().apply(load("nine-node-ed"))
    with pytest.warns(InputWarning, match="side constraints"):
        Conversion().apply(load("nine-node").replace(constraints=link_capacities({"5-7": 30})))
    with pytest.raises(InputError, match="duration"):
        Conversion(duration=-1)
