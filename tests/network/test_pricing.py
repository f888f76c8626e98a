import numpy as np
import pytest

from toll_opt.errors import InputError
from toll_opt.network import BPR, FixedDemand, Network, Problem, TollLimits
from toll_opt.network.pricing import Pricing, default_upper
from toll_opt.solvers.engine.assign import assign


def road(trips=10, **limits):
    network = Network(
        "aabbc",
        "bbccd",
        BPR([1, 2, 3, 4, 0], 10, 1, 1),
        links="pqrsv",
        length=[2, 4, 5, 0, 0],
        virtual=[0, 0, 0, 0, 1],
    )
    return Problem(network, FixedDemand([("a", "d")], trips), limits=TollLimits(**limits))


def test_groups_that_overlap_share_a_parameter_within_all_their_bounds():
    pricing = Pricing(list("srqp"), lower={"p": -1, "s": -2}, upper={"p": 9}, shared=[["p", "q"]])
    found = pricing.parameters(road(shared=[["q", "r"]], upper={"r": 7, "s": 3}, lower={"q": 1}))
    assert found.names == ("s", "r+q+p")
    assert (found.matrix @ [1, 2]).tolist() == [2, 2, 2, 1, 0]
    assert (found.lower.tolist(), found.upper.tolist()) == ([-2, 1], [3, 7])
    assert found.booths.tolist() == [1, 3]
    assert not found.notes


def test_a_rate_is_held_to_the_limit_on_each_toll():
    pricing = Pricing(["p", "q"], upper=5, shared=[["p", "q"]], per_distance=True)
    found = pricing.parameters(road(upper={"q": 6}))
    assert (found.matrix @ found.upper).tolist() == [3, 6, 0, 0, 0]


def test_the_default_upper_bound_follows_the_load_and_is_stated():
    assert default_upper(road()) == 2 * (2 + 6)
    assert default_upper(road(trips=250)) == 2 * 11 * (1 + 3)  # ten times the network's capacity
    found = Pricing(["p"]).parameters(road())
    assert found.upper.tolist() == [16]
    assert "16" in found.notes[0]


def test_the_revenue_range_is_the_narrower_one():
    found = Pricing(["p"], min_revenue=1, max_revenue=9).parameters(road(max_revenue=5))
    assert [found.revenue_miss(revenue) for revenue in (0, 3, 7)] == [1, 0, 2]


def test_value_weighs_cost_against_revenue():
    found = assign(road(), tolls={"r": 0.5})
    value = Pricing(["r"], revenue_weight=0.25).value(found)
    assert value == pytest.approx(0.75 * found.total_cost - 0.25 * found.revenue)


@pytest.mark.parametrize(
    ("tollable", "settings", "limits", "message"),
    [
        ("p", {}, {}, "list of links"),
        ([], {}, {}, "No link"),
        (["p", "p"], {}, {}, "repeated: p"),
        (["x"], {}, {}, "no link 'x'"),
        (["v"], {}, {}, "v are virtual"),
        (["p"], {}, {"untollable": ["p"]}, "p are untollable"),
        (["s"], {"per_distance": True}, {}, "s have no length"),
        (["p"], {"shared": [["p", "q"]]}, {}, "q are in shared"),
        (["p"], {"upper": {"q": 1}}, {}, "q are in upper"),
        (["p"], {}, {"shared": [["p", "q"]]}, "q are in a shared group"),
        (["p"], {}, {"lower": {"q": 1}}, "rule out zero"),
        (["p", "q"], {"per_distance": True}, {"shared": [["p", "q"]]}, "lengths differ"),
        (["p"], {"lower": 2, "upper": 1}, {}, r"p \(2 > 1\)"),
        (["p"], {"upper": np.nan}, {}, "finite"),
        (["p"], {"lower": "low"}, {}, "lower must be one number"),
        (["p"], {"revenue_weight": 2}, {}, "from 0 to 1"),
        (["p"], {"min_revenue": 2}, {"max_revenue": 1}, "above max_revenue"),
        (["p"], {"booths": 0.5}, {}, "whole number"),
        (["p", "q"], {"booths": 1, "lower": 1}, {}, "force a toll on 2"),
    ],
)
def test_bad_pricing_is_refused(tollable, settings, limits, message):
    with pytest.raises(InputError, match=message):
        Pricing(tollable, **settings).parameters(road(**limits))
