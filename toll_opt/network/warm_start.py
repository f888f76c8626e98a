"""What an assignment keeps of the engine's last search.

The next solve starts from it, the toll set finds its rows with it, and derivatives go by it.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from toll_opt.network.arrays import FloatArray, IntArray

Indices: TypeAlias = NDArray[np.int32]


class Trees(NamedTuple):
    """A row an origin: each node's link in the tree, and the nodes with parents mostly first."""

    entry: Indices
    order: Indices


@dataclass(frozen=True)
class Cycles:
    """Distinct cycles. Most are shared by many origins, so there are far fewer than were found.

    Attributes:
        start, element, sign: a sparse matrix with a row a cycle and a column an element.
        owner_start, owner: the origins that found each cycle, by their row in the flows.
        layer: whose they are. The same links stand once for each layer that found them.
        constant: the sum round each cycle of what its layer alone pays.
        key: the same for cycles on the same elements, and its negative for the other way round.
    """

    start: Indices
    element: Indices
    sign: FloatArray
    owner_start: Indices
    owner: Indices
    layer: IntArray
    constant: FloatArray
    key: IntArray

    def matrix(self, elements: int) -> csr_array:
        """The signs, with a column for each link and then for each OD pair that can vary."""
        return csr_array((self.sign, self.element, self.start), (self.start.size - 1, elements))


class WarmStart(NamedTuple):
    """Each origin's shortest-path tree, and the cycles that its used links close with it."""

    trees: Trees
    cycles: Cycles
