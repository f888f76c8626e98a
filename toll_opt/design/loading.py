"""Loading, with the equilibrium costs that calibrated demand needs."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from toll_opt import io
from toll_opt.io.inspect import pair_costs
from toll_opt.network import Problem
from toll_opt.network.arrays import FloatArray

_Arguments = ParamSpec("_Arguments")


def reference_costs(problem: Problem) -> FloatArray:
    """Each OD pair's cost at the untolled equilibrium; with classes, each layer's in turn."""
    from toll_opt.solvers.engine.assign import assign

    return pair_costs(problem, assign(problem).layer_cost)


def _with_reference_costs(read: Callable[_Arguments, Problem]) -> Callable[_Arguments, Problem]:
    """The same call, with a default that the readers can't have, since they lie below solvers."""

    @wraps(read)
    def load(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Problem:
        options.setdefault("reference_costs", reference_costs)
        return read(*arguments, **options)

    load.__module__ = __name__  # so that it is pickled as itself
    return load


load = _with_reference_costs(io.load)
