"""The cells of delimited text, such as a CSV file."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from toll_opt.errors import InputError
from toll_opt.io.reading import MAX_BYTES
from toll_opt.io.writing import unshield

TITLE_ROWS = 30  # how far down a header is looked for
_DELIMITERS = "\t;|,"
_SAMPLE_CHARACTERS = 200_000
_SAMPLE_LINES = 200


class Delimited(NamedTuple):
    """The rows that are not empty, and the line on which each starts."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str


def split_text(path: Path, text: str, is_header: Callable[[Sequence[str]], bool]) -> Delimited:
    """Cut a file's text into cells, at the delimiter under which some line is a header."""
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)  # Excel's own hint
    rows = []
    lines = []
    texts = io.StringIO(text).readlines()
    line = 1
    try:
        with _long_cells():
            delimiter = declared[1] if declared else _delimiter(text, is_header)
            reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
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
    return Delimited(rows, lines, delimiter)


@contextmanager
def _long_cells() -> Iterator[None]:
    """A zone's boundary may be longer than the `csv` module's usual limit on a cell."""
    usual = csv.field_size_limit(MAX_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(usual)


def _delimiter(text: str, is_header: Callable[[Sequence[str]], bool]) -> str:
    """Lists within cells, such as `auto;bike`, can mislead a count, so the header decides."""
    sample = text[:_SAMPLE_CHARACTERS]
    likeliest = _commonest_delimiter(sample)
    for mark in dict.fromkeys(likeliest + _DELIMITERS):
        rows = filter(any, csv.reader(io.StringIO(sample), delimiter=mark, skipinitialspace=True))
        if any(map(is_header, islice(rows, TITLE_ROWS))):
            return mark
    return likeliest


def _commonest_delimiter(sample: str) -> str:
    """The delimiter on the most lines. A decimal comma is on no header, so a comma loses ties."""
    unquoted = re.sub(r'"[^"]*"', "q", sample)
    lines = [line for line in unquoted.split("\n") if line.strip()][:_SAMPLE_LINES]
    counts = {mark: sum(mark in line for line in lines) for mark in _DELIMITERS}
    most = max(counts.values())
    if not most:
        return " "
    # A title may hold a comma, so the comma must lead by more than a line or two.
    rival = max(_DELIMITERS.replace(",", ""), key=counts.__getitem__)
    on_last = rival in lines[-1]
    return rival if counts[rival] == most or (on_last and counts[rival] > most / 2) else ","
