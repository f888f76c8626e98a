"""Tables 3 to 8 of Yildirim and Hearn (2005), on the Nine Node network."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from toll_opt.cases import yildirim_hearn as published
from toll_opt.design.first_best import Comparison, compare
from toll_opt.design.loading import load
from toll_opt.design.reproduce.rows import Row, repaired, within
from toll_opt.network import Assignment, GravityDemand
from toll_opt.network.arrays import FloatArray
from toll_opt.network.demand import VariableDemand

_PAPER = "yildirim-hearn"
_LABELS = {"ed": "ED", "edc": "ED-C", "cdam": "CDAM"}
_PRINTED = 0.01  # the tables' last digit
_IN_SERIES = ("6-8", "8-4")
_SERIES_NOTE = "Both links are full and in series, so only the sum of their γ is unique."
_TIE_NOTE = "Not unique: the paper gives one of the optima, and this one has the fewest booths."
_LARGEST_NOTE = "Not unique: this is the least among the optima with the fewest booths."
# The paper defines the entropy by t·ln t, but these figures are of t·ln(t/(O·D)).
_OTHER_ENTROPY = ("entropy", "system objective")
_ENTROPY_NOTE = "For t·ln(t/(O·D)), which differs from t·ln t by a constant."
_NOTES = {
    "table 3, ED SO, trips 1→4": "Misprint: the flow on 1-6 in table 4 shows it to be 9.696.",
    "table 4, ED-C UE, flow 8-7": "Misprint: all that enters node 8 leaves it by 8-4.",
    "table 5, ED-C mscp, largest charge": "The text counts γ twice: 10.01 + 9.82.",
    "table 5, ED-C mscp, booths": "The twelfth booth, on 6-9, charges under 0.005.",
    "table 7, CDAM UE, entropy": "Misprint: the trips of table 6 give 45.58.",
    "table 7, CDAM UE, system objective": "Misprint: it is not the cost less either entropy.",
}


def rows(sioux_falls: Path | None = None) -> list[Row]:
    """Every figure of tables 3 to 8, in the tables' order. None needs Sioux Falls."""
    found: list[Row] = []
    for case in _LABELS:
        schemes = published.SCHEMES if case in published.BOOTHS else ["mscp"]
        comparison = compare(load(f"nine-node-{case}"), schemes)
        found += _assignment_rows(case, comparison.user_equilibrium)
        found += _assignment_rows(case, comparison.system_optimum)
        found += _scheme_rows(case, comparison) if case in published.BOOTHS else ()
    return sorted(found, key=lambda row: row.quantity.split(",")[0])


def _row(quantity: str, printed: float, computed: float, note: str = "") -> Row:
    tolerance = _PRINTED if round(printed, 2) == printed else _PRINTED / 10
    if isinstance(printed, int):  # a count of booths
        tolerance = 0
    return within(_PAPER, quantity, printed, computed, tolerance, _NOTES.get(quantity, note))


def _assignment_rows(case: str, found: Assignment) -> Iterator[Row]:
    key = (case, found.principle)
    demand = found.problem.demand
    assert isinstance(demand, VariableDemand)
    by_pair, by_link = (
        f"table {table}, {_LABELS[case]} {found.principle.upper()},"
        for table in ((6, 7) if case == "cdam" else (3, 4))
    )
    for at, pair in enumerate(published.PAIRS):
        own = demand.pairs.index(pair)
        name = "→".join(pair)
        yield _row(f"{by_pair} trips {name}", published.TRIPS[key][at], found.trips[own])
        if key in published.WORTH:
            worth = demand.inverse(found.trips)[own]
            yield _row(f"{by_pair} inverse demand {name}", published.WORTH[key][at], worth)
    links = found.problem.network.links
    yield from _link_rows(f"{by_link} flow", published.FLOWS[key], links, found.flow)
    if isinstance(demand, GravityDemand):
        yield from _link_rows(f"{by_link} time", published.TIMES[key], links, found.time)
        ends = np.array([demand.productions[o] * demand.attractions[d] for o, d in demand.pairs])
        entropy = -found.trips @ np.log(found.trips / ends) / demand.dispersion
        names = "entropy", "total cost", "system objective"
        printed = published.ENTROPIES[found.principle]
        totals = entropy, found.total_cost, found.total_cost - entropy
    else:
        names = ("user benefit", "total cost", "net benefit")
        printed = published.BENEFITS[key]
        totals = found.user_benefit, found.total_cost, found.net_benefit
    for name, figure, total in zip(names, printed, totals, strict=True):
        if name in _OTHER_ENTROPY:
            yield repaired(_row(f"{by_link} {name}", figure, total, _ENTROPY_NOTE))
        else:
            yield _row(f"{by_link} {name}", figure, total)


def _link_rows(
    label: str, printed: Mapping[str, float], links: tuple[str, ...], values: FloatArray
) -> Iterator[Row]:
    """A row for each link on which either side has something."""
    for link, value in zip(links, values.tolist(), strict=True):
        if link in printed or abs(value) > _PRINTED / 2:
            yield _row(f"{label} {link}", printed.get(link, 0.0), value)


def _charge_rows(
    label: str, printed: Mapping[str, float], comparison: Comparison, values: FloatArray
) -> Iterator[Row]:
    network = comparison.problem.network
    printed = dict(printed)
    values = values.copy()
    if comparison.problem.constraints:
        at = network.positions(_IN_SERIES)
        total = sum(printed.pop(a, 0.0) for a in _IN_SERIES)
        yield _row(f"{label} 6-8 and 8-4", round(total, 2), values[at].sum(), _SERIES_NOTE)
        values[at] = 0.0
    yield from _link_rows(label, printed, network.links, values)


def _scheme_rows(case: str, comparison: Comparison) -> Iterator[Row]:
    table = f"table {5 if case == 'edc' else 8}, {_LABELS[case]}"
    mscp = comparison.schemes["mscp"]
    yield from _charge_rows(f"{table} mscp, charge", published.MSCP[case], comparison, mscp.charge)
    if case == "edc":
        yield from _charge_rows(f"{table}, γ", published.GAMMA, comparison, mscp.constraint_cost)
        figures = mscp.to_dict()
        yield _row(f"{table}, γ·v", published.CONSTRAINT_REVENUE, figures["constraint_revenue"])
        yield _row(f"{table}, β·v", published.TOLL_REVENUE, figures["toll_revenue"])
    for at, (name, design) in enumerate(comparison.schemes.items()):
        label = f"{table} {name},"
        goal = design.scheme.objective
        yield _row(f"{label} revenue", published.REVENUE[case], design.revenue)
        note = "" if goal in (None, "booths") else _TIE_NOTE
        yield _row(f"{label} booths", published.BOOTHS[case][at], design.booths, note)
        note = "" if goal in (None, "largest") else _LARGEST_NOTE
        yield _row(f"{label} largest charge", published.LARGEST[case][at], design.max_toll, note)
