"""Confidence intervals for the mean of independent runs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Interval(NamedTuple):
    """A sample's mean, and the ends of its confidence interval."""

    mean: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        """The margin of error, as in mean ± margin."""
        return (self.high - self.low) / 2


def mean_interval(samples: ArrayLike, confidence: float = 0.95) -> Interval:
    """Student's interval, mean ± t·s/√n. Its ends are NaN for fewer than two samples.

    To compare two policies on common seeds, pass their differences, seed by seed.
    """
    values = np.asarray(samples, float).ravel()
    mean = float(values.mean()) if values.size else np.nan
    if values.size < 2:
        return Interval(mean, np.nan, np.nan)
    quantile = stdtrit(values.size - 1, (1 + confidence) / 2)
    half_width = float(quantile * values.std(ddof=1) / np.sqrt(values.size))
    return Interval(mean, mean - half_width, mean + half_width)
