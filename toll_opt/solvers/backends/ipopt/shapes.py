"""Differentiate a term's shape once with Pyomo, then evaluate all its terms at once with NumPy."""

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_sd
from pyomo.core.expr.numvalue import native_numeric_types

Shape = tuple[Any, ...]

_SATURATION = 30  # beyond this, tanh is ±1 to the last digit
_DIFFERENTIABLE = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(pyo, name) for name in _DIFFERENTIABLE},
    # Pyomo has no derivatives for the hyperbolic functions.
    "sinh": lambda u: (pyo.exp(u) - pyo.exp(-u)) / 2,
    "cosh": lambda u: (pyo.exp(u) + pyo.exp(-u)) / 2,
    "tanh": lambda u: 1 - 2 / (pyo.exp(2 * _saturated(u)) + 1),
    "asinh": lambda u: pyo.log(u + pyo.sqrt(u**2 + 1)),
    "acosh": lambda u: pyo.log(u + pyo.sqrt(u**2 - 1)),
    "atanh": lambda u: pyo.log((1 + u) / (1 - u)) / 2,
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "sum": lambda *parts: sum(parts),
    "times": operator.mul,
    "over": operator.truediv,
    "power": operator.pow,
}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    nodes.SumExpression: _OPERATIONS["sum"],
    nodes.ProductExpression: np.multiply,
    nodes.DivisionExpression: np.divide,
    nodes.PowExpression: np.power,
    nodes.NegationExpression: np.negative,
}


def _saturated(argument: Any) -> Any:
    """Mark an argument for a tape to clip, where tanh is ±1 to the last digit but exp overflows."""
    mark = pyo.Expression(expr=argument)
    mark.construct()
    return mark


class Tape:
    """Pyomo expressions as a list of NumPy steps, with each shared subexpression done once."""

    def __init__(self, expressions: Sequence[Any], symbols: Sequence[Any]) -> None:
        self._slots = {id(symbol): slot for slot, symbol in enumerate(symbols)}
        self._steps: list[tuple[Callable[..., Any], list[int]]] = []
        self._outputs = [self._record(expression) for expression in expressions]

    def _record(self, node: Any) -> int:
        if id(node) not in self._slots:
            if type(node) in native_numeric_types:
                self._steps.append((lambda: float(node), []))
            else:
                operands = [self._record(argument) for argument in node.args]
                self._steps.append((_numpy_function(node), operands))
            self._slots[id(node)] = len(self._slots)
        return self._slots[id(node)]

    def __call__(self, symbols: Sequence[Any]) -> list[Any]:
        """The expressions' values, given a number or an array for each symbol."""
        values = list(symbols)
        for function, operands in self._steps:
            values.append(function(*(values[slot] for slot in operands)))
        return [values[slot] for slot in self._outputs]


def _numpy_function(node: Any) -> Callable[..., Any]:
    if node.is_named_expression_type():
        return lambda argument: np.clip(argument, -_SATURATION, _SATURATION)
    if isinstance(node, nodes.UnaryFunctionExpression):
        function: Callable[..., Any] = getattr(np, node.getname())
        return function
    return next(step for kind, step in _ARITHMETIC.items() if isinstance(node, kind))


@lru_cache(maxsize=256)
def differentiate(
    shape: Shape, inputs: int, numbers: int
) -> tuple[tuple[Tape, Tape, Tape], list[tuple[int, int]]]:
    """Tapes of f, ∂f/∂uᵢ and ∂²f/∂uᵢ∂uⱼ, and the pairs i ≥ j for which the last isn't zero."""
    block = pyo.ConcreteModel()
    block.input = pyo.Var(range(inputs))
    block.number = pyo.Var(range(numbers))
    symbols = [*block.input.values(), *block.number.values()]
    value = _expression(shape, block)
    first = _gradient(value, symbols[:inputs])
    second = {
        (i, j): derivative
        for i in range(inputs)
        for j, derivative in enumerate(_gradient(first[i], symbols[: i + 1]))
        if type(derivative) not in native_numeric_types or derivative != 0
    }
    tapes = Tape([value], symbols), Tape(first, symbols), Tape(list(second.values()), symbols)
    return tapes, list(second)


def _expression(shape: Shape, block: Any) -> Any:
    name, *operands = shape
    if name in ("input", "number"):
        return block.component(name)[operands[0]]
    return _OPERATIONS[name](*(_expression(operand, block) for operand in operands))


def _gradient(expression: Any, symbols: Sequence[Any]) -> list[Any]:
    derivatives = reverse_sd(expression)
    return [derivatives.get(symbol, 0) for symbol in symbols]
