"""Each link's free-flow time: as given, or from its length and speed, all in one unit."""

from collections.abc import Mapping

import numpy as np

from toll_opt.errors import InputError
from toll_opt.io.reading import Reading, naming, warn
from toll_opt.io.table import Table
from toll_opt.io.units import HOUR, KILOMETRE, LONGITUDE_AND_LATITUDE, MILE, MINUTE, unit_size
from toll_opt.io.vocabulary import QUANTITY
from toll_opt.network.arrays import BoolArray, FloatArray

TIME_ROLES = ("vdf_fftt", "free_flow_time")  # the first that a row has is read
_LENGTH_AND_SPEED = (("vdf_length", "vdf_free_speed"), ("length", "speed"))  # likewise
_SANE_MINUTES = (0.01, 45)  # for the median link: a mix-up of metres and kilometres falls outside
_LONGEST_MINUTES = 600
_SAME_UNIT = 3.0  # two measures of one time differ by less than this factor, and units by 60
_DEGREE = 111_200.0  # metres, of latitude
_SHORT_UNIT = 2.0  # metres as the crow flies for a unit of length: less means metres or feet
_SPEED_MEND = "Give a positive speed (for blanks, --default speed=N), or a free-flow time."
_UNIT_MEND = "Check their units, and state them if need be (--unit length=m --unit speed=km/h)."


def state_units(links: Table, configured: Mapping[str, str], reading: Reading) -> None:
    """Give each column its unit: the user's, else its header's, else the one `configured`."""
    for role, quantity in QUANTITY.items():
        if role.startswith("vdf_") and links.unit_of(role):
            continue  # these repeat another column, in a unit of their own
        stated = (reading.units or {}).get(quantity) or links.unit_of(role)
        usual = "min" if role == "vdf_fftt" else configured.get(quantity, "")
        links.note_unit(role, stated or usual)


def free_flow_times(links: Table) -> FloatArray:
    """Times in the unit of the table's column of times, or in minutes if it has none.

    A time is infinite where the table says so. Only the cells that are needed must be sound.
    """
    given = [role for role in TIME_ROLES if links.filled(role)]
    time = np.full(len(links), np.nan)
    for role in given:
        blank = np.isnan(time)
        if not blank.any():
            links.note(role, f"'{links.header(given[0])}' overrides it", "harmless")
            continue
        values = _rows(links, blank).numbers(role, np.nan, infinite=True)
        if role != given[0] and links.unit_of(role):
            values *= _size(links, role) / _size(links, given[0])
        time[blank] = values
    for role in ("speed", "vdf_free_speed", "vdf_length"):
        links.note(role, "the time is given", "harmless")
    if np.isnan(time).any():
        blank = np.isnan(time)
        minutes = _travel_minutes(links, blank, given)
        time[blank] = (
            minutes * MINUTE / _seconds_in_unit(links, given[0], time) if given else minutes
        )
    return time


def time_unit(links: Table) -> str:
    """The unit of what `free_flow_times` gave, or an empty string if nothing shows it."""
    given = [role for role in TIME_ROLES if links.filled(role)]
    return links.unit_of(given[0]) if given else "min"


def takes_too_long(links: Table) -> bool:
    """Whether lengths over speeds are absurd as hours, as they are when lengths are in metres."""
    minutes = _rough_minutes(links, 1.0)
    known = minutes[np.isfinite(minutes)]
    return bool(known.size and np.median(known) > _SANE_MINUTES[1])


def compare_lengths_with_map(links: Table, places: Mapping[str, tuple[float, float]]) -> None:
    """Warn where times come from lengths taken as kilometres or miles, against the nodes' places.

    Short streets in metres pass for long roads in kilometres, so their times alone look sane.
    """
    if not places or any(map(links.filled, TIME_ROLES)) or not links.is_used("speed"):
        return
    if links.unit_of("length") and _size(links, "length") < KILOMETRE:
        return
    tails, heads = (
        np.array([places.get(node, (np.nan, np.nan)) for node in links.cells[end]])
        for end in ("from", "to")
    )
    if (np.abs(tails) > LONGITUDE_AND_LATITUDE).any():
        return
    east, north = (heads - tails).T
    metres = _DEGREE * np.hypot(east * np.cos(np.radians(tails[:, 1])), north)
    with np.errstate(all="ignore"):
        sizes = metres / links.idle_numbers("length")
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if sizes.size and np.median(sizes) < _SHORT_UNIT:
        warn(
            f"{links.source}: by the nodes' longitudes and latitudes, a length of 1 is "
            f"{np.median(sizes):.2g} m, yet it is read as a kilometre or a mile. {_UNIT_MEND}"
        )


def _rows(links: Table, marked: BoolArray) -> Table:
    return links if marked.all() else links.take(np.flatnonzero(marked))


def _travel_minutes(links: Table, blank: BoolArray, given: list[str]) -> FloatArray:
    """Length over speed, for the rows whose time is blank."""
    needy = _rows(links, blank)
    minutes = np.full(len(needy), np.nan)
    pairs = _length_and_speed(links)
    if not pairs:
        role = next((role for role in (*given, *TIME_ROLES) if role in links), "free_flow_time")
        links.require(role)
        links.refuse(blank, role, "Fill in a number, or add columns of length and speed.")
    for length_role, speed_role in pairs:
        left = np.isnan(minutes)
        if not left.any():
            break
        rows = _rows(needy, left)
        length = rows.numbers(length_role, np.nan)
        speed = rows.numbers(speed_role, np.nan)
        if (length_role, speed_role) == pairs[-1]:
            rows.refuse(
                np.isnan(length), length_role, "Give it (--default length=N), or a free-flow time."
            )
            rows.refuse(~(speed > 0), speed_role, _SPEED_MEND)
        hours = unit_ratio(links, length_role, speed_role)
        with np.errstate(all="ignore"):
            minutes[left] = np.where(speed > 0, MINUTE * hours * length / speed, np.nan)
        unit = "the unit of the other times" if given else "minutes"
        for role in (length_role, speed_role):
            links.note(role, f"length over speed gives the time, in {unit}", "used")
    _warn_if_absurd(needy, minutes)
    return minutes


def _length_and_speed(links: Table) -> list[tuple[str, str]]:
    """The pairs of columns that give a time, best first."""
    lengths = [length for length, _ in _LENGTH_AND_SPEED if length in links]
    speeds = [speed for _, speed in _LENGTH_AND_SPEED if speed in links]
    if not lengths or not speeds:
        return []
    return list(dict.fromkeys([(lengths[0], speeds[0]), (lengths[-1], speeds[-1])]))


def _size(links: Table, role: str) -> float:
    with naming(f"{links.source}, column '{links.header(role)}'"):
        try:
            return unit_size(QUANTITY[role], links.unit_of(role))
        except InputError as error:
            raise InputError(f"{error} Set it with --unit {QUANTITY[role]}=UNIT.") from None


def unit_ratio(links: Table, length: str, speed: str) -> float:
    """The unit of length over the unit of speed, in hours. Unstated units are taken to agree."""
    metres = _size(links, length) if links.unit_of(length) else None
    metres_an_hour = _size(links, speed) * HOUR if links.unit_of(speed) else None
    if metres and metres_an_hour:
        return metres / metres_an_hour
    stated = metres or metres_an_hour
    if stated and not np.isclose(stated, (MILE, KILOMETRE)).any():
        raise InputError(
            f"{links.source}: give the units of both length and speed, in the headers or as "
            "--unit length=m --unit speed=km/h."
        )
    return 1.0


def _rough_minutes(links: Table, hours: float) -> FloatArray:
    """Length over speed wherever both are sound, for comparison only."""
    try:
        with np.errstate(all="ignore"):
            length = links.numbers("length", np.nan)
            return MINUTE * hours * length / links.numbers("speed", np.nan)
    except InputError:
        return np.full(len(links), np.nan)


def _seconds_in_unit(links: Table, role: str, time: FloatArray) -> float:
    """The size of the unit of a column of times.

    Where none is stated, the rows that have a time as well as a length and a speed show it.
    """
    if links.unit_of(role):
        return _size(links, role)
    with np.errstate(all="ignore"):
        sizes = MINUTE * _rough_minutes(links, unit_ratio(links, "length", "speed")) / time
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    for unit in ("min", "s", "h") if sizes.size else ():
        if 1 / _SAME_UNIT < np.median(sizes) / unit_size("time", unit) < _SAME_UNIT:
            links.note_unit(role, unit)
            links.note(role, "its unit is judged by length and speed")
            return unit_size("time", unit)
    where = links.where(np.flatnonzero(np.isnan(time)).tolist())
    warn(
        f"{where}: the time is blank, and is filled from length and speed in minutes. If "
        f"'{links.header(role)}' is in another unit, state it (--unit time=s)."
    )
    return MINUTE


def _warn_if_absurd(links: Table, minutes: FloatArray) -> None:
    positive = minutes[minutes > 0]
    if positive.size and not _SANE_MINUTES[0] <= np.median(positive) <= _SANE_MINUTES[1]:
        warn(
            f"{links.source}: by length and speed, the median link takes "
            f"{np.median(positive):.3g} minutes. {_UNIT_MEND}"
        )
    elif slow := np.flatnonzero(minutes > _LONGEST_MINUTES).tolist():
        warn(f"{links.where(slow)}: free flow takes over ten hours. Check length and speed.")
