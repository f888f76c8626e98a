"""Reading networks, demand and study files, and writing results."""

from toll_opt.io.grid import read_table
from toll_opt.io.loading import load
from toll_opt.io.study import Section, Study, read_study
from toll_opt.io.tolls import read_tolls

__all__ = ["Section", "Study", "load", "read_study", "read_table", "read_tolls"]
