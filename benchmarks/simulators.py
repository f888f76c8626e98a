"""How fast each vehicle simulator runs, and what Δ-tolling gains on its congested scenario."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Options, Row, timed
from toll_opt.cases.sharon import SIOUX_FALLS_PEAK
from toll_opt.design.delta_tolling import appraise
from toll_opt.design.loading import load
from toll_opt.network import Problem
from toll_opt.oracles.day_to_day import DayToDayOracle
from toll_opt.oracles.interface import Oracle
from toll_opt.oracles.micro import MicroOracle
from toll_opt.oracles.policies.delta import DeltaTolling
from toll_opt.oracles.sumo import SumoOracle, write_grid, write_scenario
from toll_opt.oracles.vehicles import VehicleOracle
from toll_opt.progress import Deadline

# The paper's own settings for Models B and C, so nothing here was tuned on these scenarios.
_CELLS = DeltaTolling(4, 1e-4)
_GRID = DeltaTolling(16, 1e-4)
_HAS_SUMO = bool(find_spec("libsumo") and find_spec("sumo"))
_SUMO_SECONDS = 200  # on Sioux Falls, where all three hours can take it twice that


def run(options: Options) -> Iterator[Row]:
    problem = load(options.networks / "SiouxFalls")
    with TemporaryDirectory() as name:
        folder = Path(name)
        grid = {"rows": 2, "columns": 2, "duration": 60} if options.quick else {}
        sumo = SumoOracle(write_grid(folder / "grid", **grid)) if _HAS_SUMO else None
        micro = MicroOracle(duration=120) if options.quick else MicroOracle()
        yield from _sioux_falls(problem, folder, minutes=6 if options.quick else 180)
        yield _grid_speed("Model C", "3 × 3 grid", micro, repeats=3)
        if sumo:
            yield _grid_speed("SUMO, as an oracle", "signalised grid", sumo, repeats=1)
        yield from _gains(problem, micro, sumo, options.quick)
    if not _HAS_SUMO:
        yield {"missing": "SUMO", "install with": "pip install '.[sumo]'"}


def _speed(model: str, scenario: str, trips: int, simulated: float, seconds: float) -> Row:
    return {
        "model": model,
        "scenario": scenario,
        "trips": f"{trips:,}",
        "simulated s": f"{simulated:,.0f}",
        "seconds": seconds,
        "simulated s a second": f"{simulated / seconds:,.0f}",
    }


def _sioux_falls(problem: Problem, folder: Path, minutes: float) -> Iterator[Row]:
    """The same trips, profile and capacities in both simulators, until the last departure."""
    peak = replace(SIOUX_FALLS_PEAK, duration=minutes, horizon=minutes)
    oracle = VehicleOracle(peak.apply(problem))
    simulated = 60 * minutes
    own, outcome = timed(partial(oracle.evaluate, _CELLS), repeats=3)
    trips = len(outcome.detail["trips"])
    yield _speed("Model B", "Sioux Falls", trips, simulated, own) | {"× Model B's time": 1.0}
    if not _HAS_SUMO:
        return
    shape = {"profile": peak.profile, "capacity_scale": peak.capacity_scale}
    scenario = write_scenario(problem, folder / "city", trips=trips, duration=simulated, **shape)
    seconds, reached = timed(partial(_plain_sumo, scenario, simulated))
    row = _speed("SUMO alone, untolled", "Sioux Falls", trips, reached, seconds)
    ratio = f"{seconds / own:,.0f}"
    cut = f"over {ratio}: stopped short of {simulated:,.0f} s"
    yield row | {"× Model B's time": ratio if reached >= simulated else cut}


def _plain_sumo(scenario: Path, end: float) -> float:
    """The simulated time reached. With no tolls and no re-routing, SUMO is at its fastest."""
    import libsumo

    deadline = Deadline(_SUMO_SECONDS)
    libsumo.start(["sumo", "-c", str(scenario), "--no-step-log", "--no-warnings"])
    try:
        while (now := libsumo.simulation.getTime()) < end and not deadline.passed:
            libsumo.simulationStep(min(now + 60, end))
    finally:
        libsumo.close()
    return now


def _grid_speed(model: str, scenario: str, oracle: Oracle, repeats: int) -> Row:
    seconds, outcome = timed(partial(oracle.evaluate, _GRID), repeats)
    simulated = float(outcome.detail["times"].index[-1])
    return _speed(model, scenario, len(outcome.detail["trips"]), simulated, seconds)


def _gains(problem: Problem, micro: Oracle, sumo: Oracle | None, quick: bool) -> Iterator[Row]:
    cases = [
        ("Model A, Sioux Falls", DayToDayOracle(problem), DeltaTolling(4), 1),
        ("Model B, Sioux Falls", VehicleOracle(SIOUX_FALLS_PEAK.apply(problem)), _CELLS, 30),
        ("Model C, 3 × 3 grid", micro, _GRID, 30),
        *([("SUMO, signalised grid", sumo, _GRID, 8)] if sumo else []),
    ]
    for name, oracle, policy, seeds in cases:
        result = appraise(oracle, policy, range(min(seeds, 2) if quick else seeds))
        gain = result.welfare_gain
        time = result.summary.loc["average_travel_time"]
        yield {
            "scenario": name,
            "β": policy.beta,
            "R": policy.smoothing,
            "seeds": len(result.tolled),
            "time a trip, no toll": time["no_toll"],
            "tolled": time["tolled"],
            "welfare gain %": gain.mean,
            "95% interval": f"{gain.low:.1f} to {gain.high:.1f}"
            if seeds > 1
            else "no chance in it",
        }
