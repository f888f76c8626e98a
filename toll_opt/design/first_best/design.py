"""Design one scheme's tolls for a system optimum, and verify them."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from toll_opt import progress
from toll_opt.design.first_best.finding import find
from toll_opt.design.first_best.model import Part
from toll_opt.design.first_best.options import DesignOptions
from toll_opt.design.first_best.result import TollDesign, without_noise
from toll_opt.design.first_best.schemes import Scheme, find_scheme
from toll_opt.design.first_best.stages import Found
from toll_opt.design.first_best.verification import (
    COST_TOLERANCE,
    GAP_TOLERANCE,
    Charges,
    Verification,
    check,
)
from toll_opt.errors import InfeasibleError, SolveError
from toll_opt.models.toll_set import Multipliers, require_optimum
from toll_opt.network import Assignment
from toll_opt.network.arrays import FloatArray, read_only
from toll_opt.network.gap import excess_cost
from toll_opt.solvers.backends.access import Solvers

_LEAST_UNTOLLED_GAP = 0.05  # so that tolls are never shaved by more than 1e-7 of themselves
_MARGIN = 1e-5  # a cold start's error is at most its gap over this, and its gap is 1e-11
_DEAR_TO_VERIFY = 50_000  # origins × links


def design_tolls(
    optimum: Assignment,
    scheme: str | Scheme,
    *,
    hints: Sequence[TollDesign] = (),
    time_limit: float | None = None,
    work_limit: float | None = None,
    seed: int | None = None,
    break_ties: bool = True,
    multipliers: Multipliers = "optimal",
    margin: float | None = None,
    solvers: Solvers | None = None,
    threads: int | None = None,
) -> TollDesign:
    """A scheme's tolls for this system optimum, within the problem's limits.

    The options are those of `compare`. The search for booths starts from the best of `hints`. At
    a limit, or on Ctrl-C, it gives the best tolls so far.

    Raises:
        InfeasibleError: naming the limits that conflict, or the classes that no toll can sway.
    """
    require_optimum(optimum)
    options = DesignOptions.of(
        {
            "time_limit": time_limit,
            "work_limit": work_limit,
            "seed": seed,
            "break_ties": break_ties,
            "multipliers": multipliers,
            "margin": margin,
            "solvers": solvers,
            "threads": threads,
        }
    )
    scheme = find_scheme(scheme, optimum.problem)
    return design_parts([Part(optimum)], scheme, options, [[hint] for hint in hints])[0]


def design_parts(
    parts: Sequence[Part],
    scheme: Scheme,
    options: DesignOptions,
    hints: Sequence[Sequence[TollDesign]] = (),
) -> list[TollDesign]:
    """Tolls for each part, on shared booths. Their objective, bound and status are the whole's.

    With classes, many routes tie at a corner of the toll set, and an equilibrium from a cold start
    strays onto those that are nearly empty. Tolls that fail so are designed again with a margin.
    A large network gets the margin at once.
    """
    if options.margin is not None or not _may_need_margin(parts, scheme):
        return _design(parts, scheme, options, hints)
    if parts[0].optimum.origin_flow.size > _DEAR_TO_VERIFY:
        with suppress(InfeasibleError):  # the limits may leave no room for it
            return _design(parts, scheme, replace(options, margin=_MARGIN), hints)
        return _design(parts, scheme, options, hints)
    exact = _design(parts, scheme, options, hints)
    if _are_firm(exact) or progress.interrupted():
        return exact
    with suppress(SolveError):
        again = _design(parts, scheme, options.for_second_try(scheme, _MARGIN), [exact, *hints])
        if _are_firm(again):
            return [_with_proof(new, old) for new, old in zip(again, exact, strict=True)]
    return exact


def _may_need_margin(parts: Sequence[Part], scheme: Scheme) -> bool:
    problem = parts[0].optimum.problem
    return len(problem.layers) > 1 and problem.has_fixed_demand and scheme.objective is not None


def _are_firm(designs: Sequence[TollDesign]) -> bool:
    return all(design.verification.verdict is True for design in designs)


def _with_proof(again: TollDesign, exact: TollDesign) -> TollDesign:
    """The first try's bound holds with a margin too, and on booths it had longer to rise."""
    again = replace(again, seconds=again.seconds + exact.seconds)
    if again.scheme.objective != "booths" or (exact.bound or 0.0) <= (again.bound or 0.0):
        return again
    status = "optimal" if exact.bound == again.objective else "feasible"
    return replace(again, bound=exact.bound, big_m=exact.big_m, status=status)


def _design(
    parts: Sequence[Part],
    scheme: Scheme,
    options: DesignOptions,
    hints: Sequence[Sequence[TollDesign]],
) -> list[TollDesign]:
    started = time.perf_counter()
    with progress.task():
        found = find(parts, scheme, options, [_as_point(hint, parts) for hint in hints])
    seconds = time.perf_counter() - started
    if np.isfinite(found.big_m):
        found.notes.append(f"The bound holds among charges of at most {found.big_m:.4g}.")
    if options.margin and scheme.objective is not None:
        found.notes.append(
            f"Routes that the optimum avoids are kept dearer by a margin of {options.margin:g}, so "
            "that nobody strays onto them. The objective is that of tolls with this margin."
        )
    progress.report(f"Verifying {scheme.name}")
    by_part = zip(parts, *_split(found.point, parts), strict=True)
    return [
        _verified(part, scheme, charges, multipliers, found, seconds, options.threads)
        for part, charges, multipliers in by_part
    ]


def _as_point(hint: Sequence[TollDesign], parts: Sequence[Part]) -> FloatArray:
    charges = []
    multipliers = []
    for design, part in zip(hint, parts, strict=True):
        source = design if design.optimum is part.optimum else part.optimum
        for payers in part.payers:
            charges.append(design.paid_by(payers.traveller_class))
            multipliers.append(source.multipliers[part.optimum.binds])
    return np.concatenate(charges + multipliers)


def _split(point: FloatArray, parts: Sequence[Part]) -> tuple[list[FloatArray], list[FloatArray]]:
    """For each part, a row of charges for each of its payers, and its multipliers, slack or not."""
    links = parts[0].optimum.flow.size
    sets = [len(part.payers) for part in parts]
    charges, prices = np.split(point, [sum(sets) * links])
    multipliers = []
    for part, count in zip(parts, sets, strict=True):
        binds = part.optimum.binds
        multipliers.append(np.zeros(binds.size))
        multipliers[-1][binds] = prices[: binds.sum()]  # classes' toll sets all have the same
        prices = prices[count * binds.sum() :]
    return np.split(charges.reshape(-1, links), np.cumsum(sets)[:-1]), multipliers


def _verified(
    part: Part,
    scheme: Scheme,
    by_payers: FloatArray,
    multipliers: FloatArray,
    found: Found,
    seconds: float,
    threads: int | None,
) -> TollDesign:
    optimum = part.optimum
    notes = list(found.notes)
    by_payers = without_noise(by_payers, optimum)
    verification, fresh = check(optimum, _charges(part, by_payers), threads=threads)
    if _admits_worse_equilibria(optimum, verification):
        by_payers, note = _shaved(part, by_payers, multipliers)
        verification, fresh = check(optimum, _charges(part, by_payers), threads=threads)
        notes.append(note)
    charges = _charges(part, by_payers)
    return TollDesign(
        scheme,
        optimum,
        charge=read_only(charges.for_all),
        multipliers=read_only(multipliers),
        objective=None if np.isnan(found.objective) else found.objective,
        bound=found.bound,
        status=found.status,
        big_m=found.big_m if np.isfinite(found.big_m) else None,
        ties_proven=found.ties_proven,
        seconds=seconds,
        verification=verification,
        notes=tuple(notes),
        repeatable=found.repeatable,
        class_tolls=charges.by_class,
        untolled=part.untolled,
        outcome=fresh if verification.relative_gap > GAP_TOLERANCE else None,
    )


def _charges(part: Part, by_payers: FloatArray) -> Charges:
    problem = part.optimum.problem
    if not problem.limits.by_class:
        return Charges(by_payers[0])
    by_class = np.zeros((len(problem.classes), by_payers.shape[1]))
    by_class[[member.toll_factor > 0 for member in problem.classes]] = by_payers
    return Charges(np.zeros(by_payers.shape[1]), read_only(by_class))


def _admits_worse_equilibria(optimum: Assignment, verification: Verification) -> bool:
    delay = optimum.problem.network.delay
    has_constant_links = bool((delay.slope(optimum.flow + optimum.flow.max()) == 0).any())
    balanced = max(verification.relative_gap, verification.cold_gap) <= GAP_TOLERANCE
    return has_constant_links and balanced and verification.cold_error > COST_TOLERANCE


def _shaved(part: Part, charges: FloatArray, multipliers: FloatArray) -> tuple[FloatArray, str]:
    """The same tolls, cut by as much as the tolerance on the gap has room for.

    Tolls that just balance a fast road of constant time with a slow one leave travellers free to
    take either. Any smaller share of the same tolls decides for the fast one.
    """
    optimum = part.optimum
    problem = optimum.problem
    side = problem.side_rows
    on_links = multipliers @ side.links
    in_time = 1 / problem.layers.weight
    cost = optimum.layer_cost + np.outer(in_time, on_links)
    untolled = excess_cost(optimum, cost, in_time[problem.pair_layer] * (multipliers @ side.pairs))
    untolled_gap = untolled / float(optimum.flow @ optimum.cost)
    share = GAP_TOLERANCE / 2 / max(untolled_gap, _LEAST_UNTOLLED_GAP)
    if problem.classes:  # each class is held to the tolerance, and one may have the whole gap
        share *= problem.layers.share.min()
    constraint_cost = np.outer([payers.price for payers in part.payers], on_links)
    note = f"The tolls were cut by a share of {share:.0e}, to break ties on links of constant time."
    return charges - share * (charges - constraint_cost) * (charges != 0), note
