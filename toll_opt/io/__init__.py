"""Reading networks, demand and study files, and writing results."""

from toll_opt.io.export import export_tolls
from toll_opt.io.frames import from_frames, from_networkx
from toll_opt.io.inspect import Inspection, inspect_problem, starter_study
from toll_opt.io.ledger import columns_read
from toll_opt.io.loading import load
from toll_opt.io.reading import files_read
from toll_opt.io.sheets import read_table
from toll_opt.io.study import Section, Study, read_study
from toll_opt.io.tolls import ClassTolls, read_class_tolls, read_tolls

__all__ = [
    "ClassTolls",
    "Inspection",
    "Section",
    "Study",
    "columns_read",
    "export_tolls",
    "files_read",
    "from_frames",
    "from_networkx",
    "inspect_problem",
    "load",
    "read_class_tolls",
    "read_study",
    "read_table",
    "read_tolls",
    "starter_study",
]
