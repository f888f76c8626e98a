"""The account of what became of each column, sheet and file of a case.

Everything starts as unused. A reader marks what it reads, and what it knows to be harmless. So a
column that no reader thought of ends up in the warning, and is never passed over in silence.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from toll_opt.errors import listing

Status: TypeAlias = Literal["used", "harmless", "unused"]
NO_CLASS = "no class reads it"
_MOST_NAMED = 100  # in one warning; `check` lists the rest

_watchers: ContextVar[tuple[list["Entry"], ...]] = ContextVar("ledgers", default=())


@dataclass
class Entry:
    """How one column, or a whole file or sheet, was read.

    Attributes:
        column: the header as written; empty for a whole file or sheet.
        role: what the column gives, such as `capacity`.
        remark: how it was used, or why it was not.
    """

    source: str
    column: str = ""
    status: Status = "unused"
    role: str = ""
    unit: str = ""
    remark: str = ""

    @property
    def file(self) -> str:
        """The source without its folder."""
        return Path(self.source).name


@contextmanager
def columns_read() -> Iterator[list[Entry]]:
    """Collect an entry for every column, sheet and file of the cases read within the block."""
    entries: list[Entry] = []
    token = _watchers.set((*_watchers.get(), entries))
    try:
        yield entries
    finally:
        _watchers.reset(token)


def publish(entries: Sequence[Entry]) -> None:
    """Hand a finished account to every open `columns_read` block."""
    for collected in _watchers.get():
        collected.extend(entries)


def merge_readings(entries: list[Entry], first: int) -> None:
    """Keep one entry for each column from `first` on, where classes read one table in turn.

    A matrix that none of them read may hold the trips of a class that was forgotten.
    """
    merged: dict[tuple[str, str], Entry] = {}
    for entry in entries[first:]:
        key = (entry.source, entry.column)
        if key not in merged or (entry.status == "used" and merged[key].status != "used"):
            merged[key] = entry
    for entry in merged.values():
        if entry.remark == NO_CLASS:
            entry.status = "unused"
    entries[first:] = merged.values()


def unused_message(entries: Sequence[Entry]) -> str | None:
    """The one warning that names all that was neither used nor harmless, if there is any."""
    columns = defaultdict(list)
    files = []
    for entry in entries:
        if entry.status != "unused":
            continue
        remark = f" ({entry.remark})" if entry.remark else ""
        if entry.column:
            columns[entry.file].append(f"'{entry.column}'{remark}")
        else:
            files.append(entry.file + remark)
    parts = [f"in {file}, {listing(names, _MOST_NAMED)}" for file, names in columns.items()]
    if files:
        parts.append(listing(files, _MOST_NAMED))
    if not parts:
        return None
    mend = "Give a column a role (--map, or [columns] in a study). " if columns else ""
    return (
        f"These were not used, and could change the answer: {'; '.join(parts)}. "
        f"{mend}List what doesn't matter under ignore (--ignore)."
    )
