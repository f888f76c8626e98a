"""One update of every managed-lane price, against the 27.7 s step; and the policies compared."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Options, Row, timed
from toll_opt.design.managed_lane import (
    Baselines,
    Corridor,
    GeneralLane,
    Greenshields,
    LaneChoice,
    RollingHorizon,
    SimulatedTimes,
    compare_policies,
    load_corridor,
)
from toll_opt.design.tuning import Search

# 20 mph in the general lane, and a managed lane already busy, so that capacity binds.
DENSITY = 90.0
LOAD = 1200.0


def run(options: Options) -> Iterator[Row]:
    """A row for each layout's update, by both methods, and then one for each policy."""
    scenarios = 5 if options.quick else 100
    yield _update("the paper's", load_corridor("yang-saigal-zhou"), scenarios)
    for size in (2,) if options.quick else (2, 4, 6, 8, 10):
        yield _update("alternating", _corridor(size, alternating=True), scenarios)
    yield _update("exits last", _corridor(2 if options.quick else 10, alternating=False), scenarios)
    yield from _policies(options.quick)


def _corridor(size: int, alternating: bool) -> Corridor:
    """20 miles. With every exit beyond every entrance, there are the most pairs there can be."""
    spacing = np.arange(size) / size
    entrances = 20 * spacing if alternating else 10 * spacing
    exits = 20 - entrances[::-1]
    pairs = int((entrances[:, None] < exits).sum())
    return Corridor(
        entrances=entrances.round(2).tolist(),
        exits=exits.round(2).tolist(),
        free_flow_speed=65,
        capacity=1800,
        choice=LaneChoice(30_000 / pairs, alpha=15, eta=0.5, gamma=0.69),
        general_lane=GeneralLane(Greenshields(65, 130), source=180, reversion=-2, volatility=12),
        max_price=50,
    )


def _update(layout: str, corridor: Corridor, scenarios: int) -> Row:
    """From densities and flows to the price table, the forecast included."""
    pairs = corridor.pairs
    predictor = SimulatedTimes(corridor, scenarios)
    arriving = LOAD * (pairs.entrance > 0) / np.bincount(pairs.entrance)[pairs.entrance]
    seconds = {}
    tables = {}
    for method, repeats in ("newton", 3), ("ipopt", 2 if len(pairs.names) < 20 else 1):
        policy = RollingHorizon(corridor, predictor, method=method)
        update = partial(policy.prices, DENSITY, arriving, time=1.0)
        seconds[method], tables[method] = timed(update, repeats)
    difference = tables["newton"]["price"] - tables["ipopt"]["price"]
    return {
        "layout": layout,
        "entrances × exits": f"{len(corridor.entrances)} × {len(corridor.exits)}",
        "pairs": len(pairs.names),
        "scenarios": scenarios,
        "newton, s": seconds["newton"],
        "Pyomo on Ipopt, s": seconds["ipopt"],
        "a tenth of a step, s": 3600 * corridor.step / 10,
        "largest price difference": float(difference.abs().max()),
    }


def _policies(quick: bool) -> Iterator[Row]:
    corridor = load_corridor("yang-saigal-zhou")
    rolling = RollingHorizon(corridor, SimulatedTimes(corridor, 2 if quick else 100))
    baselines = Baselines(search=Search(budget=2)) if quick else Baselines()
    result = compare_policies(rolling, baselines, days=1 if quick else 3, relief=True)
    for name, means in result.summary.iterrows():
        yield {"policy": str(name), **{key: f"{value:,.1f}" for key, value in means.items()}}
