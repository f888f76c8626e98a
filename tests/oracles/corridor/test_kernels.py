"""The general lane against exact solutions."""

from dataclasses import replace

import numpy as np
import pytest

from toll_opt.errors import InputError
from toll_opt.network.corridor import (
    Corridor,
    GeneralLane,
    Greenshields,
    LaneChoice,
    MeasuredSpeeds,
    Profile,
    SpeedDensity,
    TriangularSpeeds,
    layout,
)
from toll_opt.oracles.corridor import CorridorOracle, CurrentSpeeds, SimulatedTimes, Traffic, Trips
from toll_opt.oracles.policies import FixedTolls

GREENSHIELDS, TRIANGULAR = Greenshields(60, 120), TriangularSpeeds(60, 120, 1800)


class Cubic(SpeedDensity):
    jam_density = 120.0

    def speed(self, density):
        return 60 * (1 - density / 120) ** 2


def road(cell_length, steps, curve=GREENSHIELDS, **lane):
    return Corridor(
        entrances=[0],
        exits=[10],
        free_flow_speed=60,
        capacity=1800,
        choice=LaneChoice(0, 15, 0.5),
        general_lane=GeneralLane(curve, **lane),
        max_price=10,
        cell_length=cell_length,
        steps=steps,
    )


def densities(corridor, seed=0):
    oracle = CorridorOracle(corridor, CurrentSpeeds(corridor))
    return oracle.evaluate(FixedTolls(), seed=seed).detail["density"]


def jump(left, right):
    return lambda milepost, time: np.where(milepost < 5, left, right)


@pytest.mark.parametrize(
    ("curve", "left", "right", "exact", "order"),
    [
        (GREENSHIELDS, 20, 70, lambda ray: np.where(ray < 15, 20, 70), 0.9),
        (GREENSHIELDS, 40, 110, lambda ray: np.where(ray < -15, 40, 110), 0.9),
        (GREENSHIELDS, 100, 20, lambda ray: np.clip(60 - ray, 20, 100), 0.7),
        (TRIANGULAR, 20, 100, lambda ray: np.where(ray < -10, 20, 100), 0.9),
        (TRIANGULAR, 100, 10, lambda ray: np.select([ray < -20, ray < 60], [100, 30], 10), 0.45),
    ],
    ids=["shock", "backward shock", "fan", "triangular shock", "triangular release"],
)
def test_converges_to_shocks_and_rarefactions(curve, left, right, exact, order, monkeypatch):
    monkeypatch.setattr(layout, "_LARGEST_GRID", np.inf)
    errors = []
    for cell in 0.1, 0.1 / 16:
        corridor = road(cell, round(3.6 / cell) + 1, curve, initial_density=jump(left, right))
        last = densities(corridor).iloc[-1]
        errors.append(np.abs(last - exact((last.index - 5) / last.name)).mean())
    assert errors[1] < errors[0] / 16**order
    assert errors[1] < 0.005 * abs(right - left)


@pytest.mark.parametrize(
    "curve", [GREENSHIELDS, TRIANGULAR, Cubic(), MeasuredSpeeds([20, 40, 120], [60, 45, 0])]
)
def test_vehicles_are_conserved_apart_from_the_source(curve):
    source = Profile([60, 20], mileposts=[0, 10])
    closed = {"inflow": 0, "outflow_limit": 0, "initial_density": jump(80, 15)}
    corridor = road(0.25, 25, curve, source=source, reversion=-1, **closed)
    vehicles = 0.25 * densities(corridor).sum(axis=1).to_numpy()
    assert np.diff(vehicles) == pytest.approx(corridor.step * (400 - vehicles[:-1]), abs=1e-10)


def test_boundary_flows_are_what_enters_and_leaves():
    corridor = road(0.5, 10, initial_density=60, inflow=1500, outflow_limit=700)
    vehicles = 0.5 * densities(corridor).sum(axis=1)
    assert np.diff(vehicles) == pytest.approx(800 * corridor.step)


def test_split_cells_hold_a_steady_state_with_a_source():
    """The flow is 600 + 80·x. Without the split, each cell would be half a cell's source out."""
    last = densities(road(0.5, 400, source=80, inflow=600)).iloc[-1]
    at = [60 - np.sqrt(3600 - 2 * (600 + 80 * (last.index + side))) for side in (-0.25, 0.25)]
    assert last.to_numpy() == pytest.approx((at[0] + at[1]) / 2, abs=1e-6)


@pytest.mark.parametrize("cell", [0.5, 0.125])
def test_noise_is_a_brownian_sheet(cell):
    """The count of vehicles on a closed road has variance σ²·length·time, on any grid."""
    closed = {"inflow": 0, "outflow_limit": 0, "initial_density": 60}
    corridor = road(cell, 3, volatility=4, **closed)
    vehicles = [cell * densities(corridor, seed).iloc[-1].sum() for seed in range(300)]
    assert np.var(vehicles) == pytest.approx(16 * 10 * 2 * corridor.step, rel=0.25)


def test_density_stays_between_empty_and_jammed():
    density = densities(road(0.5, 100, initial_density=60, volatility=500))
    assert (density.min().min(), density.max().max()) == (0, 120)


def test_trips_follow_speeds_that_change_on_the_way():
    """With density 30 + 100·t, a vehicle that leaves at s covers 45(t − s) − 25(t² − s²)."""
    corridor = road(0.02, 10, initial_density=30, source=100)
    trips = Trips(np.array([0.0, 1.33]), np.array([10.0, 7.77]), np.array([0.0, 0.1]))
    reach = trips.end - trips.start + 45 * trips.delay - 25 * trips.delay**2
    arrival = (45 - np.sqrt(45**2 - 100 * reach)) / 50
    now = Traffic(0.0, corridor.initial_density)
    assert SimulatedTimes(corridor)(now, trips)[0] == pytest.approx(arrival - trips.delay, rel=1e-3)
    assert CurrentSpeeds(corridor)(now, trips)[0] == pytest.approx((trips.end - trips.start) / 45)


def test_posted_times_are_the_mean_of_the_times_taken(corridor):
    corridor = replace(corridor, steps=45)
    oracle = CorridorOracle(corridor, CurrentSpeeds(corridor))
    days = [oracle.evaluate(FixedTolls(), seed=seed).detail["pairs"] for seed in range(60)]
    taken = np.array([day["general_time"][:5] for day in days])
    trips = Trips(corridor.pairs.start, corridor.pairs.end, np.zeros(5))
    posted = SimulatedTimes(corridor, 2000)(Traffic(0.0, corridor.initial_density), trips)
    assert np.ptp(posted, axis=0).max() < 1e-12
    assert (np.abs(posted[0] - taken.mean(axis=0)) < 4 * taken.std(axis=0) / np.sqrt(60)).all()
    later = SimulatedTimes(corridor)(Traffic(0.0, 50), replace(trips, delay=np.full(5, 0.1)))
    assert (later.std(axis=0) > 1e-4).all()


def test_a_trip_through_a_standstill_ends():
    corridor = road(0.5, 2, initial_density=120)
    trips = Trips(np.zeros(1), np.full(1, 6.0), np.zeros(1))
    assert SimulatedTimes(corridor)(Traffic(0.0, 120), trips) == pytest.approx(10)


def test_a_flow_with_two_peaks_is_refused():
    with pytest.raises(InputError, match="one peak"):
        road(0.5, 2, MeasuredSpeeds([20, 40, 60, 120], [60, 20, 19, 0]))
