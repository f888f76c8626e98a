"""Tables as one Excel workbook, in which an id such as `5-7` stays text."""

import io
import math
import re
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.io.reading import warn
from toll_opt.io.writing import labelled

# Excel's own limits.
_MOST_ROWS = 1_048_576
_MOST_COLUMNS = 16_384
_LONGEST_TITLE = 31
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def can_write_workbook() -> bool:
    """Whether the `excel` extra is installed."""
    return find_spec("openpyxl") is not None


def workbook_bytes(tables: Mapping[str, pd.DataFrame]) -> bytes | None:
    """A workbook with a sheet for each table that fits in one, or None if none does."""
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for name, table in tables.items():
        table = labelled(table)
        if len(table) >= _MOST_ROWS or table.shape[1] > _MOST_COLUMNS:
            warn(f"The table {name} is too large for a sheet, so it is only in its CSV file.")
            continue
        # openpyxl numbers a title that is taken, so leave it room.
        sheet = book.create_sheet(re.sub(r"[^\w -]", "_", name)[: _LONGEST_TITLE - 2] or "table")
        sheet.freeze_panes = "A2"
        for row in (tuple(table.columns), *table.itertuples(index=False, name=None)):
            sheet.append([_cell(sheet, value) for value in row])
    if not book.worksheets:
        return None
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _cell(sheet: Any, value: Any) -> Any:
    """Numbers as numbers, and all else as text that Excel neither runs nor converts."""
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, np.generic):
        value = value.item()
    if pd.isna(value) is True:
        return None
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
    cell.data_type = "s"
    cell.number_format = "@"  # so that it stays text when it is edited
    return cell
