"""Population methods, from `cma` and SciPy. Each restarts until the budget is spent."""

import warnings

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.search.box import Box

_AGREEMENT = 1e-10  # the relative spread of a generation's values at which a method restarts
_FIRST_SPREAD = 0.15  # CMA-ES's σ, in the unit cube
_LAST_SPREAD = 1e-8
_POPULATION_GROWTH = 1.5  # at each restart of CMA-ES
_MEMBERS_A_COORDINATE = 5  # in differential evolution
_FEWEST_MEMBERS = 12


def cma_es(box: Box, random: np.random.Generator) -> None:
    """CMA-ES (Hansen), from the best of a sample, with a larger population at each restart."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns on import if it can't plot
        from cma import CMAEvolutionStrategy

    size = max(box.size, 2)  # `cma` does not support one dimension, so it gets an idle second
    options = {
        "bounds": [0, 1],
        "popsize": 4 + int(3 * np.log(size)),  # Hansen's default
        # Its own generator would be NumPy's global one, which an oracle may also draw from.
        "randn": lambda *shape: random.standard_normal(shape),
        "seed": np.nan,
        "tolx": _LAST_SPREAD,
        "tolfun": 0,
        "tolfunhist": 0,
        "verbose": -9,
        "signals_filename": "",
    }
    points = np.vstack([box.start, box.sample(box.sample_size, random)])
    while True:
        mean = np.resize(points[box(points).argmin()], size)
        strategy = CMAEvolutionStrategy(mean, _FIRST_SPREAD, dict(options))
        while not strategy.stop():
            asked = strategy.ask()
            values = box(np.array(asked)[:, : box.size])
            strategy.tell(asked, _ranks(values).tolist())
            if _agree(values):
                break
        options["popsize"] = int(_POPULATION_GROWTH * strategy.popsize)
        points = box.sample(box.sample_size, random)


def _ranks(values: FloatArray) -> FloatArray:
    """CMA-ES uses only the order, and a failure has a place in that."""
    return np.argsort(np.argsort(values, kind="stable")).astype(float)


def _agree(values: FloatArray) -> bool:
    return bool(np.isfinite(values).all() and np.ptp(values) <= _AGREEMENT * np.abs(values).max())


def differential_evolution(box: Box, random: np.random.Generator) -> None:
    """Differential evolution (Storn and Price, 1997), a generation at a time."""
    from scipy import optimize

    members = max(_MEMBERS_A_COORDINATE * box.size, _FEWEST_MEMBERS)
    points = np.vstack([box.start, box.sample(members - 1, random)])
    while True:
        optimize.differential_evolution(
            lambda columns: box(columns.T),
            [(0, 1)] * box.size,
            init=points,
            tol=_AGREEMENT,
            rng=random,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        points = box.sample(members, random)
