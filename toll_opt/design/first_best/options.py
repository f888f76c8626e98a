"""The options of a first-best design, and the limits that follow from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from toll_opt.design.first_best.schemes import Scheme
from toll_opt.errors import unknown
from toll_opt.models.toll_set import Multipliers
from toll_opt.network.scalars import require_count, require_positive, require_time_limit
from toll_opt.progress import Deadline
from toll_opt.solvers.backends.access import Solvers
from toll_opt.solvers.backends.highs import NAME as HIGHS
from toll_opt.solvers.first_best.budget import WORK_PER_SECOND, Budget

# The default limits are in work, so that a run repeats. The clock is only a backstop.
_BOOTH_WORK = 30 * WORK_PER_SECOND
_TIE_WORK = 5 * WORK_PER_SECOND
_TIE_SHARE = 0.25  # of a limit that the user gives, if that is more
_BACKSTOP = 3.0  # times the seconds that the work should take


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    """The options of `compare`, which says what they mean."""

    time_limit: float | None = None
    work_limit: float | None = None
    seed: int = 0
    break_ties: bool = True
    multipliers: Multipliers = "optimal"
    margin: float | None = None
    solvers: Solvers = field(default_factory=Solvers)
    threads: int | None = None

    def __post_init__(self) -> None:
        require_time_limit(self.time_limit)
        require_count(0, seed=self.seed)
        if self.work_limit is not None:
            require_positive(work_limit=self.work_limit)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """From keywords, where `None` leaves the default."""
        known = [item.name for item in fields(cls)]
        if strange := [name for name in options if name not in known]:
            raise unknown("option", strange[0], known)
        return cls(**{name: value for name, value in options.items() if value is not None})

    @property
    def has_limit(self) -> bool:
        """Whether the user gave a limit, in time or in work."""
        return self.time_limit is not None or self.work_limit is not None

    def deadline(self, scheme: Scheme) -> Budget:
        """For the whole of a scheme, starting now."""
        if scheme.objective == "booths" and not self.has_limit:
            return Budget(_backstop(_BOOTH_WORK), _BOOTH_WORK)
        return Budget(self.time_limit, self.work_limit)

    def for_second_try(self, scheme: Scheme, margin: float) -> Self:
        """With a margin. A search for booths starts from the first try's, and so can be brief."""
        if scheme.objective != "booths":
            return replace(self, margin=margin)
        seconds = min(self.time_limit or math.inf, _backstop(_TIE_WORK))
        if self.solvers.lp != HIGHS:
            return replace(self, margin=margin, time_limit=seconds)
        work = min(self.work_limit or math.inf, _TIE_WORK)
        return replace(self, margin=margin, time_limit=seconds, work_limit=work)

    def tie_deadline(self, deadline: Deadline) -> Budget:
        """The part of a scheme's deadline that is for its ties."""
        budget = Budget.of(deadline)
        work = max(_TIE_WORK, _TIE_SHARE * budget.planned) if self.has_limit else _TIE_WORK
        return budget.part(work, _backstop(work) if self.work_limit is None else math.inf)


def _backstop(work: float) -> float:
    return _BACKSTOP * work / WORK_PER_SECOND
