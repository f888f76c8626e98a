"""Move path shares, period by period. Arrays have a row a path and a column a period."""

import numpy as np

from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.solvers.jit import Kernel


@Kernel
def project(
    first_path: IntArray,
    share: FloatArray,
    target: FloatArray,
    memory: FloatArray,
    moved: FloatArray,
) -> None:
    """Replace `target` by the nearest shares, each period's less what those before have moved.

    A vehicle that is moved to a path also delays those behind it. If they all moved too, on the
    same old costs, the queue would overshoot. `moved` is that running sum, which fades by `memory`.
    """
    for pair in range(first_path.size - 1):
        low = first_path[pair]
        high = first_path[pair + 1]
        for period in range(share.shape[1]):
            for path in range(low, high):
                target[path, period] -= moved[path]
            _onto_simplex(target[low:high, period])
            for path in range(low, high):
                moved[path] = memory[period] * (
                    moved[path] + target[path, period] - share[path, period]
                )


def _onto_simplex(values: FloatArray) -> None:
    """Michelot's method."""
    level = -np.inf
    while True:
        total = 0.0
        count = 0
        for value in values:
            if value > level:
                total = total + value
                count = count + 1
        if not (total - 1) / count > level:
            break
        level = (total - 1) / count
    for path in range(values.size):
        values[path] = max(values[path] - level, 0.0)
