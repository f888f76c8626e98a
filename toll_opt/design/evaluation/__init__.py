"""A second opinion: given tolls on several oracles, side by side."""

from toll_opt.design.evaluation.opinions import evaluate
from toll_opt.design.evaluation.result import Evaluation

__all__ = ["Evaluation", "evaluate"]
