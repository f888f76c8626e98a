"""The papers' cases against the values of a separate prototype."""

from dataclasses import replace

import pytest

from toll_opt.design.dynamic import load_dynamic
from toll_opt.design.reproduce import stankova_bliemer, stewart_ge
from toll_opt.network.dynamic import DynamicNetwork, Quadratic
from toll_opt.oracles.dynamic import DensityTolls, FixedPathTolls
from toll_opt.oracles.policies import FixedTolls

STEWART_GE = {
    "network 1": (605.43, 595.21, [0.18]),
    "network 2, case 0": (558.21, 546.57, [0.21, 0.24]),
    "network 2, case 1": (915.85, 896.12, [0.23, 0.26]),
    "network 2, case 2": (1170.66, 1144.04, [0.25, 0.28]),
    "network 2, case 3": (1652.79, 1614.89, [0.27, 0.31]),
}


def test_stewart_and_ge():
    rows = {row.quantity: row for row in stewart_ge.rows(None)}
    for case, (untolled, best, tolls) in STEWART_GE.items():
        assert rows[f"{case}: untolled total"].computed == pytest.approx(untolled, rel=5e-4)
        assert rows[f"{case}: best total"].computed == pytest.approx(best, rel=5e-4)
        found = [rows[f"{case}: toll on path {k + 1}"].computed for k in range(len(tolls))]
        assert found == pytest.approx(tolls, abs=0.021)
    for name, row in rows.items():
        assert row.verdict != "reproduces"
        if name.endswith(("total", "ranking")):
            assert row.agrees != (name.startswith("network 2") and name.endswith("total")), name


def test_the_prototypes_last_digits_come_from_its_cells_on_link_2():
    """It has eight, which that link's backward waves would outrun. More room slows them."""
    oracle = load_dynamic("stewart-ge-3")
    old = oracle.problem.network
    relation = Quadratic(old.relation.free_speed, old.relation.capacity, [160, 160, 320, 180])
    network = DynamicNetwork("OO1O", "11DD", old.length, relation, links=old.links)
    eight = replace(oracle, problem=oracle.problem.replace(network=network))
    assert (oracle.problem.cells.per_link[2], eight.problem.cells.per_link[2]) == (6, 8)
    outcome = eight.evaluate(FixedPathTolls({"1": 0.27, "2": 0.31}))
    assert outcome.total_travel_time == pytest.approx(1614.89, abs=0.1)


@pytest.mark.parametrize(
    ("policy", "total"),
    [
        (FixedTolls(), 42614.0),
        (FixedTolls({"1": 13.5}), 39499.3),
        (FixedTolls({"1": 13, "4": 13}), 35046.7),
        (FixedTolls({"1": 12.5, "4": 14}), 34984.2),
        (DensityTolls({}, {"1": 0.5, "4": 0.5}, upper=20), 33539.2),
    ],
)
def test_stankova_and_bliemer_totals(policy, total):
    outcome = load_dynamic("stankova-bliemer").evaluate(policy)
    assert outcome.total_travel_time == pytest.approx(total, abs=0.2)
    assert "First in, first out is broken" in outcome.notes[0]


def test_stankova_and_bliemer_searches_beat_the_prototypes_grid():
    rows = {row.quantity: row for row in stankova_bliemer.rows(None)}
    grid = {"link 1": 39499.3, "equal": 35046.7, "different": 34984.2, "flow-dependent": 33539.2}
    for name, total in grid.items():
        assert 0.995 * total < rows[f"{name}: total"].computed <= total
    agreeing = [name.split(":")[0] for name, row in rows.items() if row.agrees]
    assert agreeing == ["order of the schemes"]
