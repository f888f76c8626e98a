"""Every toll policy, and the families in which a search looks for the best of them."""

from toll_opt.oracles.policies.fixed import FixedTolls, LinkTolls, TimeOfDayTolls

__all__ = ["FixedTolls", "LinkTolls", "TimeOfDayTolls"]
