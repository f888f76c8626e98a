"""Tune Δ-tolling on any traffic model, and measure what it gains and for whom."""

from toll_opt.design.delta_tolling.appraise import appraise, tune_delta
from toll_opt.design.delta_tolling.result import Appraisal

__all__ = ["Appraisal", "appraise", "tune_delta"]
