"""Cordons and areas: the charges that cities levy, beside free booths and the first best."""

from toll_opt.design.cordons.comparison import cordons
from toll_opt.design.cordons.result import AreaComparison, AreaScheme

__all__ = ["AreaComparison", "AreaScheme", "cordons"]
