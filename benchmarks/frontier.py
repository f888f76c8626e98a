"""The booth frontier beside two baselines: the K largest MSCP tolls, and the K largest MINTB tolls.

Each baseline is re-optimised on its links, from its own tolls and from none. MINTB's tolls are not
unique, so there are two of them: those at the top of the frontier, and those of another search.
"""

import time
from collections.abc import Iterator

import numpy as np

import toll_opt as to
from benchmarks.harness import Options, Row
from toll_opt.design.second_best.result import share_of_gain
from toll_opt.progress import Deadline
from toll_opt.solvers.second_best.descent import TIGHT
from toll_opt.solvers.second_best.landscape import Landscape

_NETWORKS = ("SiouxFalls", "Anaheim")
_OTHER_WORK = 5000  # for the other search
_TIE = 1e-5  # of the first-best gain


def run(options: Options) -> Iterator[Row]:
    for name in _NETWORKS[:1] if options.quick else _NETWORKS:
        problem = options.load(name)
        started = time.process_time()
        limits = {"booths": [1, 2], "work_limit": 500} if options.quick else {}
        found = to.frontier(problem, stress=False, **limits)
        seconds = time.process_time() - started
        optimum = found.system_optimum
        sources = {
            "MSCP": optimum.marginal_charge,
            "MINTB": problem.network.link_vector(found.points[-1].tolls),
            "other MINTB": to.design_tolls(optimum, "mintb", work_limit=_OTHER_WORK, seed=1).charge,
        }
        leads: dict[str, list[float]] = {source: [] for source in sources}
        for point in found.points[1:]:
            row = {"network": name, "booths": point.booths, "frontier": point.share_of_gain}
            for source, tolls in sources.items():
                baseline = _baseline(problem, tolls, point.booths)
                row[source] = share = share_of_gain(baseline, found.user_equilibrium, optimum)
                leads[source].append(point.share_of_gain - share)
            if point.booths in (1, 2, 3) or point.booths % 5 == 0 or point is found.points[-1]:
                yield row
        for source, lead in leads.items():
            yield {
                "network": name,
                "processor seconds": seconds,
                "mean share": found.summary["share_of_gain"].mean(),
                "counts": len(lead),
                "baseline": source,
                "its booths": int(np.count_nonzero(sources[source])),
                "counts below it": sum(margin < -_TIE for margin in lead),
                "least lead": min(lead),
                "mean lead": float(np.mean(lead)),
            }


def _baseline(problem: to.Problem, tolls: np.ndarray, booths: int) -> to.Assignment:
    chosen = np.argsort(-tolls)[:booths]
    pricing = to.Pricing([problem.network.links[at] for at in chosen])
    landscape = Landscape(problem, pricing, Deadline())
    starts = landscape.origin, landscape.at(tolls[chosen], landscape.origin)
    ends = (landscape.descend(start, np.arange(booths), 100, TIGHT) for start in starts)
    return min(ends, key=lambda end: end.value).equilibrium
