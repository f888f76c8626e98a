"""The result of a command whose answer is just a table."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from toll_opt.io.writing import labelled
from toll_opt.results import Result


@dataclass(frozen=True, eq=False)
class Listing(Result):
    """`written` says that the command has itself put its files in the output folder."""

    name: str
    table: pd.DataFrame
    figures: dict[str, Any] = field(default_factory=dict)
    written: bool = False

    def to_dict(self) -> dict[str, Any]:
        """The figures, and the table's rows under its name."""
        return {**self.figures, self.name: labelled(self.table).to_dict("records")}

    def tables(self) -> dict[str, pd.DataFrame]:
        """The one table, whose name becomes its file's."""
        return {self.name: self.table}
