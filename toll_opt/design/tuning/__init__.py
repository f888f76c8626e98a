"""Outer loops: tune any family of toll policies against any oracle."""

from toll_opt.design.tuning.intervals import Interval, mean_interval
from toll_opt.design.tuning.loop import tune
from toll_opt.design.tuning.replication import replicate
from toll_opt.design.tuning.result import Tuning
from toll_opt.design.tuning.settings import SearchSettings
from toll_opt.solvers.search.methods import Search

__all__ = ["Interval", "Search", "SearchSettings", "Tuning", "mean_interval", "replicate", "tune"]
