"""Trip matrices in the Open Matrix format (OMX)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toll_opt.errors import InputError, listing, unknown
from toll_opt.io.grid import cell_text
from toll_opt.io.ledger import NO_CLASS, Entry
from toll_opt.io.numbers import parse_number
from toll_opt.io.reading import MAX_CELLS, Reading, naming, require_size, warn
from toll_opt.io.table import Table
from toll_opt.io.trip_tables import Part
from toll_opt.io.trips import Trips
from toll_opt.network.arrays import FloatArray

_MOST_LISTED = 100


def read_omx(
    path: Path, reading: Reading, matrix: str | None = None, part: Part | None = None
) -> Trips:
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
                name = _matrix_name(file.list_matrices(), reading.matrix or matrix, part)
                others = [other for other in file.list_matrices() if other != name]
                values = _values(file[name], name, _marker(file, name))
                zones = _zones(file, len(values), reading.mapping)
        except InputError:
            raise
        except Exception as error:  # each HDF5 library has its own errors for a damaged file
            raise InputError(f"This is not a sound OMX file ({error}). Export it again.") from None
    remark = f"a matrix of {len(zones)} zones, by the ids of its mapping"
    reading.progress.entries.append(Entry(str(path), name, "used", "trips", remark=remark))
    remark = NO_CLASS if part else "not chosen"
    reading.progress.entries.extend(Entry(str(path), o, "harmless", remark=remark) for o in others)
    if missing := int(np.isnan(values).sum()):
        warn(f"{path}#{name}: cells marked as missing ({missing:,} in all) get no trips.")
    rows, columns = np.nonzero((values != 0) & ~np.isnan(values))
    ids = np.array(zones, object)
    cells = {"origin": ids[rows].tolist(), "destination": ids[columns].tolist()}
    table = Table(f"{path}#{name}", cells, (rows + 1).tolist(), "row")
    amount = values[rows, columns]
    if bad := np.flatnonzero(np.isinf(amount) | (amount < 0))[:_MOST_LISTED].tolist():
        found = listing(f"{zones[rows[k]]}→{zones[columns[k]]} ({amount[k]:g})" for k in bad)
        raise InputError(f"{table.where(bad)}: trips must be finite and nonnegative: {found}.")
    return Trips(table, amount)


def _matrix_name(names: Sequence[str], wanted: str | None, part: Part | None) -> str:
    if part is None:
        return _choose("matrix", wanted, names)
    namesakes = [name for name in names if name.casefold() == part.name.casefold()]
    if part.column or not (part.matrix or namesakes):
        part.refuse_whole("The file")
    if part.required:  # a matrix chosen for the whole case is not this class's
        wanted = None
    return _choose("matrix", part.matrix or wanted or next(iter(namesakes), None), names)


def _choose(kind: str, wanted: str | None, names: Sequence[str]) -> str:
    if wanted is not None and wanted not in names:
        raise unknown(kind, wanted, names)
    if wanted is None and len(names) != 1:
        raise InputError(
            f"There must be one {kind} to read, and the file has {listing(names) or 'none'}. "
            f"Set {kind} (--{kind}, or in a study) to the one you mean."
        )
    return wanted or names[0]


def _marker(file: Any, name: str) -> float | None:
    """The value that stands for "missing": the attribute `NA` of the matrix, or of the file."""
    # OpenMatrix is built on PyTables in some versions, and on h5py in others.
    for attributes in (
        file[name].attrs,
        file.root._v_attrs if hasattr(file, "root") else file.attrs,
    ):
        for value in np.ravel(attributes["NA"] if "NA" in attributes else ()).tolist():  # noqa: SIM401
            return parse_number(value.decode() if isinstance(value, bytes) else cell_text(value))
    return None


def _values(matrix: Any, name: str, marker: float | None) -> FloatArray:
    """The matrix, with NaN where it is missing."""
    shape = tuple(map(int, matrix.shape))
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"Matrix '{name}' has shape {shape}. Give a square one.")
    require_size(f"Matrix '{name}'", shape[0] ** 2, MAX_CELLS, "cells")
    stored = np.asarray(matrix[:])
    values = stored.astype(float)
    if marker is not None:
        with np.errstate(over="ignore"):
            values[stored == marker] = np.nan  # in the matrix's own precision
    return values


def _zones(file: Any, size: int, wanted: str | None) -> list[str]:
    names = file.list_mappings()
    if not names and wanted is None:
        raise InputError("There is no mapping to say which zone each row is. Add one.")
    name = _choose("mapping", wanted, names)
    zones = [cell_text(z.decode() if isinstance(z, bytes) else z) for z in file.map_entries(name)]
    if len(zones) != size or len(set(zones)) != size:
        raise InputError(f"Mapping '{name}' must have {size} distinct zones, one a row. Mend it.")
    return zones
