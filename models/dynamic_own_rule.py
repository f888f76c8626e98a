"""Tune a toll rule of your own: here, a surcharge that grows with the latest delay."""

import numpy as np

from toll_opt.design.dynamic import compare_tolls, load_dynamic
from toll_opt.design.tuning import Search
from toll_opt.oracles import Observation
from toll_opt.oracles.dynamic import RuleFamily
from toll_opt.oracles.policies import LinkTolls


def surcharge(seen: Observation, per_hour: float) -> np.ndarray:
    """What is added to each link's base toll. `seen` has the tolled links' readings."""
    return per_hour * (seen.travel_time - seen.free_flow_time)


if __name__ == "__main__":
    uniform = LinkTolls(["1", "4"], upper=20, shared=[["1", "4"]])
    families = {
        "uniform": uniform,
        "by delay": RuleFamily(uniform, surcharge, {"per_hour": (0, 200)}),
    }
    result = compare_tolls(load_dynamic("stankova-bliemer"), families, Search(budget=14))
    print(result.summary.round(1))
    print(result.schemes["by delay"].parameters)
