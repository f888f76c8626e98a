"""Plots of results.

To add some, write a function from a result to its figures by title, in any module of this
package, and mark it `@draws(TheResult)`.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING

from toll_opt.report.plots.registry import draws, registered
from toll_opt.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["draws", "figures"]


def figures(result: Result) -> dict[str, "Figure"]:
    """A result's Matplotlib figures, by title. Some results have none."""
    # Matplotlib and the plots are slow to import, so they wait until something is drawn.
    from matplotlib import rc_context

    from toll_opt.report.plots.style import STYLE, freeze_ticks

    for module in iter_modules(__path__, f"{__name__}."):
        import_module(module.name)
    draw = registered(type(result))
    if draw is None:
        return {}
    with rc_context(STYLE):
        return {title: freeze_ticks(figure) for title, figure in draw(result).items()}
