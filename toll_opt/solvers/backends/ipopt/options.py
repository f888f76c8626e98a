"""Ipopt's options: our defaults, and a check of everyone else's."""

import re
from collections.abc import Mapping
from functools import cache, lru_cache
from numbers import Integral, Real
from types import SimpleNamespace
from typing import Any

from toll_opt.errors import InputError, unknown
from toll_opt.solvers.backends.console import captured

DEFAULTS: Mapping[str, Any] = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # a stray ipopt.opt must not change the answer
    "bound_relax_factor": 0.0,  # a flow just below 0 has no logarithm
    "constr_viol_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-4,
}


def checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options in the types that Ipopt wants, or an `InputError`."""
    return {name: _accepted(name, _plain(value)) for name, value in options.items()}


def _plain(value: Any) -> int | float | str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return str(value)


@lru_cache(maxsize=1024, typed=True)
def _accepted(name: str, value: int | float | str) -> int | float | str:
    for candidate in [value, float(value)] if isinstance(value, int) else [value]:
        # Ipopt explains a refusal only by printing.
        with captured() as complaint:
            try:
                _probe().add_option(name, candidate)
            except (TypeError, OverflowError):
                pass
            else:
                return candidate
    if name not in _names():
        raise unknown("Ipopt option", name, _names())
    reason = " ".join(" ".join(complaint).split())[:400]
    raise InputError(f"Ipopt's option {name} can't be {value!r}. Ipopt says: {reason}")


@cache
def _names() -> list[str]:
    problem = _probe()
    for name, value in ("print_options_documentation", "yes"), ("print_advanced_options", "yes"):
        problem.add_option(name, value)
    with captured() as manual:
        problem.solve([0.0])
    return [match[1] for line in manual if (match := re.match(r"([a-z]\w+) .*\(.*\)", line))]


def _probe() -> Any:
    import cyipopt

    return cyipopt.Problem(1, 0, SimpleNamespace(objective=lambda x: 0.0, gradient=lambda x: [0.0]))
