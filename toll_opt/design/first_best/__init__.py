"""First-best tolls: those under which the system optimum is an equilibrium."""

from toll_opt.design.first_best.comparison import compare
from toll_opt.design.first_best.design import design_tolls
from toll_opt.design.first_best.periods import PeriodComparison
from toll_opt.design.first_best.ranges import toll_ranges
from toll_opt.design.first_best.result import TollDesign
from toll_opt.design.first_best.schemes import SCHEMES, Scheme
from toll_opt.design.first_best.side_by_side import Comparison
from toll_opt.design.first_best.verification import Verification, verify

__all__ = [
    "SCHEMES",
    "Comparison",
    "PeriodComparison",
    "Scheme",
    "TollDesign",
    "Verification",
    "compare",
    "design_tolls",
    "toll_ranges",
    "verify",
]
