"""Estimate the lane-choice model from observed prices, time savings and shares."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from toll_opt.errors import InputError
from toll_opt.io import read_table
from toll_opt.io.grid import grid_of
from toll_opt.io.reading import Reading
from toll_opt.io.table import Table
from toll_opt.network.arrays import FloatArray
from toll_opt.network.corridor import LaneChoice
from toll_opt.network.corridor.profile import Varying
from toll_opt.results import Result

_PARAMETERS = ("alpha", "eta", "gamma")
_HOURS = {"hours_saved": 1.0, "minutes_saved": 1 / 60, "seconds_saved": 1 / 3600}
_REQUIRED = ("price", "share")
_OPTIONAL = (*_HOURS, "vehicles", "pair")
_POOLED = "all"
_COLLINEAR = 1e-6  # the root mean square of a mix of the scaled terms that counts as none
_SLOPE_TOLERANCE = 1e-13  # of the mean log-likelihood, at its maximum
_FLAT = 1e-9  # of the likelihood's curvature at zero: with less, the estimates run off to infinity


@dataclass(frozen=True, eq=False)
class ChoiceFit(Result):
    """`estimates` has a row a pair, or one row, `all`: α, η, γ and their standard errors."""

    estimates: pd.DataFrame

    def choice(self, potential: Varying | Mapping[str, Varying]) -> LaneChoice:
        """The fitted model, with these vehicles an hour having the choice."""
        by_pair: list[Any] = [self.estimates[name].to_dict() for name in _PARAMETERS]
        pooled = list(self.estimates.index) == [_POOLED]
        return LaneChoice(potential, *(v[_POOLED] if pooled else v for v in by_pair))

    def to_dict(self) -> dict[str, Any]:
        """The estimates, by pair."""
        return {"estimates": self.estimates.to_dict("index"), "notes": []}

    def tables(self) -> dict[str, pd.DataFrame]:
        """The estimates, as `calibration`."""
        return {"calibration": self.estimates}


def calibrate_choice(
    observations: str | Path | pd.DataFrame,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> ChoiceFit:
    """Fit share = 1 / (1 + exp(−α·hours saved + η·price + γ)) by maximum likelihood.

    The likelihood is binomial, so shares of 0 and 1 are used like any other. The standard errors
    are the sandwich ones, which hold even if shares vary more than a binomial count would.

    Args:
        observations: a CSV file, an Excel sheet or a frame, with `price`, `share` (0 to 1), and
            one of `hours_saved`, `minutes_saved` and `seconds_saved`. `vehicles`, the number who
            had the choice, weights the rows. With a `pair` column, each pair is fitted apart.
    """
    if isinstance(observations, pd.DataFrame):
        cells: list[Any] = [observations.columns, *observations.itertuples(index=False)]
        table = grid_of("The observations", cells, Reading(), 0).table(_REQUIRED, _OPTIONAL)
    else:
        table = read_table(observations, _REQUIRED, _OPTIONAL, encoding=encoding, decimal=decimal)
    share = table.numbers("share")
    weight = np.ones(len(table))
    table.refuse(share > 1, "share", "Give a fraction between 0 and 1, not a percentage.")
    if "vehicles" in table:
        weight = table.numbers("vehicles")
    terms = np.column_stack(
        [_hours_saved(table), -table.numbers("price", sign="any"), -np.ones(len(table))]
    )
    pair = np.array(table.ids("pair") if "pair" in table else [_POOLED] * len(table))
    fits = {}
    for name in dict.fromkeys(pair.tolist() or [_POOLED]):
        rows = (pair == name) & (weight > 0) if len(table) else np.zeros(0, bool)
        try:
            fits[name] = _fit(terms[rows], share[rows], weight[rows])
        except InputError as error:
            where = table.source if name == _POOLED else f"{table.source}, pair {name}"
            raise InputError(f"{where}: {error}") from None
    return ChoiceFit(pd.DataFrame.from_dict(fits, orient="index").rename_axis("pair"))


def _hours_saved(table: Table) -> FloatArray:
    found = [name for name in _HOURS if name in table]
    if len(found) != 1:
        raise InputError(
            f"{table.source} needs one column for the time saved, with its unit in its name: "
            f"{', '.join(_HOURS)}. It has {len(found)}."
        )
    return table.numbers(found[0], sign="any") * _HOURS[found[0]]


def _fit(terms: FloatArray, share: FloatArray, weight: FloatArray) -> dict[str, float]:
    rows, size = terms.shape
    if rows <= size:
        raise InputError(f"{rows} observations can't fit three parameters. Give 4 or more.")
    scale = np.maximum(np.abs(terms).max(axis=0), np.finfo(float).tiny)
    terms = terms / scale
    weight = weight / weight.sum()
    if np.linalg.matrix_rank(terms, tol=_COLLINEAR * np.sqrt(rows)) < size:
        raise InputError(
            "Price and time saved don't vary apart from each other, so their effects can't be "
            "told apart. Add observations with other prices or savings."
        )

    def misfit(guess: FloatArray) -> tuple[float, FloatArray]:
        utility = terms @ guess
        loss = weight @ (np.logaddexp(0, utility) - share * utility)
        return float(loss), (weight * (expit(utility) - share)) @ terms

    def information(guess: FloatArray) -> FloatArray:
        utility = terms @ guess
        return np.asarray(terms.T * (weight * expit(utility) * expit(-utility)) @ terms)

    def least_curvature(guess: FloatArray) -> float:
        return float(np.linalg.eigvalsh(information(guess))[0])

    zero = np.zeros(size)
    options = {"gtol": _SLOPE_TOLERANCE}
    best = minimize(
        misfit, zero, method="trust-exact", jac=True, hess=information, options=options
    ).x
    if least_curvature(best) < _FLAT * least_curvature(zero):
        raise InputError("The shares are all or nothing. Add observations with shares in between.")
    # The sandwich estimator: the variance is the sum of each row's squared pull on the estimates.
    influence = np.linalg.solve(information(best), terms.T * weight * (share - expit(terms @ best)))
    errors = np.sqrt((influence**2).sum(axis=1) * rows / (rows - size)) / scale
    alpha, eta, gamma = (best / scale).tolist()
    if alpha <= 0 or eta <= 0:
        raise InputError(
            f"The fit has α = {alpha:.3g} and η = {eta:.3g}, but both must be positive. Check that "
            "the time saved is the general lane's less the managed lane's. Prices that were "
            "raised in answer to demand can also hide their own effect."
        )
    return {
        "alpha": alpha,
        "eta": eta,
        "gamma": gamma,
        **{
            f"{name}_error": error for name, error in zip(_PARAMETERS, errors.tolist(), strict=True)
        },
        "value_of_time": alpha / eta,
        "observations": rows,
    }
