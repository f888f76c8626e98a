"""The HTML report: one file that needs no network and runs no script."""

import base64
import io
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure

from toll_opt.io.writing import csv_name, labelled
from toll_opt.network import Problem
from toll_opt.report import story, wording
from toll_opt.report.checks import checks, glossary
from toll_opt.report.plots import figures
from toll_opt.report.plots.style import STYLE
from toll_opt.results import Result

_ROWS = 500  # of a table on the page; its file has the rest
_COLUMNS = 30
_SUMMARY_ROWS = 20
_CELL = 200  # characters
_DOTS_AN_INCH = 180  # of the parts of a figure that are kept as pixels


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


def page(result: Result, record: Mapping[str, Any]) -> str:
    """The report on a result, whose `record` gives the provenance."""
    templates = Environment(
        loader=PackageLoader("toll_opt.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    tables = [_table(stem, table) for stem, table in result.tables().items()]
    brief = tables and len(tables[0].rows) <= _SUMMARY_ROWS and tables[0].header[:1] != ["link"]
    summary = tables.pop(0) if brief else None
    problem = getattr(result, "problem", None)
    problem = problem if isinstance(problem, Problem) else None
    claims = checks(record)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser sets the text
        images = {title: _image(figure) for title, figure in figures(result).items()}
    return templates.get_template("report.html").render(
        title=story.title(result),
        case=problem.name if problem else record.get("case"),
        size=problem and story.size(problem),
        units=problem and story.units(problem),
        cards=story.cards(result),
        notes=record.get("notes", ()),
        summary=summary,
        images=images,
        checks=claims,
        glossary=glossary(claims),
        tables=tables,
        figures={wording.words(k): wording.cell(v) for k, v in result.headline().items()},
        record=record,
    )


def _table(stem: str, table: pd.DataFrame) -> _Table:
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
    if values.name == "share_of_gain":
        return list(map(wording.percent, values))
    return [text if len(text) <= _CELL else f"{text[:_CELL]}…" for text in wording.column(values)]


def _image(figure: Figure) -> str:
    """A figure as the address of an SVG image, within which no script can run."""
    drawing = io.StringIO()
    with rc_context(STYLE):
        figure.savefig(drawing, format="svg", dpi=_DOTS_AN_INCH, metadata={"Date": None})
    valid = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", drawing.getvalue())  # XML forbids these
    return "data:image/svg+xml;base64," + base64.b64encode(valid.encode()).decode()
