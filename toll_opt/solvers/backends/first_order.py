"""A first-order method for linear programs that are too large to solve again and again by simplex.

It is the primal-dual hybrid gradient method, with Pock and Chambolle's (2011) step for each row
and column, and the reflected Halpern iteration of Lu and Yang (2024). A step costs two products
with the matrix, and rows may come and go between runs. It soon comes near the optimum, but gives
no proof.
"""

import copy
from typing import Self

import numpy as np

from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.solvers.backends.rows import Rows, stack


class FirstOrder:
    """A point within bounds, and a price for each row, on their way to an optimum.

    The scale of the cost sets how far the point moves, beside how far the prices do.
    """

    def __init__(
        self, rows: Rows, bounds: tuple[FloatArray, FloatArray], start: FloatArray
    ) -> None:
        self.rows = rows
        self.point: FloatArray = np.clip(start, *bounds)
        self.prices = np.zeros(rows.size)
        self._bounds = bounds

    def from_point(self, start: FloatArray) -> Self:
        """The same rows, without their prices and from another point."""
        other = copy.copy(self)
        other.point = np.clip(start, *self._bounds)
        other.prices = np.zeros(self.rows.size)
        return other

    def renew(self, kept: BoolArray, new: Rows) -> None:
        """Keep some rows with their prices, and add others."""
        self.rows = stack([self.rows.take(kept), new])
        self.prices = np.r_[self.prices[kept], np.zeros(new.size)]

    def run(self, cost: FloatArray, steps: int) -> None:
        """Take steps that are each pulled back a little towards where this run began."""
        matrix = self.rows.matrix
        transposed = matrix.T
        sizes = abs(matrix)
        column_step = 1 / np.maximum(sizes.sum(axis=0), 1.0)
        row_step = 1 / np.maximum(sizes.sum(axis=1), 1.0)
        least = row_step * self.rows.lower
        most = row_step * self.rows.upper

        point = first_point = self.point
        prices = first_prices = self.prices
        for step in range(steps):
            self.point = np.clip(point - column_step * (cost + transposed @ prices), *self._bounds)
            point = 2 * self.point - point
            pushed = prices + row_step * (matrix @ point)
            self.prices = pushed - np.clip(pushed, least, most)
            prices = 2 * self.prices - prices

            pull = 1 / (step + 2)
            point += pull * (first_point - point)
            prices += pull * (first_prices - prices)
