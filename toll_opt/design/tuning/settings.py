"""A search, as a table of a study file."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from toll_opt.io import Section
from toll_opt.io.section import Count, Whole
from toll_opt.solvers.search.methods import Method, Search

if TYPE_CHECKING:  # it brings in Pyomo, which would slow the start of every worker
    from toll_opt.design.studies import RunOptions


class SearchSettings(Section):
    """The fields of `Search` that belong to a study. Where it runs is said when it is run."""

    method: Method = "pattern"
    budget: Count | None = None
    seed: Whole = 0
    replications: Count = 1
    holdout: Whole | None = None
    points: Count | tuple[Count, ...] | None = None
    time_limit: Annotated[float, Field(gt=0)] | None = None

    def search(self, options: "RunOptions | None" = None) -> Search:
        """The search, with whatever the run sets over these settings."""
        settings = {name: getattr(self, name) for name in SearchSettings.model_fields}
        for name in ("seed", "time_limit", "workers", "scheduler", "journal"):
            if (value := getattr(options, name, None)) is not None:
                settings[name] = value
        return Search(**settings)
