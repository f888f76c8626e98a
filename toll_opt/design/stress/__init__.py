"""Stress tests: what given tolls achieve when the world differs from the forecast."""

from toll_opt.design.stress.brief import WorstShares, worst_shares
from toll_opt.design.stress.judge import stress
from toll_opt.design.stress.result import ScenarioOutcome, Stress

__all__ = ["ScenarioOutcome", "Stress", "WorstShares", "stress", "worst_shares"]
