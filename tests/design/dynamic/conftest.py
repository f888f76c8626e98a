import pytest

from toll_opt.network.dynamic import DynamicDemand, DynamicNetwork, DynamicProblem, Triangular
from toll_opt.oracles.dynamic import DynamicEquilibrium


@pytest.fixture(scope="session")
def bridges():
    """Two towns, each with a quick bridge for 10 a minute and a wide bypass, for 30 minutes.

    20 a minute leave each. Untolled, the queue grows until it eats the bridge's lead of L minutes.
    A toll of L turns that queue into revenue: each minute then costs 10 × 2 + 10 × (2 + L).
    """
    relation = Triangular(1, [10, 100, 10, 100], [100, 900, 100, 900])
    links = ["a bridge", "a bypass", "b bridge", "b bypass"]
    network = DynamicNetwork("aabb", "yyzz", [2, 8, 2, 5], relation, links=links)
    demand = DynamicDemand([("a", "y"), ("b", "z")], [0, 30], 20)
    return DynamicEquilibrium(DynamicProblem(network, demand, time_step=1, horizon=90), period=2)
