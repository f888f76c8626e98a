"""Which files make up a case."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from toll_opt.errors import InputError, listing
from toll_opt.io.reading import Reading, file_errors
from toll_opt.io.sheets import BOOKS, read_sheets, split_part
from toll_opt.io.writing import WORKBOOK_FILE

_ROLES = {
    "links": ("net", "network", "link", "links", "edges"),
    "demand": ("trips", "trip", "demand", "od", "matrix"),
    "nodes": ("node", "nodes"),
}
_ZONE_WORDS = ("zone", "zones", "taz", "centroids")  # they count only as a name's last word
_SUFFIXES = (".tntp", ".txt", ".dat", ".csv", ".tsv", ".omx", ".geojson", ".xls", *BOOKS)
_MATRIX_FOLDER = "matrices"  # where an AequilibraE project keeps its demand


@dataclass(frozen=True)
class CaseFiles:
    """The files or sheets of a case, by what they hold."""

    links: Path
    demand: Path | None = None
    nodes: Path | None = None
    zones: Path | None = None


class Name(NamedTuple):
    """What a name such as `SiouxFalls_net` says: what it holds, and the case it belongs to."""

    role: str | None
    case: str


def find_files(path: Path, reading: Reading, need_demand: bool = True) -> CaseFiles:
    """The files of a folder, the companions of one file, or the sheets of a workbook."""
    given = None if path.is_dir() else path
    folder = path.parent if given else path
    files = [file for file in folder_files(folder) if file.suffix.lower() in _SUFFIXES]
    files = [file for file in files if not reading.ignores(file.name)]
    books = [file for file in files if file.suffix.lower() in BOOKS and file.name != WORKBOOK_FILE]
    names = {file: parse_name(file) for file in files}
    if not given and len(books) == 1 and all(name.role != "links" for name in names.values()):
        given = books[0]
    if given and given.suffix.lower() in BOOKS:
        sheets = [Path(f"{given}#{sheet}") for sheet in read_sheets(given, reading)]
        in_book = {sheet: parse_name(sheet) for sheet in sheets}
        held = {name.role for name in in_book.values()}
        if {"links", "demand"} <= held or not parse_name(given).role:
            beside = {} if "demand" in held else _demand_beside(given, names)
            return _choose(given, in_book | beside, None, need_demand)
    if given:
        names[given] = parse_name(given)
        if not names[given].role and all(name.role != "links" for name in names.values()):
            names[given] = Name("links", given.stem.lower())
    return _choose(folder, names, given, need_demand)


def folder_files(folder: Path) -> list[Path]:
    """A folder's files, less hidden ones and Excel's locks."""
    with file_errors(folder):
        files = sorted(file for file in folder.iterdir() if file.is_file())
    return [file for file in files if not file.name.startswith((".", "~$"))]


def has_links(folder: Path) -> bool:
    """Whether this is a folder with a file that is named for links."""
    return folder.is_dir() and any(parse_name(f).role == "links" for f in folder_files(folder))


def matrix_files(folder: Path) -> list[Path]:
    """The files in a project's folder of matrices, if it has one."""
    return folder_files(folder / _MATRIX_FOLDER) if (folder / _MATRIX_FOLDER).is_dir() else []


def parse_name(path: Path) -> Name:
    """What the name of a file or sheet says of it."""
    file, sheet = split_part(path)
    if sheet:
        return _parse_words(sheet)
    role, case = _parse_words(file.stem.lower().removesuffix(".tntp"))
    is_solution = file.name.lower().endswith("_flow.tntp")
    if is_solution or (file.suffix.lower() == ".geojson" and role != "nodes"):
        return Name(None, case)
    return Name("demand" if file.suffix.lower() == ".omx" else role, case)


def require_demand(files: CaseFiles) -> Path:
    """The case's trip table, or an error that says how to give one."""
    if files.demand is None:
        raise InputError(
            f"There is no demand beside {files.links}. Expected NAME_trips.tntp, demand.csv, an "
            "OMX file or a 'demand' sheet. Name another with --demand FILE, or under [demand] in "
            "a study; several are summed."
        )
    return files.demand


def case_name(path: Path) -> str:
    """A folder's name; or a file's, without the word for what it holds."""
    words = "|".join(word for names in _ROLES.values() for word in names)
    stem = "" if path.is_dir() else re.sub(rf"(?i)(^|[_. -])({words})$", "", path.stem)
    return stem or (path if path.is_dir() else path.parent).resolve().name


def _parse_words(stem: str) -> Name:
    words = re.findall(r"[^\W_]+", stem.lower())
    for i in reversed(range(len(words))):
        for role, names in _ROLES.items():
            if words[i] in names:
                return Name(role, " ".join(words[:i] + words[i + 1 :]))
    return Name("zones" if words and words[-1] in _ZONE_WORDS else None, " ".join(words[:-1]))


def _demand_beside(book: Path, names: Mapping[Path, Name]) -> dict[Path, Name]:
    """The trip tables near a workbook or database that has none of its own."""
    found = {file: name for file, name in names.items() if name.role == "demand"}
    for file in matrix_files(book.parent):
        if file.suffix.lower() == ".omx":
            name = _parse_words(file.stem)
            found[file] = Name("demand", name.case if name.role == "demand" else file.stem)
    return found


def _choose(
    place: Path, names: Mapping[Path, Name], given: Path | None, need_demand: bool
) -> CaseFiles:
    def one(role: str, case: str) -> Path | None:
        found = [file for file, name in names.items() if name.role == role]
        if given in found:
            return given
        # link.csv beats link_type.csv, and a_trips goes with a_net.
        found = [file for file in found if names[file].case == case] or found
        if role == "nodes":
            found = [file for file in found if file.suffix.lower() != ".geojson"] or found
        if len(found) > 1:
            mend = "as --demand FILE" if role == "demand" else "as the case"
            raise InputError(
                f"{place}: the {role} could be in {listing(file.name for file in found)}. "
                f"Give the one you mean {mend}, or name it in a study file."
            )
        return found[0] if found else None

    links = one("links", "")
    if links is None:
        raise InputError(
            f"{place} has no links. Expected NAME_net.tntp, link.csv, links.csv or a 'links' sheet."
        )
    case = names[links].case
    zones = [file for file, name in names.items() if name == ("zones", case)]
    return CaseFiles(
        links,
        demand=one("demand", case) if need_demand else None,
        nodes=one("nodes", case),
        zones=zones[0] if len(zones) == 1 else None,
    )
