import numpy as np
import pytest

from toll_opt.errors import InputError
from toll_opt.solvers.search.methods import Search, minimise

METHODS = ["pattern", "cma", "evolution", "surrogate"]


def run(function, bounds, search):
    bounds = np.array(bounds, float)
    return minimise(lambda points: [function(*p) for p in points], bounds, bounds[:, 0], search)


def kinked(x, y):
    """A sharp valley across the axes, with its floor at (3, 6), in a plateau."""
    return min(4 * abs(2 * x - y) + abs(x + y - 9), 30)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_follows_a_kink_across_a_plateau(method):
    tried = run(kinked, [(0, 20), (0, 20)], Search(method, 200 if method == "surrogate" else 1000))
    assert min(tried, key=tried.get) == pytest.approx((3, 6), abs=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_keeps_its_budget_bounds_and_seed(method):
    def tried(seed, budget=60):
        search = Search(method, budget, seed=seed)
        return list(run(lambda x, y, z: (x - 1) ** 2 + z, [(-2, 3), (7, 7), (0.1, 0.3)], search))

    points = tried(0)
    assert len(points) == 60
    assert points[0] == (-2, 7, 0.1)
    assert all(-2 <= x <= 3 and y == 7 and 0.1 <= z <= 0.3 for x, y, z in points)
    assert tried(0, budget=90)[:60] == points != tried(1)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_works_beside_failures_in_one_dimension(method):
    tried = run(lambda x: (x - 6) ** 2 if x > 5 else np.inf, [(0, 10)], Search(method, 150))
    assert min(tried, key=tried.get) == pytest.approx((6,), abs=0.02)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [0.0, np.inf])
def test_each_method_ends_on_a_function_that_says_nothing(method, value):
    assert len(run(lambda x, y: value, [(0, 1), (0, 1)], Search(method, 120))) == 120


@pytest.mark.parametrize("method", [*METHODS, "grid"])
def test_with_nothing_free_the_start_is_all(method):
    assert run(lambda x: x, [(2, 2)], Search(method)) == {(2,): 2}


def test_a_grid_is_whole_and_round():
    tried = run(lambda x, y: 0, [(0, 0.3), (1, 2)], Search("grid", points=[4, 2]))
    assert list(tried) == [(x, y) for x in (0, 0.1, 0.2, 0.3) for y in (1, 2)]
    assert len(run(lambda x, y, z: 0, [(0, 1)] * 3, Search("grid", 125))) == 125


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "patern"}, "Did you mean 'pattern'"),
        ({"budget": 0}, "budget"),
        ({"budget": 2.5}, "whole"),
        ({"seed": -1}, "seed"),
        ({"holdout": 1}, "at least 2"),
        ({"points": 5}, "for a grid"),
        ({"time_limit": float("nan")}, "time limit"),
        ({"workers": 2, "scheduler": "here"}, "not both"),
        ({"method": "grid", "points": 10, "budget": 50}, "100 points"),
        ({"method": "grid", "points": [3, 3, 3]}, "each of 2"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        run(kinked, [(0, 1), (0, 1)], Search(**settings))
