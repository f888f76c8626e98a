"""A grid of cells from any file of tables: delimited text, a workbook or a database."""

import re
from collections.abc import Sequence
from pathlib import Path

from toll_opt.errors import InputError, listing, unknown
from toll_opt.io import database, excel
from toll_opt.io.columns import match_columns
from toll_opt.io.delimited import TITLE_ROWS, split_text
from toll_opt.io.grid import Grid, grid_of
from toll_opt.io.reading import MAX_CELLS, Reading, TableKind, require_size, warn
from toll_opt.io.table import Table

EXCEL = (".xlsx", ".xlsm")
BOOKS = (*EXCEL, ".sqlite")  # files of several tables, each of which is called a sheet
TABLES = (".csv", ".tsv", ".txt", *EXCEL)
_PEEK_BYTES = 10_000
_UNREAD = {
    **dict.fromkeys((".xls", ".ods", ".xlsb"), "Save it as .xlsx or CSV."),
    **dict.fromkeys((".aem", ".mtx"), "Export it as OMX or CSV."),
    **dict.fromkeys((".geojson", ".shp", ".dbf", ".gpkg", ".parquet"), "Export it as CSV."),
}


def read_table(
    path: str | Path,
    columns: Sequence[str],
    optional: Sequence[str] = (),
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """The named columns of a CSV file or an Excel sheet (`book.xlsx#Sheet`).

    Headers match in any case and by their usual synonyms, below any title. Get the values from
    the table's `ids`, `numbers` and `flags`. Of the other columns, which are the table's `spare`,
    one that looks misspelt or that another outranks gets a warning.
    """
    reading = Reading.of({"encoding": encoding, "decimal": decimal})
    table = read_grid(Path(path), reading, columns).table(columns, optional)
    for entry in reading.progress.entries:
        if entry.status == "unused" and entry.remark:
            warn(f"{table.source}: column '{entry.column}' is not read. {entry.remark}")
    return table


def split_part(path: Path) -> tuple[Path, str | None]:
    """The file, and the sheet or matrix that follows `#`."""
    named = re.fullmatch(r"(.+\.(?:xlsx|xlsm|sqlite|omx))#(.+)", path.name, re.IGNORECASE)
    return (path.with_name(named[1]), named[2]) if named else (path, None)


def read_grid(
    path: Path, reading: Reading, required: Sequence[str] = (), kind: TableKind | None = None
) -> Grid:
    """A file's cells. Of several sheets, the one named, or the one with the required columns."""
    path, sheet = split_part(path)
    if mend := _UNREAD.get(path.suffix.lower()):
        raise InputError(f"{path} is in a format that isn't read. {mend}")
    if path.suffix.lower() not in BOOKS:
        return _read_delimited(path, reading, required, kind)
    sheets = {name: grid.holding(kind) for name, grid in read_sheets(path, reading).items()}
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(f"{path}: {unknown('sheet', sheet, sheets)}")
        return sheets[sheet]
    filled = [grid for grid in sheets.values() if grid.rows]
    fitting = [grid for grid in filled if grid.header_row(required) is not None] or filled
    if len(fitting) != 1:
        raise InputError(
            f"{path}: can't tell which sheet has {listing(required) or 'the table'}. "
            f"Write '{path.name}#SHEET', with one of: {listing(sheets)}."
        )
    return fitting[0]


def peek(path: Path, reading: Reading) -> Grid | None:
    """The first rows of a table that may be no part of the case, or None if it is no table.

    A file is not recorded as a source, and nothing in it can stop a run.
    """
    try:
        if split_part(path)[1]:
            return read_grid(path, reading)
        with path.open("rb") as file:
            start = file.read(_PEEK_BYTES)
        # Headers are ASCII, so dropping all else serves for every encoding.
        text = start.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
        rows, lines, _ = split_text(path, "\n".join(text.split("\n")[:TITLE_ROWS]), any)
    except (OSError, InputError):
        return None
    return Grid(str(path), rows, lines, reading)


def read_sheets(path: Path, reading: Reading) -> dict[str, Grid]:
    """Every sheet of a workbook, or every table of a database."""
    books = reading.progress.books
    if path not in books:
        read = excel.sheet_values if path.suffix.lower() in EXCEL else database.table_values
        sheets = {}
        for name, values in read(reading.admit(path)).items():
            width = max(map(len, values), default=0)
            require_size(path, width * sum(map(bool, values)), MAX_CELLS, "cells")
            rows = ([*row, *[None] * (width - len(row))] if row else [] for row in values)
            sheets[name] = grid_of(f"{path}#{name}", rows, reading)
        books[path] = sheets
    return dict(books[path])


def _read_delimited(
    path: Path, reading: Reading, required: Sequence[str], kind: TableKind | None
) -> Grid:
    chosen = reading.chosen(kind)

    def is_header(row: Sequence[str]) -> bool:
        return len(match_columns(row, required, chosen)) == len(required)

    rows, lines, delimiter = split_text(path, reading.text(path), is_header)
    return Grid(str(path), rows, lines, reading, semicolons=delimiter == ";", chosen=chosen)
