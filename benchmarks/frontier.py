"""The booth frontier beside two baselines: the K largest MSCP tolls, and the K largest MINTB tolls.

Each baseline is re-optimised on its links, from its own tolls and from none. Its MINTB tolls come
from a search of their own, not from the frontier's.
"""

from collections.abc import Iterator

import numpy as np

import toll_opt as to
from benchmarks.harness import Options, Row
from toll_opt.design.second_best.result import share_of_gain
from toll_opt.progress import Deadline
from toll_opt.solvers.descent import TIGHT, Landscape

_SECONDS = {"SiouxFalls": 115, "Anaheim": 480}
_TIE = 1e-5  # of the first-best gain


def run(options: Options) -> Iterator[Row]:
    for name, seconds in ({"SiouxFalls": 3} if options.quick else _SECONDS).items():
        problem = options.load(name)
        found = to.frontier(problem, [1, 2] if options.quick else None, time_limit=seconds)
        optimum, margins = found.system_optimum, []
        mintb = to.design_tolls(optimum, "mintb", time_limit=min(seconds, 20))
        for point in found.points[1:]:
            shares = [
                share_of_gain(
                    _baseline(problem, tolls, point.booths), found.user_equilibrium, optimum
                )
                for tolls in (optimum.marginal_charge, mintb.charge)
            ]
            margins.append(point.share_of_gain - max(shares))
            if point.booths in (1, 2, 3) or point.booths % 5 == 0 or point is found.points[-1]:
                row = {"frontier": point.share_of_gain, "MSCP": shares[0], "MINTB": shares[1]}
                yield {"network": name, "booths": point.booths, **row}
        yield {
            "network": name,
            "seconds": found.seconds,
            "equilibria": found.evaluations,
            "counts": len(margins),
            "below a baseline": sum(margin < -_TIE for margin in margins),
            "least lead": min(margins),
            "mean lead": float(np.mean(margins)),
        }


def _baseline(problem: to.Problem, tolls: np.ndarray, booths: int) -> to.Assignment:
    chosen = np.argsort(-tolls)[:booths]
    pricing = to.Pricing([problem.network.links[at] for at in chosen])
    landscape = Landscape(problem, pricing, Deadline())
    starts = landscape.origin, landscape.at(tolls[chosen], landscape.origin)
    ends = (landscape.descend(start, np.arange(booths), 100, TIGHT) for start in starts)
    return min(ends, key=lambda end: end.value).equilibrium
