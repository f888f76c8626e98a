"""Safety, checked from recorded trajectories alone. Only the stated dimensions are shared."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from toll_opt.oracles.micro import MicroOracle, geometry, run
from toll_opt.oracles.policies import FixedTolls
from toll_opt.oracles.policies.delta import DeltaTolling

LENGTH, WIDTH, BOX, TILE, STEP = 4.0, 1.8, 16.0, 2.0, 0.5
ALL_WAYS = [["E1"], ["W1"], ["N1"], ["S1"]]
CASES = {
    "paper": (MicroOracle(duration=400), DeltaTolling(16, 0.01)),
    "every turn": (
        MicroOracle(1, 1, arrival_rate=1500, duration=300, destinations=ALL_WAYS),
        FixedTolls(),
    ),
    "spillback": (
        MicroOracle(2, 4, road_length=40, arrival_rate=900, duration=200, clearance=400),
        DeltaTolling(4, 1),
    ),
    "fast, with weak brakes": (
        MicroOracle(2, 2, duration=200, speed_limit=30, turn_speed=30, acceleration=6, braking=2),
        FixedTolls(),
    ),
    "slow": (
        MicroOracle(2, 2, duration=150, speed_limit=5, turn_speed=3, acceleration=1, braking=9),
        FixedTolls(),
    ),
}


@pytest.fixture(scope="module", params=CASES)
def recorded(request):
    oracle, policy = CASES[request.param]
    return oracle, oracle.trajectories(policy, seed=3), oracle.evaluate(policy, seed=3)


def rectangles(x, y, heading, length, width):
    """Corners, as an array of (rectangle, corner, axis)."""
    forward = np.stack([np.cos(heading), np.sin(heading)], -1)[:, None]
    left = forward[..., ::-1] * [-1, 1]
    signs = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])
    centre = np.stack([x, y], -1)[:, None]
    return centre + signs[:, :1] * forward * length / 2 + signs[:, 1:] * left * width / 2


def bodies(table):
    return rectangles(*table[["x", "y", "heading"]].to_numpy().T, LENGTH, WIDTH)


def intersect(first, second):
    apart = np.zeros(len(first), bool)
    for shape in (first, second):
        for side in (shape[:, 1] - shape[:, 0], shape[:, 2] - shape[:, 1]):
            a, b = (np.einsum("rca,ra->rc", corners, side) for corners in (first, second))
            apart |= (a.max(1) <= b.min(1)) | (b.max(1) <= a.min(1))
    return ~apart


def overlaps(table):
    near = KDTree(table[["x", "y", "time"]].to_numpy() * [1, 1, 100])
    first, second = near.query_pairs(np.hypot(LENGTH, WIDTH), output_type="ndarray").T
    corners = bodies(table)
    return intersect(corners[first], corners[second]).sum()


def tile_holders(oracle, table):
    """How many vehicles touch each used tile at either end of each step."""
    pitch = oracle.road_length + BOX
    column, row = np.round(table.x / pitch), np.round(-table.y / pitch)
    local = table.assign(
        x=table.x - column * pitch, y=table.y + row * pitch, box=row * 100 + column
    )
    real = column.between(0, oracle.columns - 1) & row.between(0, oracle.rows - 1)
    local = local[real & (local[["x", "y"]].abs().max(axis=1) < BOX / 2 + LENGTH)]
    corners, held = bodies(local), []
    middles = np.arange(TILE / 2 - BOX / 2, BOX / 2, TILE)
    for tile, (x, y) in enumerate((x, y) for x in middles for y in middles):
        square = rectangles(*np.array([[x], [y], [0.0]]), TILE, TILE).repeat(len(local), 0)
        held.append(
            local.loc[intersect(corners, square), ["time", "box", "trip"]].assign(tile=tile)
        )
    now = pd.concat(held)
    both_ends = pd.concat([now, now.assign(time=now.time - STEP)])
    return both_ends.groupby(["time", "box", "tile"]).trip.nunique()


def test_no_two_vehicles_overlap(recorded):
    assert overlaps(recorded[1]) == 0


def test_no_two_vehicles_hold_one_tile(recorded):
    holders = tile_holders(*recorded[:2])
    assert len(holders) > 1000
    assert holders.max() == 1


def test_the_checks_catch_an_intersection_that_books_nothing(monkeypatch):
    monkeypatch.setattr(run, "swept_tiles", lambda: np.zeros_like(geometry.swept_tiles()))
    oracle, policy = CASES["every turn"]
    table = oracle.trajectories(policy)
    assert overlaps(table) > 0
    assert tile_holders(oracle, table).max() > 1


def test_motion_is_continuous_and_within_the_vehicles_means(recorded):
    oracle, table, _ = recorded
    change = table.groupby("trip")[["time", "x", "y", "speed"]].diff().dropna()
    after = table.loc[change.index]
    assert (change.time == STEP).all()
    assert table.speed.between(0, oracle.speed_limit).all()
    assert after.acceleration.between(-oracle.braking - 1e-9, oracle.acceleration + 1e-9).all()
    np.testing.assert_allclose(change.speed, after.acceleration * STEP, atol=1e-9)
    moved, driven = np.hypot(change.x, change.y), (after.speed - change.speed / 2) * STEP
    assert (moved <= driven + 1e-9).all()
    # A path that turns through an angle is at most 1/cos(angle/2) times its chord.
    turned = np.angle(np.exp(1j * table.groupby("trip").heading.diff().dropna()))
    assert (moved >= np.cos(turned / 2) * driven - 1e-9)[after.speed > 0].all()
    turning = np.abs(np.sin(2 * table.heading)) > 1e-6
    assert table.speed[turning].max() <= oracle.turn_speed + oracle.braking * STEP


def test_no_vehicle_is_lost(recorded):
    oracle, table, outcome = recorded
    trips = outcome.detail["trips"]
    first, last = table.groupby("trip").first(), table.groupby("trip").last()
    seen = trips.loc[last.index]
    assert (first.link.str.split("-").str[0] == seen.origin).all()
    assert (first.time >= seen.departure).all()
    assert not trips.arrived.drop(last.index).any()
    # Each is seen until the run ends, or until the step in which it leaves by its exit.
    assert (last.time[~seen.arrived] == oracle.duration + oracle.clearance).all()
    done, last = seen[seen.arrived], last[seen.arrived]
    assert (last.link.str.split("-").str[1] == done.exit).all()
    left = done.departure + done.travel_time - oracle.exit_penalty * (done.exit != done.destination)
    assert (left - last.time).between(-1e-9, STEP + 1e-9).all()
    assert len(done) == outcome.throughput > 100
