"""Which function draws which kind of result."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from toll_opt.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Draw: TypeAlias = Callable[[Any], dict[str, "Figure"]]
_Draw = TypeVar("_Draw", bound=Draw)

_REGISTERED: dict[type[Result], Draw] = {}


def draws(*kinds: type[Result]) -> Callable[[_Draw], _Draw]:
    """Register the decorated function as the one that gives these results' figures, by title.

    It also draws their subclasses, unless they have a function of their own.
    """

    def register(draw: _Draw) -> _Draw:
        _REGISTERED.update(dict.fromkeys(kinds, draw))
        return draw

    return register


def registered(kind: type[Result]) -> Draw | None:
    """The function that draws this kind of result, or its nearest base class that has one."""
    return next((_REGISTERED[base] for base in kind.__mro__ if base in _REGISTERED), None)
