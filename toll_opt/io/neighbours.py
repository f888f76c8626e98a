"""The files and sheets that lie beside a case's own, and whether they could matter to it."""

import re
from pathlib import Path

from toll_opt.io.columns import plain
from toll_opt.io.files import folder_files, matrix_files, parse_name
from toll_opt.io.ledger import Entry
from toll_opt.io.reading import Reading
from toll_opt.io.sheets import peek, split_part
from toll_opt.io.vocabulary import why_harmless

_TEXT_TABLES = (".csv", ".tsv", ".txt")
_DATA = (
    *(*_TEXT_TABLES, ".tntp", ".dat", ".omx", ".aem", ".mtx", ".yml", ".yaml"),
    *(".xlsx", ".xlsm", ".xls", ".ods", ".sqlite", ".dbf", ".parquet"),
)
# By the reason, the names of files and sheets that can't change the answer.
_HARMLESS = {
    "notes": r"(readme|licen[cs]e|notice|notes?|about|info|cover|contents|requirements).*",
    "geometry": r"geometry|location|poi|curb_seg",
    "a result": r".*_flow|flows|summary|frontier|result|columns|numbering|.*_performance|linkflow"
    r"|.*skims?|.*_log(_file)?|.*_debug|trajectory|route_assignment|.*_accessibility|inaccessible_od",
    "tolls, which apply only when given with --tolls": r"tolls?",
    "an observation": r"measurement|counts?",
}
# The tables of GMNS and its tools that could, by what they hold.
_UNREAD = {
    "turns are all allowed, and free": r"movement.*|turns?(_.*)?",
    "signals add no delay": r"signal_.*",
    "every link is the same all day": r".*_tod|time_set_definitions",
    "a link is the same along its length, and in every lane": r"lane|segment(_lane)?",
    "to take the classes from it, give --classes FILE": r"mode_type|agent_type|classes",
    "another tool's settings": r"settings",
    "it gives no zone a node, so trips go by node id": r"zones?|taz",
}


def note_neighbours(
    links: Path, reading: Reading, whole_folder: bool, named: str = "", own_trips: bool = False
) -> None:
    """Have the reading report the files beside the links, and sheets, that nothing reads.

    Args:
        whole_folder: whether the case is the folder. If not, only the files count whose names
            tie them to these links.
        named: the text of any study, which has its own use for the files that it names.
        own_trips: whether the study gives trips in place of the case's.
    """
    file = split_part(links)[0]
    case = parse_name(links).case
    files = folder_files(file.parent) + matrix_files(file.parent)
    paths = [
        path
        for path in files
        if path.suffix.lower() in _DATA and (whole_folder or _belongs_to(path, case))
    ]
    for book, sheets in reading.progress.books.items():
        paths += [Path(f"{book}#{name}") for name, grid in sheets.items() if grid.rows]
    for path in paths:
        if not re.search(rf"(?<![\w.-]){re.escape(path.name)}['\"]", named):
            reading.progress.neighbours.append(_entry(path, reading, own_trips))


def _belongs_to(path: Path, case: str) -> bool:
    """Whether a name ties a file to the case: `a_trips_pm` to `a_net`, or GMNS's to `link`."""
    name = parse_name(path)
    if case:
        return set(case.split()) <= {*name.case.split(), *path.stem.lower().split("_")}
    return name.role not in (None, "links") or bool(_reason(_UNREAD, path.stem))


def _entry(path: Path, reading: Reading, own_trips: bool) -> Entry:
    """How a file or sheet is reported if nothing reads it."""
    stem = split_part(path)[1] or path.stem
    if reason := _reason(_HARMLESS, stem):
        return Entry(str(path), status="harmless", remark=reason)
    is_demand = parse_name(path).role == "demand"
    if is_demand and (own_trips or reading.demand_paths):
        return Entry(str(path), status="harmless", remark="other trips were asked for")
    if path.suffix.lower() in _TEXT_TABLES and _holds_only_labels(path, reading):
        return Entry(str(path), status="harmless", remark="it holds only labels")
    is_readable = path.suffix.lower() not in (".aem", ".mtx")
    hint = "if it holds more trips, give --demand FILE for each table" if is_demand else ""
    hint = hint if is_readable else "export it as OMX to use it"
    return Entry(str(path), remark=_reason(_UNREAD, stem) or hint)


def _reason(reasons: dict[str, str], stem: str) -> str | None:
    return next((why for why, names in reasons.items() if re.fullmatch(names, stem.lower())), None)


def _holds_only_labels(path: Path, reading: Reading) -> bool:
    grid = peek(path, reading)
    if grid is None:
        return False
    return not grid.rows or all(why_harmless(plain(cell)) for cell in grid.rows[0])
