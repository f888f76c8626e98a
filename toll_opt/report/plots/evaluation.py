"""The plot of a second opinion: each oracle's change, with its interval."""

import numpy as np
from matplotlib.figure import Figure

from toll_opt.design.evaluation.result import NO_TOLL, Evaluation
from toll_opt.report.plots.registry import draws
from toll_opt.report.plots.style import GRID, MUTED, SUBSIDY, TOLL

_WIDTH = 7.0  # inches
_MARGINS = 1.2
_ROW = 0.35
_COLOURS = {"gain": SUBSIDY, "loss": TOLL}
_PANELS = {
    "time_change": "Change in total travel time, %",
    "welfare_change": "Change in welfare, %",
}


@draws(Evaluation)
def figures(result: Evaluation) -> dict[str, Figure]:
    """A row for each policy and oracle, coloured by its verdict."""
    summary = result.summary
    keys = [(oracle, policy) for policy in result.policies for oracle in result.noise]
    rows = summary.drop(NO_TOLL, level="policy").loc[keys]
    figure = Figure(figsize=(_WIDTH, _MARGINS + _ROW * len(rows)), layout="constrained")
    panels = figure.subplots(1, len(_PANELS), sharey=True)
    places = np.arange(len(rows))
    colours = [_COLOURS.get(verdict, MUTED) for verdict in rows["verdict"]]
    for axes, (name, label) in zip(panels, _PANELS.items(), strict=True):
        axes.axvline(0, color=MUTED, lw=1)
        axes.hlines(places, rows[f"{name}_low"], rows[f"{name}_high"], colors=colours, lw=2)
        axes.scatter(rows[name], places, c=colours, s=22, zorder=3)
        axes.grid(axis="y", color=GRID)
        axes.set(xlabel=label, axisbelow=True, ylim=(len(rows) - 0.5, -0.5))
    verdicts = zip(keys, rows["verdict"], strict=True)
    panels[0].set_yticks(
        places, [f"{policy}, {oracle}: {said}" for (oracle, policy), said in verdicts]
    )
    return {"What each oracle says": figure}
