"""Each kind of result's plots, in the module named after its design package.

An `Assignment`, which is of no design package, has `assignment`.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from toll_opt.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figures(result: Result) -> dict[str, "Figure"]:
    """A result's Matplotlib figures, by title. Some results have none."""
    from matplotlib import rc_context

    from toll_opt.report.plots.style import STYLE, settle_ticks

    for kind in type(result).__mro__:
        package, *within = kind.__module__.split(".")
        name = f"{__name__}.{within[1]}" if package == "toll_opt" and len(within) > 1 else None
        if name and find_spec(name):
            with rc_context(STYLE):
                made = import_module(name).figures(result)
                return {title: settle_ticks(figure) for title, figure in made.items()}
    return {}
