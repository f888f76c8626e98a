"""Compiled solvers and the terminal: keep standard output clean, and let Ctrl-C through."""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from tempfile import TemporaryFile

STDOUT = 1
STDERR = 2


@contextmanager
def diverted(descriptor: int = STDERR) -> Iterator[None]:
    """Send standard output elsewhere. This holds for the whole process, so use it sparingly."""
    _flush()
    original = os.dup(STDOUT)
    try:
        os.dup2(descriptor, STDOUT)
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(original, STDOUT)
        os.close(original)


@contextmanager
def captured() -> Iterator[list[str]]:
    """Collect what a library prints. The list has the lines once the block is left."""
    lines: list[str] = []
    with TemporaryFile() as file:
        with diverted(file.fileno()):
            yield lines
        file.seek(0)
        lines += file.read().decode(errors="replace").splitlines()


@contextmanager
def deferred_interrupt() -> Iterator[list[BaseException]]:
    """Note Ctrl-C in a list that a solver's callback can watch, and raise it on leaving.

    Raised inside a callback, it would be lost or would unwind through compiled code.
    """
    pending: list[BaseException] = []
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, lambda number, frame: pending.append(KeyboardInterrupt()))
    try:
        yield pending
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if pending:
        raise pending[0]


def _flush() -> None:
    sys.stdout.flush()
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
