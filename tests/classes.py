"""Classes of traveller for tests, and their split by a linear program that shares no code."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import toll_opt as to

THREE = (
    to.TravellerClass("low", 0.4, share=0.3),
    to.TravellerClass("middle", 1.0, share=0.5),
    to.TravellerClass("high", 1.9, share=0.2),
)


def mixed_fleet(problem):
    """Cars, lorries that are banned from one chord of a `random_network`, and exempt car pools."""
    chord = problem.network.links[6]
    return problem.replace(
        classes=[
            to.TravellerClass("cars", 0.6, share=0.6),
            to.TravellerClass("lorries", 2.0, share=0.15, pce=2.5, toll_factor=3, banned=[chord]),
            to.TravellerClass("pools", 1.2, share=0.25, occupancy=2.5, toll_factor=0),
        ]
    )


def least_value_of_time(problem, load):
    """L: the least Σ value × time × flow of the classes' flows, by origin, within these loads."""
    network = problem.network
    links = np.arange(load.size)
    shape = (len(network.nodes), load.size)
    arrives = sparse.csr_array((np.ones(load.size), (network.head, links)), shape)
    leaves = sparse.csr_array((np.ones(load.size), (network.tail, links)), shape)
    costs, balances, most = [], [], []
    for member in problem.classes:
        for origin in dict.fromkeys(pair[0] for pair in problem.demand.pairs):
            balance = np.zeros(len(network.nodes))
            for pair, trips in zip(problem.demand.pairs, problem.demand.trips, strict=True):
                if pair[0] == origin:
                    balance[network.node_index[pair[1]]] += member.share * trips
            balance[network.node_index[origin]] = -balance.sum()
            balances.append(balance)
            costs.append(member.value_of_time * network.cost(load))
            most.append(np.where(network.open_links(network.node_index[origin]), np.inf, 0))
    most = np.concatenate(most)
    return linprog(
        np.concatenate(costs),
        A_ub=sparse.hstack([sparse.eye_array(load.size)] * len(costs)),
        b_ub=load * (1 + 1e-12),
        A_eq=sparse.block_diag([arrives - leaves] * len(costs)),
        b_eq=np.concatenate(balances),
        bounds=np.column_stack([np.zeros(most.size), most]),
    ).fun
