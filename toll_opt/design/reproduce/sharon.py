"""Sharon et al. (2017): Δ-tolling on a static model, on cells and in microsimulation."""

from collections.abc import Iterator
from pathlib import Path

from toll_opt.cases import sharon
from toll_opt.design.delta_tolling import appraise
from toll_opt.design.loading import load
from toll_opt.design.reproduce.rows import Row, beside_reference, repaired, within
from toll_opt.design.tuning import Interval
from toll_opt.network import Problem
from toll_opt.oracles.day_to_day import DayToDayOracle
from toll_opt.oracles.micro import MicroOracle
from toll_opt.oracles.policies.delta import DeltaTolling
from toll_opt.oracles.vehicles import VehicleOracle
from toll_opt.solvers.engine.assign import assign

_PAPER = "sharon"
_ROUNDING = 0.005  # the paper prints two decimals
_OWN_PEAK = "The paper's demand profile, capacities and signals are unpublished; these are ours."


def rows(sioux_falls: Path | None) -> list[Row]:
    """Proposition 2, table 2 and Model C; and Models A and B, given Sioux Falls' folder."""
    found = [_marginal_cost(), _oscillation(), *map(repaired, _microsimulation())]
    if sioux_falls is not None:
        problem = load(sioux_falls)
        found += [*_day_to_day(problem), *map(repaired, _vehicles(problem))]
    return found


def _marginal_cost() -> Row:
    problem = load("nine-node")
    steady = DayToDayOracle(problem).evaluate(DeltaTolling(4)).total_travel_time
    least = assign(problem, "so").total_travel_time
    quantity = "Proposition 2: steady travel time at β = 4, Nine Node"
    note = "The proposition says that this is the system optimum's, which our engine gives."
    return beside_reference(_PAPER, quantity, least, steady, DayToDayOracle.tolerance * least, note)


def _oscillation() -> Row:
    oracles = [DayToDayOracle(sharon.two_links(), days=days) for days in (1, 2, 3)]
    links = [oracle.evaluate(DeltaTolling(1, 1)).detail["links"] for oracle in oracles]
    flows = ", ".join(f"{round(day['flow']['shortcut'], 3):g}" for day in links)
    quantity = "Table 2: flow on the shortcut in steps 1 to 3, at R = 1"
    return Row(_PAPER, quantity, sharon.SHORTCUT_FLOWS, flows, flows == sharon.SHORTCUT_FLOWS)


def _day_to_day(problem: Problem) -> Iterator[Row]:
    oracle = DayToDayOracle(problem)
    for beta, published in sharon.DAY_TO_DAY_MINUTES.items():
        outcome = oracle.evaluate(DeltaTolling(beta))
        quantity = f"Model A, Sioux Falls: minutes a trip, {f'β = {beta}' if beta else 'no toll'}"
        minutes = outcome.total_travel_time / outcome.throughput
        yield within(_PAPER, quantity, published, minutes, _ROUNDING)


def _vehicles(problem: Problem) -> Iterator[Row]:
    oracle = VehicleOracle(sharon.SIOUX_FALLS_PEAK.apply(problem))
    smooth = appraise(oracle, DeltaTolling(4, 1e-4))
    case = "Model B, Sioux Falls"
    for beta, label, runs in ((0, "no toll", smooth.untolled), (4, "β = 4", smooth.tolled)):
        published = sharon.VEHICLE_MINUTES[beta]
        minutes = runs["average_travel_time"].mean()
        yield within(
            _PAPER, f"{case}: minutes a trip, {label}", published, minutes, _ROUNDING, _OWN_PEAK
        )
    gain = smooth.welfare_gain
    published = sharon.VEHICLE_WELFARE_GAIN
    quantity = f"{case}: % welfare gain at β = 4, R = 10⁻⁴"
    note = f"{_OWN_PEAK} The tolerance is half of the 95% interval over seeds."
    yield within(_PAPER, quantity, published, gain.mean, (gain.high - gain.low) / 2, note)
    jumpy = appraise(oracle, DeltaTolling(4, 1), range(3)).welfare_gain
    quantity = f"{case}: % welfare gain at R = 1"
    yield Row(_PAPER, quantity, "a loss", _text(jumpy), jumpy.high < 0, _OWN_PEAK)


def _microsimulation() -> Iterator[Row]:
    note = "The paper's geometry is lost; this is `MicroOracle()`."
    for label, smoothing in (("10⁻⁴", 1e-4), ("1", 1.0)):
        gain = appraise(MicroOracle(), DeltaTolling(16, smoothing)).welfare_gain
        quantity = f"Model C: % welfare gain at β = 16, R = {label}"
        yield Row(_PAPER, quantity, "a gain", _text(gain), gain.low > 0, note)


def _text(gain: Interval) -> str:
    return f"{gain.mean:+.1f} (95%: {gain.low:+.1f} to {gain.high:+.1f})"
