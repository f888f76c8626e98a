"""Numba's cache of compiled code, made so that no state of the disk can stop a run.

Numba's own cache raises an error if it has no folder to write to, if the disk is full, or if a
file is damaged. The cache only saves time, so here each of these just means compiling again.
These classes are not part of Numba's public interface, which is why its version is bounded.
"""

import logging
import pickle
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

_log = logging.getLogger(__name__)


class _Checksummed(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Stores a checksum with the code: damaged machine code may still unpickle, and then crash."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        stored = serialize.dumps(super().reduce(compiled))
        return zlib.crc32(stored), stored

    def rebuild(self, context: Any, entry: tuple[int, bytes]) -> Any:
        checksum, stored = entry
        if zlib.crc32(stored) != checksum:
            raise ValueError("The checksum is wrong.")
        return super().rebuild(context, pickle.loads(stored))


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache in which an entry that can't be read is a miss, and writing may fail."""

    _impl_class = _Checksummed

    def __init__(self, function: Any, sources: tuple[Path, ...]) -> None:
        super().__init__(function)
        self._sources = tuple(zlib.crc32(path.read_bytes()) for path in sources)

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        """Numba watches only the function's own file, though it compiles others' code into it."""
        return (*super()._index_key(signature, codegen), *self._sources)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception as error:  # a damaged pickle can raise almost anything
            _log.debug("Dropping a damaged entry in %s: %r", self.cache_path, error)
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # a full disk, or a damaged index that could not be replaced
            _log.debug("Compiled code was not saved in %s: %r", self.cache_path, error)


def enable_cache(dispatcher: Any, sources: tuple[Path, ...]) -> None:
    """Keep a Numba function's compiled code for later runs, if any folder can be written to."""
    try:
        dispatcher._cache = _ForgivingCache(dispatcher.py_func, sources)
    except (RuntimeError, OSError) as error:
        _log.debug("Compiled code will not be kept: %r", error)
