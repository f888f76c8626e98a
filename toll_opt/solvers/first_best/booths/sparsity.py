"""Tolls on few links, and proofs that some links can't all stay free, by linear programs alone."""

import copy
from typing import Self

import numpy as np

from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.rows import Rows
from toll_opt.solvers.first_best.toll_program import TollProgram

_JITTER = (0.7, 1.3)  # the range of a random factor on each weight, to decide among equal links
_ROUND_OFF = 1e-9  # in a reduced cost


class Sparsity:
    """Minimises weighted sums of absolute charges, and keeps the point with the cheapest booths.

    Attributes:
        best, count: that point, and what its booths cost.
        possible: the links whose bounds allow a charge.
        cores: sets of links of which at least one must have a booth.
        random: the source of all that is random in the search.
    """

    def __init__(
        self, program: TollProgram, booth_cost: FloatArray, start: FloatArray, seed: int = 0
    ) -> None:
        self.program = program
        self.booth_cost = booth_cost
        self.possible = program.sizes(np.maximum(program.upper, -program.lower)) > 0
        self.best = start
        self.count = self.cost_of(start)
        self.cores: dict[bytes, BoolArray] = {}
        self.random = np.random.default_rng(seed)
        self._jitter = self.random.uniform(*_JITTER, program.links)
        self._split_signed_charges()

    def _split_signed_charges(self) -> None:
        """Write a charge of either sign as a toll less a subsidy, whose sum is then its size.

        `_part` lists the columns that add up to the sizes, and `_part_link` the link of each.
        """
        program = self.program
        signed = np.flatnonzero(program.lower[: program.charges] < 0)
        toll = program.add_columns(signed.size)
        subsidy = program.add_columns(signed.size)
        split = program.pick(signed) - program.pick(toll) + program.pick(subsidy)
        program.add_rows(Rows(split, np.zeros(signed.size), np.zeros(signed.size)))
        self._part = np.r_[np.arange(program.charges), subsidy]
        self._part[signed] = toll
        self._part_link = np.r_[np.arange(program.charges), signed] % program.links

    def copy(self) -> Self:
        """One with a program and random numbers of its own, to go on from here by itself."""
        other = copy.copy(self)
        other.program = self.program.copy()
        other.cores = {}
        other.random = self.random.spawn(1)[0]
        other._jitter = self._jitter.copy()
        return other

    def largest(self, point: FloatArray) -> float:
        """The point's largest absolute charge."""
        return float(self.program.sizes(point).max())

    def cost_of(self, point: FloatArray) -> float:
        """What the point's booths cost."""
        return float(self.booth_cost @ self.program.booths(point))

    def offer(self, point: FloatArray) -> None:
        """Keep a point of the toll set if its booths are the cheapest so far."""
        if (count := self.cost_of(point)) < self.count:
            self.best = point
            self.count = count

    def cost(self, weight: FloatArray) -> FloatArray:
        """The cost by column that stands for Σ weight·|charge|."""
        cost = np.zeros(self.program.columns)
        cost[self._part] = weight[self._part_link]
        return cost

    def minimise(self, weight: FloatArray, deadline: Deadline) -> FloatArray:
        """The point of the toll set with least Σ weight·|charge|."""
        point = self.program.minimise(self.cost(weight), deadline)
        self.offer(point)
        return point

    def weights(self, point: FloatArray, small: float) -> FloatArray:
        """The slopes of Σ cost·log(|charge| + small), a smooth stand-in for the booths' cost.

        They are steep where a charge is small, and so push it to zero.
        """
        return self._jitter * self.booth_cost / (self.program.sizes(point) + small)

    def shake(self, links: int) -> None:
        """Redraw the jitter on some links. On all of a city's, it would undo the gains so far."""
        drawn = self.random.integers(self._jitter.size, size=links)
        self._jitter[drawn] = self.random.uniform(*_JITTER, links)

    def descend(self, weight: FloatArray, smalls: FloatArray, deadline: Deadline) -> FloatArray:
        """Reweighted L1 minimisation (Candès, Wakin and Boyd, 2008)."""
        point = self.minimise(weight, deadline)
        for small in smalls.tolist():
            point = self.minimise(self.weights(point, small), deadline)
        return point

    def attempt(
        self, weight: FloatArray, small: float, most: float, deadline: Deadline
    ) -> FloatArray | None:
        """One step of `descend`, or None if its booths cost more than `most`.

        Most attempts fail on the rows so far, so more are sought only for those that don't.
        """
        program = self.program
        with program.short_solves():
            program.aim(self.cost(weight))
            point = program.relaxed(deadline)
            program.aim(self.cost(self.weights(point, small)))
            point = program.relaxed(deadline)
            while self.cost_of(point) <= most:
                mended = program.mended(point, deadline)
                if mended is None:
                    self.offer(point)
                    return point
                point = mended
        return None

    def core_within(self, free: BoolArray, deadline: Deadline) -> BoolArray | None:
        """Some of these links that can't all be free, or None if all of them can.

        If their least total charge is positive, the duals give a valid inequality
        Σ g·|charge| > 0, and the core is the links with g > 0. No big-M is involved.
        """
        program = self.program
        program.aim(self.cost(free.astype(float)))
        point = program.relaxed(deadline)
        while not (free & program.booths(point)).any():
            mended = program.mended(point, deadline)
            if mended is None:
                self.offer(point)
                return None
            point = mended
        core = program.booths(point)
        reduced_cost = np.array(program.highs.getSolution().col_dual)[self._part]
        core[self._part_link[reduced_cost < 1 - _ROUND_OFF]] = True  # g is 1 less the reduced cost
        return np.asarray(core & free & self.possible)

    def add_core(self, core: BoolArray, priority: FloatArray, deadline: Deadline) -> BoolArray:
        """Shrink a core until every link is needed, trying those of high priority first."""
        for link in np.argsort(-priority, kind="stable").tolist():
            if core[link] and core.sum() > 1:
                rest = core.copy()
                rest[link] = False
                smaller = self.core_within(rest, deadline)
                core = core if smaller is None else smaller
        self.cores[core.tobytes()] = core
        return core
