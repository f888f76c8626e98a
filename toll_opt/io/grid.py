"""The cells of a CSV file, a sheet or a frame, and the search for the header among them."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.errors import InputError, listing, unknown
from toll_opt.io.columns import match_columns, plain
from toll_opt.io.numbers import Typed
from toll_opt.io.reading import MAX_CELLS, Reading, require_size, warn
from toll_opt.io.table import Table
from toll_opt.io.writing import unshield

EXCEL = (".xlsx", ".xlsm")
TITLE_ROWS = 30  # how far down a header is looked for


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty. The other fields are those of `Table`."""

    source: str
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    unit: str = "line"
    decimal: str | None = None
    semicolons: bool = False

    def header_row(self, required: Sequence[str]) -> int | None:
        """The first row that names all these columns."""
        for i, row in enumerate(self.rows[:TITLE_ROWS]):
            if len(match_columns(row, required)) == len(required):
                return i
        return None

    def table(self, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
        """The named columns. Others are ignored, with a warning if one looks misspelt."""
        top = self.header_row(required)
        if top is None:
            raise self._no_header(required)
        header = self.rows[top]
        found = match_columns(header, [*required, *optional])
        for name, positions in found.items():
            if len(positions) > 1:
                raise InputError(
                    f"{self.where(top)}: columns {listing(header[i] for i in positions)} could "
                    f"each be {name}. Call the right one '{name}', and rename the others."
                )
        columns = {name: positions[0] for name, positions in found.items()}
        spare = {plain(cell): cell for i, cell in enumerate(header) if i not in columns.values()}
        for name in optional:
            if name not in found and (close := get_close_matches(plain(name), spare, 1, 0.88)):
                warn(f"{self.where(top)}: column '{spare[close[0]]}' is ignored. Is it '{name}'?")
        return self.below(top, columns)

    def below(self, top: int, columns: Mapping[str, int]) -> Table:
        """The rows under a header, with the columns at these positions."""
        width = max(i for i, cell in enumerate(self.rows[top]) if cell) + 1
        body = self.rows[top + 1 :]
        short = max(columns.values()) + 1
        for i, row in enumerate(body, top + 1):
            if len(row) < short or any(row[width:]):
                raise InputError(
                    f"{self.where(i)}: the row has {len(row)} cells under {width} headers. Look "
                    "for a missing or stray delimiter, a note among the rows, or a file cut short."
                )
        if ragged := [self.lines[i] for i, row in enumerate(body, top + 1) if len(row) < width]:
            warn(
                f"{self.source}, {self.unit} {listing(ragged)}: there are fewer cells than "
                "headers. Check that only the last are missing, and that the file is not cut short."
            )
        cells = {name: [row[i] for row in body] for name, i in columns.items()}
        lines = self.lines[top + 1 :]
        return Table(self.source, cells, lines, self.unit, self.decimal, self.semicolons)

    def where(self, row: int) -> str:
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def _no_header(self, required: Sequence[str]) -> InputError:
        if not self.rows:
            return InputError(f"{self.source} is empty. It needs columns {listing(required)}.")
        best = max(self.rows[:TITLE_ROWS], key=lambda row: len(match_columns(row, required)))
        missing = [name for name in required if name not in match_columns(best, required)]
        return InputError(
            f"{self.source} has no column for {listing(missing)}; its header seems to be: "
            f"{listing((cell[:40] for cell in best), 12)}. Add or rename the column."
        )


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
    the table's `ids`, `numbers` and `flags`.
    """
    reading = Reading.of({"encoding": encoding, "decimal": decimal})
    return read_grid(Path(path), reading, columns).table(columns, optional)


def split_part(path: Path) -> tuple[Path, str | None]:
    """The file, and the sheet or matrix that follows `#`."""
    named = re.fullmatch(r"(.+\.(?:xlsx|xlsm|omx))#(.+)", path.name, re.IGNORECASE)
    return (path.with_name(named[1]), named[2]) if named else (path, None)


def read_grid(path: Path, reading: Reading, required: Sequence[str] = ()) -> Grid:
    """A file's cells. Of several sheets, the one named, or the one with the required columns."""
    path, sheet = split_part(path)
    if path.suffix.lower() in (".xls", ".ods", ".xlsb"):
        raise InputError(f"{path} is in a format that isn't read. Save it as .xlsx or CSV.")
    if path.suffix.lower() not in EXCEL:
        return _read_csv(path, reading)
    sheets = read_sheets(path, reading)
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(f"{path}: {unknown('sheet', sheet, sheets)}")
        return sheets[sheet]
    filled = [grid for grid in sheets.values() if grid.rows]
    fitting = [grid for grid in filled if grid.header_row(required) is not None] or filled
    if len(fitting) != 1:
        raise InputError(
            f"{path}: can't tell which sheet has {listing(required)}. "
            f"Write '{path.name}#SHEET', with one of: {listing(sheets)}."
        )
    return fitting[0]


def _read_csv(path: Path, reading: Reading) -> Grid:
    text = reading.text(path)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)  # Excel's own hint
    delimiter = declared[1] if declared else _delimiter(text)
    rows, lines = [], []
    texts = io.StringIO(text).readlines()
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line:  # a stray quote would swallow the rows below it
                spanned = texts[line - 1 : reader.line_num]
                next(csv.reader(spanned, reader.dialect, strict=True))
            cells = [unshield(cell.strip()) for cell in row]
            if any(cells) and not (declared and line == 1):
                rows.append(cells)
                lines.append(line)
            line = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}, line {line}: {error}. Look for an unclosed quote.") from None
    return Grid(str(path), rows, lines, "line", reading.decimal, delimiter == ";")


def _delimiter(text: str) -> str:
    """The delimiter on the most lines. A decimal comma is on no header, so a comma loses ties."""
    lines = [line for line in re.sub(r'"[^"]*"', "q", text[:200_000]).split("\n") if line.strip()]
    counts = {mark: sum(mark in line for line in lines[:200]) for mark in "\t;|,"}
    most = max(counts.values())
    if not most:
        return " "
    # A title may hold a comma, so the comma must lead by more than a line or two.
    rival = max("\t;|", key=counts.__getitem__)
    on_last = rival in lines[:200][-1]
    return rival if counts[rival] == most or (on_last and counts[rival] > most / 2) else ","


def read_sheets(path: Path, reading: Reading) -> dict[str, Grid]:
    """Every sheet of a workbook."""
    from toll_opt.io.excel import sheet_values

    sheets = {}
    for name, values in sheet_values(reading.admit(path)).items():
        width = max(map(len, values), default=0)
        require_size(path, width * sum(map(bool, values)), MAX_CELLS, "cells")
        rows = ([*row, *[None] * (width - len(row))] if row else [] for row in values)
        sheets[name] = grid_of(f"{path}#{name}", rows, reading)
    return sheets


def grid_of(source: str, values: Iterable[Iterable[Any]], reading: Reading, first: int = 1) -> Grid:
    """A grid from rows of Python values, which are numbered from `first`."""
    numbered = [(i, [cell_text(value) for value in row]) for i, row in enumerate(values, first)]
    kept = [(i, row) for i, row in numbered if any(row)]
    return Grid(source, [row for _, row in kept], [i for i, _ in kept], "row", reading.decimal)


def cell_text(value: Any) -> str:
    """A value as text. A whole number loses its `.0`, since it may be an id."""
    if isinstance(value, str):
        return value.strip()
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return Typed(repr(float(value)).removesuffix(".0"))
    return str(value)
