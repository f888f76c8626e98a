"""The base of a study file's tables, and plain messages for what is wrong in them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from toll_opt.errors import InputError, unknown

Key = str | int
Count = Annotated[int, Field(ge=1, strict=True)]
Whole = Annotated[int, Field(ge=0, strict=True)]
_MOST_FAULTS = 8  # in one message


class _UnknownKey(ValueError):
    def __init__(self, key: str, known: Sequence[str]) -> None:
        super().__init__(str(unknown("key", key, known)))
        self.key = key


class Section(BaseModel):
    """A table of a study file. It is frozen, and an unknown key is refused with a suggestion.

    A number where text is wanted becomes text, so that ids need no quotes.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in known and key not in cls.model_fields:
                raise _UnknownKey(key, known)
        return data


SectionT = TypeVar("SectionT", bound=Section)


def validate(model: type[SectionT], data: Any, path: Path, text: str, *within: Key) -> SectionT:
    """Check `data`, which is the table `within` of the file at `path` with this `text`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        faults: dict[tuple[Key, ...], list[str]] = {}
        for fault in error.errors():
            steps, message = _describe(fault, data)
            faults.setdefault((*within, *steps), []).append(message)
    messages = []
    for keys, found in faults.items():
        # Each branch of a union complains; the one that got furthest is the one that was meant.
        if not any(other != keys and other[: len(keys)] == keys for other in faults):
            line = _line(text, keys)
            name = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)
            where = f"{path}{f', line {line}' if line else ''}{f', {name[1:]}' if name else ''}"
            where += _name_on_the_way(data, keys[len(within) :])
            messages.append(f"{where}: {' Or: '.join(dict.fromkeys(found))}")
    raise InputError("\n".join(messages[:_MOST_FAULTS]))


def plain_fault(error: ValidationError, data: Any) -> str:
    """What is wrong with `data` that came from no study file, and so has no lines."""
    keys, message = max(
        (_describe(fault, data) for fault in error.errors()), key=lambda f: len(f[0])
    )
    return f"{keys[-1]}: {message}" if keys else message


def _name_on_the_way(data: Any, keys: Sequence[Key]) -> str:
    """Which class the keys lead into, for a message."""
    if len(keys) > 1 and keys[0] == "classes" and isinstance(keys[1], int):
        table = data["classes"][keys[1]]
        if isinstance(table, dict) and "name" in table:
            return f" (class '{table['name']}')"
    return ""


def _describe(fault: Any, data: Any) -> tuple[list[Key], str]:
    """The keys that lead to a fault, without pydantic's labels for unions, and its message."""
    keys: list[Key] = []
    for key in fault["loc"]:
        in_list = isinstance(data, list) and isinstance(key, int) and key < len(data)
        if in_list or (isinstance(data, dict) and key in data):
            keys.append(key)
            data = data[key]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, _UnknownKey):
        return [*keys, cause.key], str(cause)
    if fault["type"] == "missing":
        return [*keys, fault["loc"][-1]], "This is missing. Add it."
    if fault["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", fault["ctx"]["expected"])
        if choices:
            return keys, str(unknown("choice", fault["input"], choices))
    if cause is not None:
        return keys, str(cause)
    wanted = re.sub(r"(valid )?dictionary.*", "table", fault["msg"]).replace("Input", "It")
    return keys, f"{wanted.replace('tuple', 'list')}, not {repr(fault['input'])[:60]}."


def _line(text: str, keys: Sequence[Key]) -> int | None:
    """The line of the last of these keys that is found, each being sought after the one before."""
    position = None
    previous = ""
    for key in keys:
        if isinstance(key, int):
            tables = list(re.finditer(rf"(?m)^[ \t]*\[\[[\w.-]*{previous}\]\]", text))
            if key >= len(tables):
                break
            position = tables[key].start()
            continue
        previous = re.escape(key)
        pattern = re.compile(rf"""(?m)^[^#\n]*?(?<![\w-])["']?{previous}["']?[ \t]*[=\].]""")
        if found := pattern.search(text, position or 0):
            position = found.start()
    return None if position is None else text.count("\n", 0, position) + 1
