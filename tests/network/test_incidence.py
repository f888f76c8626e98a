"""Who wins and who loses, against figures worked out by hand."""

import pytest

import toll_opt as to


def two_roads(**fields):
    """A fast road whose time is 1 + flow, beside a slow one whose time is 3; two trips."""
    network = to.Network("aa", "bb", to.BPR([1, 3], 1, b=[1, 0], power=1), links=["fast", "slow"])
    return to.Problem(network, to.FixedDemand([("a", "b")], 2), **fields)


def change(problem, tolls):
    return to.incidence(to.assign(problem), to.assign(problem, tolls=tolls))


def test_two_classes_on_two_roads():
    poor = to.TravellerClass("poor", 1, share=0.75, occupancy=2)
    found = change(two_roads(classes=[poor, to.TravellerClass("rich", 4, share=0.25)]), [1.2, 0])
    # Both roads took 3. Now the fast one takes 1.8, with 0.3 of the poor and all 0.5 of the rich.
    table = found.by_class
    assert table["time_change"].tolist() == pytest.approx([-0.3 * 1.2, -0.5 * 1.2])
    assert table["tolls_paid"].tolist() == pytest.approx([0.36, 0.6])
    assert table["net_gain"].tolist() == pytest.approx([0, 0.5 * (4 * 1.2 - 1.2)], abs=1e-9)
    assert table["refund"].tolist() == pytest.approx([0.96 * 3 / 3.5, 0.96 * 0.5 / 3.5])
    assert found.by_zone.loc["a", "net_gain_after_refund"] == pytest.approx(1.8 + 0.96)
    assert found.refund_can_compensate


def test_a_toll_that_does_harm_can_not_be_made_good():
    found = change(two_roads(value_of_time=2), [9, 1])
    assert found.unit == "money"
    assert found.losses == pytest.approx(4)
    assert found.refund_can_compensate  # nobody's time has changed, so the revenue just covers it
    network = to.Network("aa", "bb", to.BPR([1, 3], 1, b=0))
    assert not change(two_roads().replace(network=network), [9, 0]).refund_can_compensate


def test_trips_that_are_given_up_count_by_their_worth():
    # Time is 1 + v and the last trip is worth 10 − v: a toll of 3 takes v from 4.5 to 3.
    network = to.Network("a", "b", to.BPR([1], 1, 1, 1))
    found = change(to.Problem(network, to.LinearDemand([("a", "b")], 10, 1)), [3])
    assert found.by_class.loc["all", "net_gain"] == pytest.approx((3**2 - 4.5**2) / 2)


def test_other_travellers_are_refused():
    other = two_roads(classes=[to.TravellerClass("cars", 1, share=1)])
    with pytest.raises(to.InputError, match="same classes"):
        to.incidence(to.assign(two_roads()), to.assign(other))
