"""What every reader shares: the user's options, limits on size, and decoding."""

import codecs
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from fnmatch import fnmatchcase
from functools import wraps
from inspect import signature
from numbers import Real
from pathlib import Path
from typing import Any, Literal, ParamSpec, TypeAlias, TypeVar, get_args

from toll_opt.errors import InputError, InputWarning, TooLargeError, listing, unknown
from toll_opt.io.ledger import Entry, publish, unused_message
from toll_opt.io.units import QUANTITIES, unit_size
from toll_opt.network.arrays import FloatArray
from toll_opt.network.layers import Objective
from toll_opt.network.problem import Problem

ZeroCapacity: TypeAlias = Literal["close", "uncongested"]
CapacityPer: TypeAlias = Literal["lane", "link"]
DecimalMark: TypeAlias = Literal[".", ","]
TableKind: TypeAlias = Literal[
    "links", "nodes", "zones", "demand", "classes", "flow_limits", "constraints"
]
Columns: TypeAlias = Mapping[str, Mapping[str, str]]  # kind of table → role → header
DemandFiles: TypeAlias = str | Path | Sequence[str | Path]
ReferenceCosts: TypeAlias = Callable[[Problem], FloatArray]
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

DEFAULT_ROLES = ("speed", "capacity", "lanes", "length")

MAX_BYTES = 500_000_000
MAX_LINES = 20_000_000
MAX_LINKS = 2_000_000
MAX_CELLS = 100_000_000  # of a matrix or a sheet, which may be far larger than its file

_SAMPLE_BYTES = 200
_UTF16_ZEROS = 0.25  # Latin text in UTF-16 is half zero bytes, and other text has none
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


@dataclass
class Progress:
    """What the reading of one case has met so far.

    Attributes:
        entries: the columns of the tables that were read.
        neighbours: files and sheets near those, as they are to be reported if nothing reads them.
        kinds: the kinds of table whose headers were looked at.
        books: each workbook's or database's tables, so that it is parsed once.
        takes_part: the classes whose trips are a column, a matrix or rows of the common table.
    """

    entries: list[Entry] = field(default_factory=list)
    neighbours: list[Entry] = field(default_factory=list)
    kinds: set[str] = field(default_factory=set)
    books: dict[Path, Any] = field(default_factory=dict)
    takes_part: set[str] = field(default_factory=set)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of `load`, and what was read so far. `None` leaves the choice to the file."""

    distance_weight: float | None = None
    toll_weight: float | None = None
    drop_unreachable: bool | None = None
    zero_capacity: ZeroCapacity | None = None
    capacity_per: CapacityPer | None = None
    demand_files: DemandFiles | None = None
    class_table: str | Path | None = None
    objective: Objective | None = None
    columns: Columns | None = None
    units: Mapping[str, str] | None = None
    defaults: Mapping[str, float] | None = None
    ignore: Sequence[str] | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    matrix: str | None = None
    mapping: str | None = None
    reference_costs: ReferenceCosts | None = None
    class_trips: Mapping[str, str] = field(default_factory=dict)  # files in place of classes' own
    sources: list[Path] = field(default_factory=list)
    progress: Progress = field(default_factory=Progress)

    def __post_init__(self) -> None:
        if self.zero_capacity not in (None, *get_args(ZeroCapacity)):
            raise unknown("zero_capacity rule", self.zero_capacity, get_args(ZeroCapacity))
        if self.capacity_per not in (None, *get_args(CapacityPer)):
            raise unknown("capacity_per rule", self.capacity_per, get_args(CapacityPer))
        if self.decimal not in (None, *get_args(DecimalMark)):
            raise InputError(f"The decimal mark is '.' or ',', not {self.decimal!r}.")
        for kind, roles in (self.columns or {}).items():
            if not isinstance(roles, Mapping):
                raise InputError("Give columns by table and role: {'links': {'capacity': 'CAP'}}.")
            if kind not in get_args(TableKind):
                raise unknown("kind of table", kind, get_args(TableKind))
        for quantity, unit in (self.units or {}).items():
            if quantity not in QUANTITIES:
                raise unknown("quantity", quantity, QUANTITIES)
            unit_size(quantity, unit)
        for role, value in (self.defaults or {}).items():
            if role not in DEFAULT_ROLES:
                raise unknown("default for", role, DEFAULT_ROLES)
            if not isinstance(value, Real) or not 0 <= value < math.inf:
                raise InputError(f"The default {role} must be a nonnegative number, not {value!r}.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Reading":
        """The options among a public call's arguments, which are named as the fields are."""
        known = {option.name for option in fields(cls)}
        return cls(**{name: value for name, value in options.items() if name in known})

    @property
    def demand_paths(self) -> list[Path]:
        """The trip tables that the user named, to be read instead of the case's own."""
        given = self.demand_files or ()
        return [Path(given)] if isinstance(given, str | Path) else list(map(Path, given))

    @property
    def ignored(self) -> list[str]:
        """The patterns of `ignore`, of which there may be just one."""
        return [self.ignore] if isinstance(self.ignore, str) else list(self.ignore or ())

    def ignores(self, name: str) -> bool:
        """Whether the user said to leave out the column, sheet or file of this name."""
        name = name.casefold()
        patterns = map(str.casefold, self.ignored)
        return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)

    def chosen(self, kind: TableKind | None) -> Mapping[str, str]:
        """The header that the user chose for each role, in a table of this kind."""
        if kind is None:
            return {}
        self.progress.kinds.add(kind)
        return (self.columns or {}).get(kind, {})

    def finish(self) -> None:
        """Close the account of the case, with one warning for all that was left unused."""
        progress = self.progress
        columns = self.columns or {}
        if idle := [kind for kind in columns if columns[kind] and kind not in progress.kinds]:
            raise InputError(
                f"Columns are mapped for {listing(idle)}, but no such table with headers was read. "
                "TNTP and OMX files have none. Remove the mapping, or name the table in a study."
            )
        seen = {*self.sources, *(Path(entry.source).resolve() for entry in progress.entries)}
        entries = list(progress.entries)
        for entry in progress.neighbours:
            path = Path(entry.source).resolve()
            if path not in seen:
                seen.add(path)
                is_ignored = self.ignores(entry.file) or self.ignores(entry.file.split("#")[-1])
                ignored = Entry(entry.source, status="harmless", remark="ignored, as asked")
                entries.append(ignored if is_ignored else entry)
        publish(entries)
        if message := unused_message(entries):
            warn(message)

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
    head = data[:_SAMPLE_BYTES]
    if not marked and head.count(0) > _UTF16_ZEROS * len(head):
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


def checks_options(
    *accepted: str,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Make a call refuse an unknown keyword with an `InputError` that suggests the right one.

    The `accepted` keywords are options of `load` that have nothing to act on in this call.
    """

    def decorate(call: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        known = [name for name in signature(call).parameters if name != "self"]

        @wraps(call)
        def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            for name in list(keywords):
                if name in accepted:
                    del keywords[name]
                elif name not in known:
                    raise unknown("option", name, known)
            return call(*arguments, **keywords)

        return checked

    return decorate


def warn(message: str) -> None:
    """Say that the input was read, but deserves a look."""
    warnings.warn(message, InputWarning, stacklevel=2)


def require_size(source: object, size: int, limit: int, unit: str) -> None:
    """Raise `TooLargeError` if the source has more of these units than the limit."""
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
