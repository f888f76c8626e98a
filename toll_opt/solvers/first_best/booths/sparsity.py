"""Tolls on few links, and proofs that some links can't all stay free, by linear programs alone."""

import numpy as np

from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.progress import Deadline
from toll_opt.solvers.first_best.cycles import Rows
from toll_opt.solvers.first_best.toll_program import TollProgram


class Sparsity:
    """Minimises weighted sums of absolute charges, and keeps the point with the cheapest booths.

    Attributes:
        best, count: that point, and what its booths cost.
        possible: the links whose bounds allow a charge.
        cores: sets of links of which at least one must have a booth.
    """

    def __init__(self, program: TollProgram, booth_cost: FloatArray, start: FloatArray) -> None:
        self.program, self.booth_cost, links = program, booth_cost, program.links
        self.possible = (program.upper[:links] > 0) | (program.lower[:links] < 0)
        # A charge of either sign is split into a toll and a subsidy, whose sum is its size.
        signed = np.flatnonzero(program.lower[:links] < 0)
        toll, subsidy = program.add_columns(signed.size), program.add_columns(signed.size)
        split = program.pick(signed) - program.pick(toll) + program.pick(subsidy)
        program.add_rows(Rows(split, np.zeros(signed.size), np.zeros(signed.size)))
        self._part_link = np.r_[np.arange(links), signed]
        self._part = np.r_[np.arange(links), subsidy]
        self._part[signed] = toll
        self.random = np.random.default_rng(0)
        self._noise = self.random.uniform(0.7, 1.3, links)  # decides among equally good links
        self.best, self.count = start, self.cost_of(start)
        self.cores: dict[bytes, BoolArray] = {}

    def largest(self, point: FloatArray) -> float:
        return float(np.abs(point[: self.program.links]).max())

    def cost_of(self, point: FloatArray) -> float:
        return float(self.booth_cost @ self.program.booths(point))

    def offer(self, point: FloatArray) -> None:
        """Keep a point of the toll set if its booths are the cheapest so far."""
        if self.cost_of(point) < self.count:
            self.best, self.count = point, self.cost_of(point)

    def _cost(self, weight: FloatArray) -> FloatArray:
        cost = np.zeros(self.program.columns)
        cost[self._part] = weight[self._part_link]
        return cost

    def minimise(self, weight: FloatArray, deadline: Deadline) -> FloatArray:
        point = self.program.minimise(self._cost(weight), deadline)
        self.offer(point)
        return point

    def weights(self, point: FloatArray, small: float) -> FloatArray:
        """The slopes of Σ cost·log(|charge| + small), a smooth stand-in for the booths' cost."""
        return self._noise * self.booth_cost / (np.abs(point[: self.program.links]) + small)

    def shake(self, links: int) -> None:
        """Redraw the noise on some links. On all of a city's, it would undo the gains so far."""
        drawn = self.random.integers(self._noise.size, size=links)
        self._noise[drawn] = self.random.uniform(0.7, 1.3, links)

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
            program.aim(self._cost(weight))
            program.aim(self._cost(self.weights(program.relaxed(deadline), small)))
            point = program.relaxed(deadline)
            while self.cost_of(point) <= most and program.cut_off(point):
                before, point = point, program.relaxed(deadline)
                if np.array_equal(point, before):  # the new rows are broken by round-off alone
                    break
        if self.cost_of(point) > most:
            return None
        self.offer(point)
        return point

    def core_within(self, free: BoolArray, deadline: Deadline) -> BoolArray | None:
        """Some of these links that can't all be free, or None if all of them can.

        If their least total charge is positive, the duals give a valid inequality
        Σ g·|charge| > 0, and the core is the links with g > 0. No big-M is involved.
        """
        program = self.program
        program.aim(self._cost(free.astype(float)))
        point = program.relaxed(deadline)
        while not (free & program.booths(point)).any():
            if not program.cut_off(point):
                self.offer(point)
                return None
            before, point = point, program.relaxed(deadline)
            if np.array_equal(point, before):
                return None
        core = program.booths(point)
        reduced = np.array(program.highs.getSolution().col_dual)[self._part]
        core[self._part_link[reduced < 1 - 1e-9]] = True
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
