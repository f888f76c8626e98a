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

    @classmethod
    def of_case(cls, case: Path) -> "Layer":
        """A folder or a file of tables, as a study that says nothing more of it."""
        return cls(case, "", StudyFile(version=1), NetworkSection(case=str(case)), case)

    def table(
        self,
        source: TableSource,
        key: str,
        reading: Reading,
        columns: tuple[Sequence[str], Sequence[str]],
        kind: TableKind | None = None,
    ) -> Table:
        """The table under `key`, from its file or from the study's own rows."""
        return stated_grid(self.path, source, key, reading, columns, kind).table(*columns)


def stating(layers: Sequence[Layer], key: str) -> Layer | None:
    """The nearest of the studies that has this key or table, if any has."""
    return next((layer for layer in layers if key in layer.file.model_fields_set), None)


def owner(layers: Sequence[Layer], key: str) -> Layer:
    """The study whose value for this key holds, even if it is only the default."""
    return stating(layers, key) or layers[0]


def stated_grid(
    study: Path,
    source: TableSource,
    key: str,
    reading: Reading,
    columns: tuple[Sequence[str], Sequence[str]],
    kind: TableKind | None,
) -> Grid:
    """The cells of a study's table under `key`, which has required and optional columns."""
    if isinstance(source, str):
        return read_grid(resolve(study, source), reading, columns[0], kind)
    known = [*columns[0], *columns[1]]
    header = list(dict.fromkeys(name for row in source for name in row))
    matched = {i for positions in match_columns(header, known).values() for i in positions}
    for i, name in enumerate(header):
        if i not in matched:
            raise InputError(f"{study}, {key}: {unknown('key', name, known)}")
    rows = ([row.get(name) for name in header] for row in source)
    return grid_of(f"{study}, {key}", [header, *rows], reading, first=0)
