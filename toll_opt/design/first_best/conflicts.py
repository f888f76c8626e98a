"""When no first-best tolls meet the planner's limits: which of the limits conflict."""

from collections.abc import Callable, Sequence

import numpy as np

from toll_opt.design.first_best.model import Part, scheme_model
from toll_opt.design.first_best.options import DesignOptions
from toll_opt.design.first_best.schemes import Scheme
from toll_opt.errors import InfeasibleError, TimeLimitError, listing
from toll_opt.models.toll_set import variables
from toll_opt.network import Assignment
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.program import Program
from toll_opt.solvers.first_best.toll_program import TollProgram

_MOST_NAMED = 20


def conflict(
    parts: Assignment | Sequence[Part], scheme: Scheme, options: DesignOptions
) -> InfeasibleError:
    """The error that names limits which can't hold together, but could without any one of them."""
    plain = Scheme(scheme.name, None, subsidies=scheme.subsidies, zero_revenue=scheme.zero_revenue)
    model = scheme_model(parts, plain, options)
    arrays = Program(model, variables(*model.pricings))
    program = TollProgram(arrays, model.pricings, {}, options.threads)
    names = {
        row: constraint.index()
        for row, constraint in enumerate(arrays.constraints)
        if constraint.parent_component().local_name == "limit"
    }
    rows = program.rows
    deadline = Deadline(options.time_limit, options.work_limit)

    def feasible(kept: list[int]) -> bool:
        chosen = set(kept)
        for row in names:
            bounds = (rows.lower[row], rows.upper[row]) if row in chosen else (-np.inf, np.inf)
            program.highs.changeRowBounds(row, *bounds)
        try:
            program.minimise(np.zeros(1), deadline)
        except InfeasibleError:
            return False
        return True

    try:
        if feasible(list(names)):
            cause = "the scheme's own constraints. Loosen them."
        elif not feasible([]):
            cause = "the multipliers given. Change them, or leave them 'optimal'."
        else:
            culprits = _explain([], list(names), feasible)
            found = listing(dict.fromkeys(names[row] for row in culprits), _MOST_NAMED)
            mend = "" if scheme.subsidies else ", or choose a scheme with subsidies"
            cause = f"these limits together: {found}. Loosen one of them{mend}."
    except TimeLimitError:
        cause = "the limits. Allow more time to learn which of them conflict."
    return InfeasibleError(f"No first-best tolls for {scheme.name} can meet {cause}")


def _explain(
    given: list[int], suspects: list[int], feasible: Callable[[list[int]], bool]
) -> list[int]:
    """An irreducible part of `suspects` that conflicts with `given` (Junker's QuickXplain)."""
    if not feasible(given):
        return []
    if len(suspects) == 1:
        return suspects
    first = suspects[: len(suspects) // 2]
    second = suspects[len(suspects) // 2 :]
    late = _explain(given + first, second, feasible)
    return _explain(given + late, first, feasible) + late
