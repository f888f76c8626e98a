"""Maps of the first-best schemes' booths."""

from matplotlib.figure import Figure

from toll_opt.design.first_best import Comparison, PeriodComparison, TollDesign
from toll_opt.network.arrays import FloatArray
from toll_opt.report.plots.maps import booth_maps
from toll_opt.report.plots.registry import draws
from toll_opt.report.wording import count, number, percent

_AIMS = {
    None: "marginal cost",
    "revenue": "least revenue",
    "largest": "least top toll",
    "booths": "fewest booths",
    "rise": "least worst loss",
    "shortfall": "losses best refunded",
}


@draws(Comparison, TollDesign)
def figures(result: Comparison | TollDesign) -> dict[str, Figure]:
    """Schemes with subsidies get a figure and a scale of their own: subsidies can dwarf tolls."""
    designs = [result] if isinstance(result, TollDesign) else []
    if isinstance(result, Comparison):
        designs = list(result.schemes.values())
    found = {}
    for title, subsidies in (("Where the booths are", False), ("With subsidies", True)):
        if tolls := {
            _title(d): _largest_charge(d) for d in designs if d.scheme.subsidies == subsidies
        }:
            found[title] = booth_maps(designs[0].problem, tolls)
    return found


@draws(PeriodComparison)
def figures_by_period(result: PeriodComparison) -> dict[str, Figure]:
    """The same maps for each period."""
    return {
        f"{title}: {period}": figure
        for period, comparison in result.periods.items()
        for title, figure in figures(comparison).items()
    }


def _largest_charge(design: TollDesign) -> FloatArray:
    """Where tolls are by class, a map shows the highest that any class pays."""
    return design.charge if design.class_tolls is None else design.sizes


def _title(design: TollDesign) -> str:
    scheme = design.scheme
    aim = "own objective" if callable(scheme.objective) else _AIMS[scheme.objective]
    if design.status == "second-best":
        share = design.share_of_gain
        aim = "best found" if share is None else f"keeps {percent(share)} of the gain"
    revenue = number(design.revenue * (design.problem.value_of_time or 1.0), 4)
    if scheme.zero_revenue:
        revenue = "0"  # and not the solver's round-off
    return f"{scheme.name}: {aim}\n{count(design.booths, 'booth')}, revenue {revenue}"
