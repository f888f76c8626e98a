"""An anytime search: local moves find tolls, while a MILP in its own thread raises the bound."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from toll_opt import progress
from toll_opt.errors import InfeasibleError, TimeLimitError
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.progress import Deadline
from toll_opt.solvers.first_best.booths.milp import BoothMilp, hitting_bound
from toll_opt.solvers.first_best.booths.sparsity import Sparsity
from toll_opt.solvers.first_best.toll_program import TollProgram

# Charges, in the program's units of 1% of a trip's cost, that count as nearly no booth.
_ANNEALING = np.geomspace(3.0, 0.03, 6)
_AFTER_KICK = (0.003, 0.2)
_SHAKEN = 10  # links
_ALONE = 1.0  # seconds that the MILP runs by itself, so that small cases repeat exactly
_MOST_CORES = 300
_FIRST_KICKS = 1000


class BoothSearch:
    """Seeks the cheapest booths in a program's toll set, from one of its points.

    Attributes:
        bound: no tolls have cheaper booths.
        big_m: if the bound holds only among charges up to some size, that size.
    """

    def __init__(self, program: TollProgram, booth_cost: FloatArray, start: FloatArray) -> None:
        self.sparsity = Sparsity(program, booth_cost, start)
        self.bound, self.big_m = 0.0, float("inf")
        self._whole = bool((booth_cost == np.round(booth_cost)).all())
        self._current = self.sparsity.best

    @property
    def proven(self) -> bool:
        return self.bound >= self.sparsity.count * (1 - 1e-6)

    def run(self, deadline: Deadline, hints: Sequence[FloatArray] = ()) -> None:
        """Search until the proof or the deadline. `hints` are charges whose booths may do."""
        sparsity = self.sparsity
        with suppress(TimeLimitError):
            sparsest = min([sparsity.best, *hints], key=sparsity.cost_of)
            sparsity.descend(sparsity.weights(sparsest, _ANNEALING[0]), _ANNEALING, deadline)
            for hint in hints:
                if sparsity.cost_of(hint) < sparsity.count:
                    sparsity.core_within(~sparsity.program.booths(hint), deadline)
            self._current = sparsity.best
            self._find_cores(deadline.portion(0.1, 3.0))
            with suppress(TimeLimitError):  # a good start spares the MILP much branching
                early, booths = deadline.portion(0.1), sparsity.program.booths(sparsity.best).sum()
                for _ in range(0 if self.proven else min(booths**2, _FIRST_KICKS)):
                    self._kick(early)
            while not self.proven and not deadline.passed and self._branch(deadline):
                pass

    def _raise_bound(self, bound: float, big_m: float = np.inf) -> None:
        bound = float(np.ceil(bound - 1e-5)) if self._whole else bound
        if bound > self.bound:
            self.bound, self.big_m = min(bound, self.sparsity.count), big_m

    def _find_cores(self, deadline: Deadline) -> None:
        """Combinatorial Benders cuts. They need no big-M, and tighten the MILP's relaxation."""
        sparsity, share = self.sparsity, np.zeros(self.sparsity.program.links)
        with suppress(TimeLimitError):
            while len(sparsity.cores) < _MOST_CORES and not self.proven:
                before, free = len(sparsity.cores), share < 0.5
                while (core := sparsity.core_within(free, deadline)) is not None and core.any():
                    # Dropping the links that the relaxation favours leaves the most violated core.
                    noise = 1e-3 * sparsity.random.random(share.size)
                    core = sparsity.add_core(core, share + noise, deadline)
                    free[core if before == 0 else np.argmax(core * noise)] = False
                if len(sparsity.cores) == before:
                    break
                bound, share = hitting_bound(sparsity)
                self._raise_bound(bound)
        self._raise_bound(hitting_bound(sparsity)[0])

    def _branch(self, deadline: Deadline) -> bool:
        """Run the MILP beside the local search. True if it is worth running again."""
        sparsity, program = self.sparsity, self.sparsity.program
        reach = np.maximum(program.upper, -program.lower)[: program.links].max()
        known = max(sparsity.largest(program.marginal), sparsity.largest(sparsity.best))
        big_m = min(2 * known, reach)
        milp, cores = BoothMilp(sparsity, big_m), len(sparsity.cores)
        milp.start(deadline)
        try:
            ended = milp.wait(min(_ALONE, deadline.left))
            while True:
                self._raise_bound(milp.bound, big_m if big_m < reach else np.inf)
                self._check(milp, deadline)
                gap = f"{sparsity.count:g} booths, at least {self.bound:g}"
                progress.report(f"Searching for fewer booths: {gap}")
                if ended or self.proven or deadline.passed:
                    return ended and milp.finished and len(sparsity.cores) > cores
                self._kick(deadline)
                ended = milp.wait(0.0)
        finally:
            milp.stop()
            self._raise_bound(milp.bound, big_m if big_m < reach else np.inf)

    def _check(self, milp: BoothMilp, deadline: Deadline) -> None:
        """The MILP lacks rows and leaks through its big-M: try its booths on the true set."""
        sparsity = self.sparsity
        while not milp.found.empty():
            booths = milp.found.get()
            if sparsity.booth_cost @ booths < sparsity.count:
                core = sparsity.core_within(~booths, deadline)
                if core is None:
                    self._current = sparsity.best
                elif core.any():
                    sparsity.add_core(
                        core, sparsity.random.random(core.size), deadline.portion(0.5)
                    )

    def _kick(self, deadline: Deadline) -> None:
        """Price a booth out, let the tolls settle, and mostly keep what is no worse."""
        sparsity, random = self.sparsity, self.sparsity.random
        sparsity.shake(_SHAKEN)
        small = np.exp(random.uniform(*np.log(_AFTER_KICK)))
        weight = sparsity.weights(self._current, small)
        kicked = random.permutation(np.flatnonzero(sparsity.program.booths(self._current)))[:1]
        weight[kicked] = 10 * sparsity.booth_cost.max() / small
        booth = sparsity.booth_cost.mean()
        leeway = booth * (random.random() < 0.2)
        most = min(sparsity.cost_of(self._current) + leeway, sparsity.count + 3 * booth)
        if (point := sparsity.attempt(weight, small, most, deadline)) is not None:
            self._current = point

    def lower_largest(self, deadline: Deadline) -> bool:
        """Make the largest charge as small as booths no dearer allow. True if that is proven."""
        sparsity, program = self.sparsity, self.sparsity.program
        cost = program.largest_charge()
        with suppress(TimeLimitError):
            self._flatten(program.booths(sparsity.best), cost, deadline)
            while self.proven and not deadline.passed:
                rows = program.highs.getNumRow() + len(sparsity.cores)
                milp = BoothMilp(sparsity, sparsity.largest(sparsity.best), cost)
                milp.start(deadline)
                try:
                    milp.wait(deadline.left * 0.9)
                finally:
                    milp.stop()
                found = [milp.found.get() for _ in range(milp.found.qsize())]
                for booths in reversed(found):
                    self._flatten(booths, cost, deadline)
                if milp.bound >= sparsity.largest(sparsity.best) * (1 - 1e-5):
                    return True
                if rows == program.highs.getNumRow() + len(sparsity.cores):
                    break
        return False

    def _flatten(self, booths: BoolArray, cost: FloatArray, deadline: Deadline) -> None:
        """Take the flattest tolls on these booths, if they beat the best."""
        sparsity, program = self.sparsity, self.sparsity.program
        free = np.zeros(program.columns, bool)
        free[: program.links] = ~booths
        program.bound(
            np.where(free, np.maximum(program.lower, 0.0), program.lower),
            np.where(free, np.minimum(program.upper, 0.0), program.upper),
        )
        try:
            point = program.minimise(cost, deadline)
        except InfeasibleError:
            core = ~booths & sparsity.possible
            sparsity.cores[core.tobytes()] = core
            return
        finally:
            program.bound(program.lower, program.upper)
        sparsity.offer(point)
        flatter = sparsity.largest(point) < sparsity.largest(sparsity.best)
        if flatter and sparsity.cost_of(point) <= sparsity.count + 1e-9:
            sparsity.best = point
