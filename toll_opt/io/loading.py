"""One call from any case to a problem."""

from pathlib import Path
from typing import Any

from toll_opt.io import files
from toll_opt.io.reading import Reading
from toll_opt.io.study import locate, read_study
from toll_opt.io.trips import fixed_problem
from toll_opt.network import Problem


def load(case: str | Path, **options: Any) -> Problem:
    """Read a built-in case, a study file, or a TNTP, GMNS or table folder (or one of its files).

    Options override the files; one that is `None` does not.

    Keyword Args:
        distance_weight, toll_weight: time per unit of length and of existing toll.
        drop_unreachable: leave out demand that has no route, rather than refuse it.
        zero_capacity: "close" or "uncongested", for links whose capacity is zero or blank.
        encoding, decimal: a text file's encoding and decimal mark, where it doesn't show them.
        matrix, mapping: which to use, of several in an OMX file.
        reference_costs: gives each OD pair's cost in a fixed-demand problem, for a study that
            calibrates elastic demand and has no observed costs.

    Raises:
        InputError: for a wrong or ambiguous file. What only deserves a look is an `InputWarning`.
    """
    path = locate(case)
    if path.suffix.lower() == ".toml":
        return read_study(path).problem(**options)
    reading = Reading.of(options)
    found = files.find_files(path, reading)
    links = files.read_links(found.links, found.nodes, reading)
    trips = files.read_trips(files.require_demand(found), reading)
    return fixed_problem(links, trips, reading, files.case_name(path))
