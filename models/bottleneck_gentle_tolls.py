"""The dynamic MPEC inside your own model: a toll that may change by at most $3 an hour."""

import numpy as np
import pyomo.environ as pyo

from toll_opt.design.bottleneck import Bottleneck, Commute, ScheduleDelay
from toll_opt.models.bottleneck import HIGHS_OPTIONS, bottleneck_mpec
from toll_opt.solvers.backends.access import solve

commute = Commute(
    [Bottleneck("bridge", capacity=4000)],
    travellers=8000,
    schedule_delay=ScheduleDelay(early=4, late=12, window=(8.5, 8.5)),
    value_of_time=10,
    time_step=0.05,
)

model = pyo.ConcreteModel()
model.commute = bottleneck_mpec(commute)
toll, most = model.commute.toll, 3 * commute.step
model.gentle = pyo.Constraint(
    range(1, commute.times.size),
    rule=lambda _, step: (-most, toll["bridge", step] - toll["bridge", step - 1], most),
)
model.cost = pyo.Objective(expr=model.commute.total_cost)
solution = solve(model, options=HIGHS_OPTIONS)

# Judge the tolls by a fresh equilibrium, not by the model's own flows.
peak = commute.equilibrium({"bridge": np.array([value.value for value in toll.values()])})
print(f"no toll: {commute.equilibrium().total_cost:,.0f}")
print(f"gentle tolls: {peak.total_cost:,.0f} ({solution.status}, bound {solution.bound:,.0f})")
