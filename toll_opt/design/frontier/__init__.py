"""The booth frontier: what each number of booths can buy."""

from toll_opt.design.frontier.result import Frontier, FrontierPoint
from toll_opt.design.frontier.trace import frontier

__all__ = ["Frontier", "FrontierPoint", "frontier"]
