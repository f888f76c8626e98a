"""What every result offers, so that one writer, one printer and one report serve them all."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from html import escape
from typing import Any, ClassVar

import pandas as pd


class Result(ABC):
    """The frozen answer to a study."""

    preview_rows: ClassVar[int] = 40

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The figures, ready for JSON. What a reader should know of them goes under `notes`."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table by the stem of its file name. The first is the one to read first."""

    def headline(self) -> dict[str, Any]:
        """The single figures of `to_dict`."""
        return {k: v for k, v in self.to_dict().items() if isinstance(v, str | int | float)}

    def preview(self) -> list[pd.DataFrame]:
        """The tables to show at a glance, on a terminal or in a notebook."""
        return list(self.tables().values())[:1]

    def _repr_html_(self) -> str:
        parts = [f"<strong>{type(self).__name__}</strong>"]
        parts.append(pd.Series(self.headline(), dtype=object).to_frame().to_html(header=False))
        parts += [table.to_html(max_rows=self.preview_rows) for table in self.preview()]
        parts += [f"<p>{escape(note)}</p>" for note in self.to_dict().get("notes", ())]
        return "\n".join(parts)


def without_nan(figures: Mapping[Any, Any]) -> dict[Any, Any]:
    """The figures with `None` for NaN, which JSON lacks."""
    return {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in figures.items()}
