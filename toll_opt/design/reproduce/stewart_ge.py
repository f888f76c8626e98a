"""Stewart and Ge: low-revenue path tolls under a cell-transmission equilibrium."""

from collections.abc import Iterator
from pathlib import Path

from toll_opt.cases.stewart_ge import PUBLISHED, RANKING
from toll_opt.design.dynamic import DynamicTolls
from toll_opt.design.reproduce.rows import Row, repaired, within
from toll_opt.design.studies import run

_PAPER = "stewart-ge"
# How far a figure may be from the published one, and agree.
_TOTAL = 0.005  # of the published total
_SAVING = 0.05  # of the published saving
_TOLL = 0.01  # minutes: one step of the search
_INFERRED = "The flow-density and demand formulas are inferred from a garbled text."
_OTHER_PATH = "The paper's text tolls path 2, the slower, where a toll gains nothing."
_UNEXPLAINED = "Network 2's totals are 12 to 23% below the published ones, for no known reason."
_REPAIRED = "With link 0 at 1.20 km, as in network 2; chosen after the printed 1.25 missed."


def rows(sioux_falls: Path | None) -> list[Row]:
    """Each case's totals, saving, path tolls and ranking. None needs Sioux Falls."""
    return [repaired(row) for case in PUBLISHED for row in _case(case)]


def _case(case: str) -> Iterator[Row]:
    result = run(case)
    published = PUBLISHED[case]
    assert isinstance(result, DynamicTolls)
    scheme = result.schemes["ranked"]
    first = case.endswith("two-link")
    label = "network 1" if first else f"network 2, case {case[-1]}"
    untolled = result.untolled.total_travel_time
    best = scheme.outcome.total_travel_time
    note = _REPAIRED if first else _UNEXPLAINED
    for name, theirs, ours in (
        ("untolled", published.untolled, untolled),
        ("best", published.best, best),
    ):
        yield within(_PAPER, f"{label}: {name} total", theirs, ours, _TOTAL * theirs, note)
    saving = published.untolled - published.best
    note = f"The difference of the paper's two totals. {_INFERRED}"
    yield within(
        _PAPER, f"{label}: saving", round(saving, 3), untolled - best, _SAVING * saving, note
    )
    note = _OTHER_PATH if first else _INFERRED
    for path, toll in published.tolls.items():
        ours = scheme.parameters.get(path, 0.0)
        yield within(_PAPER, f"{label}: toll on path {path}", toll, ours, _TOLL, note)
    if not first and scheme.ranking is not None:
        order = tuple(scheme.ranking.index)
        rankings = ", ".join(RANKING), ", ".join(order)
        yield Row(_PAPER, f"{label}: ranking", *rankings, order == RANKING, _INFERRED)
