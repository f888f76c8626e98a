"""Which of an object's attributes count, and by what name our own classes and functions go.

A class may say more through these attributes, all optional:

- `revision`: a whole number, 1 if not stated. Raise it when the same inputs start to give other
  outcomes, and journals will run their evaluations again. It may be a property.
- `fingerprint_ignores`: the names of attributes that can't change an outcome, or that follow
  from the others. `field(compare=False)` says the same of a dataclass's field.
- `fingerprint_formerly`: for an option that older journals lack, the value that gives the
  behaviour from before it was added. It is needed only if that is not the option's default.
"""

import inspect
from collections.abc import Sized
from dataclasses import MISSING, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from toll_opt._moved import first_name
from toll_opt.network import Problem
from toll_opt.network.dynamic import DynamicProblem

FIRST_REVISION = 1

# A problem's sources include the study file, whose budget may be raised before resuming.
_LABELS = ("name", "sources")


def is_ours(definition: Any) -> bool:
    """Whether a class or function is part of toll_opt."""
    return str(getattr(definition, "__module__", "")).startswith("toll_opt.")


def lasting_name(definition: Any) -> str:
    """The name of a class or function. One of ours keeps its first name, however it is renamed."""
    if is_ours(definition):
        return first_name(definition.__module__, definition.__name__)
    return str(definition.__name__)


def attributes(thing: Any) -> dict[str, Any]:
    """What an object holds, without its labels and its caches."""
    if is_dataclass(thing):
        names = [field.name for field in fields(thing) if field.init and field.compare]
    else:
        names = [name for name in getattr(thing, "__dict__", ()) if not _is_cached(thing, name)]
    ignored = set(_LABELS if isinstance(thing, Problem | DynamicProblem) else ())
    if type(getattr(thing, "revision", None)) is int:
        ignored.add("revision")
    for kind in type(thing).__mro__:
        ignored.update(vars(kind).get("fingerprint_ignores", ()))
    return {name: getattr(thing, name) for name in names if name not in ignored}


def revision(thing: Any) -> int:
    """The revision of its model that an object states."""
    stated = getattr(thing, "revision", None)
    return stated if type(stated) is int else FIRST_REVISION


def former_value(thing: Any, name: str) -> Any:
    """The value of an attribute at which the object behaves as it did before it had one.

    It is `MISSING` if there is no such value.
    """
    for kind in type(thing).__mro__:
        if name in (declared := vars(kind).get("fingerprint_formerly", {})):
            return declared[name]
    if is_dataclass(thing):
        (field,) = (field for field in fields(thing) if field.name == name)
        return field.default if field.default_factory is MISSING else field.default_factory()
    # A plain class may keep an argument in another form, such as a column for one number.
    value = getattr(thing, name)
    default = _default_argument(type(thing), name)
    if _is_blank(default):
        return value if _is_blank(value) else MISSING
    if isinstance(value, np.ndarray) and np.isscalar(default):
        return np.full_like(value, default)
    return default


def _is_cached(thing: Any, name: str) -> bool:
    return isinstance(getattr(type(thing), name, None), cached_property)


def _default_argument(kind: type, name: str) -> Any:
    for base in kind.__mro__:
        parameter = inspect.signature(base.__init__).parameters.get(name)  # type: ignore[misc]
        if parameter:
            return MISSING if parameter.default is parameter.empty else parameter.default
    return None


def _is_blank(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return not value.any()
    if isinstance(value, Sized):
        return len(value) == 0
    return not value
