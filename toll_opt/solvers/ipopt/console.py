"""Keep what solvers print, from C or from Python, off standard output."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from tempfile import TemporaryFile

STDOUT, STDERR = 1, 2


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


def _flush() -> None:
    sys.stdout.flush()
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
