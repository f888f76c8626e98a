"""An append-only file of evaluations, from which a killed search resumes.

It is JSON Lines: a header, then an entry a line. A line counts once its newline is written.
"""

import json
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias, TypeGuard

from toll_opt.errors import InputError, listing
from toll_opt.solvers.search.fingerprint import Description, describe, version_1

FORMAT = "toll-opt journal"
VERSION = 2

_LABEL_DIGITS = 8  # of a fingerprint, in a file's name
_LONGEST_WORD = 32  # as long as a fingerprint

# Says what is wrong with an entry's key and result, if anything is.
Check: TypeAlias = Callable[[dict[str, Any], dict[str, Any]], str | None]


class Journal:
    """Entries by key. Without a path they are kept in memory only.

    Args:
        study: the parts of the study, by name. Another study's journal is refused.
        check: is given each entry that is read from the file.

    Attributes:
        outdated: how many entries are of another revision of the study's models. They stay in
            the file, and are never returned.
    """

    def __init__(
        self,
        path: Path | None = None,
        study: Mapping[str, object] | None = None,
        check: Check | None = None,
    ) -> None:
        self.path = path
        self.outdated = 0
        self._check = check
        self._entries: dict[str, dict[str, Any]] = {}
        self._revisions: dict[str, int] = {}
        self._file: BinaryIO | None = None
        if path is None:
            return
        header = _Header(study or {})
        self._revisions = header.revisions
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("a+b")
        except OSError as error:
            raise InputError(
                f"Can't open the journal {path}: {error.strerror}. Name a file you can write."
            ) from None
        try:
            self._lock(self._file)
            self._resume(self._file, header)
        except BaseException:
            self.close()
            raise

    def get(self, key: Mapping[str, Any]) -> dict[str, Any] | None:
        """The latest result with this key, if there is one."""
        return self._entries.get(_text(key))

    def add(self, key: Mapping[str, Any], result: dict[str, Any]) -> None:
        """Record a result. It is on the disk when this returns."""
        revisions = {"revisions": self._revisions} if self._revisions else {}
        # Within the key, so that no earlier release takes the result for one of its own.
        self._write({"key": {**key, **revisions}, "result": result})
        self._entries[_text(key)] = result

    def close(self) -> None:
        """Let another run have the file."""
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

    def _resume(self, file: BinaryIO, header: "_Header") -> None:
        file.seek(0)
        content = file.read()
        *lines, torn = content.split(b"\n")
        is_new = not lines and _line(header.to_json()).startswith(torn)
        if not is_new and (fault := header.fault(lines[0] if lines else b"")):
            raise InputError(f"{self.path} {fault}")
        for number, line in enumerate(lines[1:], 2):
            if line.strip():
                self._read_entry(number, line)
        if torn:
            file.truncate(len(content) - len(torn))
        if is_new:
            self._write(header.to_json())

    def _read_entry(self, number: int, line: bytes) -> None:
        entry = _parse(line)
        key = entry.get("key")
        result = entry.get("result")
        if not (isinstance(key, dict) and isinstance(result, dict)):
            raise self._damaged(number, 'it must be a JSON object with a "key" and a "result"')
        if self._check and (fault := self._check(key, result)):
            raise self._damaged(number, fault)
        if key.pop("revisions", {}) == self._revisions:
            self._entries[_text(key)] = result
        else:
            self.outdated += 1

    def _damaged(self, number: int, fault: str) -> InputError:
        return InputError(
            f"{self.path}, line {number}, is damaged: {fault}. Mend that line, or delete it to "
            "have its evaluation run again."
        )


def journal_beside(path: Path, study: Mapping[str, object]) -> Path:
    """The journal of this study among those named `STEM-*` beside a path, or a name for one."""
    header = _Header(study)
    for other in sorted(path.parent.glob("*")):
        if other.stem.startswith(f"{path.stem}-") and other.suffix == path.suffix:
            with suppress(OSError), other.open("rb") as file:
                if not header.fault(file.readline()):
                    return other
    return path.with_stem(f"{path.stem}-{describe(study).digest[:_LABEL_DIGITS]}")


class _Header:
    """The first line, which says what study a journal is of."""

    def __init__(self, study: Mapping[str, object]) -> None:
        self._study = study
        # A word, such as the name of an objective, is its own best description.
        self._parts = {
            name: Description(part) if _is_word(part) else describe(part)
            for name, part in study.items()
        }
        self.revisions = {
            f"{name}.{place}": revision
            for name, part in self._parts.items()
            for place, revision in part.revisions.items()
        }

    def to_json(self) -> dict[str, Any]:
        study = {name: part.to_json() for name, part in self._parts.items()}
        return {"format": FORMAT, "version": VERSION, "study": study}

    def fault(self, line: bytes) -> str | None:
        """Why a journal that begins with this line is not this study's, to follow its name."""
        header = _parse(line)
        version = header.get("version")
        if header.get("format") != FORMAT or not isinstance(header.get("study"), dict):
            return "is not a toll_opt journal. Name another file."
        if version not in range(1, VERSION + 1):
            return (
                f"is a version {version!r} journal, and this toll_opt reads up to version "
                f"{VERSION}. Upgrade toll_opt, or name another journal."
            )
        if changed := self._changed(header["study"], version):
            return (
                f"is the journal of another study, with a different {listing(changed)}. "
                "Name another journal, or delete this one to start afresh."
            )
        return None

    def _changed(self, stored: Mapping[str, Any], version: object) -> list[str]:
        changed: list[str] = []
        for name, part in self._parts.items():
            differences = list(part.differences(stored.get(name), name))
            if differences and version == 1:
                is_same = stored.get(name) == version_1.fingerprint(self._study[name])
                differences = [] if is_same else [name]
            changed += differences
        return list(dict.fromkeys(changed))


def _is_word(part: object) -> TypeGuard[str]:
    return isinstance(part, str) and len(part) <= _LONGEST_WORD


def _text(key: Mapping[str, Any]) -> str:
    """A key as text, in which 4 and 4.0 are the same: some JSON tools turn one into the other."""
    return json.dumps(json.loads(json.dumps(key), parse_float=_whole_if_it_is), sort_keys=True)


def _whole_if_it_is(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() else number


def _line(content: Mapping[str, Any]) -> bytes:
    return json.dumps(content, allow_nan=False).encode() + b"\n"


def _parse(line: bytes) -> dict[str, Any]:
    try:
        content = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
