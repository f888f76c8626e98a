"""A digest of what an object holds, the same in every process and on every run.

A pickle won't do: it changes with the order of sets, with shared references and as caches fill.
"""

import hashlib
from collections.abc import Mapping, Set
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from toll_opt.network import Problem


def fingerprint(*things: object) -> str:
    """Digest the contents of any objects.

    A file counts by its bytes, and a function by its code and the values that it uses. Cached
    properties and dataclass fields with `compare=False` don't count. An object with a
    `__fingerprint__` method counts as what that returns.
    """
    return _digest(things, ())[:32]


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
        return [thing.__name__]
    if hasattr(thing, "__fingerprint__"):
        return [type(thing), thing.__fingerprint__()]
    if isinstance(thing, list | tuple | Set):
        return thing
    if isinstance(thing, Mapping):
        return [frozenset(_digest(item, ()) for item in thing), *_by_key(thing)]
    if isinstance(thing, Path):
        return [_file_digest(thing) if thing.is_file() else thing.name]
    if isinstance(thing, FunctionType | MethodType | CodeType | partial):
        return _code(thing)
    if isinstance(thing, np.ndarray | pd.DataFrame | pd.Series | pd.Index) or issparse(thing):
        return _data(thing)
    return [type(thing), _attributes(thing)]


def _by_key(mapping: Mapping[Any, Any]) -> list[Any]:
    return [mapping[key] for key in sorted(mapping, key=lambda key: _digest(key, ()))]


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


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


def _attributes(thing: Any) -> Any:
    if is_dataclass(thing):
        return {f.name: getattr(thing, f.name) for f in fields(thing) if _counts(thing, f)}
    if getattr(thing, "__dict__", None):
        return {
            name: value
            for name, value in vars(thing).items()
            if not isinstance(getattr(type(thing), name, None), cached_property)
        }
    try:
        return thing.__reduce_ex__(4)
    except TypeError:  # a compiled function has a name; a lock says nothing of the study
        return getattr(thing, "__name__", None)


def _counts(thing: Any, field: Field[Any]) -> bool:
    # A problem's sources include the study file, whose budget may be raised before resuming.
    is_label = isinstance(thing, Problem) and field.name in ("name", "sources")
    if is_label or not (field.init and field.compare):
        return False
    if not type(thing).__module__.startswith("toll_opt."):
        return True
    # Our own defaults don't count, so that a release with more options still knows old journals.
    default = field.default if field.default_factory is MISSING else field.default_factory()
    return default is MISSING or _digest(default, ()) != _digest(getattr(thing, field.name), ())
