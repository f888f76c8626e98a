"""The values in an Excel workbook."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

from toll_opt.errors import InputError
from toll_opt.io.missing import UNCOMPUTED
from toll_opt.io.reading import MAX_BYTES, require_size


def sheet_values(path: Path) -> dict[str, list[list[Any]]]:
    """Each sheet's rows. A formula gives the value that was saved with it."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require_size(path, unpacked, MAX_BYTES, "bytes when unpacked")
        saved = _cells(path, data_only=True)
        written = _cells(path, data_only=False)
    except InputError:
        raise
    except ImportError:
        raise InputError(
            f'Reading {path} needs the excel extra: run pip install ".[excel]" in a clone.'
        ) from None
    except Exception as error:  # a damaged workbook raises whatever its zip or XML parser does
        raise InputError(f"{path} is not a sound workbook ({error}). Save it again.") from None
    return {
        name: [
            [_value(*cells) for cells in zip(*rows, strict=True)]
            for rows in zip(saved[name], written[name], strict=True)
        ]
        for name in saved
    }


def _value(saved: Any, written: Any) -> Any:
    """A formula with no saved value must not pass for a blank."""
    uncomputed = saved.value is None and saved.data_type == "n" and written.data_type == "f"
    return UNCOMPUTED if uncomputed else saved.value


def _cells(path: Path, data_only: bool) -> dict[str, list[Any]]:
    import openpyxl

    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # about styles and extensions, which aren't read
        book = openpyxl.load_workbook(file, read_only=True, data_only=data_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state too few rows
        return {sheet.title: list(sheet.iter_rows()) for sheet in book.worksheets}
