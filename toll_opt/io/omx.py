"""Trip matrices in the Open Matrix format (OMX)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toll_opt.errors import InputError, listing, unknown
from toll_opt.io.grid import cell_text
from toll_opt.io.reading import MAX_CELLS, Reading, naming, require_size
from toll_opt.io.table import Table
from toll_opt.io.trips import Trips
from toll_opt.network.arrays import FloatArray


def read_omx(path: Path, reading: Reading, matrix: str | None = None) -> Trips:
    """A matrix, whose zones are the ids in the file's mapping."""
    reading.admit(path)
    try:
        import openmatrix
    except ImportError:
        raise InputError(
            f'Reading {path} needs the omx extra: run pip install ".[omx]" in a clone.'
        ) from None
    with naming(path):
        try:
            with openmatrix.open_file(str(path), "r") as file:
                name = _choose("matrix", reading.matrix or matrix, file.list_matrices())
                values = _values(file[name], name)
                zones = _zones(file, len(values), reading.mapping)
        except InputError:
            raise
        except Exception as error:  # each HDF5 library has its own errors for a damaged file
            raise InputError(f"This is not a sound OMX file ({error}). Export it again.") from None
    rows, columns = np.nonzero(values)
    ids = np.array(zones, object)
    cells = {"origin": ids[rows].tolist(), "destination": ids[columns].tolist()}
    table = Table(f"{path}#{name}", cells, (rows + 1).tolist(), "row")
    amount = values[rows, columns]
    if bad := np.flatnonzero(~np.isfinite(amount) | (amount < 0))[:100].tolist():
        found = listing(f"{zones[rows[k]]}→{zones[columns[k]]} ({amount[k]:g})" for k in bad)
        raise InputError(f"{table.where(bad)}: trips must be finite and nonnegative: {found}.")
    return Trips(table, amount)


def _choose(kind: str, wanted: str | None, names: Sequence[str]) -> str:
    if wanted is not None and wanted not in names:
        raise unknown(kind, wanted, names)
    if wanted is None and len(names) != 1:
        raise InputError(
            f"There must be one {kind} to read, and the file has {listing(names) or 'none'}. "
            f"Set {kind} (--{kind}, or under [demand] in a study) to the one you mean."
        )
    return wanted or names[0]


def _values(matrix: Any, name: str) -> FloatArray:
    shape = tuple(map(int, matrix.shape))
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"Matrix '{name}' has shape {shape}. Give a square one.")
    require_size(f"Matrix '{name}'", shape[0] ** 2, MAX_CELLS, "cells")
    return np.asarray(matrix[:], float)


def _zones(file: Any, size: int, wanted: str | None) -> list[str]:
    names = file.list_mappings()
    if not names and wanted is None:
        raise InputError("There is no mapping to say which zone each row is. Add one.")
    name = _choose("mapping", wanted, names)
    zones = [cell_text(z.decode() if isinstance(z, bytes) else z) for z in file.map_entries(name)]
    if len(zones) != size or len(set(zones)) != size:
        raise InputError(f"Mapping '{name}' must have {size} distinct zones, one a row. Mend it.")
    return zones
