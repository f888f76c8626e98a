"""Classes of traveller and their values of time, as data."""

import numpy as np
import pytest
from scipy import stats

import toll_opt as to
from toll_opt import TravellerClass


@pytest.mark.parametrize(
    ("spread", "law"),
    [
        (to.Uniform(0.1, 0.5, levels=5), stats.uniform(0.1, 0.4)),
        (to.Lognormal(2, 0.6, levels=5), stats.lognorm(0.6, scale=2 * np.exp(-0.18))),
    ],
)
def test_each_level_has_its_harmonic_mean(spread, law):
    shares, values = spread.groups()
    edges = law.ppf(np.linspace(0, 1, 6))
    for level in range(5):
        reciprocal = law.expect(lambda value: 1 / value, lb=edges[level], ub=edges[level + 1])
        assert shares[level] / values[level] == pytest.approx(reciprocal)


def test_a_large_network_gets_fewer_levels():
    spread = to.Uniform(1, 2)
    assert [spread.sized_for(entries).levels for entries in (100, 10**6, 10**9)] == [64, 32, 4]
    assert to.Uniform(1, 2, levels=100).sized_for(10**9).levels == 100


def with_classes(*classes, **fields):
    return to.load("nine-node").replace(classes=classes, **fields)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TravellerClass("low", 0, share=1), "Class 'low'.*value_of_time"),
        (lambda: TravellerClass("low", 1), "Class 'low'.*either a share"),
        (lambda: TravellerClass("low", 1, share=1, toll_factor=-1), "Class 'low'.*0 or more"),
        (lambda: TravellerClass("low", 1, share=1, banned="5-7"), "Class 'low'.*list of links"),
        (lambda: to.Uniform(2, 1), "below high"),
        (lambda: to.ValueTable([1, 2], [0.5, 0.4]), "sum to 1"),
        (lambda: with_classes(TravellerClass("low", 1, share=0.9)), r"sum to 0.9 \('low' 0.9\)"),
        (lambda: with_classes(*[TravellerClass("low", 1, share=0.5)] * 2), "repeated: low"),
        (lambda: with_classes(TravellerClass("low", 1, share=1, banned=["5-70"])), "class 'low'"),
        (
            lambda: with_classes(TravellerClass("lorry", 1, share=1, banned=["1-5", "1-6"])),
            "bans of class 'lorry' leave it no route.*Lift a ban",
        ),
        (
            lambda: with_classes(TravellerClass("low", 1, share=1), value_of_time=2),
            "unit of tolls is unclear.*class 'low'",
        ),
    ],
)
def test_bad_input_names_the_class_and_the_mend(make, message):
    with pytest.raises(to.InputError, match=message):
        make()
