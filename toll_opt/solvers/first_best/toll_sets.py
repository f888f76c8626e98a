"""The rows of one or more toll sets, laid out in the columns of one program."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import sparse

from toll_opt.models.toll_set import Target
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.solvers.backends.rows import Rows, stack
from toll_opt.solvers.first_best.cycles import CycleRows


def set_columns(targets: Sequence[Target]) -> list[IntArray]:
    """Where each toll set's charges and multipliers stand among the `variables` of them all."""
    links = targets[0].optimum.flow.size
    next_multiplier = len(targets) * links
    columns = []
    for number, target in enumerate(targets):
        multipliers = next_multiplier + np.arange(target.binding.size)
        columns.append(np.r_[number * links + np.arange(links), multipliers])
        next_multiplier += multipliers.size
    return columns


class TollSets:
    """`CycleRows` for the `variables` of several toll sets, in multiples of a unit."""

    def __init__(self, targets: Sequence[Target], unit: float, threads: int | None) -> None:
        self._unit = unit
        self._columns = set_columns(targets)
        self._cycles = [CycleRows(target, threads) for target in targets]
        self.work = sum(cycles.work for cycles in self._cycles)
        self.marginal = np.empty(sum(columns.size for columns in self._columns))
        for cycles, columns in zip(self._cycles, self._columns, strict=True):
            self.marginal[columns] = cycles.marginal / unit

    def copy(self) -> Self:
        """One whose searches don't sway this one's."""
        other = copy.copy(self)
        other._cycles = [cycles.copy() for cycles in self._cycles]
        return other

    def first(self) -> Rows:
        """The equations that are known before any point is tried."""
        return self._laid_out([cycles.first() for cycles in self._cycles])

    def broken(self, point: FloatArray) -> Rows:
        """The rows that the point breaks most; none if it is in every set."""
        sets = zip(self._cycles, self._columns, strict=True)
        return self._laid_out([cycles.broken(point[at] * self._unit) for cycles, at in sets])

    def _laid_out(self, by_set: Sequence[Rows]) -> Rows:
        parts = []
        for (own, lower, upper), columns in zip(by_set, self._columns, strict=True):
            entries = own.data, columns[own.indices], own.indptr
            matrix = sparse.csr_array(entries, shape=(lower.size, self.marginal.size))
            parts.append(Rows(matrix, lower / self._unit, upper / self._unit))
        return stack(parts)
