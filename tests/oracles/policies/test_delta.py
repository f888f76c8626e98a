import json

import numpy as np
import pytest

from toll_opt.errors import InputError
from toll_opt.oracles.interface import Observation
from toll_opt.oracles.policies.delta import DeltaController, DeltaFamily, DeltaTolling

LINKS, FREE = ["a", "b"], [2.0, 3.0]


def seen(time, *travel_time):
    return Observation(time, travel_time=np.array(travel_time))


def test_a_steady_delay_gives_the_closed_form():
    controller = DeltaTolling(4, 0.1).start(LINKS, FREE)
    for time in range(1, 20):
        assert controller(seen(time, 5, 3)) == pytest.approx([12 * (1 - 0.9**time), 0])


def test_average_weighs_each_links_readings_alike():
    controller = DeltaTolling(2, "average").start(LINKS, FREE)
    for time, readings in enumerate([(3, 9), (7, np.nan), (5, 5)]):
        tolls = controller(seen(time, *readings))
    assert tolls == pytest.approx([2 * (5 - 2), 2 * (7 - 3)])


@pytest.mark.parametrize("missing", [np.nan, np.inf, -1.0])
def test_a_missing_reading_keeps_that_toll(missing):
    controller = DeltaTolling(1, 1).start(LINKS, FREE)
    controller(seen(0, 4, 4))
    assert controller(seen(1, missing, 8)).tolist() == [2, 5]


def test_a_late_or_empty_observation_keeps_every_toll():
    controller = DeltaTolling(1, 1).start(LINKS, FREE)
    controller(seen(10, 4, 4))
    assert controller(seen(9, 50, 50)).tolist() == [2, 1]
    assert controller(Observation(11)).tolist() == [2, 1]


def test_tolls_stay_within_their_cap_their_links_and_zero():
    controller = DeltaTolling(1, 0.5, max_toll=3, links=["a"]).start(LINKS, FREE)
    assert controller(seen(0, 1, 100)).tolist() == [0, 0]
    assert controller(seen(1, 100, 100)).tolist() == [3, 0]
    assert controller(seen(2, 2, 100)).tolist() == [1.5, 0]


def test_an_observation_may_change_the_free_flow_time():
    controller = DeltaTolling(1, 1).start(LINKS, FREE)
    assert controller(Observation(0, np.array([5.0, 5]), np.array([6.0, 7]))).tolist() == [1, 2]


def test_the_caller_cannot_change_the_tolls():
    controller = DeltaTolling(1, 1).start(LINKS, FREE)
    controller(seen(0, 4, 4))[:] = 99
    assert controller.tolls.tolist() == [2, 1]


@pytest.mark.parametrize("smoothing", [0.3, "average"])
@pytest.mark.parametrize("stop", [0, 4])
def test_a_restored_controller_carries_on_exactly(smoothing, stop):
    stream = [seen(t, 2 + t**1.5, np.nan if t == 2 else 9) for t in (0, 1, 2, 5, 4, 6, 7)]
    controller = DeltaTolling(3, smoothing, max_toll=20, links=LINKS).start(LINKS, FREE)
    for observation in stream[:stop]:
        controller(observation)
    copy = DeltaController.restore(json.loads(json.dumps(controller.state(), allow_nan=False)))
    for observation in stream[stop:]:
        assert copy(observation).tolist() == controller(observation).tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "has version 2"),
        ({"tolls": [1.0]}, "damaged"),
        ({"tolls": [1.0, None]}, "saved toll"),
        ({"policy": {}}, "damaged"),
        ({"time": "noon"}, "damaged"),
    ],
)
def test_a_bad_state_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        DeltaController.restore(DeltaTolling(1).start(LINKS).state() | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DeltaTolling(-1), "beta"),
        (lambda: DeltaTolling(1, 0), "smoothing"),
        (lambda: DeltaTolling(1, "mean"), "smoothing"),
        (lambda: DeltaTolling(1, max_toll=-1), "max_toll"),
        (lambda: DeltaTolling(1, links="a"), "list"),
        (lambda: DeltaTolling(1, links=[]), "empty"),
        (lambda: DeltaTolling(1, links=["c"]).start(LINKS), "no link 'c'"),
        (lambda: DeltaTolling(1).start(LINKS)(seen(0, 1, 1)), "free-flow"),
        (lambda: DeltaTolling(1).start(LINKS, FREE)(seen(0, 1, 1, 1)), "2 numbers"),
        (lambda: DeltaTolling(1).start(LINKS, FREE)(seen(0, 9)), "2 numbers"),
        (lambda: DeltaFamily(beta=(4, 1)), "rising"),
        (lambda: DeltaFamily(smoothing=(0, 1)), "smoothing"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_family_searches_the_logarithm_of_r():
    family = DeltaFamily((1, 8), (1e-5, 1), max_toll=9)
    assert family.bounds == {"beta": (1, 8), "log10_smoothing": (-5, 0)}
    assert family.policy(np.array([2.0, -2.0])) == DeltaTolling(2, 0.01, max_toll=9)
    assert DeltaFamily(4, (1e-5, 1)).policy(np.array([-1.0])) == DeltaTolling(4, 0.1)
    assert DeltaFamily((1, 8), "average").policy(np.array([3.0])) == DeltaTolling(3)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("tolls", [["1", 0], [True, 0], [-1, 0], [None, 0], [21, 0], [0, 1], [[1], [0]], 1]),
        ("readings", [[1.5, 0], ["1", 0], [-1, 0], [None, 0]]),
        ("time", ["5", True, np.nan, np.inf]),
        ("free_flow_time", [["60", 90], [60]]),
        ("links", ["ab", [1, 2], None]),
    ],
)
def test_a_state_edited_by_hand_is_refused_by_its_field(name, values):
    state = DeltaTolling(1, max_toll=20, links=["a"]).start(["a", "b"]).state()
    for value in values:
        with pytest.raises(InputError, match=f"damaged: {name} must"):
            DeltaController.restore(state | {name: value})
