"""Tolls for a commute, and what they lead to."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.design.bottleneck.cells import schedule
from toll_opt.design.tuning import Tuning
from toll_opt.network.bottleneck import Commute, Peak
from toll_opt.oracles.interface import Outcome
from toll_opt.oracles.policies.fixed import TimeOfDayTolls
from toll_opt.results import Result

NO_TOLL, MPEC, POLISHED = "no toll", "mpec", "polished"
_FIGURES = ("total_cost", "total_travel_time", "queueing_time", "schedule_cost", "revenue", "price")


@dataclass(frozen=True, eq=False, repr=False)
class CommuteTolls(Result):
    """The dynamic MPEC's tolls.

    Attributes:
        peaks: fresh point-queue equilibria under `no toll`, `mpec` and, if asked for, `polished`.
        bound: no tolls within their bounds give a lower total cost with point queues.
        cells: the same schemes under cell transmission, if asked for.
        polish: the search that adjusted the tolls there.
    """

    peaks: Mapping[str, Peak]
    bound: float | None
    cells: Mapping[str, Outcome] = field(default_factory=dict)
    polish: Tuning | None = None

    def __repr__(self) -> str:
        cost = self.peak.total_cost
        return f"CommuteTolls({self.commute.name}, total_cost={cost:.8g}, {self.status})"

    @property
    def peak(self) -> Peak:
        """The equilibrium under the MPEC's tolls."""
        return self.peaks[MPEC]

    @property
    def commute(self) -> Commute:
        """The problem that was priced."""
        return self.peak.commute

    @property
    def policy(self) -> TimeOfDayTolls:
        """The MPEC's tolls, for any oracle with links named as the routes are."""
        return schedule(self.commute, self.peak.tolls)

    @property
    def status(self) -> str:
        """`optimal` if the fresh equilibrium meets the bound, else `feasible`."""
        proven = self.bound is not None and self.peak.total_cost <= self.bound * (1 + 1e-6)
        return "optimal" if proven else "feasible"

    @property
    def summary(self) -> pd.DataFrame:
        """A row a scheme. `price` is what a trip costs, with its toll."""
        rows = {name: {f: getattr(peak, f) for f in _FIGURES} for name, peak in self.peaks.items()}
        for name, outcome in self.cells.items():
            rows[name] |= {"cells_total_cost": -outcome.welfare, "cells_revenue": outcome.revenue}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("scheme")

    @property
    def slots(self) -> pd.DataFrame:
        """By scheme, route and time of arrival: toll, flow in a unit of time, queue, departure."""
        commute = self.commute
        index = pd.MultiIndex.from_product([commute.names, commute.times], names=["route", "time"])
        tables = {}
        for name, peak in self.peaks.items():
            columns = {"toll": peak.tolls, "flow": peak.flow / commute.step, "queue": peak.queue}
            columns["departure"] = peak.departure
            tables[name] = pd.DataFrame({k: v.ravel() for k, v in columns.items()}, index)
        return pd.concat(tables, names=["scheme"])

    @property
    def routes(self) -> pd.DataFrame:
        """By scheme and route: its travellers, revenue, extreme tolls and longest queue."""
        slots = self.slots.assign(travellers=lambda table: table["flow"] * self.commute.step)
        slots["revenue"] = slots["travellers"] * slots["toll"]
        return slots.groupby(["scheme", "route"], sort=False).agg(
            travellers=("travellers", "sum"),
            revenue=("revenue", "sum"),
            min_toll=("toll", "min"),
            max_toll=("toll", "max"),
            max_queue=("queue", "max"),
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """`summary`, `routes` and `slots`, and the history of any polishing search."""
        tables = {"summary": self.summary, "routes": self.routes, "slots": self.slots}
        return tables | ({"polish": self.polish.history} if self.polish else {})

    def to_dict(self) -> dict[str, Any]:
        """The MPEC's figures and schedule, and every scheme's totals, ready for JSON."""
        commute = self.commute
        return {
            "case": commute.name,
            "total_cost": self.peak.total_cost,
            "total_travel_time": self.peak.total_travel_time,
            "revenue": self.peak.revenue,
            "status": self.status,
            "bound": self.bound,
            "time_step": commute.step,
            "schemes": {name: row.dropna().to_dict() for name, row in self.summary.iterrows()},
            "times": commute.times.tolist(),
            "tolls": dict(zip(commute.names, self.peak.tolls.tolist(), strict=True)),
            "notes": list(dict.fromkeys(self._notes())),
        }

    def _notes(self) -> Iterator[str]:
        if self.bound is None:
            yield "The MPEC was stopped before it had a bound, so better tolls may exist."
        if any(np.any(peak.flow[:, [0, -1]]) for peak in self.peaks.values()):
            yield "Some arrive in the period's first or last step, so it limits their choice."
        for name, peak in self.peaks.items():
            if not peak.first_in_first_out:
                yield f"Under the {name} tolls, some wait aside for a toll to fall."
        if self.cells:
            yield (
                "Under cell transmission, routes are chosen afresh, but departure times are those "
                "of the point-queue equilibrium under the same tolls."
            )
        for outcome in self.cells.values():
            yield from outcome.notes
        yield from self.polish.notes if self.polish else ()
