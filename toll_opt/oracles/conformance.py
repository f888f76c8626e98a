"""What every oracle must do for the outer loops to be right about it."""

import math
import pickle
from collections.abc import Sequence

import numpy as np
import pandas as pd

from toll_opt.errors import InputError
from toll_opt.oracles.interface import (
    FIGURES,
    Controller,
    Oracle,
    Outcome,
    Policy,
    Signal,
    UnsupportedPolicyError,
)
from toll_opt.oracles.policies.fixed import FixedTolls
from toll_opt.oracles.units import Units, units_of
from toll_opt.solvers.search.executors import pack
from toll_opt.solvers.search.fingerprint import fingerprint


def check_oracle(oracle: Oracle, policy: Policy, *, tolerance: float = 1e-6) -> Outcome:
    """Raise `AssertionError` for the first rule that the oracle breaks. It runs five times.

    Args:
        policy: one that the oracle can run, and that charges something.
        tolerance: how far, relatively, a warm start may move a figure.

    Returns:
        The policy's outcome on seed 1.
    """
    _require(isinstance(oracle, Oracle), "It has no evaluate method.")
    identity = fingerprint(oracle, policy)
    outcome = oracle.evaluate(policy, seed=1)
    _check_outcome(outcome)
    _require(
        outcome.units in (Units(), units_of(oracle)) or units_of(oracle) == Units(),
        f"Its outcome is in {outcome.units}, but it says that it works in {units_of(oracle)}.",
    )
    untolled = oracle.evaluate(FixedTolls(), seed=2)
    _check_outcome(untolled)
    _require(not abs(untolled.revenue) > 0, f"No toll raised a revenue of {untolled.revenue}.")
    _check_same(outcome, oracle.evaluate(policy, seed=1), 0.0, "A second run on the same seed")
    warmed = oracle.evaluate(policy, seed=1, warm_start=untolled)
    _check_outcome(warmed)
    _check_same(outcome, warmed, tolerance, "A warm start")
    try:
        copy, copied_policy = pickle.loads(pack((oracle, policy)))
    except InputError as error:
        raise AssertionError(str(error)) from None
    _check_same(outcome, copy.evaluate(copied_policy, seed=1), 0.0, "A pickled copy")
    _require(
        fingerprint(oracle, policy) == identity == fingerprint(copy, copied_policy),
        "Running or copying changed the oracle or the policy, so no journal would know them "
        "again. Keep what is worked out later in a functools.cached_property.",
    )
    _check_refusal(oracle)
    return outcome


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise AssertionError(message)


def _check_outcome(outcome: Outcome) -> None:
    _require(isinstance(outcome, Outcome), f"It returned {type(outcome).__name__}, not an Outcome.")
    _require(bool(outcome.converged), f"It did not converge; the gap is {outcome.gap}.")
    for name in FIGURES:
        figure = getattr(outcome, name)
        _require(isinstance(figure, int | float), f"{name} is {figure!r}, not a plain number.")
        _require(not math.isinf(figure), f"{name} is infinite.")
    _require(outcome.total_travel_time >= 0, f"total_travel_time is {outcome.total_travel_time}.")
    _require(not outcome.throughput < 0, f"throughput is {outcome.throughput}.")
    tables = all(isinstance(table, pd.DataFrame) for table in outcome.detail.values())
    _require(tables, "Every entry of detail must be a DataFrame.")
    _require(not isinstance(outcome.notes, str), "notes must be a tuple of sentences.")


def _check_same(first: Outcome, second: Outcome, tolerance: float, what: str) -> None:
    floor = tolerance * 1e-3 * first.total_travel_time  # for a figure that is next to nothing
    for name in FIGURES:
        before, after = getattr(first, name), getattr(second, name)
        same = bool(np.isclose(after, before, rtol=tolerance, atol=floor, equal_nan=True))
        _require(same, f"{what} changed {name} from {before!r} to {after!r}.")


class _Clairvoyant:
    """A policy that needs what no oracle has."""

    needs: frozenset[Signal] = frozenset({"the future"})  # type: ignore[arg-type]

    def start(self, links: Sequence[str]) -> Controller:
        return lambda _: np.zeros(len(links))


def _check_refusal(oracle: Oracle) -> None:
    try:
        oracle.evaluate(_Clairvoyant())
    except UnsupportedPolicyError as error:
        _require("_Clairvoyant" in str(error), "Its refusal does not name the policy.")
    else:
        raise AssertionError("It ran a policy whose needs it can't meet. Call require_signals.")
