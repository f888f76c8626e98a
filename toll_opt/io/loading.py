"""One call from any case to a problem."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from toll_opt.io import files
from toll_opt.io.reading import (
    CapacityPer,
    Columns,
    DecimalMark,
    DemandFiles,
    Reading,
    ReferenceCosts,
    ZeroCapacity,
    checks_options,
)
from toll_opt.io.study import locate, read_study
from toll_opt.io.study_problem import study_problem
from toll_opt.io.study_tables import Layer
from toll_opt.network import Problem
from toll_opt.network.layers import Objective


@checks_options()
def load(
    case: str | Path,
    *,
    distance_weight: float | None = None,
    toll_weight: float | None = None,
    drop_unreachable: bool | None = None,
    zero_capacity: ZeroCapacity | None = None,
    capacity_per: CapacityPer | None = None,
    demand_files: DemandFiles | None = None,
    class_table: str | Path | None = None,
    objective: Objective | None = None,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    defaults: Mapping[str, float] | None = None,
    ignore: Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    matrix: str | None = None,
    mapping: str | None = None,
    reference_costs: ReferenceCosts | None = None,
) -> Problem:
    """Read a built-in case, a study file, or a TNTP, GMNS or table folder (or one of its files).

    Options override the files; one that is `None` does not. One warning names every column, sheet
    and neighbouring file that was not used and is not known to be harmless.

    Args:
        distance_weight, toll_weight: time per unit of length and of existing toll. With classes,
            `toll_weight` is money per unit of existing toll.
        drop_unreachable: leave out demand that has no route, rather than refuse it.
        zero_capacity: what becomes of links whose capacity is zero or blank.
        capacity_per: whether a table's `capacity` is one lane's or the whole link's.
        demand_files: trip tables to read instead of the case's own. Several are summed.
        class_table: a table of classes of traveller, to read instead of the case's own.
        objective: with classes, whether the optimum counts "time" or "money".
        columns: the header that has a role, by table: `{"links": {"capacity": "CAP_AM"}}`.
        units: of the links' `length`, `speed` and `time`, and of the classes' `value_of_time`:
            `{"length": "ft", "value_of_time": "per hour"}`.
        defaults: for links that have no `speed`, `capacity`, `lanes` or `length`: `{"speed": 50}`.
        ignore: columns, sheets and files to leave out without a warning. `*` matches any text.
        encoding, decimal: a text file's encoding and decimal mark, where it doesn't show them.
        matrix, mapping: which to use, of several in an OMX file.
        reference_costs: gives each OD pair's cost at a problem's equilibrium, for a study that
            calibrates elastic demand and has no observed costs.

    Raises:
        InputError: for a wrong or ambiguous file. What only deserves a look is an `InputWarning`.
    """
    reading = Reading.of(locals())
    path = locate(case)
    if path.suffix.lower() == ".toml":
        study = read_study(path)
        return study_problem(study.layers(), reading, study.name)
    return study_problem([Layer.of_case(path)], reading, files.case_name(path))
