"""Which files make up a case, and which reader each needs."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path

from toll_opt.errors import InputError, listing
from toll_opt.io import tntp
from toll_opt.io.gmns import gmns_links, is_gmns
from toll_opt.io.grid import EXCEL, Grid, grid_of, read_grid, read_sheets, split_part
from toll_opt.io.links import Links
from toll_opt.io.omx import read_omx
from toll_opt.io.reading import MAX_LINKS, Reading, file_errors, require_size, warn
from toll_opt.io.table import Table
from toll_opt.io.tabular import (
    ENDS,
    NODE_COLUMNS,
    PAIR,
    table_links,
    table_trips,
    with_nodes,
)
from toll_opt.io.trips import Trips

_ROLES = {
    "links": ("net", "network", "link", "links", "edges"),
    "demand": ("trips", "trip", "demand", "od", "matrix"),
    "nodes": ("node", "nodes"),
}
_SUFFIXES = (".tntp", ".txt", ".dat", ".csv", ".tsv", ".omx", ".geojson", ".xls", *EXCEL)


@dataclass(frozen=True)
class CaseFiles:
    links: Path
    demand: Path | None = None
    nodes: Path | None = None


def find_files(path: Path, reading: Reading, need_demand: bool = True) -> CaseFiles:
    """The files of a folder, the companions of one file, or the sheets of a workbook."""
    folder, given = (path, None) if path.is_dir() else (path.parent, path)
    with file_errors(folder):
        files = sorted(f for f in folder.iterdir() if f.suffix.lower() in _SUFFIXES and f.is_file())
    files = [file for file in files if not file.name.startswith((".", "~$"))]
    books = [file for file in files if file.suffix.lower() in EXCEL]
    if not given and len(books) == 1 and not any(_role(f.stem)[0] == "links" for f in files):
        given = books[0]
    if given and given.suffix.lower() in EXCEL:
        sheets = {Path(f"{given}#{name}"): _role(name) for name in read_sheets(given, reading)}
        if {"links", "demand"} <= {role for role, _ in sheets.values()} or not _file_role(given)[0]:
            return _choose(given, sheets, None, need_demand)
    roles = {file: _file_role(file) for file in files}
    if given:
        roles[given] = _file_role(given)
        if not roles[given][0] and not any(role == "links" for role, _ in roles.values()):
            roles[given] = ("links", given.stem.lower())
    return _choose(folder, roles, given, need_demand)


def _role(stem: str) -> tuple[str | None, str]:
    """What a name such as `SiouxFalls_net` holds, and the case it belongs to."""
    words = re.findall(r"[^\W_]+", stem.lower())
    for i in reversed(range(len(words))):
        for role, names in _ROLES.items():
            if words[i] in names:
                return role, " ".join(words[:i] + words[i + 1 :])
    return None, " ".join(words[:-1])


def _file_role(file: Path) -> tuple[str | None, str]:
    role, case = _role(file.stem.lower().removesuffix(".tntp"))
    solution = file.name.lower().endswith("_flow.tntp")
    if solution or (file.suffix.lower() == ".geojson" and role != "nodes"):
        return None, case
    return "demand" if file.suffix.lower() == ".omx" else role, case


def _choose(
    place: Path, roles: dict[Path, tuple[str | None, str]], given: Path | None, need_demand: bool
) -> CaseFiles:
    def one(role: str, like: Path | None) -> Path | None:
        found = [file for file in roles if roles[file][0] == role]
        if given in found:
            return given
        if len(found) > 1:  # link.csv beats link_type.csv, and a_trips goes with a_net
            case = roles[like][1] if like else ""
            found = [file for file in found if roles[file][1] == case] or found
        if role == "nodes" and len(found) > 1:
            found = [file for file in found if file.suffix.lower() != ".geojson"] or found
        if len(found) > 1:
            raise InputError(
                f"{place}: the {role} could be in {listing(file.name for file in found)}. "
                "Give the one you mean as the case, or name it in a study file."
            )
        return found[0] if found else None

    links = one("links", given)
    if links is None:
        raise InputError(
            f"{place} has no links. Expected NAME_net.tntp, link.csv, links.csv or a 'links' sheet."
        )
    return CaseFiles(links, one("demand", links) if need_demand else None, one("nodes", links))


def _is_tntp(path: Path, reading: Reading) -> bool:
    """`.txt` may be TNTP or a table, which has a header where TNTP has metadata or numbers."""
    if path.suffix.lower() not in (".txt", ".dat"):
        return path.suffix.lower() == ".tntp"
    start = reading.text(path)[:5000]
    marked = re.search(r"(?im)^[ \t]*(<[a-z ]+>|~|origin\s+\d+\s*$)|\s;[ \t]*$", start)
    return bool(marked or re.fullmatch(r"[\d\s.;eE+-]*", start))


def read_links(path: Path, nodes: Path | None, reading: Reading) -> Links:
    if path.suffix.lower() not in EXCEL and not split_part(path)[1]:
        require_size(path, reading.lines(path), MAX_LINKS, "lines")
    if _is_tntp(path, reading):
        links = tntp.read_links(path, reading)
    else:
        config = next(path.parent.glob("[Cc][Oo][Nn][Ff][Ii][Gg].[Cc][Ss][Vv]"), None)
        links = grid_links(read_grid(path, reading, ENDS), reading, config)
    return add_nodes(links, nodes, reading) if nodes else links


def grid_links(grid: Grid, reading: Reading, config: Path | None = None) -> Links:
    return gmns_links(grid, reading, config) if is_gmns(grid) else table_links(grid, reading)


def add_nodes(links: Links, path: Path, reading: Reading) -> Links:
    geojson = path.suffix.lower() in (".geojson", ".json")
    if not geojson and not _is_tntp(path, reading):
        return with_nodes(links, read_grid(path, reading, ["node"]).table(["node"], NODE_COLUMNS))
    try:
        return with_nodes(links, (_read_points if geojson else tntp.read_nodes)(path, reading))
    except InputError as error:  # these files hold only coordinates, which only maps need
        warn(f"{error} Its coordinates are not used.")
        return links


def _read_points(path: Path, reading: Reading) -> Table:
    text = reading.text(path)
    try:
        rows = [["node", "x", "y"]]
        for feature in json.loads(text)["features"]:
            named = {key.lower(): value for key, value in (feature["properties"] or {}).items()}
            ids = [named[key] for key in ("node_id", "node", "id") if key in named]
            if feature["geometry"] and feature["geometry"]["type"] == "Point":
                x, y, *_ = feature["geometry"]["coordinates"]
                rows.append([ids[0] if ids else feature["id"], x, y])
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is not a GeoJSON collection of points with ids.") from None
    grid = replace(grid_of(str(path), rows, reading, first=0), unit="point")
    return grid.table(["node", "x", "y"])


def read_trips(path: Path, reading: Reading, amount: str = "trips") -> Trips:
    file, matrix = split_part(path)
    if file.suffix.lower() == ".omx":
        return read_omx(file, reading, matrix)
    if _is_tntp(path, reading):
        return tntp.read_trips(path, reading)
    return table_trips(read_grid(path, reading, PAIR), amount)


def require_demand(files: CaseFiles) -> Path:
    if files.demand is None:
        raise InputError(
            f"There is no demand beside {files.links}. Expected NAME_trips.tntp, demand.csv, "
            "an OMX file or a 'demand' sheet; or name it under [demand] in a study file."
        )
    return files.demand


def case_name(path: Path) -> str:
    """A folder's name; or a file's, without the word for what it holds."""
    words = "|".join(word for names in _ROLES.values() for word in names)
    stem = "" if path.is_dir() else re.sub(rf"(?i)(^|[_. -])({words})$", "", path.stem)
    return stem or (path if path.is_dir() else path.parent).resolve().name
