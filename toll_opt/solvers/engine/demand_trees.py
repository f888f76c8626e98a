"""The trees along which a large problem's trips are adjusted."""

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.network.warm_start import Trees
from toll_opt.solvers.engine import demand_kernels
from toll_opt.solvers.engine.forest import Forest
from toll_opt.solvers.engine.shift_kernels import Flows


class DemandTrees:
    """Each origin's busiest routes, as they stand when this is made."""

    def __init__(self, forest: Forest, flows: Flows, layer_cost: FloatArray | None) -> None:
        self._forest = forest
        self._flows = flows
        graph = forest.graph
        if layer_cost is None:
            layer_cost = np.zeros((graph.layer[-1] + 1, graph.tail.size))
        self._layer_cost = layer_cost
        nodes = graph.through.size
        self._work = demand_kernels.Work(*np.zeros((4, nodes)), *np.zeros((2, nodes), np.int32))
        self._trees = Trees(*map(np.empty_like, forest.trees))
        find_busiest = demand_kernels.find_busiest.sized(forest.size)
        find_busiest(graph, flows.origin_flow, forest.trees, self._trees, self._work)

    def shift_trips(self) -> None:
        """Move every OD pair's trips towards its demand. The elements then need repricing."""
        demand_kernels.shift_trips.sized(self._forest.size)(
            self._forest.graph,
            self._flows.elements,
            self._flows.origin_flow,
            self._layer_cost,
            self._trees,
            self._work,
        )
