"""Values and exact sparse derivatives of a program's rows.

Every term's inputs are stacked as u = A·x + b. By the chain rule, the entries of the Jacobian and
the Hessian are then fixed linear maps of the terms' own derivatives, and those maps are built once.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from toll_opt.network.arrays import FloatArray
from toll_opt.solvers.backends.ipopt.shapes import Shape, differentiate
from toll_opt.solvers.backends.ipopt.terms import Term, gather
from toll_opt.solvers.backends.program import Program

Positions = NDArray[np.int64]


class _Group:
    """The terms of one shape. Input i of term t is u[places[i, t]]."""

    def __init__(self, shape: Shape, terms: list[Term], offset: int) -> None:
        inputs = len(terms[0].inputs)
        numbers = len(terms[0].numbers)
        self.tapes, self.pairs = differentiate(shape, inputs, numbers)
        self.rows = np.array([term.row for term in terms])
        self.weights = np.array([term.weight for term in terms])
        self.numbers = np.array([term.numbers for term in terms]).T.copy()
        self.inputs = [term.inputs[i] for i in range(inputs) for term in terms]
        self.places = offset + np.arange(len(self.inputs)).reshape(inputs, len(terms))

    def evaluate(self, order: int, inputs: FloatArray) -> list[FloatArray]:
        outputs = self.tapes[order]([*inputs[self.places], *self.numbers])
        return [self.weights * output for output in outputs]


class Evaluator:
    """Evaluates all rows, the objective being row 0. A value that doesn't exist comes as NaN."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._groups: list[_Group] = []
        inputs: list[Any] = []
        for shape, terms in gather(program).items():
            self._groups.append(_Group(shape, terms, len(inputs)))
            inputs += self._groups[-1].inputs
        self._offsets = np.array([affine.constant for affine in inputs])
        self._inputs = sparse.csr_array(
            (
                np.array([value for affine in inputs for value in affine.linear.values()], float),
                np.array([column for affine in inputs for column in affine.linear], int),
                np.cumsum([0, *(len(affine.linear) for affine in inputs)]),
            ),
            shape=(len(inputs), len(program.variables)),
        )
        self._term_rows = _join(group.rows for group in self._groups)
        self._map_jacobian()
        self._map_hessian()

    def _map_jacobian(self) -> None:
        rows = _join(group.rows for group in self._groups for _ in group.places)
        linear = self._program.linear.tocoo()
        inner = self._inputs.tocoo()
        self.jacobian_rows, self.jacobian_columns, entries = _merge(
            _join([linear.row, rows[inner.row]]), _join([linear.col, inner.col])
        )
        size = self.jacobian_rows.size
        self._linear_entries = np.bincount(entries[: linear.nnz], linear.data, size)
        self._to_jacobian = sparse.csr_array(
            (inner.data, (entries[linear.nnz :], inner.row)), shape=(size, rows.size)
        )

    def _map_hessian(self) -> None:
        pairs = [(group, i, j) for group in self._groups for i, j in group.pairs]
        self._pair_rows = _join(group.rows for group, _, _ in pairs)
        left = _join(group.places[i] for group, i, _ in pairs)
        right = _join(group.places[j] for group, _, j in pairs)
        pair, first, second = _outer_products(self._inputs.indptr, left, right)
        rows = self._inputs.indices[first]
        columns = self._inputs.indices[second]
        # Ipopt takes the lower triangle. A mixed derivative stands for its mirror image too, and
        # an unmixed one meets each entry off the diagonal twice.
        factor = np.where(rows == columns, 2.0, 1.0) * np.where(left == right, 0.5, 1.0)[pair]
        self.hessian_rows, self.hessian_columns, entries = _merge(
            np.maximum(rows, columns), np.minimum(rows, columns)
        )
        self._to_hessian = sparse.csr_array(
            (factor * self._inputs.data[first] * self._inputs.data[second], (entries, pair)),
            shape=(self.hessian_rows.size, left.size),
        )

    def _terms(self, order: int, values: FloatArray) -> FloatArray:
        inputs = self._inputs @ values + self._offsets
        with np.errstate(all="ignore"):
            parts = [part for group in self._groups for part in group.evaluate(order, inputs)]
        return np.concatenate([np.empty(0), *parts])

    def rows(self, values: FloatArray) -> FloatArray:
        """The objective, then each constraint's body, at these values of the variables."""
        program = self._program
        nonlinear = np.bincount(self._term_rows, self._terms(0, values), program.constant.size)
        return np.asarray(program.constant + program.linear @ values + nonlinear)

    def jacobian(self, values: FloatArray) -> FloatArray:
        """The entries at (`jacobian_rows`, `jacobian_columns`), which are sorted by row."""
        return np.asarray(self._linear_entries + self._to_jacobian @ self._terms(1, values))

    def hessian(self, values: FloatArray, multipliers: FloatArray) -> FloatArray:
        """The entries of Σ multiplier·∇²row at (`hessian_rows`, `hessian_columns`)."""
        with np.errstate(all="ignore"):
            weighted = multipliers[self._pair_rows] * self._terms(2, values)
        return np.asarray(self._to_hessian @ weighted)


def _join(parts: Iterable[Any]) -> Positions:
    return np.concatenate([np.empty(0, np.int64), *parts])


def _merge(rows: Positions, columns: Positions) -> tuple[Positions, Positions, Positions]:
    """The distinct (row, column) entries in order, and where each given one is among them."""
    width = int(columns.max(initial=0)) + 1
    keys, entries = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
    return keys // width, keys % width, entries


def _outer_products(
    starts: Positions, left: Positions, right: Positions
) -> tuple[Positions, Positions, Positions]:
    """Each k, with each entry of row left[k] and each of row right[k] of a CSR matrix."""
    lengths = np.diff(starts).astype(np.int64)
    counts = lengths[left] * lengths[right]
    pair = np.repeat(np.arange(left.size), counts)
    within = np.arange(pair.size) - (np.cumsum(counts) - counts)[pair]
    first, second = np.divmod(within, lengths[right][pair])
    return pair, starts[left][pair] + first, starts[right][pair] + second
