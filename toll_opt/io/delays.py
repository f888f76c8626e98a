"""Each link's delay function and its parameters."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from toll_opt.errors import listing
from toll_opt.io.reading import warn
from toll_opt.io.table import Table
from toll_opt.io.units import HOUR, unit_size
from toll_opt.network import BPR, Akcelik, Conical, Delay
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.mixed_delay import MixedDelay

# What `vdf_type` may say. The numbers are TAPLite's.
_TYPES = {
    **dict.fromkeys(("", "0", "bpr"), "bpr"),
    **dict.fromkeys(("1", "conic", "conical"), "conical"),
    **dict.fromkeys(("5", "akcelik", "akçelik"), "akcelik"),
}
_TAPLITE_AKCELIK = "5"
_PARAMETERS = ("vdf_alpha", "vdf_beta", "b", "power", "conic_a", "conic_b", "j")
_SAME_BETA = 1e-3  # relative, as tables round it


@dataclass(frozen=True)
class DelayRule:
    """The delay function, and its parameters for links that have none of their own.

    With no function, a link's `vdf_type` says which it has, and by default that is BPR.
    `j`, `duration` and `hours` are those of `Akcelik`.
    """

    function: Literal["bpr", "conical", "akcelik"] | None = None
    b: float = 0.15
    power: float = 4.0
    alpha: float = 4.0
    j: float = 0.1
    duration: float | None = None
    hours: float = 1.0


@dataclass(frozen=True)
class LinkDelays:
    """By row, the parameters of each function. Capacity is NaN where blank."""

    free_flow_time: FloatArray
    capacity: FloatArray
    is_conical: BoolArray
    is_akcelik: BoolArray
    b: FloatArray
    power: FloatArray
    alpha: FloatArray
    j: FloatArray
    duration: FloatArray
    hours: float

    @property
    def depends_on_capacity(self) -> BoolArray:
        """The links whose time rises with their flow."""
        rises = self.is_conical | self.is_akcelik | ((self.b > 0) & (self.power > 0))
        return (self.free_flow_time > 0) & rises

    def uncongested(self, links: BoolArray) -> "LinkDelays":
        """The delays, with these links always at their free-flow time."""
        return replace(
            self,
            is_conical=self.is_conical & ~links,
            is_akcelik=self.is_akcelik & ~links,
            b=np.where(links, 0.0, self.b),
        )

    def function(self, kept: BoolArray, connectors: int) -> Delay:
        """The delay of the kept links, followed by connectors that take no time."""

        def padded(values: FloatArray, filler: float = 0.0) -> FloatArray:
            return np.pad(values[kept], (0, connectors), constant_values=filler)

        time = padded(self.free_flow_time)
        capacity = padded(np.nan_to_num(self.capacity))
        # A capacity is lacking only where it has no effect, so any positive one serves.
        positive = np.where(capacity > 0, capacity, 1.0)
        delay: Delay = BPR(time, capacity, padded(self.b), padded(self.power))
        if (is_conical := self.is_conical[kept]).any():
            conical = Conical(time, positive, padded(self.alpha, DelayRule.alpha))
            marked = np.pad(is_conical, (0, connectors))
            delay = conical if is_conical.all() else MixedDelay(delay, conical, marked)
        # Akçelik's delay is not in proportion to the free-flow time, so connectors must avoid it.
        if (marked := np.pad(self.is_akcelik[kept], (0, connectors)) & (capacity > 0)).any():
            duration = np.where(marked, padded(self.duration), 1.0)
            j = np.where(marked, padded(self.j), DelayRule.j * positive * self.hours)
            akcelik = Akcelik(time, positive, duration, j, self.hours)
            delay = akcelik if marked.all() else MixedDelay(delay, akcelik, marked)
        return delay


def read_delays(
    links: Table,
    time: FloatArray,
    capacity: FloatArray,
    rule: DelayRule,
    time_unit: str = "",
    period: float = 1.0,
) -> LinkDelays:
    """The delay of each row. Only the parameters of a link's own function must be sound.

    `period` is how many hours the demand lasts, where capacities are of that whole period.
    """
    types = _types(links, rule)
    function = np.array([_TYPES.get(code, "bpr") for code in types])
    is_bpr = function == "bpr"
    is_conical = function == "conical"
    is_akcelik = function == "akcelik"
    if unbuilt := set(function[~(is_bpr | is_conical | is_akcelik)]):
        raise NotImplementedError(f"read_delays and LinkDelays lack the function {unbuilt.pop()}.")
    for role in _PARAMETERS:
        links.note(role, "it belongs to another delay function", "harmless")
    # `alpha` is the conical α, and also the usual other name of BPR's b.
    b = _parameter(links, is_bpr, ("vdf_alpha", "b", "alpha"), rule.b, "BPR's b")
    power = _parameter(links, is_bpr, ("vdf_beta", "power"), rule.power, "BPR's power")
    alphas = ("conic_a", "alpha") if rule.function else ("conic_a", "vdf_alpha", "alpha")
    alpha = _parameter(links, is_conical, alphas, rule.alpha, "the conical α")
    _compare_conical_beta(links, is_conical, alpha)

    is_taplite = np.array([code == _TAPLITE_AKCELIK for code in types], bool)
    j = _parameter(links, is_akcelik & ~is_taplite, ("j",), rule.j, "Akçelik's J")
    duration = np.ones(len(links))
    if (is_akcelik & ~is_taplite).any():
        duration *= rule.duration or _usual_duration(links, time_unit, period * rule.hours)
    if is_taplite.any():
        # TAPLite writes the function as T + α·(z + √(z² + β·v/C)).
        rows = links.take(np.flatnonzero(is_taplite))
        duration[is_taplite] = 4 * rows.numbers("vdf_alpha", sign="positive")
        beta = rows.numbers("vdf_beta", sign="positive")
        j[is_taplite] = beta * capacity[is_taplite] * rule.hours / 8
        for role in ("vdf_alpha", "vdf_beta"):
            links.note(role, "a parameter of the function that vdf_type names", "used")
    b = np.where(is_bpr, b, 0.0)
    return LinkDelays(
        time, capacity, is_conical, is_akcelik, b, power, alpha, j, duration, rule.hours
    )


def _types(links: Table, rule: DelayRule) -> list[str]:
    """Each row's function, as a key of `_TYPES` if it is one that is known."""
    if rule.function:
        links.note("vdf_type", "the study names the delay function", "harmless")
        return [rule.function] * len(links)
    types = links.codes("vdf_type")
    links.note("vdf_type", "0 for BPR, 1 for conical, 5 for Akçelik")
    if others := sorted(set(types) - _TYPES.keys()):
        links.note("vdf_type", f"links of type {listing(others)} are read as BPR", "unused")
    return types


def _usual_duration(links: Table, time_unit: str, hours: float) -> float:
    """So many hours in the unit of the links' times."""
    if not time_unit:
        warn(
            f"{links.source}: Akçelik's function needs the unit of time, and minutes are taken. "
            "State it (--unit time=min), or give duration under [delay]."
        )
    return hours * HOUR / unit_size("time", time_unit or "min")


def _compare_conical_beta(links: Table, is_conical: BoolArray, alpha: FloatArray) -> None:
    """Spiess's β follows from α. TAPLite lets a table give another, which is then named."""
    role = "conic_b" if links.filled("conic_b") else "vdf_beta"
    is_own_column = role == "conic_b" or not links.filled("conic_a")
    if not (is_conical.any() and is_own_column and links.filled(role) and "vdf_type" in links):
        return
    given = links.take(np.flatnonzero(is_conical)).idle_numbers(role)
    with np.errstate(all="ignore"):
        implied = (2 * alpha[is_conical] - 1) / (2 * alpha[is_conical] - 2)
    if ((given > 0) & ~np.isclose(given, implied, rtol=_SAME_BETA)).any():
        links.note(role, "the conical β is taken from α, and differs from this", "unused")
    elif role == "conic_b" or is_conical.all():
        links.note(role, "the conical β, which follows from α", "harmless")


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
        elif not links.is_used(role):
            is_overridden = given[0].startswith(("vdf_", "conic_"))
            is_harmless = is_overridden or links.cells[role] == links.cells[given[0]]
            remark = f"'{links.header(given[0])}' is read instead"
            links.note(role, remark, "harmless" if is_harmless else "unused")
    return np.nan_to_num(values, nan=default)
