"""Who gains: trips with and without tolls, by departure time and by value of time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from toll_opt.design.tuning import mean_interval
from toll_opt.network.arrays import FloatArray

_PERIODS = 12  # of departure
_CLASSES = 5  # by value of time


def group_tables(
    untolled: Sequence[pd.DataFrame], tolled: Sequence[pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """Gains a trip in equal periods of departure, and in fifths of travellers by value of time.

    Args:
        untolled, tolled: tables of trips, one for each seed, in the same order.
    """
    departure = np.concatenate([trips["departure"] for trips in untolled])
    value = np.concatenate([trips["value_of_time"] for trips in untolled])
    if not departure.size:
        return {}
    edges = {
        "departure": np.linspace(departure.min(), departure.max(), _PERIODS + 1),
        "value_of_time": np.quantile(value, np.linspace(0, 1, _CLASSES + 1)),
    }
    return {f"by_{name}": _gains(untolled, tolled, name, edges[name]) for name in edges}


def _gains(
    untolled: Sequence[pd.DataFrame], tolled: Sequence[pd.DataFrame], name: str, edges: FloatArray
) -> pd.DataFrame:
    before, after = (
        pd.concat({run: _means(trips, name, edges) for run, trips in enumerate(runs)})
        for runs in (untolled, tolled)
    )
    saved = (before - after).dropna()
    by_run = pd.DataFrame(
        {
            "trips": before["trips"],
            "untolled_time": before["time"],
            "time_saved": saved["time"],
            "toll": after["toll"],
            "welfare_gain": saved["cost"],
            "net_gain": saved["cost"] + saved["toll"],
        }
    ).dropna()
    rows = {}
    for group, runs in by_run.groupby(level="group"):
        at = int(str(group))
        means = runs[["trips", "untolled_time", "time_saved", "toll"]].mean()
        row = {"from": edges[at], "to": edges[at + 1], **means}
        for gain in ("welfare_gain", "net_gain"):
            row |= zip(
                (gain, f"{gain}_low", f"{gain}_high"), mean_interval(runs[gain]), strict=True
            )
        rows[at + 1] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")


def _means(trips: pd.DataFrame, name: str, edges: FloatArray) -> pd.DataFrame:
    """One run's mean time, its cost, and the toll, in each group."""
    time = trips["travel_time"]
    figures = {"time": time, "cost": time * trips["value_of_time"], "toll": trips["toll"]}
    group = np.searchsorted(edges[1:-1], trips[name], side="right")
    grouped = pd.DataFrame(figures).assign(group=group).groupby("group")
    return grouped.mean().assign(trips=grouped.size())
