"""The digests of version 1 journals, which are still read and continued.

Version 1 knew a class by its name and attributes, left out our defaults, and knew a function by
its bytecode. So our objects are first put as they were then, with the tables of `released`.
Nothing here may change: `tests/stored` has journals that hold it to that.
"""

import hashlib
from collections.abc import Mapping, Set
from dataclasses import MISSING, fields, is_dataclass
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from toll_opt.network import Problem
from toll_opt.network.corridor import SpeedDensity
from toll_opt.solvers.search.fingerprint import classes, released
from toll_opt.solvers.search.fingerprint.contents import file_digest


def fingerprint(thing: object) -> str:
    """What the header of a version 1 journal has for this part of a study."""
    return _digest([thing], ())[:32]


def _digest(thing: Any, within: tuple[int, ...]) -> str:
    if isinstance(thing, np.generic):
        thing = thing.item()
    if isinstance(thing, float) and thing.is_integer():
        thing = int(thing)
    if thing is None or isinstance(thing, int | float | complex | str):
        return repr(thing)
    if isinstance(thing, bytes):
        return hashlib.sha256(thing).hexdigest()
    if id(thing) in within:
        return "itself"
    parts = [_digest(part, (*within, id(thing))) for part in _parts(thing)]
    return _digest(repr(sorted(parts) if isinstance(thing, Set) else parts).encode(), ())


def _parts(thing: Any) -> Any:
    if isinstance(thing, type | ModuleType):
        return [classes.lasting_name(thing)]
    if (defaults := _released_attributes(thing)) is not None:
        return [type(thing), _as_released(thing, defaults)]
    if hasattr(thing, "__fingerprint__"):
        return [type(thing), thing.__fingerprint__()]
    if isinstance(thing, list | tuple | Set):
        return thing
    if isinstance(thing, Mapping):
        return [frozenset(_digest(item, ()) for item in thing), *_by_key(thing)]
    if isinstance(thing, Path):
        return [file_digest(thing) if thing.is_file() else thing.name]
    if isinstance(thing, FunctionType | MethodType | CodeType | partial):
        return _code(thing)
    if isinstance(thing, np.ndarray | pd.DataFrame | pd.Series | pd.Index) or issparse(thing):
        return _data(thing)
    return [type(thing), _held(thing)]


def _by_key(mapping: Mapping[Any, Any]) -> list[Any]:
    return [mapping[key] for key in sorted(mapping, key=lambda key: _digest(key, ()))]


def _code(thing: Any) -> list[Any]:
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    closure = [cell.cell_contents for cell in thing.__closure__ or ()]
    return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, closure, _globals(thing)]


def _globals(function: FunctionType) -> dict[str, Any]:
    """The numbers and text that a function names, and the functions of its own module."""
    named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {
        name: value
        for name, value in named.items()
        if isinstance(value, int | float | str)
        or (isinstance(value, FunctionType) and value.__module__ == function.__module__)
    }


def _data(thing: Any) -> list[Any]:
    if isinstance(thing, np.ndarray):
        return [thing.shape, thing.tolist() if thing.dtype.hasobject else thing.tobytes()]
    if issparse(thing):
        entries = thing.tocsr().sorted_indices()
        return [entries.shape, entries.indptr.tolist(), entries.indices.tolist(), entries.data]
    return [thing.to_numpy(), *getattr(thing, "axes", ())]


def _held(thing: Any) -> Any:
    if is_dataclass(thing):
        labels = ("name", "sources") if isinstance(thing, Problem) else ()
        names = [f.name for f in fields(thing) if f.init and f.compare and f.name not in labels]
        return {name: getattr(thing, name) for name in names}
    if getattr(thing, "__dict__", None):
        return {
            name: value
            for name, value in vars(thing).items()
            if not isinstance(getattr(type(thing), name, None), cached_property)
        }
    try:
        return thing.__reduce_ex__(4)
    except TypeError:
        return getattr(thing, "__name__", None)


def _released_attributes(thing: Any) -> dict[str, Any] | None:
    if not classes.is_ours(type(thing)):
        return None
    table = released.SPEED_DENSITIES if isinstance(thing, SpeedDensity) else released.ATTRIBUTES
    return table.get(classes.lasting_name(type(thing)))


def _as_released(thing: Any, defaults: dict[str, Any]) -> dict[str, Any]:
    """The attributes that counted then. A newer one counts only if it changes the behaviour."""
    added = [name for name in classes.attributes(thing) if name not in defaults]
    defaults = defaults | {name: classes.former_value(thing, name) for name in added}
    held = {name: getattr(thing, name, "gone") for name in defaults}
    return {
        name: value
        for name, value in held.items()
        if defaults[name] is MISSING or _digest(defaults[name], ()) != _digest(value, ())
    }
