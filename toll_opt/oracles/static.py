"""The static user equilibrium as an oracle."""

from dataclasses import KW_ONLY, dataclass, field

from toll_opt.network import Assignment, Problem
from toll_opt.network.assignment import class_columns
from toll_opt.oracles.interface import Outcome, Policy
from toll_opt.oracles.policies.fixed import fixed_tolls
from toll_opt.oracles.units import units_of
from toll_opt.solvers.engine.assign import assign
from toll_opt.solvers.engine.equilibrium import Effort


@dataclass(frozen=True, eq=False)
class StaticEquilibrium:
    """Wardrop's equilibrium under fixed link tolls, with any demand model and side constraints.

    If the problem has classes, tolls and revenue are in money.

    Attributes:
        gap: the relative gap to reach.
        threads: one by default, since an outer loop has better uses for the other cores.
    """

    problem: Problem
    _: KW_ONLY
    gap: float = 1e-10
    threads: int | None = field(default=1, compare=False)

    def __post_init__(self) -> None:
        Effort(self.gap, threads=self.threads)

    def evaluate(
        self, policy: Policy, *, seed: int = 0, warm_start: Outcome | None = None
    ) -> Outcome:
        """The outcome's `state` is the `Assignment`, and its `detail` that assignment's tables."""
        earlier = warm_start.state if warm_start else None
        usable = isinstance(earlier, Assignment) and earlier.problem is self.problem
        assignment = assign(
            self.problem,
            tolls=fixed_tolls(self, policy, self.problem.network.links),
            gap=self.gap,
            threads=self.threads,
            warm_start=earlier if usable else None,
        )
        return assignment_outcome(assignment)


def assignment_outcome(assignment: Assignment) -> Outcome:
    """An assignment's figures, as an oracle gives them."""
    by_link = {"flow": assignment.flow, "time": assignment.time, "toll": assignment.tolls}
    problem = assignment.problem
    by_link |= class_columns(problem, assignment.layer_flow)
    is_plain = problem.has_fixed_demand and not (problem.constraints or problem.classes)
    more = {} if is_plain else assignment.tables()
    return Outcome(
        total_travel_time=assignment.total_travel_time,
        welfare=assignment.net_benefit,
        revenue=assignment.revenue,
        throughput=float(assignment.vehicle_trips.sum()),
        converged=assignment.converged,
        gap=assignment.relative_gap,
        detail={**more, "flows": problem.network.link_table(by_link)},
        notes=assignment.notes,
        state=assignment,
        units=units_of(problem),
    )
