"""The errors and warnings that toll_opt raises. Each message names the cause and the mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class TollOptError(Exception):
    """Base of every error raised on purpose."""


class InputError(TollOptError, ValueError):
    """A file, an argument or a request is wrong. Commands exit with 2."""


class TooLargeError(InputError):
    """The request is too big for the route asked for."""


class SolveError(TollOptError):
    """A well-formed problem got no answer. Commands exit with 3."""


class InfeasibleError(SolveError):
    """Nothing meets the constraints."""


class UnboundedError(SolveError):
    """The objective improves without end."""


class TimeLimitError(SolveError):
    """Time ran out before any answer was found."""


class InputWarning(UserWarning):
    """The input was read, but something in it deserves a look."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items for a message, and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest mend."""
    choices = list(known)
    close = get_close_matches(str(name), choices, n=1)
    hint = f"Did you mean '{close[0]}'? " if close else ""
    return InputError(f"There is no {kind} '{name}'. {hint}Choose from: {listing(choices, 12)}.")
