"""A result as a folder of files."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from toll_opt.io.workbook import can_write_workbook, workbook_bytes
from toll_opt.io.writing import WORKBOOK_FILE, check_targets, csv_name, csv_text, write_files
from toll_opt.report.records import NO_OPTIONS, RECORD_FILE, inputs, record
from toll_opt.results import Result

REPORT_FILE = "report.html"


def write(
    result: Result,
    folder: str | Path,
    *,
    options: Mapping[str, Any] = NO_OPTIONS,
    sources: Sequence[Path] = (),
) -> list[Path]:
    """Write each table as CSV, `result.json` and `report.html`, and return their paths.

    With the `excel` extra, the tables also go into one workbook, `result.xlsx`.
    `options` and `sources` are those of `record`.

    Raises:
        InputError: before anything is written, if a file would replace an input.
    """
    from toll_opt.report.page import page  # Matplotlib and Jinja take a second to import

    folder = Path(folder)
    read = inputs(result, sources)
    tables = result.tables()
    check_folder(folder, read, tables)
    found = record(result, options, sources)
    texts = {folder / csv_name(stem): csv_text(table) for stem, table in tables.items()}
    texts[folder / RECORD_FILE] = json.dumps(found, indent=2, allow_nan=False) + "\n"
    # The figures go to disk first, so that a Ctrl-C while plotting loses none of them.
    written = write_files(texts, read)
    if can_write_workbook() and (workbook := workbook_bytes(tables)):
        written += write_files({folder / WORKBOOK_FILE: workbook}, read)
    return written + write_files({folder / REPORT_FILE: page(result, found)}, read)


def check_folder(
    folder: str | Path, sources: Sequence[Path] = (), tables: Iterable[str] = ()
) -> None:
    """Raise `InputError` if `write` could not use this folder. Nothing is created.

    Call it before long work, with the input files and the names of any tables known to come.
    """
    names = [RECORD_FILE, REPORT_FILE, *map(csv_name, tables)]
    if can_write_workbook():
        names.append(WORKBOOK_FILE)
    check_targets([Path(folder) / name for name in names], sources)
