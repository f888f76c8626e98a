"""Study files: a problem, a kind of study and its settings, in TOML."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from toll_opt.errors import InputError, listing, unknown
from toll_opt.io.files import has_links
from toll_opt.io.reading import (
    CapacityPer,
    Columns,
    DecimalMark,
    DemandFiles,
    Reading,
    ReferenceCosts,
    ZeroCapacity,
    checks_options,
    file_errors,
    warn,
)
from toll_opt.io.schema import StudyFile
from toll_opt.io.section import Section, SectionT, validate
from toll_opt.io.sheets import read_grid
from toll_opt.io.study_problem import study_problem
from toll_opt.io.study_tables import Layer, resolve
from toll_opt.io.table import Table
from toll_opt.network import Problem
from toll_opt.network.layers import Objective

__all__ = ["Section", "Study", "built_in_studies", "locate", "read_study"]

VERSION = 1
_BUILT_IN = Path(__file__).parent.parent / "cases" / "data"


@dataclass(frozen=True, eq=False)
class Study:
    """A study file whose common part is valid. The files that it names are not yet read."""

    path: Path
    name: str
    description: str
    kind: str
    _common: StudyFile = field(repr=False)
    _settings: Any = field(repr=False)
    _text: str = field(repr=False)

    @property
    def has_network(self) -> bool:
        """Whether the study names a static network, which some kinds can do without."""
        return self._common.network is not None

    @property
    def given(self) -> frozenset[str]:
        """The common keys and tables that the file sets."""
        return frozenset(self._common.model_fields_set)

    def formats(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """How to read the study's own tables: its `[files]`, unless these options say otherwise."""
        stated = self._common.files.model_dump(exclude={"ignore"})
        return {key: options.get(key) or value for key, value in stated.items()}

    @checks_options()
    def problem(
        self,
        *,
        distance_weight: float | None = None,
        toll_weight: float | None = None,
        drop_unreachable: bool | None = None,
        zero_capacity: ZeroCapacity | None = None,
        capacity_per: CapacityPer | None = None,
        demand_files: DemandFiles | None = None,
        class_table: str | Path | None = None,
        objective: Objective | None = None,
        columns: Columns | None = None,
        units: Mapping[str, str] | None = None,
        defaults: Mapping[str, float] | None = None,
        ignore: Sequence[str] | None = None,
        encoding: str | None = None,
        decimal: DecimalMark | None = None,
        matrix: str | None = None,
        mapping: str | None = None,
        reference_costs: ReferenceCosts | None = None,
    ) -> Problem:
        """The problem that the study describes. The options are those of `load`."""
        return study_problem(self.layers(), Reading.of(locals()), self.name)

    def settings(self, section: type[SectionT]) -> SectionT:
        """The table named after the study's kind, validated. A missing table is an empty one."""
        return validate(section, self._settings, self.path, self._text, self.kind)

    def section(self, key: str, section: type[SectionT]) -> SectionT:
        """A table `[key]` that `StudyFile` leaves to its own module, validated."""
        return validate(section, getattr(self._common, key), self.path, self._text, key)

    def sections(self, key: str, section: type[SectionT]) -> list[SectionT]:
        """Each of the tables `[[key]]` that `StudyFile` leaves to their own module, validated."""
        return [
            validate(section, table, self.path, self._text, key, position)
            for position, table in enumerate(getattr(self._common, key))
        ]

    def table(
        self,
        path: str | Path,
        columns: Sequence[str],
        optional: Sequence[str],
        options: Mapping[str, Any],
    ) -> Table:
        """A table that the study's kind names, with one warning for columns that it has no use for.

        The `options` are those of `load`, over the study's `[files]`.
        """
        ignore = [*(self._common.files.ignore or ()), *Reading.of(options).ignored]
        reading = Reading(**self.formats(options), ignore=ignore)
        table = read_grid(self.resolve(path), reading, columns).table(columns, optional)
        for role in table.cells:
            table.text(role)
        reading.finish()
        return table

    def resolve(self, path: str | Path) -> Path:
        """A path written in the study, which is relative to the study's folder."""
        return resolve(self.path, path)

    def layers(self, seen: tuple[Path, ...] = ()) -> list[Layer]:
        """This study, then the studies that it builds on."""
        network = self._common.network
        if network is None:
            raise InputError(f'{self.path} has no network. Add network = "NAME OR FOLDER".')
        if self.path.resolve() in seen:
            raise InputError(
                f"{self.path} takes its network from itself. Name the network's files."
            )
        if network.case is None:
            return [Layer(self.path, self._text, self._common, network, None)]
        case = locate(network.case, self.path)
        if case.suffix.lower() != ".toml":
            return [Layer(self.path, self._text, self._common, network, case)]
        below = read_study(case).layers((*seen, self.path.resolve()))
        return [Layer(self.path, self._text, self._common, network, None), *below]


def built_in_studies() -> dict[str, Path]:
    """Each built-in case's study file, by name."""
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"), key=lambda p: p.stem)}


def locate(case: str | Path, study: Path | None = None) -> Path:
    """The file or folder of a case, as named by the user or in a study.

    A built-in name means that case, unless the user has a folder of that name with links in it.
    """
    built_in = built_in_studies()
    path = resolve(study, case) if study else Path(case)
    if isinstance(case, str) and case in built_in:
        if path.resolve().parent == _BUILT_IN.resolve() or not has_links(path):
            return built_in[case]
        warn(f"The folder {path} is read, not the built-in case '{case}'. Write ./{case} for it.")
    with file_errors(path):
        if str(case) and path.exists():
            return path
    close = get_close_matches(str(case), built_in, n=1)
    hint = f"Did you mean '{close[0]}'?" if close else f"Built-in: {listing(built_in, 20)}."
    prefix = f"{study}: " if study else ""
    raise InputError(f"{prefix}There is no file, folder or built-in case '{path}'. {hint}")


def read_study(case: str | Path) -> Study:
    """Read and validate a study file, given its path or a built-in name."""
    path = locate(case)
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path} is not a study file (.toml). `toll-opt init` writes one.")
    text = Reading().text(path)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = " Write paths with / or in 'single quotes'." if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    version = data.get("version")
    if version is None:
        raise InputError(f"{path} has no version. Put version = {VERSION} on its first line.")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path} is a version {version} study, and this toll_opt reads version {VERSION}. "
            "Upgrade toll_opt."
        )
    kind = str(data.get("kind", "compare"))
    settings = {} if kind in StudyFile.model_fields else data.pop(kind, {})
    _refuse_strange_tables(path, data, kind)
    common = validate(StudyFile, data, path, text)
    return Study(path, common.name or path.stem, common.description, kind, common, settings, text)


def _refuse_strange_tables(path: Path, data: dict[str, Any], kind: str) -> None:
    known = [kind, *StudyFile.model_fields]
    for key, value in data.items():
        if isinstance(value, dict) and key not in known:
            hint = "" if get_close_matches(key, known) else f' If it is a kind, set kind = "{key}".'
            raise InputError(f"{path}: {unknown('table', key, known)}{hint}")
