"""Another program, AequilibraE, reaches the system optimum under our exported MINTB tolls."""

import tempfile
from collections.abc import Iterator

import numpy as np

from benchmarks import peer_aequilibrae
from benchmarks.harness import Options, Row
from toll_opt.design.first_best import compare
from toll_opt.design.loading import load
from toll_opt.io import export_tolls


def run(options: Options) -> Iterator[Row]:
    if not peer_aequilibrae.available():
        yield {"AequilibraE": peer_aequilibrae.MISSING}
        return
    problem = load(options.networks / "SiouxFalls")
    comparison = compare(problem, ["mintb"], time_limit=3 if options.quick else 45)
    tolls, optimum = comparison.tolls["mintb"], comparison.system_optimum
    # The untolled row shows that the check can fail.
    for name, charged, format in (
        ("none", tolls * 0, "tntp"),
        ("MINTB", tolls, "tntp"),
        ("MINTB", tolls, "gmns"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            export_tolls(problem, charged, folder, format)
            exported = load(folder, toll_weight=1)
        peer = peer_aequilibrae.solve(exported, gap=1e-4 if options.quick else 1e-6)
        yield {
            "tolls": name,
            "booths": int(np.count_nonzero(charged)),
            "format": format,
            "AequilibraE's gap": peer.relative_gap,
            "its total travel time": f"{peer.total_travel_time:,.0f}",
            "system optimum": f"{optimum.total_travel_time:,.0f}",
            "relative excess": peer.total_travel_time / optimum.total_travel_time - 1,
            "largest flow difference": float(np.abs(peer.flow - optimum.flow).max()),
        }
