"""What a record says was verified and proven, found by the keys that results share."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, Literal, NamedTuple

from toll_opt.design.first_best.verification import WARM_ONLY
from toll_opt.report import wording

State = Literal["good", "open", "bad"]

_MEANINGS = {
    "converged": "the equilibrium gap asked for was reached. It is what travellers could still "
    "save by choosing otherwise, as a share of the total cost.",
    "verified": "the equilibrium under the tolls, solved afresh, is the one claimed. It is solved "
    "by the engine that helped to design them, but SciPy's shortest paths measure its gap.",
    WARM_ONLY: "the check passed only when traffic started from the optimum. Such tolls are "
    "fragile.",
    "proven": "no other answer is better, within the solver's tolerance.",
    "not proven": "a better answer may exist, though none beyond the bound, where there is one.",
}
_PROOFS = ("optimal", "proven")
_EVIDENCE = {
    "objective": "objective",
    "bound": "bound",
    "big_m": "for tolls up to",
    "relative_gap": "equilibrium gap",
    "cost_error": "cost error",
}


class Check(NamedTuple):
    """The claims made of one part of a result, each with its state, and the figures behind them."""

    subject: str
    marks: dict[str, State]
    evidence: str


def checks(record: Mapping[str, Any]) -> list[Check]:
    """A check for the result, and for each part of it, that makes a claim."""
    parts = _parts("this result", record)
    found = (Check(subject, dict(_marks(part)), _evidence(part)) for subject, part in parts)
    return [check for check in found if check.marks]


def glossary(found: Sequence[Check]) -> dict[str, str]:
    """What each of the claims that these checks make means."""
    used = {mark for check in found for mark in check.marks}
    return {wording.words(mark): text for mark, text in _MEANINGS.items() if mark in used}


def _parts(subject: str, part: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    yield subject, part
    for key, value in part.items():
        if key == "periods" and isinstance(value, Mapping):
            for period, own in value.items():
                yield from _parts(f"{subject}, {period}", own) if isinstance(own, Mapping) else ()
        elif isinstance(value, Mapping) and key != "options":
            yield from _parts(key.replace("_", " "), value)
        elif key == "points" and isinstance(value, list):
            yield from _stretches(value)


def _stretches(points: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """A frontier's neighbouring points of one status, with their worst gap."""
    for status, group in groupby(points, key=lambda point: point["status"]):
        stretch = list(group)
        start = f"{stretch[0]['booths']} to " if len(stretch) > 1 else ""
        gap = max(point["relative_gap"] or 0.0 for point in stretch)
        name = start + wording.count(stretch[-1]["booths"], "booth")
        yield name, {"status": status, "relative_gap": gap}


def _marks(part: Mapping[str, Any]) -> Iterator[tuple[str, State]]:
    for claim in ("converged", "verified"):
        if claim == "verified" and part.get("warm_check_only"):
            yield WARM_ONLY, "open"
        elif isinstance(part.get(claim), bool):
            yield (claim, "good") if part[claim] else (f"not {claim}", "bad")
    if part.get("status") not in (None, "formula"):  # a formula claims no optimum
        yield ("proven", "good") if part["status"] in _PROOFS else ("not proven", "open")


def _evidence(part: Mapping[str, Any]) -> str:
    given = [key for key in _EVIDENCE if isinstance(part.get(key), int | float)]
    shown = [key for key in given if key != "objective" or "bound" in given]
    return ", ".join(f"{_EVIDENCE[key]} {wording.cell(part[key])}" for key in shown)
