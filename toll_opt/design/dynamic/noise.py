"""How far an equilibrium's figures can be trusted, and so whether a gain is real."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from toll_opt import progress
from toll_opt.oracles.dynamic import DynamicEquilibrium
from toll_opt.oracles.interface import FIGURES, Outcome, Policy

Verdict: TypeAlias = Literal[
    "baseline", "gain", "loss", "no change", "within noise", "not checked", "not converged"
]

_MARGIN = 2.0  # on the range of three solutions, which understates that of many


def rechecks(oracle: DynamicEquilibrium, policy: Policy, outcome: Outcome) -> tuple[Outcome, ...]:
    """The figures when solved more tightly, from the outcome and from a random start."""
    found = []
    for start in outcome, None:
        progress.report("Solving again, to measure the noise")
        if progress.interrupted():
            return ()
        again = oracle.recheck(policy, start)
        kept = {name: getattr(again, name) for name in (*FIGURES, "converged", "gap", "units")}
        found.append(Outcome(**kept))
    return () if progress.interrupted() else tuple(found)


def noise(before: Sequence[Outcome], after: Sequence[Outcome], figure: str) -> float:
    """The change in a figure that can't be told from none. Each side lists its solutions.

    It is twice the wider of the two sides' ranges, plus what their gaps leave open. It is NaN if
    a side was solved only once.
    """
    if min(len(before), len(after)) < 2:
        return float("nan")
    ranges = [np.ptp([getattr(each, figure) for each in side]) for side in (before, after)]
    slack = sum((side[0].gap or 0.0) * abs(getattr(side[0], figure)) for side in (before, after))
    return float(_MARGIN * max(ranges) + slack)


def verdict(gain: float, noise: float) -> Verdict:
    """What may be said of a gain. It is not finite if either side did not converge."""
    if not np.isfinite(gain):
        return "not converged"
    if gain == 0:
        return "no change"
    if np.isnan(noise):
        return "not checked"
    if abs(gain) <= noise:
        return "within noise"
    return "gain" if gain > 0 else "loss"
