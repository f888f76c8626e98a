"""One run of an oracle, in the plain form that a journal keeps."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from toll_opt.design.tuning.stored_tables import restore_tables
from toll_opt.oracles.interface import FIGURES, Outcome
from toll_opt.oracles.units import Units

# It has `status`, `value`, the figures, `gap`, `message`, `warms` and `seconds`. That of a
# winner's final run may also have its outcome's `detail` and `notes`.
Record: TypeAlias = dict[str, Any]

_NUMBERS = ("value", *FIGURES, "gap")
_STATUSES = ("ok", "unconverged", "failed")


def failure(message: str, seconds: float = 0.0, status: str = "failed") -> Record:
    """The record of a run that gave no outcome."""
    blank = dict.fromkeys(_NUMBERS)
    return {"status": status, **blank, "message": message, "warms": False, "seconds": seconds}


def mean_record(records: Sequence[Record]) -> Record:
    """Replications as one. A point is only as good as its worst: a mean of the rest would lie."""
    worst = next((record for record in records if record["status"] != "ok"), records[0])
    means = {}
    for name in _NUMBERS:
        values = [np.nan if record[name] is None else record[name] for record in records]
        means[name] = float(np.max(values) if name == "gap" else np.mean(values))
    seconds = sum(record["seconds"] for record in records)
    return {"status": worst["status"], **means, "seconds": seconds, "message": worst["message"]}


def stored_outcome(record: Record, units: Units) -> Outcome:
    """The outcome of a record that has its `detail`."""
    figures: Record = {name: np.nan if record[name] is None else record[name] for name in FIGURES}
    return Outcome(
        **figures,
        gap=record["gap"],
        detail=restore_tables(record["detail"]),
        notes=tuple(record["notes"]),
        units=units,
    )


def entry_fault(key: Mapping[str, Any], record: Record) -> str | None:
    """What is wrong with a journal's line, as after an edit by hand. None if it is sound."""
    policy = key.get("policy")
    is_point = isinstance(policy, list) and all(map(_is_number, policy))
    demands = [
        ("policy", is_point or isinstance(policy, str), "a list of numbers, or a name"),
        ("seed", type(key.get("seed")) is int, "a whole number"),
        ("final", isinstance(key.get("final"), bool), "true or false"),
        ("status", record.get("status") in _STATUSES, f"one of {', '.join(_STATUSES)}"),
        *((name, _is_figure(record, name), "a finite number or null") for name in _NUMBERS),
        ("value", record.get("status") != "ok" or _is_number(record.get("value")), "a number"),
        ("seconds", _is_number(record.get("seconds")), "a number"),
        ("message", isinstance(record.get("message"), str), "text"),
        ("warms", isinstance(record.get("warms"), bool), "true or false"),
    ]
    for name, is_met, wanted in demands:
        if not is_met:
            return f'"{name}" must be {wanted}'
    if "detail" in record and not _has_sound_detail(record):
        return '"detail" and "notes" must be as toll_opt wrote them'
    return None


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _is_figure(record: Record, name: str) -> bool:
    return name in record and (record[name] is None or _is_number(record[name]))


def _has_sound_detail(record: Record) -> bool:
    notes = record.get("notes")
    with suppress(AttributeError, LookupError, OverflowError, TypeError, ValueError):
        restore_tables(record["detail"])
        return isinstance(notes, list) and all(isinstance(note, str) for note in notes)
    return False
