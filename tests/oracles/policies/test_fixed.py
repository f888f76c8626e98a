import numpy as np
import pytest

from toll_opt.errors import InputError
from toll_opt.network import BPR, Network
from toll_opt.oracles import FixedTolls, LinkTolls, Observation, TimeOfDayTolls


def test_fixed_tolls_follow_the_oracles_order_of_links():
    charge = FixedTolls({7: 2, "a": -1}).start(["a", "b", "7"])
    charge(Observation())[:] = 99  # an oracle may write on what it is given
    assert charge(Observation()).tolist() == [-1, 0, 2]


@pytest.mark.parametrize(
    ("interpolate", "expected"), [(False, [0, 2, 2, 6, 1, 1]), (True, [0, 2, 4, 6, 1, 1])]
)
def test_a_schedule_steps_or_slides(interpolate, expected):
    charge = TimeOfDayTolls([10, 20, 30], {"b": [2, 6, 1]}, interpolate).start(["a", "b"])
    tolls = np.array([charge(Observation(time)) for time in (9, 10, 15, 20, 30, 99)])
    assert tolls.T.tolist() == [[0] * 6, expected]


def test_a_group_has_one_parameter_within_all_its_links_bounds():
    family = LinkTolls(["a", "b", "c"], {"c": 1}, {"a": 9, "b": 5, "c": 7}, shared=[["a", "c"]])
    assert family.bounds == {"a+c": (1, 7), "b": (0, 5)}
    assert family.policy(np.array([3, 4])) == FixedTolls({"a": 3, "b": 4, "c": 3})


def test_a_rate_is_charged_on_each_links_length():
    network = Network("abc", "bcd", BPR([1, 1, 1], 1), length=[2, 3, 5])
    family = LinkTolls.by_distance(network, ["c-d", "a-b"], upper=4)
    assert family.bounds == {"rate": (0, 4)}
    assert family.policy(np.array([0.5])).tolls == {"a-b": 1, "c-d": 2.5}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FixedTolls({"a": np.nan}), "finite"),
        (lambda: FixedTolls([1, 2]), "by link"),
        (lambda: FixedTolls({"5-8": 1}).start(["5-7"]), "Did you mean '5-7'"),
        (lambda: TimeOfDayTolls([2, 1], {}), "rising"),
        (lambda: TimeOfDayTolls([1, 2], {"a": [1]}), "one toll for each"),
        (lambda: LinkTolls("5-7", upper=1), "as a list"),
        (lambda: LinkTolls([], upper=1), "no links"),
        (lambda: LinkTolls(["a"]), "upper bound must be finite"),
        (lambda: LinkTolls(["a", "b"], upper={"a": 1}), "Correct it for: b"),
        (lambda: LinkTolls(["a"], upper={"a": 1, "z": 1}), "z are in upper"),
        (lambda: LinkTolls(["a"], 2, 1), "above the upper"),
        (lambda: LinkTolls(["a"], upper=1, shared=[[]]), "has no links"),
        (lambda: LinkTolls(["a"], upper=1, shared={"a": ["b"]}), "Rename"),
        (lambda: LinkTolls(["a"], upper=1, lengths={"a": 0}), "needs lengths"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
