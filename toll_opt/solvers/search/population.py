"""Population methods, from `cma` and SciPy. Each restarts until the budget is spent."""

import warnings

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.search.box import Box


def cma_es(box: Box, random: np.random.Generator) -> None:
    """CMA-ES (Hansen), from the best of a sample, with a larger population at each restart."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns on import if it can't plot
        from cma import CMAEvolutionStrategy

    size = max(box.size, 2)  # `cma` does not support one dimension, so it gets an idle second
    options = {
        "bounds": [0, 1],
        "popsize": 4 + int(3 * np.log(size)),
        # Its own generator would be NumPy's global one, which an oracle may also draw from.
        "randn": lambda *shape: random.standard_normal(shape),
        "seed": np.nan,
        "tolx": 1e-8,
        "tolfun": 0,
        "tolfunhist": 0,
        "verbose": -9,
        "signals_filename": "",
    }
    points = np.vstack([box.start, box.sample(4 * box.size + 4, random)])
    while True:
        mean = np.resize(points[box(points).argmin()], size)
        strategy = CMAEvolutionStrategy(mean, 0.15, dict(options))
        while not strategy.stop():
            asked = strategy.ask()
            values = box(np.array(asked)[:, : box.size])
            strategy.tell(asked, _ranks(values).tolist())
            if _agree(values):
                break
        options["popsize"] = int(1.5 * strategy.popsize)
        points = box.sample(4 * box.size + 4, random)


def _ranks(values: FloatArray) -> FloatArray:
    """CMA-ES uses only the order, and a failure has a place in that."""
    return np.argsort(np.argsort(values, kind="stable")).astype(float)


def _agree(values: FloatArray) -> bool:
    return bool(np.isfinite(values).all() and np.ptp(values) <= 1e-10 * np.abs(values).max())


def differential_evolution(box: Box, random: np.random.Generator) -> None:
    """Differential evolution (Storn and Price, 1997), a generation at a time."""
    from scipy import optimize

    members = max(5 * box.size, 12)
    points = np.vstack([box.start, box.sample(members - 1, random)])
    while True:
        optimize.differential_evolution(
            lambda columns: box(columns.T),
            [(0, 1)] * box.size,
            init=points,
            tol=1e-10,
            rng=random,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        points = box.sample(members, random)
