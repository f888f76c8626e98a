"""Classes of traveller: equilibria beside one class and beside AequilibraE, and toll sets."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import toll_opt as to
from benchmarks import peer_aequilibrae
from benchmarks.harness import Options, Row, apart, timed
from toll_opt.design.first_best import TollDesign

THREE = (
    to.TravellerClass("low", 0.4, share=0.3),
    to.TravellerClass("middle", 1.0, share=0.5),
    to.TravellerClass("high", 1.9, share=0.2),
)
_SMALL = ("SiouxFalls", "Eastern-Massachusetts", "Berlin-Friedrichshain", "Anaheim")
_LARGE = ("Winnipeg", "Chicago-Sketch")


def run(options: Options) -> Iterator[Row]:
    """Print the tables of the section on classes."""
    large = "SiouxFalls" if options.quick else "Chicago-Sketch"
    row, memory = apart(_beside_one_class, options, large)
    yield row | {"peak GB": memory}
    for name in ("SiouxFalls", "Anaheim", "Chicago-Sketch")[: 1 if options.quick else None]:
        yield _continuous(options, name)
    for name in _SMALL[:1] if options.quick else _SMALL + _LARGE:
        yield _toll_sets(options, name)
    yield _beside_aequilibrae(options, large)


def _tolled(options: Options, name: str) -> tuple[to.Problem, np.ndarray]:
    """A network without classes, and its marginal-cost tolls."""
    problem = options.load(name)
    return problem, to.assign(problem, "so", gap=1e-8).marginal_charge


def _beside_one_class(options: Options, name: str) -> Row:
    problem, tolls = _tolled(options, name)
    solve = partial(to.assign, tolls=tolls, gap=1e-10)
    one, _ = timed(partial(solve, problem), 3)
    three, _ = timed(partial(solve, problem.replace(classes=THREE)), 3)
    return {"network": name, "one class, s": one, "three, s": three, "ratio": three / one}


def _beside_aequilibrae(options: Options, name: str) -> Row:
    problem, tolls = _tolled(options, name)
    problem = problem.replace(classes=THREE)
    effort = {"tolls": tolls, "gap": 1e-3 if options.quick else 1e-5, "threads": 2}
    seconds, own = timed(partial(to.assign, problem, **effort), 3)
    row: Row = {"network": name, "three classes to 1e-5, s": seconds}
    if not peer_aequilibrae.available():
        return row | {"AequilibraE, s": peer_aequilibrae.MISSING}
    other = peer_aequilibrae.solve(problem, **effort)
    return row | {
        "AequilibraE, s": other.seconds,
        "its gap": other.relative_gap,
        "ratio": other.seconds / seconds,
        "totals differ by": abs(other.total_travel_time / own.total_travel_time - 1),
    }


def _continuous(options: Options, name: str) -> Row:
    folder = options.networks / "value-of-time" / name
    problem = to.load(next(folder.glob("*_net.tntp"), options.networks / name))
    tolls = to.io.read_tolls(folder / "tolls.csv", problem.network)
    published = pd.read_csv(folder / "published-flows.txt", sep=r"\s+")["flow"].to_numpy()
    one, _ = timed(partial(to.assign, problem, tolls=tolls / 0.3, gap=1e-10), 2)
    problem = problem.replace(classes=[to.TravellerClass("all", to.Uniform(0.1, 0.5), share=1)])
    seconds, found = timed(partial(to.assign, problem, tolls=tolls, gap=1e-10))
    return {
        "network": name,
        "levels": len(problem.layers),
        "from the published flows": np.abs(found.flow - published).sum() / published.sum(),
        "stated error": found.level_error,
        "total time": f"{found.total_travel_time:.0f}",
        "seconds": seconds,
        "times one class": seconds / one,
    }


def _toll_sets(options: Options, name: str) -> Row:
    plain = options.load(name)
    problem = plain.replace(classes=THREE)
    minsys = partial(to.compare, schemes=["minsys"], break_ties=False, stress=False)
    one, blind = timed(partial(minsys, plain))
    three, aware = timed(partial(minsys, problem))
    design = aware.schemes["minsys"]
    mintb = to.design_tolls(
        design.optimum, "mintb", hints=[design], work_limit=10_000, break_ties=False
    )

    def kept(design: TollDesign) -> str:
        fresh = to.assign(problem, tolls=design.charge, gap=1e-11)
        before = aware.user_equilibrium.net_benefit
        return f"{(fresh.net_benefit - before) / (aware.system_optimum.net_benefit - before):.5f}"

    return {
        "network": name,
        "one-class MINSYS keeps": kept(blind.schemes["minsys"]),
        "MINSYS keeps": kept(design),
        "MINTB keeps": kept(mintb),
        "its booths": mintb.booths,
        "verified": f"{design.verification.verdict}, {mintb.verification.verdict}",
        "MINSYS verified, s": three,
        "times one class": three / one,
    }
