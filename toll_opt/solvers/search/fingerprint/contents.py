"""The walk through an object that gives its fingerprint."""

import hashlib
import json
import sys
from collections.abc import Iterator, Mapping, Set
from dataclasses import MISSING, dataclass, field, is_dataclass, replace
from enum import Enum
from functools import cached_property, partial
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from toll_opt.solvers.search.fingerprint import classes
from toll_opt.solvers.search.fingerprint.functions import changed_names, enclosed, read_function

_DIGITS = 32  # of a SHA-256, in hexadecimal
_CLASS = "class"  # a keyword, so no attribute has this name
_PLAIN = (type(None), int, float, complex, str, bytes, np.generic)
_TABLES = (np.ndarray, pd.DataFrame, pd.Series, pd.Index)

# The ids of the objects on the way down to this one, by which a cycle is noticed.
_Within: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class Description:
    """An object's digest and, if it is or holds one of our objects, the digest of each part.

    With the parts, a later release can tell an option that a journal lacks, because it is new,
    from one that has changed.

    Attributes:
        is_former: whether this is an option whose value gives the behaviour from before it was one.
        revisions: of the models within, by their place, where that is not the first.
    """

    digest: str
    parts: Mapping[str, "Description"] = field(default_factory=dict)
    is_former: bool = False
    revisions: Mapping[str, int] = field(default_factory=dict)

    def to_json(self) -> Any:
        """The digest, or the parts' by name."""
        return {name: part.to_json() for name, part in self.parts.items()} or self.digest[:_DIGITS]

    def differences(self, stored: Any, place: str) -> Iterator[str]:
        """The places, such as `oracle.gap`, at which this differs from an earlier `to_json()`."""
        if not (self.parts and isinstance(stored, dict)):
            if stored != self.to_json():
                yield place
            return
        is_same_class = _CLASS not in self.parts or stored.get(_CLASS) == self.to_json()[_CLASS]
        if not is_same_class or stored.keys() - self.parts.keys():
            yield place
            return
        for name, part in self.parts.items():
            if name in stored or not part.is_former:
                inner = place if name.isdigit() else f"{place}.{name}"  # a position tells little
                yield from part.differences(stored.get(name), inner)


def fingerprint(*things: object) -> str:
    """A short digest of what any objects mean, as `describe` has it."""
    return describe(things).digest[:_DIGITS]


def describe(thing: object) -> Description:
    """Digest what an object means.

    Data counts by its values, defaults included, and a file by its bytes. A user's function or
    class counts by its code and the values that it uses, and one of ours by its name. An object
    with a `__fingerprint__` method counts as its class's name and what that returns.
    """
    return _describe(thing, ())


def file_digest(path: Path) -> str:
    """The SHA-256 of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _describe(thing: Any, within: _Within) -> Description:
    if isinstance(thing, _PLAIN):
        return _leaf(_text(thing))
    if id(thing) in within:
        return _leaf(f"itself, {within[::-1].index(id(thing))} up")
    within = (*within, id(thing))
    if isinstance(thing, type):
        return _describe(_class(thing), within)
    if hasattr(type(thing), "__fingerprint__"):
        stated = [classes.lasting_name(type(thing)), thing.__fingerprint__()]
        return _with_revision(_describe(stated, within), thing)
    if isinstance(thing, list | tuple | Set | Mapping):
        return _collection(thing, within)
    if (plainer := _plainer(thing)) is not None:
        return _describe(plainer, within)
    return _with_revision(_instance(thing, within), thing)


def _text(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return hashlib.sha256(value).hexdigest() if isinstance(value, bytes) else ascii(value)


def _leaf(text: str) -> Description:
    return Description(hashlib.sha256(text.encode()).hexdigest())


def _joined(kind: str, parts: Mapping[str, Description], keep_parts: bool = False) -> Description:
    digest = _leaf(json.dumps([kind, sorted((n, part.digest) for n, part in parts.items())])).digest
    revisions = {
        f"{name}.{place}": revision
        for name, part in parts.items()
        for place, revision in part.revisions.items()
    }
    keep_parts = keep_parts or any(part.parts for part in parts.values())
    return Description(digest, parts if keep_parts else {}, revisions=revisions)


def _with_revision(description: Description, thing: Any) -> Description:
    revision = classes.revision(thing)
    if revision == classes.FIRST_REVISION:
        return description
    return replace(description, revisions={**description.revisions, "revision": revision})


def _collection(thing: Any, within: _Within) -> Description:
    if isinstance(thing, Mapping):
        by_key = {_key(key, within): _describe(value, within) for key, value in thing.items()}
        return _joined("mapping", by_key)
    if isinstance(thing, Set):
        return _leaf(f"set {sorted(_describe(item, within).digest for item in thing)}")
    if all(map(_is_ids, thing)):  # the quick way through a city's million pairs
        return _leaf(json.dumps(thing))
    return _joined("list", {str(k): _describe(item, within) for k, item in enumerate(thing)})


def _key(key: Any, within: _Within) -> str:
    return key if isinstance(key, str) else _describe(key, within).digest


def _is_ids(item: Any) -> bool:
    return isinstance(item, str) or (isinstance(item, tuple | list) and all(map(_is_ids, item)))


def _instance(thing: Any, within: _Within) -> Description:
    held = classes.attributes(thing)
    if not classes.is_ours(type(thing)):
        has_attributes = is_dataclass(thing) or getattr(thing, "__dict__", None)
        return _describe([type(thing), held if has_attributes else _state(thing)], within)
    parts = {_CLASS: _describe(type(thing), within)}
    for name, value in held.items():
        part = _describe(value, within)
        former = classes.former_value(thing, name)
        is_former = former is not MISSING and _describe(former, within).digest == part.digest
        parts[name] = replace(part, is_former=is_former)
    return _joined("object", parts, keep_parts=True)


def _state(thing: Any) -> Any:
    """What a pickle would hold of an object with no attributes to read."""
    try:
        reduced = thing.__reduce_ex__(4)
    except TypeError:  # a compiled function has a name; a lock says nothing of the study
        return getattr(thing, "__name__", None)
    if isinstance(reduced, str):
        return reduced
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _plainer(thing: Any) -> list[Any] | None:
    """A file, table or function as lists of simpler things. None for any other object."""
    if isinstance(thing, Path):
        return ["file", file_digest(thing) if thing.is_file() else thing.name]
    if isinstance(thing, np.ndarray):
        is_numeric = thing.dtype.kind in "biuf"
        portable = "<f8" if thing.dtype.kind == "f" else "<i8"
        values = thing.astype(portable).tobytes() if is_numeric else thing.tolist()
        return ["array", portable, thing.shape, values]
    if isinstance(thing, _TABLES):
        return ["table", np.asarray(thing), *getattr(thing, "axes", ())]
    if issparse(thing):
        rows = thing.tocsr().sorted_indices()
        return ["sparse", rows.shape, rows.indptr, rows.indices, rows.data]
    if isinstance(thing, Enum):
        return ["choice", thing.name, thing.value]
    if isinstance(thing, ModuleType):
        return ["module", thing.__name__]
    if isinstance(thing, partial):
        return ["partial", thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return ["method", thing.__func__, thing.__self__]
    if isinstance(thing, FunctionType):
        return _function(thing)
    if callable(thing) and hasattr(thing, "__wrapped__") and _is_installed(type(thing)):
        return ["wrapped", thing.__wrapped__]  # compiled, or with a cache
    return None


def _function(function: FunctionType) -> list[Any]:
    if classes.is_ours(function) or _package(function) in sys.stdlib_module_names:
        held = [*enclosed(function).values(), getattr(function, "__wrapped__", None)]
        return ["function", classes.lasting_name(function), held]
    code = read_function(function)
    used = {
        label: _used(value, function, code.attributes)
        for label, value in code.global_values.items()
    }
    defaults = [function.__defaults__, function.__kwdefaults__]
    return ["function", code.steps, defaults, code.enclosed, used]


def _used(value: Any, user: FunctionType, looked_up: set[str]) -> Any:
    """A global as it counts for a function. What comes from a library counts only by its name."""
    if isinstance(value, Path):  # it may be where the function writes
        return value.name
    if isinstance(value, ModuleType):
        if _is_installed(value):
            return value
        members = {name: vars(value)[name] for name in looked_up if name in vars(value)}
        return {
            name: member if isinstance(member, ModuleType) else _used(member, user, looked_up)
            for name, member in members.items()
        }
    is_data = isinstance(value, (*_PLAIN, *_TABLES, list, tuple, Set, Mapping, partial, MethodType))
    if is_data or issparse(value):
        return value
    definition = value if callable(value) and hasattr(value, "__name__") else type(value)
    is_local = getattr(definition, "__module__", None) == user.__module__
    if is_local or classes.is_ours(definition) or not _is_installed(definition):
        return value
    return ["installed", _package(definition), definition.__name__]


def _class(kind: type) -> list[Any]:
    """A user's class counts by its methods and constants, and any other by its name."""
    own = [base for base in kind.__mro__ if not _is_installed(base)]
    if not own:
        return [_CLASS, classes.lasting_name(kind)]
    members = {name: _unwrapped(value) for base in own[::-1] for name, value in vars(base).items()}
    methods = {
        name: value
        for name, value in members.items()
        if isinstance(value, FunctionType) and (name == "__call__" or not name.startswith("__"))
    }
    methods.pop("revision", None)
    changed = {name for method in methods.values() for name in changed_names(method)}
    # A dataclass keeps its defaults on the class, but it is the object's values that count.
    not_constants = {"fingerprint_ignores", *getattr(kind, "__dataclass_fields__", ())}
    if type(members.get("revision")) is int:
        not_constants.add("revision")
    constants = {
        name: value
        for name, value in members.items()
        if isinstance(value, (*_PLAIN, *_TABLES, list, tuple, Set, Mapping))
        and not (name.startswith("__") or name in not_constants or f".{name}" in changed)
    }
    inherited = next(base for base in kind.__mro__ if base not in own)
    return [_CLASS, inherited, methods, constants]


def _unwrapped(member: Any) -> Any:
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return member.__func__ if isinstance(member, staticmethod | classmethod) else member


def _package(definition: Any) -> str:
    return _module_name(definition).partition(".")[0]


def _module_name(definition: Any) -> str:
    if isinstance(definition, ModuleType):
        return definition.__name__
    return str(getattr(definition, "__module__", None) or type(definition).__module__)


def _is_installed(definition: Any) -> bool:
    """Whether a module, class or function comes with Python, with toll_opt or with a library."""
    package = _package(definition)
    if package == "__main__":  # a script or a notebook, even if an installed program runs it
        return False
    if package == "toll_opt" or package in sys.stdlib_module_names:
        return True
    file = getattr(sys.modules.get(_module_name(definition)), "__file__", None) or ""
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
