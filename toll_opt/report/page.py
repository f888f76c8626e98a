"""The HTML report: one file that needs no network, and reads with scripts off."""

import base64
import hashlib
import io
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from matplotlib import rc_context
from matplotlib.figure import Figure

from toll_opt.design.first_best.side_by_side import readable
from toll_opt.design.stress import Stress
from toll_opt.io.writing import csv_name, labelled
from toll_opt.network import Problem
from toll_opt.network.incidence import Incidence
from toll_opt.report import wording
from toll_opt.report.checks import checks, glossary
from toll_opt.report.explorer import map_data, per_trip
from toll_opt.report.plots import figures
from toll_opt.report.plots.style import STYLE
from toll_opt.report.story import size, story_of, units
from toll_opt.results import Result

_ROWS = 500  # of a table on the page; its file has the rest
_COLUMNS = 30
_SUMMARY_ROWS = 20
_CELL = 200  # characters
_DOTS_AN_INCH = 180  # of the parts of a figure that are kept as pixels
_ZONES = 3  # the worst and the best are listed, so many of each
_FULL_TINT = 42  # percent, for the whole gain: dark text must still read on it
_SCRIPTS = ("map.js", "layers.js", "explorer.js")


@dataclass(frozen=True)
class _Table:
    """A table as text. Its first `labels` columns name the rows."""

    title: str
    file: str
    size: str
    header: list[str]
    rows: list[tuple[str, ...]]
    numeric: list[bool]
    labels: int
    cut: bool


class _Share(NamedTuple):
    """A cell of the stress table. `tint` is the strength of its colour, in percent."""

    text: str
    tint: int
    is_harm: bool


def page(result: Result, record: Mapping[str, Any]) -> str:
    """The report on a result, whose `record` gives the provenance."""
    story = story_of(result)
    tables = {stem: _table(stem, table) for stem, table in result.tables().items()}
    summaries = [tables.pop(stem) for stem in story.summaries or _brief_first(tables)]
    problem = getattr(result, "problem", None)
    problem = problem if isinstance(problem, Problem) else None
    claims = checks(record)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text
        images = {title: _image(figure) for title, figure in figures(result).items()}
    script = _script()
    return _template().render(
        story=story,
        case=problem.name if problem else record.get("case"),
        size=problem and size(problem),
        units=problem and units(problem),
        map=map_data(story),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        notes=record.get("notes", ()),
        summaries=summaries,
        shares=story.stress and _shares(story.stress),
        winners=story.incidence and _winners(story.incidence),
        images=images,
        checks=claims,
        glossary=glossary(claims),
        tables=tables.values(),
        figures={wording.words(k): wording.cell(v) for k, v in result.headline().items()},
        record=record,
    )


def _template() -> Template:
    templates = Environment(
        loader=PackageLoader("toll_opt.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates.get_template("report.html")


def _script() -> str:
    """The map's script. The page's security policy lets this text run, and no other."""
    folder = files("toll_opt.report") / "templates"
    return "\n".join((folder / name).read_text("utf-8") for name in _SCRIPTS)


def _brief_first(tables: Mapping[str, _Table]) -> list[str]:
    """The stem of the first table, if that is short enough to stand open and is not by link."""
    return [
        stem
        for stem, table in list(tables.items())[:1]
        if len(table.rows) <= _SUMMARY_ROWS and table.header[:1] != ["link"]
    ]


def _shares(stress: Stress) -> dict[str, Any]:
    """The stress table: a column a scheme, a row a scenario, and a last row for the worst."""
    schemes = dict(list(stress.schemes.items())[:_COLUMNS])
    scenarios: dict[str, list[_Share]] = {}
    for outcomes in schemes.values():
        for outcome in outcomes[:_ROWS]:
            cell = _share(outcome.share_of_gain, outcome.worse_than_no_toll)
            scenarios.setdefault(outcome.name, []).append(cell)
    verdicts = stress.summary.loc[list(schemes)]
    worst = list(map(_share, verdicts["worst_share"], verdicts["worse_than_no_toll"]))
    names = [
        re.sub(r"^booths_(\d+)$", lambda n: wording.count(int(n[1]), "booth"), s) for s in schemes
    ]
    return {"schemes": names, "scenarios": scenarios, "worst": {"Worst": worst}}


def _share(share: float, is_harm: bool) -> _Share:
    if math.isnan(share):
        return _Share("a loss" if is_harm else wording.cell(share), 0, is_harm)
    return _Share(wording.percent(share), round(_FULL_TINT * min(max(share, 0), 1)), is_harm)


def _winners(incidence: Incidence) -> _Table:
    """A row a class; or, if all travellers are alike, the zones that fare worst and best."""
    if len(incidence.by_class) > 1:
        return _table("incidence_by_class", per_trip(incidence.by_class))
    zones = per_trip(incidence.by_zone).sort_values("gain")
    if len(zones) > 2 * _ZONES:
        zones = pd.concat([zones.head(_ZONES), zones.tail(_ZONES)])
    rows = pd.concat([per_trip(incidence.by_class), zones.rename(lambda zone: f"from {zone}")])
    return _table("incidence_by_zone", rows.rename_axis("travellers"))


def _table(stem: str, table: pd.DataFrame) -> _Table:
    if {"verified", "warm_check_only", "bound"} <= set(table.columns):
        table = readable(table).astype({"bound": float})
    shown = labelled(table.iloc[:_ROWS, :_COLUMNS])
    columns = [values for _, values in shown.items()]
    labels = len(columns) - min(table.shape[1], _COLUMNS)
    return _Table(
        title=wording.words(stem),
        file=csv_name(stem),
        size=wording.count(len(table), "row"),
        header=[str(name).replace("_", " ") for name in shown.columns],
        rows=list(zip(*map(_cells, columns), strict=True)),
        numeric=[
            i >= labels and values.infer_objects().dtype.kind in "iuf"
            for i, values in enumerate(columns)
        ],
        labels=labels,
        cut=len(table) > _ROWS or table.shape[1] > _COLUMNS,
    )


def _cells(values: "pd.Series[Any]") -> list[str]:
    if values.name in ("share_of_gain", "worst_share", "mean_share"):
        return [wording.cell(x) if pd.isna(x) else wording.percent(x) for x in values]
    return [text if len(text) <= _CELL else f"{text[:_CELL]}…" for text in wording.column(values)]


def _image(figure: Figure) -> str:
    """A figure as the address of an SVG image, within which no script can run."""
    drawing = io.StringIO()
    with rc_context(STYLE):
        figure.savefig(drawing, format="svg", dpi=_DOTS_AN_INCH, metadata={"Date": None})
    valid = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", drawing.getvalue())  # XML forbids these
    return "data:image/svg+xml;base64," + base64.b64encode(valid.encode()).decode()
