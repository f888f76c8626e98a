"""The TNTP format: metadata in angle brackets, comments after `~`, columns by position."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from toll_opt.errors import InputError, listing
from toll_opt.io.links import Links
from toll_opt.io.numbers import parse_number
from toll_opt.io.reading import Reading, warn
from toll_opt.io.table import Table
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
)
_LEAST_COLUMNS = 7
_METADATA = re.compile(r"<([^>]*)>([^~]*)")
_ORIGIN = re.compile(r"origin\s*([^\s:;]+)[\s:]*", re.IGNORECASE)


@dataclass(frozen=True)
class _File:
    """Metadata (name → line and text) and the numbered lines of data."""

    path: Path
    metadata: dict[str, tuple[int, str]]
    rows: list[tuple[int, str]]
    decimal: str | None

    @property
    def holds_trips(self) -> bool:
        return any(_ORIGIN.match(text) for _, text in self.rows[:20])

    def stated(self, name: str) -> float | None:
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
        ends = [text.endswith(";") for _, text in self.rows[-6:-1] if not _ORIGIN.match(text)]
        line, last = self.rows[-1] if self.rows else (0, ";")
        if ends and all(ends) and not last.endswith(";") and not _ORIGIN.fullmatch(last):
            warn(f"{self.path}, line {line}: the last row has no ';'. Is the file cut short?")

    def table(self, cells: dict[str, list[str]], lines: list[int]) -> Table:
        return Table(str(self.path), cells, lines, decimal=self.decimal)


def _read(path: Path, reading: Reading) -> _File:
    metadata: dict[str, tuple[int, str]] = {}
    rows: list[tuple[int, str]] = []
    for line, raw in enumerate(reading.text(path).split("\n"), 1):
        text = raw.partition("~")[0].strip()
        if tag := _METADATA.match(text):
            if not metadata and not any(_is_data(earlier) for _, earlier in rows):
                rows.clear()  # a title above the metadata
            metadata[" ".join(tag[1].upper().split())] = (line, tag[2].strip(" \t;"))
        elif text.strip("; \t"):
            rows.append((line, text))
    return _File(path, metadata, rows, reading.decimal)


def _is_data(text: str) -> bool:
    return text[0].isdigit() or bool(_ORIGIN.match(text))


def _columns(file: _File, names: tuple[str, ...], least: int) -> Table:
    """The rows by position, below any header that lacks its `~`."""
    rows = [(line, text.replace(";", " ").split()) for line, text in file.rows]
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
    columns = {name: [cells[i] for _, cells in rows] for i, name in enumerate(names[:usual])}
    return file.table(columns, [line for line, _ in rows])


def read_links(path: Path, reading: Reading) -> Links:
    file = _read(path, reading)
    if file.holds_trips:
        raise InputError(f"{path} holds trips, not links. Are the net and trips files swapped?")
    table = _columns(file, _LINK_COLUMNS, _LEAST_COLUMNS)
    nodes = {*table.ids("from"), *table.ids("to")}
    file.compare("NUMBER OF LINKS", len(table))
    # The stated number often counts nodes that no link touches, so only an excess is news.
    file.compare("NUMBER OF NODES", max(len(nodes), file.stated("NUMBER OF NODES") or 0))
    file.check_ending()
    return Links(
        table,
        table.numbers("free_flow_time"),
        table.numbers("capacity", np.nan),
        table.numbers("b"),
        table.numbers("power"),
        np.full(len(table), np.nan),
        no_through=_closed_nodes(file, nodes),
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
    file = _read(path, reading)
    words: list[str] = []
    origins: list[str] = []
    lines: list[int] = []
    origin = None
    for line, text in file.rows:
        if heading := _ORIGIN.match(text):
            origin, text = heading[1], text[heading.end() :]
        entries = text.replace(";", " ").replace(":", " : ").split()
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
    amount = table.numbers("trips")
    total = float(amount.sum())
    stated = file.metadata.get("TOTAL OD FLOW", (0, ""))[1]
    rounding = 0.5 * 10.0 ** -len(stated.replace(",", ".").partition(".")[2][:20])
    file.compare("TOTAL OD FLOW", total, rounding + 1e-9 * total)
    zones = len({*origins, *words[::3]})
    file.compare("NUMBER OF ZONES", max(zones, file.stated("NUMBER OF ZONES") or 0))
    file.check_ending()
    return Trips(table, amount)


def read_nodes(path: Path, reading: Reading) -> Table:
    return _columns(_read(path, reading), ("node", "x", "y"), 3)
