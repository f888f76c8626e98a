"""What every reader shares: the user's options, limits on size, and decoding."""

import codecs
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

from toll_opt.errors import InputError, InputWarning, TooLargeError, unknown
from toll_opt.network.arrays import FloatArray
from toll_opt.network.problem import Problem

MAX_BYTES = 500_000_000
MAX_LINES = 20_000_000
MAX_LINKS = 2_000_000
MAX_CELLS = 100_000_000  # of a matrix or a sheet, which may be far larger than its file

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)

_watchers: ContextVar[tuple[list[Path], ...]] = ContextVar("watchers", default=())


@contextmanager
def files_read() -> Iterator[list[Path]]:
    """Collect every file that is read within the block: the `sources` of its result."""
    sources: list[Path] = []
    token = _watchers.set((*_watchers.get(), sources))
    try:
        yield sources
    finally:
        _watchers.reset(token)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of `load`, and the files read so far. `None` leaves the choice to the file."""

    distance_weight: float | None = None
    toll_weight: float | None = None
    drop_unreachable: bool | None = None
    zero_capacity: Literal["close", "uncongested"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    matrix: str | None = None
    mapping: str | None = None
    reference_costs: Callable[[Problem], FloatArray] | None = None
    sources: list[Path] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.zero_capacity not in (None, "close", "uncongested"):
            raise unknown("zero_capacity rule", self.zero_capacity, ["close", "uncongested"])
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is '.' or ',', not {self.decimal!r}.")

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Reading":
        known = [option.name for option in fields(cls) if option.name != "sources"]
        for name in options:
            if name not in known:
                raise unknown("option", name, known)
        return cls(**options)

    def admit(self, path: Path) -> Path:
        """Check that this is a file of a size to read, and record it as a source."""
        with file_errors(path):
            if not path.is_file():
                raise InputError(f"There is no file {path}. Check the path.")
            require_size(path, path.stat().st_size, MAX_BYTES, "bytes")
        for sources in (self.sources, *_watchers.get()):
            if path.resolve() not in sources:
                sources.append(path.resolve())
        return path

    def lines(self, path: Path) -> int:
        """About how many lines a file has, found without parsing it."""
        with file_errors(path):
            return _count_lines(self.admit(path).read_bytes())

    def text(self, path: Path) -> str:
        """A file's text, with plain line ends."""
        with file_errors(path):
            data = self.admit(path).read_bytes()
        require_size(path, _count_lines(data), MAX_LINES, "lines")
        text = _decode(data, path, self.encoding).replace("\ufeff", "").rstrip("\x1a")
        if "\0" in text:
            raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _count_lines(data: bytes) -> int:
    return data.count(b"\n") or data.count(b"\r")


def _decode(data: bytes, path: Path, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding '{encoding}'. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    if not marked and b"\0" in data:
        return "\0"  # no text at all, so there is no code page to warn of
    if marked or encoding:
        raise InputError(
            f"{path}, line {line}: this is not {marked or encoding} text. Save it as UTF-8, "
            "or name its encoding (--encoding)."
        )
    # Digits and delimiters are the same in every Windows code page, so only names are at stake.
    warn(
        f"{path}, line {line}: this is not UTF-8, so the file was read as Windows-1252. "
        "If names look wrong, name its encoding (--encoding)."
    )
    return data.decode("latin-1").translate(_WINDOWS_1252)


# The five bytes that the code page leaves undefined keep their own value, so ids stay distinct.
_WINDOWS_1252 = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def require_size(source: object, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise TooLargeError(
            f"{source} has {size:,} {unit}, and the limit is {limit:,}. Cut it to the study area."
        )


@contextmanager
def file_errors(path: object) -> Iterator[None]:
    """Turn the operating system's refusal into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror or error}.") from None


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
