"""The TNTP format: metadata in angle brackets, comments after `~`, columns by position."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.io.directions import directed_links
from toll_opt.io.ledger import Entry, Status
from toll_opt.io.links import Links, with_defaults, without_closed
from toll_opt.io.numbers import parse_number
from toll_opt.io.reading import Reading, warn
from toll_opt.io.table import Table
from toll_opt.io.times import state_units
from toll_opt.io.trips import Trips

_LINK_COLUMNS = (
    "from",
    "to",
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "speed",
    "toll",
    "link_type",
)
_LEAST_COLUMNS = 7
_USUAL_COLUMNS = len(_LINK_COLUMNS)
_WEIGHTS = ("TOLL FACTOR", "DISTANCE FACTOR")
_HARMLESS_METADATA = re.compile(
    r"NUMBER OF .*|TOTAL OD FLOW|END OF METADATA|ORIGINAL HEADER|LOCATION|NAME|SOURCE|COMMENTS?"
)
_OPENING_ROWS = 20  # among which a file of trips has an origin
_CLOSING_ROWS = 5  # which show whether rows end in a semicolon
_MOST_DECIMALS = 20
_SUM_ROUNDING = 1e-9
_METADATA = re.compile(r"<([^>]*)>([^~]*)")
_ORIGIN = re.compile(r"origin\s*([^\s:;]+)[\s:]*", re.IGNORECASE)


@dataclass(frozen=True)
class _File:
    """Metadata (name → line and text), the numbered lines of data, and the comment above."""

    path: Path
    metadata: dict[str, tuple[int, str]]
    rows: list[tuple[int, str]]
    decimal: str | None
    heading: str

    @property
    def holds_trips(self) -> bool:
        """Whether the rows are origins and their trips, rather than links."""
        return any(_ORIGIN.match(text) for _, text in self.rows[:_OPENING_ROWS])

    def stated(self, name: str) -> float | None:
        """The number that the metadata give under this name, if any."""
        line, text = self.metadata.get(name, (0, ""))
        if not text:
            return None
        value = parse_number(text, self.decimal)
        if value is None or not 0 <= value < np.inf:
            raise InputError(
                f"{self.path}, line {line}: <{name}> is {text[:40]!r}. Write a nonnegative number."
            )
        return value

    def compare(self, name: str, found: float, slack: float = 0.0) -> None:
        """Warn if the metadata disagree with the rows."""
        stated = self.stated(name)
        if stated is not None and abs(stated - found) > slack:
            doubt = " Check that the file is not cut short." if found < stated else ""
            warn(
                f"{self.path}, line {self.metadata[name][0]}: <{name}> is {stated:.12g}, but the "
                f"rows give {found:.12g}. The rows are used.{doubt}"
            )

    def check_ending(self) -> None:
        """Without metadata, a last row that lacks the others' semicolon is the sign of a cut."""
        ends = [
            text.endswith(";")
            for _, text in self.rows[-_CLOSING_ROWS - 1 : -1]
            if not _ORIGIN.match(text)
        ]
        line, last = self.rows[-1] if self.rows else (0, ";")
        if ends and all(ends) and not last.endswith(";") and not _ORIGIN.fullmatch(last):
            warn(f"{self.path}, line {line}: the last row has no ';'. Is the file cut short?")

    def table(self, cells: dict[str, list[str]], lines: list[int]) -> Table:
        """These columns, as a table whose messages name the file."""
        entries = {role: [Entry(str(self.path), role, role=role)] for role in cells}
        return Table(str(self.path), cells, lines, decimal=self.decimal, entries=entries)

    def account(self, table: Table, used: Collection[str], reading: Reading) -> None:
        """Enter the table's columns and the metadata, of which these are `used`."""
        entries = [entry for role in table.cells for entry in table.entries[role]]
        for name, (_, text) in self.metadata.items():
            if not _HARMLESS_METADATA.fullmatch(name):
                status: Status = "used" if name in used else "unused"
                entries.append(Entry(str(self.path), f"<{name}>", status, remark=text))
        for entry in entries:
            if entry.status == "unused" and reading.ignores(entry.column):
                entry.status = "harmless"
        reading.progress.entries.extend(entries)


def _read(path: Path, reading: Reading) -> _File:
    metadata: dict[str, tuple[int, str]] = {}
    rows: list[tuple[int, str]] = []
    heading = ""
    for line, raw in enumerate(reading.text(path).split("\n"), 1):
        text = raw.partition("~")[0].strip()
        if tag := _METADATA.match(text):
            if not metadata and not any(_is_data(earlier) for _, earlier in rows):
                rows.clear()  # a title above the metadata
            metadata[" ".join(tag[1].upper().split())] = (line, tag[2].strip(" \t;"))
        elif text.strip("; \t"):
            rows.append((line, text))
        elif not rows and "~" in raw:
            heading = raw.partition("~")[2]
    return _File(path, metadata, rows, reading.decimal, heading)


def _is_data(text: str) -> bool:
    return text[0].isdigit() or bool(_ORIGIN.match(text))


def _cells(file: _File, least: int) -> list[list[str]]:
    """Each row's values, which spaces, tabs or commas part."""
    texts = [text.strip("; \t") for _, text in file.rows]
    if texts and all(text.count(",") >= least - 1 and not _spaced(text) for text in texts):
        return [[cell.strip() for cell in text.rstrip(",").split(",")] for text in texts]
    spaced = [text.replace(";", " ").split() for text in texts]
    tabbed = [[cell.strip() for cell in text.split("\t")] for text in texts]
    has_gaps = any("" in cells for cells in tabbed)
    same_values = all([*filter(None, a)] == b for a, b in zip(tabbed, spaced, strict=True))
    return tabbed if has_gaps and same_values and _gaps_are_cells(file, tabbed) else spaced


def _spaced(text: str) -> bool:
    """Whether only white space parts some two values, so that commas may be decimal marks."""
    return bool(re.search(r"[^,\s]\s+[^,\s]", text))


def _gaps_are_cells(file: _File, tabbed: list[list[str]]) -> bool:
    """Whether nothing between two tabs is an empty cell, or the tabs only align the values.

    The right way to count gives every row the same width. If both ways do, it is the one that
    gives as many columns as the heading names, or else as TNTP usually has.
    """
    with_gaps = {len(cells) for cells in tabbed}
    without = {len(cells) - cells.count("") for cells in tabbed}
    if len(with_gaps) > 1 or len(without) > 1:
        return len(with_gaps) == 1
    names = [name for name in file.heading.strip("; \t").split("\t") if name.strip()]
    for width in (len(names), _USUAL_COLUMNS):
        if width in with_gaps | without:
            return width in with_gaps
    if max(with_gaps) > _USUAL_COLUMNS:
        return False
    raise InputError(
        f"{file.path}, line {file.rows[0][0]}: nothing stands between two tabs in column "
        f"{tabbed[0].index('') + 1}. If that is an empty cell, write 0 in it; if not, remove a tab."
    )


def _columns(file: _File, names: tuple[str, ...], least: int) -> Table:
    """The rows by position, below any header that lacks its `~`."""
    rows = [(line, cells) for (line, _), cells in zip(file.rows, _cells(file, least), strict=True)]
    if rows and len(rows[0][1]) >= least and all(parse_number(c) is None for c in rows[0][1]):
        del rows[0]
    widths = [len(cells) for _, cells in rows]
    usual = max(least, int(np.bincount(widths, minlength=1).argmax()) if rows else 0)
    for line, cells in rows:
        # With a cell missing or split, the rest would slide into the wrong columns.
        if len(cells) != usual:
            raise InputError(
                f"{file.path}, line {line}: the row has {len(cells)} values, not {usual} "
                f"({listing(names[:least])}…). Mend it, or check that the file is not cut short."
            )
    names = (*names[:usual], *(f"column {i + 1}" for i in range(len(names), usual)))
    columns = {name: [cells[i] for _, cells in rows] for i, name in enumerate(names)}
    return file.table(columns, [line for line, _ in rows])


def read_links(path: Path, reading: Reading) -> Links:
    """The links of a net file, with the closed zones and cost weights of its metadata."""
    file = _read(path, reading)
    if file.holds_trips:
        raise InputError(f"{path} holds trips, not links. Are the net and trips files swapped?")
    table = _columns(file, _LINK_COLUMNS, _LEAST_COLUMNS)
    nodes = {*table.ids("from"), *table.ids("to")}
    file.compare("NUMBER OF LINKS", len(table))
    # The stated number often counts nodes that no link touches, so only an excess is news.
    file.compare("NUMBER OF NODES", max(len(nodes), file.stated("NUMBER OF NODES") or 0))
    file.check_ending()
    file.account(table, ("FIRST THRU NODE", *_WEIGHTS), reading)
    table.note("speed", "the time is given", "harmless")
    table.note("link_type", "a description", "harmless")
    state_units(table, {}, reading)
    table = with_defaults(directed_links(table), reading)
    table, time = without_closed(table, table.numbers("free_flow_time", infinite=True))
    for role in ("b", "power"):
        table.numbers(role)  # TNTP has no default for a blank
    return Links(
        table,
        time,
        table.numbers("capacity", np.nan),
        no_through=_closed_nodes(file, nodes),
        time_unit=table.unit_of("free_flow_time"),
        distance_weight=file.stated("DISTANCE FACTOR") or 0.0,
        toll_weight=file.stated("TOLL FACTOR") or 0.0,
    )


def _closed_nodes(file: _File, nodes: Collection[str]) -> list[str]:
    first = file.stated("FIRST THRU NODE") or 0
    if first <= 1:
        return []
    if named := sorted(node for node in nodes if not node.isdecimal()):
        raise InputError(
            f"{file.path}: <FIRST THRU NODE> needs numbered nodes, not {listing(named)}. "
            "Remove it, and list the zones under no_through in a study file."
        )
    return [node for node in nodes if float(node) < first]


def read_trips(path: Path, reading: Reading) -> Trips:
    """The trips of a file of `Origin` headings, each followed by `destination : trips` entries."""
    file = _read(path, reading)
    words: list[str] = []
    origins: list[str] = []
    lines: list[int] = []
    origin = None
    for line, text in file.rows:
        if heading := _ORIGIN.match(text):
            origin, text = heading[1], text[heading.end() :]
        entries = _trip_words(text)
        count = len(entries) // 3
        if origin is None:
            swapped = "" if file.holds_trips else " Are the net and trips files swapped?"
            raise InputError(f"{path}, line {line}: expected 'Origin' and a zone.{swapped}")
        if len(entries) % 3 or entries[1::3] != [":"] * count:
            raise InputError(
                f"{path}, line {line}: expected entries like '2 : 100.0;', not {text[:60]!r}. "
                "Mend the line, or check that the file is not cut short."
            )
        words += entries
        origins += [origin] * count
        lines += [line] * count
    table = file.table({"origin": origins, "destination": words[::3], "trips": words[2::3]}, lines)
    amount = table.numbers("trips", np.nan)
    if blank := np.flatnonzero(np.isnan(amount)).tolist():
        warn(f"{table.where(blank)}: some trips are missing, so those OD pairs get none.")
        amount = np.nan_to_num(amount)
    file.account(table, (), reading)
    total = float(amount.sum())
    stated = file.metadata.get("TOTAL OD FLOW", (0, ""))[1]
    rounding = 0.5 * 10.0 ** -len(stated.replace(",", ".").partition(".")[2][:_MOST_DECIMALS])
    file.compare("TOTAL OD FLOW", total, rounding + _SUM_ROUNDING * total)
    zones = len({*origins, *words[::3]})
    file.compare("NUMBER OF ZONES", max(zones, file.stated("NUMBER OF ZONES") or 0))
    file.check_ending()
    return Trips(table, amount)


def _trip_words(text: str) -> list[str]:
    """A line's destinations, colons and trips. Some files have a comma for the colon."""
    if ":" not in text:
        text = ";".join(entry.replace(",", ":", 1) for entry in text.split(";"))
    if "," in text:
        text = re.sub(r",(?=\s|$)", " ", text)  # between entries, and so no decimal mark
    return text.replace(";", " ").replace(":", " : ").split()


def read_nodes(path: Path, reading: Reading) -> Table:
    """The `node`, `x` and `y` of a node file."""
    file = _read(path, reading)
    table = _columns(file, ("node", "x", "y"), 3)
    for axis in "xy":
        table.numbers(axis, np.nan, "any")
    file.account(table, (), reading)
    return table
