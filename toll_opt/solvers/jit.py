"""Kernels that run as plain Python on small inputs, and compiled by Numba on large ones.

Importing Numba and compiling take seconds, far longer than a small case takes to solve. So
kernels are ordinary functions, and `Kernel` makes a compiled twin of their module on demand.
Both forms do the same arithmetic in the same order.
"""

import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any, ClassVar, Generic, ParamSpec, TypeVar

from toll_opt import progress

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_SMALL = 400  # the largest input that is worth interpreting
_PATIENCE = 2.0  # seconds of interpreting, after which compiled code is likely to pay


class Kernel(Generic[_Arguments, _Result]):
    """An entry point to a module of kernels. It may call only functions of its own module."""

    _interpreted: ClassVar[float] = 0.0
    _twins: ClassVar[dict[str, dict[str, Any]]] = {}
    _lock = threading.RLock()

    def __init__(self, function: Callable[_Arguments, _Result]) -> None:
        self._function = function
        self._is_compiled = False

    def sized(self, size: int) -> Callable[_Arguments, _Result]:
        """The form to call for an input of this size, roughly its count of inner-loop steps."""
        if size <= _SMALL and Kernel._interpreted < _PATIENCE:
            return self._interpret
        with self._lock:
            module = self._function.__module__
            if module not in self._twins:
                self._twins[module] = _compiled_twin(self._function.__globals__)
        compiled: Callable[_Arguments, _Result] = self._twins[module][self._function.__name__]
        return compiled if self._is_compiled else partial(self._first_call, compiled)

    def _first_call(self, compiled: Callable[..., _Result], *args: Any) -> _Result:
        """Numba compiles now, or reads its cache. A search must not lose its time to that."""
        with self._lock:
            if not self._is_compiled:
                progress.report("Compiling, which is done only once")
                with progress.untimed():
                    result = compiled(*args)
                self._is_compiled = True
                return result
        return compiled(*args)

    def _interpret(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        started = time.thread_time()
        try:
            return self._function(*args, **kwargs)
        finally:
            Kernel._interpreted += time.thread_time() - started


def compile_function(function: Callable[..., Any], sources: tuple[Path, ...] = ()) -> Any:
    """A function that allocates nothing, as one that Numba compiles when it is first called.

    Its code is kept for later runs, until its own file or any of the other `sources` changes.
    """
    import numba

    from toll_opt.solvers.jit_cache import enable_cache

    # With no allocation, reference counting can be left out, and it costs more than the arithmetic
    # of a short function. `_nrt` is private, so pyproject.toml bounds Numba's version.
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", _nrt=False)
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        enable_cache(dispatcher, sources)
    return dispatcher


def _compiled_twin(namespace: dict[str, Any]) -> dict[str, Any]:
    """A copy of a module's namespace whose functions are compiled, and call one another."""
    twin = dict(namespace)
    for name, value in namespace.items():
        function = value._function if isinstance(value, Kernel) else value
        if isinstance(function, FunctionType) and function.__module__ == namespace["__name__"]:
            twin[name] = compile_function(FunctionType(function.__code__, twin, name))
    return twin
