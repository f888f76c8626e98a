"""Yang, Saigal and Zhou's managed lane: its grid, and its prices at steady speeds."""

from dataclasses import replace
from pathlib import Path

from toll_opt.cases import yang_saigal_zhou as published
from toll_opt.design.managed_lane import (
    Corridor,
    CorridorOracle,
    GeneralLane,
    RollingHorizon,
    load_corridor,
)
from toll_opt.design.reproduce.rows import Row, beside_reference, repaired, within

PAPER = "yang-saigal-zhou"
_REFERENCE = "The paper prints no prices. The reference is a separate solution of its program."
_CELL = "With cells of 0.5 mi, which the paper misprints as 5."
# Half of the last digit that is given of each figure.
_HOURS = 5e-5
_PRICE = 5e-4
_FLOW = 0.05
_REVENUE = 0.005


def rows(sioux_falls: Path | None) -> list[Row]:
    """The grid's sizes, and the prices at each steady speed. None needs Sioux Falls."""
    corridor = load_corridor(PAPER)
    cells = tuple((corridor.entrance_cells + 1).tolist())
    same = cells == published.ENTRANCE_CELLS
    hours = corridor.steps * corridor.step
    entrances = str(published.ENTRANCE_CELLS)
    grid = [
        within(PAPER, "cells", published.CELLS, corridor.cells, 0, _CELL),
        Row(PAPER, "cells of the entrances", entrances, str(cells), same, _CELL),
        within(PAPER, "time step, hours", published.STEP_HOURS, corridor.step, _HOURS, _CELL),
        within(PAPER, "length of the run, hours", published.RUN_HOURS, hours, _HOURS, _CELL),
    ]
    found = [repaired(row) for row in grid]
    for speed in published.STEADY_STATES:
        found += _steady_rows(corridor, speed)
    return found


def _steady_rows(corridor: Corridor, speed: int) -> list[Row]:
    """Run the controller, on Ipopt, until the first vehicles have passed the last entrance."""
    curve = corridor.general_lane.speed_density
    density = curve.jam_density * (1 - speed / corridor.free_flow_speed)
    steady = replace(
        corridor,
        general_lane=GeneralLane(curve, initial_density=density),
        steps=int(corridor.entrance_cells[-1]) + 1,
    )
    outcome = CorridorOracle(steady).evaluate(RollingHorizon(steady, method="ipopt"))
    last = outcome.detail["pairs"].tail(len(steady.pairs.names))
    reference = published.STEADY_STATES[speed]
    figures = [
        (f"price at entrance {position + 1}", price, last["price"].iloc[position], _PRICE)
        for position, price in enumerate(reference.prices)
    ]
    figures += [
        ("flow", reference.flow, last["demand"].sum(), _FLOW),
        ("revenue an hour", reference.revenue, last["price"] @ last["demand"], _REVENUE),
    ]
    return [
        beside_reference(PAPER, f"{speed} mph: {name}", expected, found, tolerance, _REFERENCE)
        for name, expected, found, tolerance in figures
    ]
