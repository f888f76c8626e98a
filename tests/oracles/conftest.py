import pytest

from toll_opt.network.corridor import Corridor, GeneralLane, Greenshields, LaneChoice, Profile


@pytest.fixture
def corridor():
    """Three entrances and two exits, one of them at an entrance, as congestion sets in."""
    return Corridor(
        entrances=[0, 2, 4],
        exits=[4, 8],
        free_flow_speed=60,
        capacity={"0": 1500, "2": 1500, "4": 1200},
        choice=LaneChoice(Profile([900, 1500], times=[0, 0.4]), alpha=15, eta=0.5, gamma=0.69),
        general_lane=GeneralLane(
            Greenshields(60, 120),
            initial_density=50,
            source=200,
            reversion=-2,
            volatility=10,
            inflow=1700,
            outflow_limit=1000,
        ),
        max_price=40,
        cell_length=1,
        steps=30,
    )
