"""Results, progress and warnings on a terminal."""

import logging
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from toll_opt.errors import InputWarning
from toll_opt.io.writing import labelled
from toll_opt.report import wording
from toll_opt.results import Result

# Widths, in characters.
_WIDEST_TEXT = 48
_UNBROKEN_TEXT = 16
_WIDEST_NOTE = 100
_PIPE_WIDTH = 200
_HEADLINE_DIGITS = 7


@contextmanager
def working() -> Iterator[None]:
    """Show progress and warnings, and keep standard output for the answer."""
    console = Console(stderr=True)
    log = logging.getLogger("toll_opt.progress")
    status = console.status("Working") if console.is_terminal else None

    class Spinner(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if status:
                status.update(Text(record.getMessage()))

    def show_warning(message: object, *details: Any, **more: Any) -> None:
        print(f"Warning: {message}", file=sys.stderr)

    handler = Spinner()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        with warnings.catch_warnings(), status or nullcontext(), redirect_stdout(sys.stderr):
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = show_warning
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = True


def show(result: Result) -> None:
    """The headline figures, the first tables and the notes."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    console = Console(
        highlight=False,
        markup=False,
        emoji=False,
        width=None if sys.stdout.isatty() else _PIPE_WIDTH,
    )
    # Left to print by itself, Rich would exit at a closed pipe, before any file is written.
    with console.capture() as captured:
        _compose(console, result)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)


def _compose(console: Console, result: Result) -> None:
    figures = Table.grid(padding=(0, 2))
    for name, value in result.headline().items():
        text = (
            wording.number(value, _HEADLINE_DIGITS)
            if isinstance(value, float)
            else wording.cell(value)
        )
        figures.add_row(wording.words(name), text)
    console.print(figures)
    most = result.preview_rows
    for table in result.preview():
        console.print(_table(table.head(most)))
        if len(table) > most:
            console.print(f"… and {len(table) - most:,} more rows, which --out DIR writes.")
    for note in result.to_dict().get("notes", ()):
        console.print(
            textwrap.fill(f"Note: {note}", min(console.width, _WIDEST_NOTE), subsequent_indent="  ")
        )


def _table(frame: pd.DataFrame) -> Table:
    frame = labelled(frame)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    columns = [frame.iloc[:, at] for at in range(frame.shape[1])]
    cells = [wording.column(values) for values in columns]
    for values, texts in zip(columns, cells, strict=True):
        numeric = values.infer_objects().dtype.kind in "iuf"
        longest = max(map(len, texts), default=0)
        table.add_column(
            str(values.name).replace("_", " "),
            justify="right" if numeric else "left",
            overflow="fold",
            min_width=min(longest, _UNBROKEN_TEXT),
            max_width=_WIDEST_TEXT,
        )
    for row in zip(*cells, strict=True):
        table.add_row(*row)
    return table
