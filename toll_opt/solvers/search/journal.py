"""An append-only file of evaluations, from which a killed search resumes.

It is JSON Lines: a header, then an entry a line. A line counts once its newline is written.
"""

import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

from toll_opt.errors import InputError, listing

FORMAT, VERSION = "toll-opt journal", 1
_ELSEWHERE = "Name another journal, or delete this one to start afresh."


class Journal:
    """Entries by key. Without a path they are kept in memory only.

    Args:
        study: a fingerprint for each part of the study. A journal with others is refused.
    """

    def __init__(self, path: Path | None = None, study: Mapping[str, str] | None = None) -> None:
        self.path = path
        self._entries: dict[str, dict[str, Any]] = {}
        self._file: BinaryIO | None = None
        if path is None:
            return
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("a+b")
        except OSError as error:
            raise InputError(
                f"Can't open the journal {path}: {error.strerror}. Name a file you can write."
            ) from None
        try:
            self._lock(self._file)
            self._resume(self._file, {"format": FORMAT, "version": VERSION, "study": study or {}})
        except BaseException:
            self.close()
            raise

    def get(self, key: Mapping[str, Any]) -> dict[str, Any] | None:
        return self._entries.get(_text(key))

    def add(self, key: Mapping[str, Any], result: dict[str, Any]) -> None:
        """Record a result. It is on the disk when this returns."""
        self._write({"key": key, "result": result})
        self._entries[_text(key)] = result

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _write(self, line: Mapping[str, Any]) -> None:
        if self._file:
            self._file.write(_line(line))
            self._file.flush()
            os.fsync(self._file.fileno())

    def _lock(self, file: BinaryIO) -> None:
        """The system drops the lock when the process dies, however it dies."""
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"Another run is writing to {self.path}. Wait for it, or name another journal."
                ) from None
            except OSError:  # some network file systems have no locks
                pass

    def _resume(self, file: BinaryIO, header: dict[str, Any]) -> None:
        file.seek(0)
        content = file.read()
        *lines, torn = content.split(b"\n")
        if lines or not _line(header).startswith(torn):
            self._check_header(lines[0] if lines else b"", header["study"])
        for number, line in enumerate(lines[1:], 2):
            if line.strip():
                self._read_entry(number, line)
        if torn:
            file.truncate(len(content) - len(torn))
        if not lines:
            self._write(header)

    def _check_header(self, line: bytes, study: Mapping[str, str]) -> None:
        header = _parse(line)
        if header.get("format") != FORMAT or not isinstance(header.get("study"), dict):
            raise InputError(f"{self.path} is not a toll_opt journal. Name another file.")
        if header.get("version") != VERSION:
            raise InputError(
                f"{self.path} is a version {header.get('version')} journal, and this toll_opt "
                f"reads version {VERSION}. Upgrade toll_opt, or name another journal."
            )
        if changed := [part for part in study if header["study"].get(part) != study[part]]:
            raise InputError(
                f"{self.path} is the journal of another study, with a different "
                f"{listing(changed)}. {_ELSEWHERE}"
            )

    def _read_entry(self, number: int, line: bytes) -> None:
        entry = _parse(line)
        if not all(isinstance(entry.get(part), dict) for part in ("key", "result")):
            raise InputError(
                f"{self.path}, line {number}, is damaged. Delete that line, and its evaluation "
                "will be run again."
            )
        self._entries[_text(entry["key"])] = entry["result"]


def _text(key: Mapping[str, Any]) -> str:
    return json.dumps(key, sort_keys=True)


def _line(content: Mapping[str, Any]) -> bytes:
    return json.dumps(content, allow_nan=False).encode() + b"\n"


def _parse(line: bytes) -> dict[str, Any]:
    try:
        content = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
