"""The tables that a study file names or holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from toll_opt.errors import InputError, unknown
from toll_opt.io.columns import match_columns
from toll_opt.io.grid import Grid, grid_of
from toll_opt.io.reading import Reading, TableKind
from toll_opt.io.schema import NetworkSection, StudyFile, TableSource
from toll_opt.io.sheets import read_grid
from toll_opt.io.table import Table


def resolve(study: Path, path: str | Path) -> Path:
    """A path written in a study. Backslashes part folders on every system."""
    if "\0" in str(path):
        raise InputError(f"{study}: {path!r} is not a path. Correct it.")
    return study.parent / str(path).replace("\\", "/")


@dataclass(frozen=True)
class Layer:
    """One of a chain of studies, each taking its network from the next.

    The last has the links, or names the folder or file (`case`) that has them.
    """

    path: Path
    text: str
    file: StudyFile
    network: NetworkSection
    case: Path | None

    def grid(
        self,
        source: TableSource,
        key: str,
        reading: Reading,
        columns: tuple[Sequence[str], Sequence[str]],
        kind: TableKind,
    ) -> Grid:
        """The cells of the table under `key`, which has required and optional columns."""
        if isinstance(source, str):
            return read_grid(resolve(self.path, source), reading, columns[0], kind)
        known = [*columns[0], *columns[1]]
        header = list(dict.fromkeys(name for row in source for name in row))
        matched = {i for positions in match_columns(header, known).values() for i in positions}
        for i, name in enumerate(header):
            if i not in matched:
                raise InputError(f"{self.path}, {key}: {unknown('key', name, known)}")
        rows = ([row.get(name) for name in header] for row in source)
        return grid_of(f"{self.path}, {key}", [header, *rows], reading, first=0)

    def table(
        self,
        source: TableSource,
        key: str,
        reading: Reading,
        columns: tuple[Sequence[str], Sequence[str]],
        kind: TableKind,
    ) -> Table:
        """The table under `key`, from its file or from the study's own rows."""
        return self.grid(source, key, reading, columns, kind).table(*columns)
