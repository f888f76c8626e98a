"""Results as files: tables, a JSON record, plots and the HTML report."""

from toll_opt.report.folder import check_folder, write
from toll_opt.report.plots import draws, figures
from toll_opt.report.records import read_record, record

__all__ = ["check_folder", "draws", "figures", "read_record", "record", "write"]
