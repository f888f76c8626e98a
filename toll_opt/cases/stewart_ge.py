"""The figures that Stewart and Ge publish. They are only compared with."""

from typing import NamedTuple


class Published(NamedTuple):
    """Totals are in vehicle-minutes, and tolls in minutes by path."""

    untolled: float
    best: float
    tolls: dict[str, float]


# By built-in case. In network 1 the paper's text puts the toll on path 2, the slower one, where
# it can only do harm; it is taken to be path 1's.
PUBLISHED = {
    "stewart-ge-two-link": Published(602.945, 592.929, {"1": 0.169}),
    "stewart-ge-0": Published(654.36, 643.93, {"1": 0.20, "2": 0.23}),
    "stewart-ge-1": Published(1082.59, 1064.22, {"1": 0.20, "2": 0.25}),
    "stewart-ge-2": Published(1513.33, 1484.44, {"1": 0.25, "2": 0.275}),
    "stewart-ge-3": Published(1871.94, 1833.91, {"1": 0.25, "2": 0.30}),
}
RANKING = ("2", "1", "3")  # in every case of network 2
