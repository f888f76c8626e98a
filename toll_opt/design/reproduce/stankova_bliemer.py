"""Staňková and Bliemer: flow-dependent tolls under a logit equilibrium."""

from collections.abc import Iterator
from pathlib import Path

from toll_opt.cases.stankova_bliemer import PARAMETERS, TOTALS
from toll_opt.design.dynamic import DynamicTolls, load_dynamic
from toll_opt.design.reproduce.rows import Row, repaired, within
from toll_opt.design.studies import run
from toll_opt.oracles.dynamic import DensityTolls

_PAPER = "stankova-bliemer"
_RECONSTRUCTED = "A reconstruction: the paper lacks its network figure, loader and value of time."
# How far a figure may be from the published one, and agree.
_TOTAL = 0.005  # of the published total
_TOLL = 0.1  # euros
_SAVING = 0.5  # percentage points


def rows(sioux_falls: Path | None) -> list[Row]:
    """The totals and tolls of table 3. None needs Sioux Falls."""
    return [repaired(row) for row in _case()]


def _case() -> Iterator[Row]:
    result = run(_PAPER)
    assert isinstance(result, DynamicTolls)
    totals = {name: outcome.total_travel_time for name, outcome in result.outcomes.items()}
    for name, total in TOTALS.items():
        yield within(_PAPER, f"{name}: total", total, totals[name], _TOTAL * total, _RECONSTRUCTED)
    for name, parameters in PARAMETERS.items():
        for key, value in parameters.items():
            ours = result.schemes[name].parameters[key]
            yield within(_PAPER, f"{name}: toll {key}", value, ours, _TOLL, _RECONSTRUCTED)
    orders = [" > ".join(sorted(t, key=t.__getitem__, reverse=True)) for t in (TOTALS, totals)]
    note = "Nesting forces much of it: a richer family starts from a poorer one's best."
    yield Row(_PAPER, "order of the schemes", orders[0], orders[1], orders[0] == orders[1], note)
    yield _published_rule(totals["no toll"])


def _published_rule(untolled: float) -> Row:
    base, slope = (dict.fromkeys("14", value) for value in PARAMETERS["flow-dependent"].values())
    tolled = load_dynamic(_PAPER).evaluate(DensityTolls(base, slope, upper=20.0))
    published = round(100 * (1 - TOTALS["flow-dependent"] / TOTALS["no toll"]), 1)
    ours = 100 * (1 - tolled.total_travel_time / untolled)
    note = (
        "From two of the paper's totals. Its rule, 1.8 − 4.2 × density, is zero above "
        "0.43 veh/km, so it charges next to nobody."
    )
    return within(_PAPER, "saving of the published rule, %", published, ours, _SAVING, note)
