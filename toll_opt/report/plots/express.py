"""Express lanes: each segment's toll, and its speed with and without it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toll_opt.design.express import ExpressTolls, PeriodTolls
from toll_opt.design.express.result import WHOLE_DAY
from toll_opt.report.plots.maps import WIDTH
from toll_opt.report.plots.registry import draws
from toll_opt.report.plots.style import ACCENT, MUTED, ROAD, TOLL
from toll_opt.report.wording import number

_MOST_ROWS = 40  # of more segments than this, the dearest are shown
_ROW_HEIGHT = 0.3  # inches


@draws(ExpressTolls)
def figures(result: ExpressTolls) -> dict[str, Figure]:
    """A figure a period, with a row a segment."""
    return {
        f"Tolls and speeds{'' if name == WHOLE_DAY else f' in {name}'}": _figure(period)
        for name, period in result.periods.items()
    }


def _figure(period: PeriodTolls) -> Figure:
    table = period.table
    table = table[table["toll"].rank(method="first", ascending=False) <= _MOST_ROWS]
    rows = np.arange(len(table))
    figure = Figure(figsize=(WIDTH, 1.6 + _ROW_HEIGHT * len(table)), layout="constrained")
    tolls, speeds = figure.subplots(1, 2, sharey=True)

    problem = period.equilibrium.problem
    shown = table["toll"] * (problem.value_of_time or 1.0)
    labels = [
        number(toll, 3) + ("" if at == "between" else f" ({at})")
        for toll, at in zip(shown, table["at"], strict=True)
    ]
    tolls.bar_label(tolls.barh(rows, shown, 0.6, color=TOLL), labels, padding=3, size=8)
    tolls.set_yticks(rows, list(table.index))
    tolls.set(ylim=(len(table) - 0.5, -0.5), xlim=(0, 1.25 * shown.max() or 1.0))
    in_money = problem.classes or problem.value_of_time
    tolls.set_xlabel(f"Toll, in {'money' if in_money else 'units of time'}")

    name = period.segments.speed_name
    speeds.hlines(rows, table[f"untolled_{name}"], table[name], color=ROAD, zorder=1)
    speeds.plot(table[f"untolled_{name}"], rows, "o", color=MUTED, mfc="white", label="No toll")
    speeds.plot(table[name], rows, "o", color=ACCENT, ms=4.5, label="With these tolls")
    _speed_axis(speeds, period)
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _speed_axis(axes: Axes, period: PeriodTolls) -> None:
    lanes = period.segments.lanes
    if lanes.has_target:
        target = lanes.target_speed or lanes.speed_share or 0.0
        axes.axvline(target, color=MUTED, lw=1, dashes=(4, 3), zorder=0, label="Target")
    axes.set_xlim(left=0)
    axes.set_xlabel("Speed" if lanes.target_speed else "Speed, as a share of that when empty")
