import numpy as np

import toll_opt as to
from toll_opt.models.toll_set import Target
from toll_opt.solvers.engine.forest import Forest
from toll_opt.solvers.first_best.cycles import CycleRows


def test_a_search_that_subsidies_cut_short_proves_nothing(monkeypatch):
    optimum = to.assign(to.load("nine-node"), "so")
    rows = CycleRows(Target(optimum, np.zeros(0, np.int64), True))
    point = rows.marginal.copy()
    point[optimum.problem.network.positions(["5-6", "6-5"])] = -100  # a loop worth driving
    search = Forest.search

    def cut_short(forest, cost, flow, threshold, *more, **keywords):
        """The first search moves the trees, but ends before it has found a cycle."""
        monkeypatch.undo()
        return search(forest, cost, flow, np.inf, *more, **keywords)

    monkeypatch.setattr(Forest, "search", cut_short)
    broken = rows.broken(point)
    value = broken.matrix @ point
    assert broken.size > 0
    assert ((value < broken.lower) | (value > broken.upper)).all()
