"""What a record says was verified and proven, found by the keys that results share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from toll_opt.report import wording

State = Literal["good", "open", "bad"]

_MEANINGS = {
    "converged": "the relative gap asked for was reached. The gap is what travellers could still "
    "save by choosing otherwise, as a share of the total cost.",
    "verified": "the tolls passed a check that is apart from the search that found them.",
    "proven": "no other answer is better, within the solver's tolerance.",
    "not proven": "a better answer may exist, though none beyond the bound, where there is one.",
}
_EVIDENCE = ("status", "bound", "relative_gap")


class Check(NamedTuple):
    subject: str
    marks: dict[str, State]
    evidence: str


def checks(record: Mapping[str, Any]) -> list[Check]:
    """A check for the result, and for each part of it, that makes a claim."""
    found = []
    for subject, part in _parts("This result", record):
        marks = dict(_marks(part))
        facts = [(key, part[key]) for key in _EVIDENCE if isinstance(part.get(key), str | float)]
        if marks:
            evidence = ", ".join(f"{wording.words(k).lower()} {wording.cell(v)}" for k, v in facts)
            found.append(Check(subject, marks, evidence))
    return found


def glossary(found: Sequence[Check]) -> dict[str, str]:
    used = {mark for check in found for mark in check.marks}
    return {wording.words(mark): text for mark, text in _MEANINGS.items() if mark in used}


def _parts(subject: str, part: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    yield subject, part
    for key, value in part.items():
        if isinstance(value, Mapping) and key != "options":
            yield from _parts(wording.words(key), value)


def _marks(part: Mapping[str, Any]) -> Iterator[tuple[str, State]]:
    for claim in ("converged", "verified"):
        if isinstance(part.get(claim), bool):
            yield (claim, "good") if part[claim] else (f"not {claim}", "bad")
    if isinstance(part.get("status"), str):
        yield ("proven", "good") if part["status"] == "optimal" else ("not proven", "open")
