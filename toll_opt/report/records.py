"""A result as strict JSON, with what is needed to trace it to its inputs."""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from toll_opt.errors import InputError
from toll_opt.io.reading import Reading, file_errors
from toll_opt.results import Result
from toll_opt.solvers.search.fingerprint import describe, file_digest

FORMAT_VERSION = 1
RECORD_FILE = "result.json"
NO_OPTIONS: Mapping[str, Any] = MappingProxyType({})


def record(
    result: Result, options: Mapping[str, Any] = NO_OPTIONS, sources: Sequence[Path] = ()
) -> dict[str, Any]:
    """`result.to_dict()` with null for NaN and infinity, and its provenance.

    `inputs_hash` is a fingerprint of the input files' contents and of the problem's own data.
    So it is the same wherever the files lie, and tells apart problems made or changed in Python.

    Args:
        options: how the result was asked for. Those that are `None` are left out.
        sources: files that were read, beside those of the result's problem.
    """
    found = result.to_dict()
    files = [{"name": path.name, "sha256": _file_hash(path)} for path in inputs(result, sources)]
    problem = getattr(result, "problem", None)
    contents = [sorted(str(file["sha256"]) for file in files), problem]
    seed = found.get("seed", getattr(getattr(result, "search", None), "seed", None))
    provenance = {
        "format_version": FORMAT_VERSION,
        "toll_opt_version": version("toll-opt"),
        "options": {name: value for name, value in options.items() if value is not None},
        "seed": options.get("seed") if seed is None else seed,
        "inputs": files,
        "inputs_hash": describe(contents).digest if files or problem is not None else None,
    }
    return dict(_strict(found | provenance))


def read_record(path: str | Path) -> dict[str, Any]:
    """The record in a `result.json`, given that file or its folder."""
    path = Path(path) / RECORD_FILE if Path(path).is_dir() else Path(path)
    text = Reading().text(path)
    try:
        found = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Write the result again.") from None
    stated = found.get("format_version") if isinstance(found, dict) else None
    if type(stated) is not int or stated < 1:
        raise InputError(f"{path} has no format_version. Give a {RECORD_FILE} that toll_opt wrote.")
    if stated > FORMAT_VERSION:
        raise InputError(
            f"{path} is a version {stated} result, and this toll_opt reads version "
            f"{FORMAT_VERSION}. Upgrade toll_opt."
        )
    return dict(found)


def inputs(result: Result, sources: Sequence[Path]) -> list[Path]:
    """Every file that the result was made from, once."""
    own = getattr(getattr(result, "problem", None), "sources", ())
    return list(dict.fromkeys(Path(path).resolve() for path in (*own, *sources)))


def _file_hash(path: Path) -> str | None:
    """None for a file that has gone since it was read: the result is still worth keeping."""
    if not path.is_file():
        return None
    with file_errors(path):
        return file_digest(path)


def _strict(value: Any) -> Any:
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        ordered = value if isinstance(value, list | tuple) else sorted(value, key=str)
        return [_strict(item) for item in ordered]
    if isinstance(value, np.ndarray | np.generic):
        return _strict(value.tolist())
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {f.name: _strict(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return str(getattr(value, "__qualname__", value))
