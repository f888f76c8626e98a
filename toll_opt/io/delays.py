"""Each link's delay function and its parameters."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from toll_opt.errors import listing
from toll_opt.io.table import Table
from toll_opt.network import BPR, Conical, Delay
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.mixed_delay import MixedDelay

_BPR_TYPES = frozenset({"", "0", "bpr"})  # in `vdf_type`, whose numbers are TAPLite's
_CONICAL_TYPES = frozenset({"1", "conic", "conical"})


@dataclass(frozen=True)
class DelayRule:
    """The delay function, and its parameters for links that have none of their own.

    With no function, a link's `vdf_type` says which it has, and by default that is BPR.
    """

    function: Literal["bpr", "conical"] | None = None
    b: float = 0.15
    power: float = 4.0
    alpha: float = 4.0


@dataclass(frozen=True)
class LinkDelays:
    """By row: BPR's `b` and `power`, or the conical `alpha`. Capacity is NaN where blank."""

    free_flow_time: FloatArray
    capacity: FloatArray
    is_conical: BoolArray
    b: FloatArray
    power: FloatArray
    alpha: FloatArray

    @property
    def depends_on_capacity(self) -> BoolArray:
        """The links whose time rises with their flow."""
        return (self.free_flow_time > 0) & (self.is_conical | ((self.b > 0) & (self.power > 0)))

    def uncongested(self, links: BoolArray) -> "LinkDelays":
        """The delays, with these BPR links always at their free-flow time."""
        return replace(self, b=np.where(links, 0.0, self.b))

    def function(self, kept: BoolArray, connectors: int) -> Delay:
        """The delay of the kept links, followed by connectors that take no time."""

        def padded(values: FloatArray, filler: float = 0.0) -> FloatArray:
            return np.pad(values[kept], (0, connectors), constant_values=filler)

        time = padded(self.free_flow_time)
        capacity = padded(np.nan_to_num(self.capacity))
        is_conical = self.is_conical[kept]
        bpr = BPR(time, capacity, padded(self.b), padded(self.power))
        if not is_conical.any():
            return bpr
        # A capacity is lacking only where it has no effect, so any positive one serves.
        positive = np.where(capacity > 0, capacity, 1.0)
        conical = Conical(time, positive, padded(self.alpha, DelayRule.alpha))
        if is_conical.all():
            return conical
        return MixedDelay(bpr, conical, np.pad(is_conical, (0, connectors)))


def read_delays(
    links: Table, time: FloatArray, capacity: FloatArray, rule: DelayRule
) -> LinkDelays:
    """The delay of each row. Only the parameters of a link's own function must be sound."""
    is_conical = _conical_rows(links, rule)
    for role in ("vdf_alpha", "vdf_beta", "b", "power", "conic_a"):
        if is_conical.all() if role != "conic_a" else not is_conical.any():
            links.note(role, "it belongs to another delay function", "harmless")
    # `alpha` is the conical α, and also the usual other name of BPR's b.
    b = _parameter(links, ~is_conical, ("vdf_alpha", "b", "alpha"), rule.b, "BPR's b")
    power = _parameter(links, ~is_conical, ("vdf_beta", "power"), rule.power, "BPR's power")
    alphas = ("conic_a", "alpha") if rule.function else ("conic_a", "vdf_alpha", "alpha")
    alpha = _parameter(links, is_conical, alphas, rule.alpha, "the conical α")
    return LinkDelays(time, capacity, is_conical, b, power, alpha)


def _conical_rows(links: Table, rule: DelayRule) -> BoolArray:
    if rule.function:
        links.note("vdf_type", "the study names the delay function", "harmless")
        return np.full(len(links), rule.function == "conical")
    types = links.codes("vdf_type")
    links.note("vdf_type", "0 for BPR, 1 for conical")
    if others := sorted(set(types) - _BPR_TYPES - _CONICAL_TYPES):
        links.note("vdf_type", f"links of type {listing(others)} are read as BPR", "unused")
    return np.array([code in _CONICAL_TYPES for code in types], bool)


def _parameter(
    links: Table, wanted: BoolArray, roles: tuple[str, ...], default: float, meaning: str
) -> FloatArray:
    """For the wanted rows, the value in the first of these columns that has one."""
    values = np.where(wanted, np.nan, default)
    given = list(filter(links.filled, roles)) if wanted.any() else []
    for role in given:
        blank = np.flatnonzero(np.isnan(values))
        if blank.size:
            rows = links if blank.size == len(links) else links.take(blank)
            values[blank] = rows.numbers(role, np.nan)
            links.note(role, meaning, "used")
        else:
            is_overridden = given[0].startswith(("vdf_", "conic_"))
            is_harmless = is_overridden or links.cells[role] == links.cells[given[0]]
            remark = f"'{links.header(given[0])}' is read instead"
            links.note(role, remark, "harmless" if is_harmless else None)
    return np.nan_to_num(values, nan=default)
