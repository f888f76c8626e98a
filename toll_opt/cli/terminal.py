"""Results, progress and warnings on a terminal."""

import logging
import math
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any, NamedTuple

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from toll_opt import progress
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


class Status(logging.Handler):
    """The latest progress message, with the time gone and the time left, as one line."""

    def __init__(self) -> None:
        super().__init__()
        self._message = "Working"
        self._started = progress.clock()
        self._first_count = _Count(0, 0, self._started)
        self._count = self._first_count

    def emit(self, record: logging.LogRecord) -> None:
        """Take in a message of `progress.report`."""
        self._message = record.getMessage()
        count = _Count(getattr(record, "done", 0), getattr(record, "total", 0), progress.clock())
        if not count.total:  # a message from within one of the steps
            return
        if count.total != self._count.total or count.done <= self._count.done:
            self._first_count = count
        self._count = count

    def __rich__(self) -> Text:
        times = f"{_clock_time(progress.clock() - self._started)} gone"
        allowed = progress.seconds_allowed()
        expected = self._seconds_expected()
        if 0 < expected < (allowed or math.inf):
            times += f", about {_clock_time(expected)} left"
        elif allowed:
            times += f", up to {_clock_time(allowed)} left in this search"
        return Text.assemble(self._message, (f"  ({times})", "dim"))

    def _seconds_expected(self) -> float:
        """For the steps that remain, at the pace of those seen. It is not positive if unknown."""
        first = self._first_count
        last = self._count
        if last.done == first.done:
            return 0.0
        pace = (last.time - first.time) / (last.done - first.done)
        return last.time + pace * (last.total - last.done) - progress.clock()


class _Count(NamedTuple):
    done: int
    total: int
    time: float


def _clock_time(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"


@contextmanager
def working() -> Iterator[None]:
    """Show progress and warnings, and keep standard output for the answer."""
    console = Console(stderr=True)
    log = logging.getLogger("toll_opt.progress")
    handler = Status()
    status = console.status(handler) if console.is_terminal else None

    def show_warning(message: object, *details: Any, **more: Any) -> None:
        print(f"Warning: {message}", file=sys.stderr)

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
