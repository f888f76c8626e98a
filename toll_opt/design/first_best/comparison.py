"""The first-best schemes side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from toll_opt import progress
from toll_opt.design.first_best.design import design_parts
from toll_opt.design.first_best.model import Part
from toll_opt.design.first_best.options import DesignOptions
from toll_opt.design.first_best.result import TollDesign
from toll_opt.design.first_best.schemes import SCHEMES, Scheme, find_scheme
from toll_opt.errors import InputError, SolveError, listing
from toll_opt.models.toll_set import Multipliers
from toll_opt.network import Assignment, Problem
from toll_opt.results import Result
from toll_opt.solvers.backends.access import Solvers
from toll_opt.solvers.engine.assign import assign

_SUMMARY = ["booths", "revenue", "max_toll", "status", "bound", "verified"]
_OPTIMUM_GAP = 1e-13  # cycles must balance to well within what counts as a zero charge


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """The untolled equilibrium, the system optimum, and tolls that turn one into the other.

    Attributes:
        schemes: each scheme's design, by name.
        failures: why a scheme that was asked for has no tolls, by name.
    """

    user_equilibrium: Assignment
    system_optimum: Assignment
    schemes: Mapping[str, TollDesign]
    failures: Mapping[str, str]

    def __repr__(self) -> str:
        return f"Comparison of {self.problem.name}\n{self.summary}"

    @property
    def problem(self) -> Problem:
        """The problem that was solved."""
        return self.system_optimum.problem

    @property
    def summary(self) -> pd.DataFrame:
        """A row a scheme. With a value of time, revenue and the largest toll also come in money."""
        rows = [design.to_dict() for design in self.schemes.values()]
        index = pd.Index(list(self.schemes), name="scheme")
        parts = ["toll_revenue", "constraint_revenue"] if self.problem.constraints else []
        table = pd.DataFrame(rows, index, _SUMMARY + parts).astype({"bound": float})
        if any(row["warm_check_only"] for row in rows):
            table["warm_check_only"] = [row["warm_check_only"] for row in rows]
        if (value := self.problem.value_of_time) is not None:
            table["revenue_money"] = value * table["revenue"]
            table["max_toll_money"] = value * table["max_toll"]
        return table

    @property
    def tolls(self) -> pd.DataFrame:
        """A row a link: `from`, `to`, the optimum's `flow`, and each scheme's charge."""
        return self._by_link("charge")

    def _by_link(self, figure: str, scale: float = 1.0) -> pd.DataFrame:
        columns = {name: scale * getattr(design, figure) for name, design in self.schemes.items()}
        return self.problem.network.link_table({"flow": self.system_optimum.flow, **columns})

    def tables(self) -> dict[str, pd.DataFrame]:
        """`summary` and `tolls`; β and γ apart under side constraints; and tolls in money."""
        tables = {"summary": self.summary, "tolls": self.tolls}
        if self.problem.constraints:
            tables |= {"beta": self._by_link("toll"), "gamma": self._by_link("constraint_cost")}
        if self.problem.value_of_time is not None:
            tables["tolls_money"] = self._by_link("charge", self.problem.value_of_time)
        return tables

    def preview(self) -> list[pd.DataFrame]:
        """The summary, and on a small network the tolls."""
        few = len(self.problem.network.links) <= self.preview_rows
        summary = self.summary.astype({"bound": object})  # each is in its own objective's units
        if "warm_check_only" in summary:
            del summary["warm_check_only"]
            summary["verified"] = [each.verification.verdict for each in self.schemes.values()]
        return [summary, self.tolls.drop(columns=["from", "to"])] if few else [summary]

    def to_dict(self) -> dict[str, Any]:
        """Both assignments, each scheme's figures, and all their notes."""
        schemes = {name: design.to_dict() for name, design in self.schemes.items()}
        notes = [f"{name}: {note}" for name, found in schemes.items() for note in found["notes"]]
        return {
            "case": self.problem.name,
            "user_equilibrium": self.user_equilibrium.to_dict(),
            "system_optimum": self.system_optimum.to_dict(),
            "schemes": schemes,
            "failures": dict(self.failures),
            "notes": [*notes, *self.failures.values()],
        }

    def headline(self) -> dict[str, Any]:
        """What any first-best tolls gain."""
        before = self.user_equilibrium
        after = self.system_optimum
        return {
            "case": self.problem.name,
            "travel_time_without_tolls": before.total_travel_time,
            "travel_time_at_the_optimum": after.total_travel_time,
            "gain_in_net_benefit": after.net_benefit - before.net_benefit,
        }


def compare(
    problem: Problem,
    schemes: Sequence[str | Scheme] | None = None,
    *,
    time_limit: float | None = None,
    work_limit: float | None = None,
    seed: int | None = None,
    break_ties: bool = True,
    multipliers: Multipliers = "optimal",
    solvers: Solvers | None = None,
    threads: int | None = None,
) -> Comparison:
    """Design and verify these schemes' tolls; by default, those of every scheme that applies.

    Ctrl-C gives the schemes so far. A scheme without an answer is listed in `failures`.

    Args:
        time_limit: seconds for a scheme, ties included but not its verification.
        work_limit: the same in units of work, of which 1,000 take about a second. A search that
            ends by it, or by a proof, gives the same tolls in every run. With neither limit a
            linear program runs to its end, and the search for booths gets 30,000 units.
        seed: for the random choices of the search for booths.
        break_ties: whether to go on to fewer booths and a smaller top charge. That gets 5,000
            units, or a quarter of the limit if that is more, and never runs past the limit.
        multipliers: as in `toll_set`.
        solvers: others than HiGHS and Ipopt, or options for them.
        threads: for shortest paths; by default every core.

    Raises:
        SolveError: if no scheme has an answer, marginal-cost pricing aside.
    """
    options = DesignOptions.of(
        {
            "time_limit": time_limit,
            "work_limit": work_limit,
            "seed": seed,
            "break_ties": break_ties,
            "multipliers": multipliers,
            "solvers": solvers,
            "threads": threads,
        }
    )
    chosen = _choose(problem, schemes)
    with progress.task():
        equilibrium = assign(problem, "ue", threads=threads)
        optimum = system_optimum(problem, threads)
        designs, failures = design_each([Part(optimum)], chosen, options)
    return Comparison(equilibrium, optimum, {k: v[0] for k, v in designs.items()}, failures)


def design_each(
    parts: Sequence[Part], schemes: Sequence[Scheme], options: DesignOptions
) -> tuple[dict[str, list[TollDesign]], dict[str, str]]:
    """By scheme, the tolls of each part; and for the schemes that have none, why."""
    designs: dict[str, list[TollDesign]] = {}
    failures: dict[str, SolveError] = {}
    # Those that count booths go last, and start from the others' booths.
    for scheme in sorted(schemes, key=lambda s: (s.objective == "booths", s.subsidies)):
        try:
            if progress.interrupted():
                raise SolveError(f"{scheme.name} was not reached before the interruption.")
            designs[scheme.name] = design_parts(parts, scheme, options, list(designs.values()))
        except SolveError as error:
            failures[scheme.name] = error
        except KeyboardInterrupt:
            progress.interrupt()
            failures[scheme.name] = SolveError(f"{scheme.name} was interrupted.")
    answered = [d for d in designs.values() if d[0].status != "formula" or progress.interrupted()]
    if failures and not answered:
        raise next(iter(failures.values()))
    in_order = {s.name: designs[s.name] for s in schemes if s.name in designs}
    return in_order, {name: str(error) for name, error in failures.items()}


def system_optimum(problem: Problem, threads: int | None = None) -> Assignment:
    """The optimum, solved tightly enough to design tolls on."""
    optimum = assign(problem, "so", gap=_OPTIMUM_GAP, threads=threads)
    if optimum.relative_gap > 1e-8:
        raise SolveError(
            f"The system optimum stopped at a relative gap of {optimum.relative_gap:.1e}, too "
            "inexact to design tolls on. Let it finish, or loosen side constraints that barely fit."
        )
    return optimum


def _choose(problem: Problem, schemes: Sequence[str | Scheme] | None) -> list[Scheme]:
    if schemes is None:
        limits = problem.limits
        may_be_zero = (limits.min_revenue or 0.0) <= 0 <= (limits.max_revenue or 0.0)
        suited = (scheme for scheme in SCHEMES.values() if scheme.suits(problem))
        return [scheme for scheme in suited if may_be_zero or not scheme.zero_revenue]
    given = [schemes] if isinstance(schemes, str | Scheme) else schemes
    chosen = list(dict.fromkeys(find_scheme(scheme, problem) for scheme in given))
    names = [scheme.name for scheme in chosen]
    if not names or len(set(names)) < len(names):
        raise InputError(f"Give one or more schemes, each with its own name: {listing(SCHEMES)}.")
    return chosen
