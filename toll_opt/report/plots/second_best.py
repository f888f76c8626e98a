"""The map of a second-best design."""

from matplotlib.figure import Figure

from toll_opt.design.second_best import SecondBest
from toll_opt.report.plots.maps import booth_maps
from toll_opt.report.plots.registry import draws
from toll_opt.report.wording import count, percent


@draws(SecondBest)
def figures(result: SecondBest) -> dict[str, Figure]:
    """One map of the booths, titled with the share of the first-best gain that they win."""
    tolls = result.appraisal.largest_tolls
    booths = count(int((tolls != 0).sum()), "booth")
    title = f"{booths}: {percent(result.share_of_gain)} of the first-best gain"
    return {"Where the booths are": booth_maps(result.problem, {title: tolls})}
