"""The charges on one area, side by side."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from toll_opt.design.cordons.charges import Charged, LinkTolls
from toll_opt.design.second_best.appraisal import (
    Appraisal,
    Reference,
    baseline,
    baseline_dict,
    column_name,
    share_of_gain,
    total,
)
from toll_opt.design.stress import Stress
from toll_opt.design.stress.figures import Figures
from toll_opt.network import Assignment, Incidence, Problem
from toll_opt.network.areas import Area
from toll_opt.network.arrays import BoolArray
from toll_opt.network.gap import relative_gap
from toll_opt.results import Result, without_nan

FREE_BOOTHS = "free_booths"

_GAP_ALLOWANCE = 100  # times the gap asked for, which the engine measures in a way of its own
_LEVELS = ("charge", "rate", "cap")
_FIGURES = ("links", "share_of_gain", "worst_share", "total_travel_time", "net_benefit", "revenue")


@dataclass(frozen=True, eq=False)
class AreaScheme:
    """One way of charging, solved afresh at its levels. Totals go by the periods' weights.

    Attributes:
        periods: the levels and the equilibrium of each, by name. Without periods the name is empty.
        status: "local" if the levels were searched for, "proven" if none do better, and `None`
            if they were given.
        gap: the relative gap that was asked for.
    """

    periods: Mapping[str, Charged]
    appraisal: Appraisal
    status: str | None
    gap: float

    @property
    def levels(self) -> dict[str, float]:
        """`charge`, or `rate` and `cap`. With periods they are named as in `charge_morning`."""
        return {
            column_name(name, period): level
            for period, charged in self.periods.items()
            for name, level in charged.levels.items()
        }

    @property
    def equilibrium(self) -> Assignment:
        """The first period's. A charge by the trip is not among its tolls or revenue."""
        return next(iter(self.periods.values())).equilibrium

    @property
    def watched(self) -> BoolArray:
        """Marks the links on which vehicles must be seen, in any period."""
        return np.asarray(np.any([each.charge.links for each in self.periods.values()], axis=0))

    @property
    def links(self) -> int:
        """How many links must be watched."""
        return int(self.watched.sum())

    @property
    def charges_anything(self) -> bool:
        """Whether any trip could have to pay."""
        periods = self.periods.values()
        return bool(self.links) and any(all(each.levels.values()) for each in periods)

    @property
    def totals(self) -> Figures:
        """Travel time, net benefit and revenue."""
        return self.appraisal.tolled

    @property
    def revenue(self) -> float:
        """What all classes pay, in the unit of tolls."""
        return self.totals.revenue

    @property
    def share_of_gain(self) -> float:
        """Of what first-best tolls would add to the net benefit."""
        return self.appraisal.share_of_gain

    @property
    def incidence(self) -> Incidence:
        """Who wins and who loses, beside no charge."""
        return self.appraisal.incidence

    @cached_property
    def verified(self) -> bool:
        """Whether SciPy's shortest paths, apart from the engine, find the flows in equilibrium."""
        gaps = [relative_gap(each.paying) for each in self.periods.values()]
        return max(gaps) <= _GAP_ALLOWANCE * self.gap


@dataclass(frozen=True, eq=False, repr=False)
class AreaComparison(Result):
    """The charges that were asked for and `free_booths`, between no charge and the first best.

    Attributes:
        references: each period's equilibrium without a charge, and its optimum.
        stress: each scheme's outcome in each scenario, if they were judged in any.
        evaluations: the equilibria that the searches for levels solved.
    """

    problem: Problem
    area: Area
    references: Sequence[Reference]
    schemes: Mapping[str, AreaScheme]
    stress: Stress | None
    evaluations: int
    seconds: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Area charges on {self.problem.name}\n{self.summary}"

    @property
    def _equilibria(self) -> dict[str, list[Assignment]]:
        """By row of the summary, and by period."""
        return {
            "no_charge": [each.untolled for each in self.references],
            **{
                name: [each.equilibrium for each in scheme.periods.values()]
                for name, scheme in self.schemes.items()
            },
            "first_best": [each.optimum for each in self.references],
        }

    @cached_property
    def _figures(self) -> dict[str, dict[str, Any]]:
        driven = self.area.links(self.problem.network).driven
        weights = np.array([each.weight for each in self.references])
        rows: dict[str, dict[str, Any]] = {}
        for name, equilibria in self._equilibria.items():
            totals = total(equilibria, self.references)
            in_area = [each.class_flow.sum(axis=0) @ (each.time * driven) for each in equilibria]
            rows[name] = {
                "share_of_gain": share_of_gain(totals, *baseline(self.references)),
                "total_travel_time": totals.total_travel_time,
                "net_benefit": totals.net_benefit,
                "trips": float(weights @ [each.vehicle_trips.sum() for each in equilibria]),
                "time_in_area": float(weights @ in_area),
                "relative_gap": totals.relative_gap,
            }
        rows["no_charge"] |= {"links": 0, "revenue": 0.0}
        worst = self.stress.summary["worst_share"].to_dict() if self.stress else {}
        for name, scheme in self.schemes.items():
            rows[name] |= {
                **scheme.levels,
                "links": scheme.links,
                "worst_share": float(worst.get(name, math.nan)),
                "revenue": scheme.revenue,
                "status": scheme.status,
                "verified": scheme.verified,
            }
        return rows

    @property
    def summary(self) -> pd.DataFrame:
        """A row a scheme. `time_in_area` is the travel time on the roads that touch the area."""
        levels = [column_name(name, own.name) for name in _LEVELS for own in self.references]
        table = pd.DataFrame(
            list(self._figures.values()),
            pd.Index(list(self._figures), name="scheme"),
            [*levels, *_FIGURES, "trips", "time_in_area"],
        )
        constant = ["net_benefit", "trips"] if self.problem.has_fixed_demand else []
        return table.drop(columns=constant).astype({"links": "Int64"}).dropna(axis=1, how="all")

    @property
    def tolls(self) -> pd.DataFrame:
        """A row a link, and a column for each period of each scheme that is a sum of link tolls."""
        columns = {
            column_name(name, period): charged.solved.tolls
            for name, scheme in self.schemes.items()
            for period, charged in scheme.periods.items()
            if isinstance(charged.charge, LinkTolls)
        }
        return self.problem.network.link_table(columns)

    @property
    def flows(self) -> pd.DataFrame:
        """A row a link: whether it is `in_area`, then the flow under each scheme in each period."""
        network = self.problem.network
        flows = {
            column_name(name, reference.name): each.flow
            for name, equilibria in self._equilibria.items()
            for reference, each in zip(self.references, equilibria, strict=True)
        }
        return network.link_table({"in_area": self.area.links(network).driven, **flows})

    def tables(self) -> dict[str, pd.DataFrame]:
        """`summary`, `tolls`, `flows`, who wins and who loses, and any `scenarios`."""
        tables = {"summary": self.summary, "tolls": self.tolls, "flows": self.flows}
        by_scheme = {name: scheme.incidence.tables() for name, scheme in self.schemes.items()}
        for stem in next(iter(by_scheme.values())):
            parts = {name: own[stem] for name, own in by_scheme.items()}
            tables[stem] = pd.concat(parts, names=["scheme"])
        return tables if self.stress is None else {**tables, "scenarios": self.stress.scenarios}

    def to_dict(self) -> dict[str, Any]:
        """Each scheme's figures are under `schemes`."""
        schemes = {
            name: without_nan(self._figures[name]) | {"incidence": scheme.incidence.to_dict()}
            for name, scheme in self.schemes.items()
        }
        return {
            "case": self.problem.name,
            "nodes_inside": len(self.area.nodes),
            "area": list(self.area.nodes),
            **baseline_dict(self.references),
            "schemes": schemes,
            "evaluations": self.evaluations,
            "seconds": self.seconds,
            "notes": list(self.notes),
        }
