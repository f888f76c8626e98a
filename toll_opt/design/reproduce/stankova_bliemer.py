"""Staňková and Bliemer: flow-dependent tolls under a logit equilibrium."""

from collections.abc import Callable, Iterator
from pathlib import Path

from scipy.optimize import minimize_scalar

from toll_opt.cases.stankova_bliemer import INVERSE_STACKELBERG, PARAMETERS, STACKELBERG, TOTALS
from toll_opt.design.dynamic import DynamicTolls, load_dynamic
from toll_opt.design.reproduce.rows import Row, within
from toll_opt.design.studies import run
from toll_opt.oracles.dynamic import DensityTolls

_PAPER = "stankova-bliemer"
_RECONSTRUCTED = "A reconstruction: the paper lacks its network figure, loader and value of time."
# How far a figure may be from the published one, and agree.
_TOTAL = 0.005  # of the published total
_TOLL = 0.1  # euros
_SAVING = 0.5  # percentage points


def rows(sioux_falls: Path | None) -> list[Row]:
    """The two small games, and the totals and tolls of table 3. None needs Sioux Falls."""
    return [*_examples(), *_case()]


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
    note = "1.8 − 4.2 × density is zero above 0.43 veh/km, so it charges next to nobody."
    return within(_PAPER, "saving of the published rule, %", published, ours, _SAVING, note)


def _examples() -> Iterator[Row]:
    """Two games on a line, in which the leader announces a move, and then a rule."""

    def leader(own: float, other: float) -> float:
        return own**2 + (other - 5) ** 2

    def follower(other: float, own: float) -> float:
        return other**2 + own**2 - other * own

    def reply(rule: Callable[[float], float]) -> tuple[float, float]:
        move = minimize_scalar(lambda own: follower(rule(own), own)).x
        return rule(move), move

    fixed = minimize_scalar(lambda own: leader(*reply(lambda _: own))).x
    games = {
        "example 1": (STACKELBERG, reply(lambda _: fixed)),
        "example 2": (INVERSE_STACKELBERG, reply(lambda other: 2 * other - 10)),
    }
    for name, (published, moves) in games.items():
        ours = [round(value, 3) + 0.0 for value in (*moves, leader(*moves), follower(*moves))]
        shown = [", ".join(f"{value:g}" for value in values) for values in (published, ours)]
        yield Row(_PAPER, f"{name}: moves and costs", shown[0], shown[1], shown[0] == shown[1])
