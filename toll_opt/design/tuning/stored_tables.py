"""An outcome's tables as JSON, so that a resumed search need not run its winner again."""

import json
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

_MOST_CELLS = 200_000  # a few megabytes: larger tables are worked out again instead


def store_tables(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any] | None:
    """The tables as strict JSON values. None if they are large, or would not come back the same."""
    try:
        if sum(table.size for table in tables.values()) > _MOST_CELLS:
            return None
        plain = {name: _store_table(table) for name, table in tables.items()}
        stored: dict[str, Any] = json.loads(json.dumps(plain, allow_nan=False))
        restored = restore_tables(stored)
        for name, table in tables.items():
            pd.testing.assert_frame_equal(restored[name], table, check_exact=True)
    except (AssertionError, AttributeError, LookupError, TypeError, ValueError):
        return None
    return stored


def restore_tables(stored: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables that `store_tables` was given."""
    tables = {}
    for name, parts in stored.items():
        table = pd.DataFrame(dict(enumerate(map(_restore_values, parts["data"]))))
        table.index = _restore_axis(parts["index"])
        table.columns = _restore_axis(parts["columns"])
        tables[name] = table
    return tables


def _store_table(table: pd.DataFrame) -> dict[str, Any]:
    return {
        "index": _store_axis(table.index),
        "columns": _store_axis(table.columns),
        "data": [_store_values(column) for _, column in table.items()],
    }


def _store_axis(axis: pd.Index) -> list[dict[str, Any]]:
    levels = [axis.get_level_values(k) for k in range(axis.nlevels)]
    return [{"name": level.name, **_store_values(level)} for level in levels]


def _restore_axis(stored: list[dict[str, Any]]) -> pd.Index:
    levels = [
        pd.Index(_restore_values(level), level["dtype"], name=level["name"]) for level in stored
    ]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _store_values(column: "pd.Series[Any] | pd.Index") -> dict[str, Any]:
    values: list[Any] = column.tolist()
    if column.dtype.kind == "f":  # JSON has neither NaN nor infinity
        values = [value if math.isfinite(value) else str(value) for value in values]
    return {"dtype": str(column.dtype), "values": values}


def _restore_values(stored: Mapping[str, Any]) -> "pd.Series[Any]":
    values: pd.Series[Any] = pd.Series(stored["values"], dtype=object).astype(stored["dtype"])
    return values
