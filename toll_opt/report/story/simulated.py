"""The stories of policies that were tuned or compared in a simulator."""

import math

from toll_opt.design.delta_tolling import Appraisal
from toll_opt.design.managed_lane import PolicyComparison
from toll_opt.design.managed_lane.result import ROLLING
from toll_opt.design.tuning import Interval, Tuning
from toll_opt.report.story.outcomes import outcome_series
from toll_opt.report.story.parts import MONEY, Opening, Story, first_figures, tell
from toll_opt.report.story.sentences import amounts, change_in, joined, sentence, takings
from toll_opt.report.wording import count, number

_DIGITS = 3


@tell.register
def _tuning(result: Tuning) -> Story:
    outcome = result.outcome
    unit = outcome.units.word(outcome.units.tolls)
    objective = result.objective.replace("_", " ")
    # The first best is a reference too, but only a baseline has a change from it.
    baseline = next(iter(result.references.values())) if result.change else None
    gains = [f"brings {objective} to {number(result.value)}"]
    if result.change:
        gains = [change_in(objective, result.value - result.change.mean, result.value)]
    if not math.isnan(outcome.revenue):
        gains.append(takings(outcome.revenue, unit))
    tried = count(len(result.history), "point")
    risks = [
        "the final run did not converge" * (not outcome.converged),
        _noise(result.change) if result.change and result.interval else "",
        f"this is the best of {tried} tried in one model, and better tolls may exist",
    ]
    opening = Opening(
        sentence([f"set {amounts(list(result.parameters), result.parameters.values())}"]),
        sentence([f"that {joined(gains)}"]),
        sentence(risks),
    )
    if result.problem is None:
        return Story("Tuned tolls", first_figures(result), opening)
    network = result.problem.network
    time_unit = getattr(result.problem, "time_unit", "")
    schemes = outcome_series("", network, outcome, baseline, time_unit)
    cards = first_figures(result)
    return Story("Tuned tolls", cards, opening, network=network, schemes=schemes, toll_unit=unit)


@tell.register
def _appraisal(result: Appraisal) -> Story:
    policy = result.policy
    links = "every link" if policy.links is None else count(len(policy.links), "link")
    means = result.summary
    gains = [
        change_in(name.replace("_", " "), means["no_toll"][name], means["tolled"][name])
        for name in ("welfare", "average_travel_time")
    ]
    opening = Opening(
        sentence(
            [f"let the toll on {links} follow {number(policy.beta, _DIGITS)} times its delay"]
        ),
        sentence([f"that {joined(gains)}"]),
        sentence([_noise(result.welfare_gain, "%"), "travellers can't know such tolls in advance"]),
    )
    return Story("Δ-tolling", first_figures(result), opening)


@tell.register
def _managed_lane(result: PolicyComparison) -> Story:
    means = result.summary.loc[ROLLING].to_dict()
    served = f"serves {number(means['throughput'], _DIGITS)} vehicles"
    days = count(len(result.runs.loc[ROLLING]), "simulated day")
    overloaded = means["overloaded_steps"]
    risk = f"the lane is never overloaded in {days}, but real drivers may choose otherwise"
    if overloaded:
        risk = f"the lane is overloaded in {number(overloaded, _DIGITS)} steps a day, over {days}"
    opening = Opening(
        "Price the managed lane afresh at each step, by looking ahead over a rolling horizon.",
        sentence([f"on a mean day that {served} and {takings(means['revenue'], MONEY)}"]),
        sentence([risk]),
    )
    return Story("Managed lane", first_figures(result), opening)


def _noise(change: Interval, unit: str = "") -> str:
    """A clause on whether a change can be told from none."""
    if math.isnan(change.low):
        return "one run can't tell the change from chance"
    ends = f"{number(change.low, _DIGITS)}{unit} to {number(change.high, _DIGITS)}{unit}"
    if change.low <= 0 <= change.high:
        return f"the change can't be told from none, as its 95% interval is {ends}"
    return f"the change has a 95% interval of {ends}"
