"""Split nonlinear expressions into terms, and gather the terms that share a shape.

A term is weight·f(u, p): its inputs u are affine in the variables and p are numbers. The shape is
f as nested tuples, so (x/3)**4 and (y + z)**2.5 are both ("power", ("input", 0), ("number", 0)).
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_fixed, native_numeric_types

from toll_opt.errors import InputError
from toll_opt.solvers.backends.ipopt.shapes import FUNCTIONS, Shape
from toll_opt.solvers.backends.program import Program


@dataclass(slots=True)
class Sum:
    """constant + Σ coefficient·x[column] + Σ weight·operation, an operation being (name, *Sums)."""

    constant: float = 0.0
    linear: dict[int, float] = field(default_factory=dict)
    operations: list[tuple[float, tuple[Any, ...]]] = field(default_factory=list)

    def is_constant(self) -> bool:
        """Whether no free variable is left in it."""
        return not self.linear and not self.operations

    def add(self, other: "Sum", weight: float = 1.0) -> "Sum":
        """Add weight × other in place, and return this sum."""
        if weight:
            self.constant += weight * other.constant
            for column, coefficient in other.linear.items():
                self.linear[column] = self.linear.get(column, 0.0) + weight * coefficient
            self.operations += [(weight * inner, item) for inner, item in other.operations]
        return self


@dataclass(slots=True)
class Term:
    """weight·f(inputs, numbers) in one row. Terms with the same f are evaluated together."""

    row: int
    weight: float
    inputs: list[Sum] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)

    def shape(self, operation: tuple[Any, ...]) -> Shape:
        """The operation's shape. Its inputs and numbers are appended to the term's."""
        return (operation[0], *(self._operand(operand) for operand in operation[1:]))

    def _operand(self, operand: Sum) -> Shape:
        parts = [
            self.shape(item) if weight == 1 else ("times", self._number(weight), self.shape(item))
            for weight, item in operand.operations
        ]
        if operand.linear:
            parts.append(self._input(Sum(operand.constant, operand.linear)))
        elif operand.constant or not parts:
            parts.append(self._number(operand.constant))
        return parts[0] if len(parts) == 1 else ("sum", *parts)

    def _number(self, number: float) -> Shape:
        self.numbers.append(number)
        return ("number", len(self.numbers) - 1)

    def _input(self, affine: Sum) -> Shape:
        if affine not in self.inputs:
            self.inputs.append(affine)
        return ("input", self.inputs.index(affine))


def gather(program: Program) -> dict[Shape, list[Term]]:
    """The terms of the program's nonlinear parts, by shape."""
    groups: dict[Shape, list[Term]] = defaultdict(list)
    reader = _Reader(program)
    for row, expression in program.nonlinear.items():
        try:
            whole = reader.read(expression)
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(f"Ipopt can't use {program.name(row)}: {error}") from error
        for weight, operation in whole.operations:
            term = Term(row, weight)
            groups[term.shape(operation)].append(term)
        # One term for each affine leftover, so that none is mistaken for a dense block.
        leftovers = [Sum(linear={column: value}) for column, value in whole.linear.items()]
        for leftover in [*leftovers, Sum(whole.constant)] if whole.constant else leftovers:
            groups["input", 0].append(Term(row, 1.0, [leftover]))
    return groups


class _Reader:
    """Turns Pyomo expressions into `Sum`s, folding all that is constant."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._named: dict[int, Sum] = {}

    def read(self, node: Any) -> Sum:
        if type(node) in native_numeric_types:
            return Sum(float(node))
        if node.is_variable_type() and not node.fixed:
            return self._variable(self._program.column[id(node)])
        if node.is_named_expression_type():
            if id(node) not in self._named:
                self._named[id(node)] = self.read(node.expr)
            return self._named[id(node)]
        if not node.is_expression_type() or not node.is_potentially_variable():
            return Sum(float(pyo.value(node)))
        return self._operation(node)

    def _variable(self, column: int) -> Sum:
        # Equal bounds leave no interior, and a derivative may be infinite on them.
        if self._program.lower[column] == self._program.upper[column]:
            return Sum(float(self._program.lower[column]))
        return Sum(linear={column: 1.0})

    def _operation(self, node: Any) -> Sum:
        if isinstance(node, nodes.SumExpression):
            total = Sum()
            for argument in node.args:
                total.add(self.read(argument))
            return total
        if isinstance(node, nodes.NegationExpression):
            return Sum().add(self.read(node.args[0]), -1.0)
        if isinstance(node, nodes.ProductExpression):
            return _product(*map(self.read, node.args))
        if isinstance(node, nodes.DivisionExpression):
            return _quotient(*map(self.read, node.args))
        if isinstance(node, nodes.PowExpression):
            return _power(*map(self.read, node.args))
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in FUNCTIONS:
            return _function(node.getname(), self.read(node.args[0]))
        if isinstance(node, nodes.Expr_ifExpression) and is_fixed(node.args[0]):
            return self.read(node.args[1 if pyo.value(node.args[0]) else 2])
        if node.is_fixed():
            return Sum(float(pyo.value(node)))
        raise ValueError(
            f"'{node.getname()}' is not a smooth function that it knows. Rewrite it with more "
            "variables and constraints, or name another solver."
        )


def _apply(name: str, *operands: Sum) -> Sum:
    return Sum(operations=[(1.0, (name, *operands))])


def _product(left: Sum, right: Sum) -> Sum:
    if left.is_constant():
        return Sum().add(right, left.constant)
    if right.is_constant():
        return Sum().add(left, right.constant)
    # Multiplying out a sum of operations keeps each shape small, however long the sum.
    if len(right.operations) > 1 and len(left.operations) <= 1:
        left, right = right, left
    if len(left.operations) > 1 and len(right.operations) <= 1:
        total = Sum().add(_product(Sum(left.constant, left.linear), right))
        for weight, operation in left.operations:
            total.add(_apply("times", _apply(*operation), right), weight)
        return total
    return _apply("times", left, right)


def _quotient(top: Sum, bottom: Sum) -> Sum:
    if bottom.is_constant():
        return Sum().add(top, 1 / bottom.constant)
    return _apply("over", top, bottom)


def _power(base: Sum, exponent: Sum) -> Sum:
    if exponent.is_constant():
        if base.is_constant() or exponent.constant == 0:
            return Sum(math.pow(base.constant, exponent.constant))
        # The general second derivative, p(p − 1)·u^(p − 2), would be 0·∞ at u = 0.
        if exponent.constant == 1:
            return base
    return _apply("power", base, exponent)


def _function(name: str, operand: Sum) -> Sum:
    if operand.is_constant():
        return Sum(getattr(math, name)(operand.constant))
    return _apply(name, operand)
