"""Units of length, speed and time, as headers and settings spell them."""

import re

from toll_opt.errors import unknown

MILE = 1609.344
KILOMETRE = 1000.0
MINUTE = 60.0
HOUR = 3600.0
LONGITUDE_AND_LATITUDE = (180, 90)  # at most, in degrees
_FOOT = 0.3048

_METRES = {
    **dict.fromkeys(("mi", "mile", "miles"), MILE),
    **dict.fromkeys(("km", "kms", "kilometer", "kilometers", "kilometre", "kilometres"), KILOMETRE),
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet"), _FOOT),
    **dict.fromkeys(("yd", "yard", "yards"), 3 * _FOOT),
}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), MINUTE),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR),
}
_METRES_A_SECOND = {
    "mph": MILE / HOUR,
    "kph": KILOMETRE / HOUR,
    "fps": _FOOT,
    **{
        f"{length}{per}{time}": metres / seconds
        for length, metres in _METRES.items()
        for time, seconds in _SECONDS.items()
        for per in ("", "p", "per", "an")
        if f"{length}{per}{time}" != "mph"  # miles, not metres
    },
}
_SIZES = {
    "length": _METRES,
    "speed": _METRES_A_SECOND,
    "time": _SECONDS,
    "value_of_time": {f"per{unit}": seconds for unit, seconds in _SECONDS.items()},
}
_USUAL = {
    "length": ("km", "mi", "m", "ft"),
    "speed": ("km/h", "mph", "m/s", "ft/s"),
    "time": ("min", "s", "h"),
    "value_of_time": ("per hour", "per minute", "per second"),
}
QUANTITIES = tuple(_SIZES)
_LONGEST_UNIT = 3  # words, as in km_per_h


def unit_size(quantity: str, unit: str) -> float:
    """A unit in metres and seconds. That of a value of time is the time that it is for."""
    spelled = re.sub(r".*(/|\b(per|an?) )", "per ", unit) if quantity == "value_of_time" else unit
    size = _SIZES[quantity].get(_letters(spelled))
    if size is None:
        raise unknown(f"{quantity} unit", unit, _USUAL[quantity])
    return size


def is_unit(quantity: str, text: str) -> bool:
    """Whether the text spells a unit of this quantity."""
    return _letters(text) in _SIZES[quantity]


def split_unit(header: str, quantity: str | None = None) -> tuple[str, str]:
    """A header without its unit, and that unit, which may be empty.

    A unit stands in brackets. One of this quantity may also be a word of the name: `length_km`.
    """
    if bracketed := re.search(r"[(\[](.+)[)\]]", header):
        return header.replace(bracketed[0], " "), bracketed[1].strip()
    if quantity is None:
        return header, ""
    words = re.findall(r"[^\W_]+", header)
    for start in range(1, len(words)):
        for end in range(min(start + _LONGEST_UNIT, len(words)), start, -1):
            if is_unit(quantity, "".join(words[start:end])):
                rest = [word for word in words[:start] + words[end:] if word.lower() != "in"]
                return " ".join(rest), " ".join(words[start:end])
    return header, ""


def _letters(unit: str) -> str:
    return re.sub(r"[\W_]", "", unit.casefold()).removeprefix("in")
