"""What every writer shares: whole files or none, never over an input, and text kept as text."""

import csv
import io
import os
import re
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from toll_opt.errors import InputError

WORKBOOK_FILE = "result.xlsx"

# A spreadsheet runs a cell that starts with one of these signs, unless an apostrophe comes first.
# Text that has such apostrophes already gets one more, so that reading can always take one off.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def shield(text: str) -> str:
    """The cell that a spreadsheet shows as this text, rather than run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unshield(cell: str) -> str:
    """The text that `shield` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its index as its first columns, unless that only counts the rows."""
    if isinstance(table.columns, pd.MultiIndex):
        table = table.set_axis([" ".join(map(str, c)).strip() for c in table.columns], axis=1)
    counting = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    return table.reset_index(drop=counting, allow_duplicates=True)


def csv_name(stem: str) -> str:
    """A table's file name, which can't lead out of its folder."""
    return re.sub(r"[^\w -]", "_", stem) + ".csv"


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV, with numbers in full precision and blanks for missing values."""
    table = labelled(table)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, table.columns))
    writer.writerows(map(_cell, row) for row in table.itertuples(index=False, name=None))
    return text.getvalue()


def _cell(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    return str(value + 0.0) if isinstance(value, float) else shield(str(value))  # no −0.0


def check_targets(paths: Iterable[Path], sources: Iterable[Path]) -> None:
    """Raise `InputError` unless these files can be written, and none is an input."""
    inputs = [Path(source) for source in sources if Path(source).exists()]
    for path in paths:
        with _write_errors(path):
            if path.is_dir():
                raise InputError(f"Can't write {path}: it is a folder. Choose another place.")
            if path.exists() and any(path.samefile(source) for source in inputs):
                raise InputError(f"Writing {path} would replace an input. Choose another place.")
            nearest = next(folder for folder in path.absolute().parents if folder.exists())
            if not nearest.is_dir():
                raise InputError(f"Can't write {path}: {nearest} is a file. Choose a folder.")
            tempfile.TemporaryFile(dir=nearest).close()


def write_files(texts: Mapping[Path, str | bytes], sources: Iterable[Path]) -> list[Path]:
    """Write files, text as UTF-8. None replaces an earlier one until all are safely on disk."""
    check_targets(texts, sources)
    drafts = {path: path.with_name(f".{uuid.uuid4().hex}.tmp") for path in texts}
    try:
        for path, draft in drafts.items():
            with _write_errors(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                with draft.open("xb") as file:
                    file.write(_encoded(texts[path]))
                    file.flush()
                    os.fsync(file.fileno())
        for path, draft in drafts.items():
            with _write_errors(path):
                draft.replace(path)
    finally:
        for draft in filter(os.path.exists, drafts.values()):
            draft.unlink()
    return list(texts)


def _encoded(content: str | bytes) -> bytes:
    return content if isinstance(content, bytes) else content.encode("utf-8", "backslashreplace")


@contextmanager
def _write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Can't write {path}: {cause}. Choose another place.") from None
