"""Study files: a problem, a kind of study and its settings, in TOML."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from toll_opt.errors import InputError, listing, unknown
from toll_opt.io.reading import Reading, file_errors
from toll_opt.io.schema import StudyFile
from toll_opt.io.section import Section, SectionT, validate
from toll_opt.io.study_problem import study_problem
from toll_opt.io.study_tables import Layer, resolve
from toll_opt.network import Problem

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
        return self._common.network is not None

    @property
    def given(self) -> frozenset[str]:
        """The common keys and tables that the file sets."""
        return frozenset(self._common.model_fields_set)

    def formats(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """How to read the study's own tables: its `[files]`, unless these options say otherwise."""
        return {key: options.get(key) or value for key, value in self._common.files}

    def problem(self, **options: Any) -> Problem:
        """The problem that the study describes. The options are those of `load`."""
        return study_problem(self._layers(), Reading.of(options), self.name)

    def settings(self, section: type[SectionT]) -> SectionT:
        """The table named after the study's kind, validated. A missing table is an empty one."""
        return validate(section, self._settings, self.path, self._text, self.kind)

    def resolve(self, path: str | Path) -> Path:
        """A path written in the study, which is relative to the study's folder."""
        return resolve(self.path, path)

    def _layers(self, seen: tuple[Path, ...] = ()) -> list[Layer]:
        """This study, then the studies that it builds on."""
        network = self._common.network
        if network is None:
            raise InputError(f'{self.path} has no network. Add network = "NAME OR FOLDER".')
        if self.path.resolve() in seen:
            raise InputError(
                f"{self.path} takes its network from itself. Name the network's files."
            )
        if network.case is None:
            return [Layer(self.path, self._common, network, None)]
        case = locate(network.case, self.path)
        if case.suffix.lower() != ".toml":
            return [Layer(self.path, self._common, network, case)]
        below = read_study(case)._layers((*seen, self.path.resolve()))
        return [Layer(self.path, self._common, network, None), *below]


def built_in_studies() -> dict[str, Path]:
    """Each built-in case's study file, by name."""
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"), key=lambda p: p.stem)}


def locate(case: str | Path, study: Path | None = None) -> Path:
    """The file or folder of a case, as named by the user or in a study. Built-in names win."""
    built_in = built_in_studies()
    if isinstance(case, str) and case in built_in:
        return built_in[case]
    path = resolve(study, case) if study else Path(case)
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
