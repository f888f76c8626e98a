"""The HTML report: one file that needs no network and runs no script."""

from collections.abc import Mapping
from html import escape
from typing import Any

from toll_opt.results import Result


def page(result: Result, record: Mapping[str, Any]) -> str:
    title = escape(type(result).__name__)
    return f'<!doctype html>\n<meta charset="utf-8"><title>{title}</title>{result._repr_html_()}'
