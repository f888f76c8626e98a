"""The Nine Node values, published and from an independent prototype."""

from functools import cache

import numpy as np
import pytest

import toll_opt as to

CASES = ("nine-node", "nine-node-ed", "nine-node-edc", "nine-node-cdam")


@cache
def compared(case):
    return to.compare(to.load(case))


def printed(value):
    return pytest.approx(value, abs=6e-4)


@pytest.mark.parametrize(
    ("case", "equilibrium", "optimum", "mscp", "minsys", "minmax", "mintb", "signed"),
    [
        (CASES[0], 2455.870, 2253.918, (1493.533, 14), 887.572, (8.000, 6), (5, 11.200), 5),
        (CASES[1], 1217.210, 1005.474, (268.519, 10), 268.519, (8.000, 5), (5, 8.000), 5),
        (CASES[2], 862.093, 851.010, (555.729, 12), 555.729, (9.999, 6), (6, 9.999), 6),
        (CASES[3], 2517.914, 2253.918, (1493.533, 14), 1493.533, (8.000, 10), (9, 13.673), 8),
    ],
)
def test_reference_values(case, equilibrium, optimum, mscp, minsys, minmax, mintb, signed):
    comparison = compared(case)
    schemes = comparison.schemes
    assert comparison.user_equilibrium.total_travel_time == printed(equilibrium)
    assert comparison.system_optimum.total_travel_time == printed(optimum)
    assert (schemes["mscp"].revenue, schemes["mscp"].booths) == printed(mscp)
    assert schemes["minsys"].revenue == printed(minsys)
    assert (schemes["minmax"].max_toll, schemes["minmax"].booths) == printed(minmax)
    assert (schemes["mintb"].booths, schemes["mintb"].max_toll) == printed(mintb)
    assert schemes["mintb-minrev"].booths == signed
    assert comparison.summary["verified"].all()
    assert set(comparison.summary["status"]) == {"formula", "optimal"}
    assert all(design.ties_proven for name, design in schemes.items() if name != "mscp")


def test_schemes_with_subsidies():
    comparison = compared("nine-node")
    schemes, time = comparison.schemes, comparison.system_optimum.time
    assert schemes["minrev"].revenue == printed(-2253.918)
    assert (time + schemes["minrev"].charge).min() > -1e-9
    assert schemes["robinhood"].max_toll == printed(3.040)
    assert schemes["mintb-robinhood"].booths == 6
    assert (schemes["robinhood"].revenue, schemes["mintb-robinhood"].revenue) == printed((0, 0))


def test_tolls_and_constraint_costs_are_reported_apart():
    comparison = compared("nine-node-edc")
    found = comparison.to_dict()["schemes"]["minsys"]
    assert (found["constraint_revenue"], found["toll_revenue"]) == printed((375.501, 180.229))
    tables = comparison.tables()
    parts = tables["beta"]["mintb"] + tables["gamma"]["mintb"]
    assert parts.to_numpy() == pytest.approx(tables["tolls"]["mintb"].to_numpy())


def test_the_split_of_multipliers_in_series_decides_the_booths():
    optimum = compared("nine-node-edc").system_optimum
    names = ["capacity of 6-8", "capacity of 8-4"]
    total = optimum.tables()["multipliers"].loc[names, "multiplier"].sum()
    assert total == printed(4.602)
    for share, booths in (0.5, 7), (1.0, 6):
        fixed = dict(zip(names, [share * total, (1 - share) * total], strict=True))
        assert to.design_tolls(optimum, "mintb", multipliers=fixed).booths == booths


def test_free_multipliers_widen_the_set():
    optimum = compared("nine-node-cdam").system_optimum
    design = to.design_tolls(optimum, "minsys", multipliers="free")
    assert design.verified
    assert design.charge.min() >= 0
    assert design.revenue < 1000
    capacitated = to.design_tolls(
        compared("nine-node-edc").system_optimum, "minmax", multipliers="free"
    )
    assert capacitated.verified
    assert capacitated.max_toll <= compared("nine-node-edc").schemes["minmax"].max_toll + 1e-9


@pytest.mark.parametrize("case", ["nine-node", "nine-node-edc"])
def test_a_named_solver_gives_the_same_answers(case):
    names = ["minsys", "minmax", "mintb"]
    other = to.compare(to.load(case), names, solvers=to.Solvers(lp="appsi_highs")).summary
    for figure in "booths", "max_toll":
        own = compared(case).summary.loc[names, figure].to_numpy()
        assert other[figure].to_numpy() == pytest.approx(own, abs=1e-5)
    assert other["verified"].all()


def test_units_do_not_matter():
    problem = to.load("nine-node")
    network, delay = problem.network, problem.network.delay
    ends = [np.array(network.nodes)[end] for end in (network.tail, network.head)]
    for time, flow in (1e-6, 1e4), (1e5, 1e-3):
        scaled = to.Problem(
            to.Network(*ends, to.BPR(time * delay.free_flow_time, flow * delay.capacity)),
            to.FixedDemand(problem.demand.pairs, flow * problem.demand.trips),
        )
        summary = to.compare(scaled, ["mscp", "minmax", "mintb"]).summary
        assert list(summary["booths"]) == [14, 6, 5]
        assert summary.loc["mintb", "max_toll"] / time == printed(11.2)
        assert summary["verified"].all()


def test_the_papers_tables_disagree_only_with_a_reason():
    rows = to.reproduce("yildirim-hearn").rows
    assert {row.quantity[:7] for row in rows} == {f"table {number}" for number in range(3, 9)}
    differing = [row for row in rows if not row.agrees]
    assert all(row.note for row in differing)
    assert sum(not row.note.startswith("Not unique") for row in differing) == 5
    assert len(rows) - len(differing) > 200
