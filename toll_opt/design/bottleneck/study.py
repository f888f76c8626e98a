"""A study of the kind `bottleneck`."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from toll_opt.design.bottleneck.cells import CommuteOnCells
from toll_opt.design.bottleneck.pricing import price_commute
from toll_opt.design.bottleneck.result import CommuteTolls
from toll_opt.design.studies import RunOptions
from toll_opt.design.tuning import SearchSettings
from toll_opt.errors import InputError
from toll_opt.io import Section, Study
from toll_opt.io.reading import naming
from toll_opt.network.bottleneck import Bottleneck, Commute
from toll_opt.network.dynamic import ScheduleDelay


class RouteSettings(Section):
    """One `[[bottleneck.routes]]` table: the arguments of `Bottleneck`."""

    name: str
    capacity: PositiveFloat
    free_flow_time: NonNegativeFloat = 0.0
    tollable: bool = True
    lower: float = 0.0
    upper: float | None = None


class CellSettings(Section):
    """The `[bottleneck.cells]` table: the options of `CommuteOnCells`."""

    relation: Literal["triangular", "quadratic"] = "triangular"
    approach_width: PositiveFloat = 3.0
    gap: PositiveFloat = 1e-3


class BottleneckSettings(Section):
    """The `[bottleneck]` table."""

    travellers: PositiveFloat
    value_of_time: PositiveFloat = 1.0
    early: PositiveFloat
    late: PositiveFloat
    arrival: NonNegativeFloat | tuple[NonNegativeFloat, NonNegativeFloat]
    routes: tuple[RouteSettings, ...]
    time_step: PositiveFloat | None = None
    period: tuple[float, float] | None = None
    time_unit: str = "h"
    time_limit: PositiveFloat | None = None
    cells: CellSettings | None = None
    polish: SearchSettings | None = None

    def commute(self, name: str) -> Commute:
        """The problem, with a single arrival time taken as a window of no length."""
        window = self.arrival if isinstance(self.arrival, tuple) else (self.arrival, self.arrival)
        return Commute(
            [Bottleneck(**route.model_dump()) for route in self.routes],
            self.travellers,
            ScheduleDelay(self.early, self.late, window),
            name=name,
            **self.model_dump(include={"value_of_time", "time_step", "period", "time_unit"}),
        )


def run_study(study: Study, options: RunOptions) -> CommuteTolls:
    """Price the study's commute. A time limit holds for the MPEC, and for any polishing."""
    settings = study.settings(BottleneckSettings)
    with naming(study.path):
        if study.has_network:
            raise InputError("A bottleneck study's routes are its network. Remove `network`.")
        commute = settings.commute(study.name)
        cells = CommuteOnCells(commute, **settings.cells.model_dump()) if settings.cells else None
    return price_commute(
        commute,
        cells=cells,
        polish=settings.polish.search(options) if settings.polish else None,
        time_limit=settings.time_limit if options.time_limit is None else options.time_limit,
        solvers=options.solvers,
    )
