"""How far each link's charge can move within the toll set."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from toll_opt import progress
from toll_opt.design.first_best.conflicts import conflict
from toll_opt.design.first_best.model import scheme_model
from toll_opt.design.first_best.options import DesignOptions
from toll_opt.design.first_best.schemes import Scheme
from toll_opt.errors import InfeasibleError, InputError, UnboundedError, listing
from toll_opt.models.toll_set import Multipliers, variables
from toll_opt.network import Assignment
from toll_opt.solvers.backends.program import Program
from toll_opt.solvers.first_best.toll_program import ZERO, TollProgram


def toll_ranges(
    optimum: Assignment,
    links: Iterable[str] | None = None,
    *,
    subsidies: bool = False,
    multipliers: Multipliers = "optimal",
    traveller_class: str | None = None,
) -> pd.DataFrame:
    """The `lowest` and `highest` first-best charge on these links, or on all, within the limits.

    Each end is reached by moving the other links' charges too, and may be infinite. A link whose
    lowest charge is positive needs a booth in every scheme. If tolls are by class, name the
    `traveller_class` whose charges these are.
    """
    network = optimum.problem.network
    chosen = np.flatnonzero(~network.virtual) if links is None else network.positions(links)
    scheme = Scheme("these ranges", None, subsidies=subsidies)
    options = DesignOptions(multipliers=multipliers)
    model = scheme_model(optimum, scheme, options)
    program = TollProgram(Program(model, variables(*model.pricings)), model.pricings, {})
    first_column = program.links * _toll_set_of(traveller_class, model.pricings)

    def extreme(link: int, sign: float) -> float:
        progress.report(f"Range of link {network.links[link]}")
        column = first_column + link
        cost = sign * (np.arange(program.charges) == column)
        try:
            point = program.minimise(cost, progress.Deadline())
        except UnboundedError:
            return -sign * np.inf
        except InfeasibleError:
            raise conflict(optimum, scheme, options) from None
        return float(point[column] * program.unit) if abs(point[column]) > ZERO else 0.0

    ends = np.zeros((2, len(network.links)))
    for row, sign in enumerate((1.0, -1.0)):
        ends[row, chosen] = [extreme(link, sign) for link in chosen.tolist()]
    table = network.link_table({"lowest": ends[0], "highest": ends[1]})
    return table.reindex([network.links[link] for link in chosen])


def _toll_set_of(traveller_class: str | None, pricings: list[Any]) -> int:
    payers = [pricing.target.traveller_class for pricing in pricings]
    if traveller_class in payers:
        return payers.index(traveller_class)
    if payers == [None]:
        raise InputError("All classes pay the same tolls. Leave the class out, or set by_class.")
    raise InputError(f"Tolls are by class. Name one that pays (--class): {listing(payers)}.")
