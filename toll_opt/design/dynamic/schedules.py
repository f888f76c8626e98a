"""A family of tolls that go by the clock, as a table with a row a group of links."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from toll_opt.errors import InputError
from toll_opt.network.arrays import BoolArray, FloatArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.oracles.dynamic import TimeOfDayFamily
from toll_opt.oracles.dynamic.tariff import Tariff
from toll_opt.oracles.interface import Policy
from toll_opt.oracles.policies.fixed import FixedTolls, LinkTolls, TimeOfDayTolls

Scheduled: TypeAlias = LinkTolls | TimeOfDayFamily


def opened_in(table: FloatArray) -> BoolArray:
    """The groups that charge at some time."""
    return np.asarray(table.any(axis=1))


def without_free_links(policy: FixedTolls | TimeOfDayTolls) -> Policy:
    """The same tolls, naming only the links that charge at some time."""
    if isinstance(policy, FixedTolls):
        return FixedTolls({link: toll for link, toll in policy.tolls.items() if toll})
    return replace(policy, tolls={link: row for link, row in policy.tolls.items() if any(row)})


class Schedules:
    """A table has a column for each of the family's times, or one if its tolls are uniform.

    Tolls by link and step are linear in the table, so a derivative in those gives one in it.

    Attributes:
        lower, upper: the table's bounds.
        booths: the most that may be open; infinite if there is no limit.
        cost: how many booths each group counts for.
    """

    def __init__(self, family: Scheduled, problem: DynamicProblem) -> None:
        self.family = family
        self.problem = problem
        tolls = family if isinstance(family, LinkTolls) else family.tolls
        LinkTolls.of(replace(tolls, booths=None))  # refuses the rules that need an outcome
        groups = list(tolls.groups.values())
        bounds = np.array(list(family.bounds.values())).reshape(len(groups), -1, 2)
        self.lower: FloatArray = bounds[..., 0]
        self.upper: FloatArray = bounds[..., 1]
        self.booths = np.inf if tolls.booths is None else tolls.booths
        self.cost = np.array([sum(tolls.booth_costs.get(a, 1.0) for a in each) for each in groups])
        if tolls.booths is not None and ((self.lower > 0) | (self.upper < 0)).any():
            raise InputError("With booths, a link may stay free. Let the bounds include zero.")
        links = [link for group in groups for link in group]
        rows = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        entries = [tolls.size(link) for link in links], (rows, problem.network.positions(links))
        self._sizes = csr_array(entries, shape=(len(groups), len(problem.network.links)))
        self._in_force = self._unit_schedules()

    def _unit_schedules(self) -> FloatArray:
        """By column and step: the toll that a 1 in that column alone charges."""
        family = self.family
        if isinstance(family, LinkTolls):
            return np.ones((1, self.problem.steps))
        link = self.problem.network.links[0]
        units = (
            TimeOfDayTolls(family.times, {link: unit.tolist()}, family.interpolate)
            for unit in np.eye(len(family.times))
        )
        return np.array([Tariff(self.problem, unit).by_step()[0] for unit in units])

    def policy(self, table: FloatArray) -> Policy:
        """The table's tolls, without the links that stay free."""
        return without_free_links(self.family.policy(table.ravel()))

    def in_table(self, by_link_and_step: FloatArray) -> FloatArray:
        """From a derivative in each link's toll in each step, that in each entry of the table."""
        return np.asarray(self._sizes @ by_link_and_step @ self._in_force.T)

    def nearest(self, by_link_and_step: FloatArray) -> FloatArray:
        """An allowed table whose tolls are like these. It may have too many booths."""
        steps = self.problem.steps
        tolls = np.broadcast_to(by_link_and_step, (self._sizes.shape[1], steps))
        # Few travel after the last departure, so those steps count for little.
        weight = np.where(np.arange(steps) < self.problem.departures.shape[1], 1.0, 1 / steps)
        mean = self.in_table(tolls * weight)
        full = np.outer(self._sizes.power(2).sum(axis=1), self._in_force @ weight)
        return self.allowed(np.divide(mean, full, out=np.zeros(full.shape), where=full > 0))

    def allowed(self, table: FloatArray) -> FloatArray:
        """The table within the bounds, and within any limit on how fast a toll changes."""
        table = table.clip(self.lower, self.upper)
        return table if isinstance(self.family, LinkTolls) else self.family.gentle(table)

    def count(self, opened: BoolArray) -> float:
        """The booths that these groups need."""
        return float(self.cost[opened].sum())

    def fits(self, table: FloatArray) -> bool:
        """Whether it has no more booths than are allowed."""
        return self.count(opened_in(table)) <= self.booths
