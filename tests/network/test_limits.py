"""One description of what may be tolled, in each of its forms."""

from dataclasses import replace

import numpy as np
import pytest

import toll_opt as to
from toll_opt.network.limits import TollRules
from toll_opt.network.pricing import nearest_price, price_above, price_below
from toll_opt.oracles import LinkTolls, StaticEquilibrium
from toll_opt.oracles.policies.fixed import as_family

LINKS = ["5-7", "7-3", "7-4"]
SHAPE = {"upper": 5.0, "shared": [["7-3", "7-4"]]}


@pytest.fixture(scope="module")
def problem():
    return to.load("nine-node")


@pytest.fixture(params=["rules", "limits", "pricing", "family"])
def form(request, problem):
    others = [link for link in problem.network.links if link not in LINKS]
    return {
        "rules": TollRules(tollable=LINKS, **SHAPE),
        "limits": to.TollLimits(others, **SHAPE),
        "pricing": to.Pricing(LINKS, **SHAPE),
        "family": LinkTolls(LINKS, **SHAPE),
    }[request.param]


def test_every_form_gives_the_same_parameters(form, problem):
    found = to.Pricing.of(form, problem).parameters(problem)
    assert found.names == ("5-7", "7-3+7-4")
    assert (found.lower.tolist(), found.upper.tolist()) == ([0, 0], [5, 5])


def test_every_form_gives_the_same_family(form, problem):
    family = as_family(form, StaticEquilibrium(problem))
    assert family.bounds == {"5-7": (0, 5), "7-3+7-4": (0, 5)}


def test_every_form_is_spelled_out_alike(form, problem):
    limits = form.on(problem.network)
    assert set(limits.untollable) == set(problem.network.links) - set(LINKS)
    assert limits.upper == dict.fromkeys(LINKS, 5)
    assert limits.on(problem.network) == limits
    assert replace(form, step=0.5).step == 0.5


def test_the_released_order_of_arguments():
    limits = to.TollLimits(["a"], {"b": 1}, {"b": 2}, [["b", "c"]], {"b": 3}, 4, 5)
    assert (limits.lower, limits.booth_costs, limits.max_revenue) == ({"b": 1}, {"b": 3}, 5)
    assert LinkTolls(["a"], 1, 2).bounds == {"a": (1, 2)}


def test_prices_keep_to_the_step_and_the_least_toll():
    rules = TollRules(step=0.1, min_toll=0.25)
    values = np.array([-0.31, -0.26, -0.1, 0, 0.1, 0.26, 0.3, 0.31])
    assert price_above(rules, values).tolist() == [-0.3, 0, 0, 0, 0.3, 0.3, 0.3, 0.4]
    assert price_below(rules, values).tolist() == [-0.4, -0.3, -0.3, 0, 0, 0, 0.3, 0.3]
    assert nearest_price(rules, values).tolist() == [-0.3, -0.3, 0, 0, 0, 0.3, 0.3, 0.3]


@pytest.mark.parametrize("kind", [TollRules, to.TollLimits, to.Pricing, LinkTolls])
@pytest.mark.parametrize(
    "bad",
    [
        *({"upper": "high"}, {"lower": [1, 2]}, {"lower": {"a": None}}, {"untollable": 5}),
        *({"shared": 3}, {"shared": ["ab"]}, {"booth_costs": 2}, {"lengths": 1}, {"step": 0}),
        *({"min_revenue": "x"}, {"booths": "2"}, {"cost_per_booth": -1}, {"min_toll": "1"}),
    ],
)
def test_every_form_refuses_the_same_bad_input(kind, bad):
    links = "links" if kind is LinkTolls else "tollable"
    with pytest.raises(to.InputError):
        kind(**{links: ["a"], "upper": 1} | bad)


@pytest.mark.parametrize("rules", [5, {"5-7": 1}, "5-7", to.TollLimits(upper=5), None])
def test_a_search_without_a_network_says_what_it_needs(rules):
    with pytest.raises(to.InputError):
        as_family(rules)
