"""The flows that a solve starts from: on an empty network, or those of an earlier assignment."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from toll_opt.errors import InputError
from toll_opt.network import (
    Assignment,
    ConstantElasticityDemand,
    FixedDemand,
    GravityDemand,
    Network,
    Problem,
)
from toll_opt.network.arrays import FloatArray, IntArray
from toll_opt.network.demand import Demand
from toll_opt.network.values_of_time import Distribution
from toll_opt.network.warm_start import Trees
from toll_opt.solvers.engine import shift_kernels
from toll_opt.solvers.engine.costs import Costs
from toll_opt.solvers.engine.elements import new_elements
from toll_opt.solvers.engine.forest import Forest

_SAME_TRIPS = 1e-14  # relative: what scaling leaves over by round-off


class Start(NamedTuple):
    """Flows by origin that carry exactly these trips, and a guess at the multipliers."""

    forest: Forest
    origin_flow: FloatArray
    trips: FloatArray
    multipliers: FloatArray


def cold_start(problem: Problem, costs: Costs, threads: int | None) -> Start:
    """Every trip on the route that is best on an empty network."""
    forest = Forest(problem, threads)
    origin_flow = np.zeros((problem.origins.size, len(problem.network.links)))
    _grow_trees(forest, problem, costs, origin_flow)
    layers = problem.layers
    trips = np.concatenate(
        [
            first_trips(demand, forest.least_cost[layers.pairs_of(layer)] / costs.weight[layer])
            for layer, demand in enumerate(layers.demands)
        ]
    )
    forest.load(origin_flow, trips)
    return Start(forest, origin_flow, trips, np.zeros(len(problem.side_rows.names)))


def first_trips(demand: Demand, least_cost: FloatArray) -> FloatArray:
    """Trips to start from, given the costs on an empty network."""
    if isinstance(demand, ConstantElasticityDemand):
        return demand.reference_trips
    if isinstance(demand, GravityDemand):
        ends = [demand.productions[o] * demand.attractions[d] for o, d in demand.pairs]
        return np.asarray(np.array(ends) / demand.volume)
    return demand.trips_at(np.maximum(least_cost, 0.0))


def _grow_trees(forest: Forest, problem: Problem, costs: Costs, origin_flow: FloatArray) -> None:
    """Make the trees the shortest at these flows, leaving subsidies out."""
    layer_flow = problem.by_layer(origin_flow)
    links = new_elements(layer_flow.shape[1])
    links["flow"] = layer_flow.sum(axis=0)
    costs.renew(links, layer_flow)
    flows = shift_kernels.Flows(links, origin_flow, links.size, 0.0)
    shift_kernels.price_all.sized(forest.size)(flows)
    cost = links["cost"] if costs.layer_cost is None else links["cost"] + costs.layer_cost
    layer_cost = np.maximum(np.broadcast_to(cost, layer_flow.shape), 0.0)
    forest.search(np.zeros(links.size), origin_flow, np.inf, layer_cost)


def start_from(earlier: Assignment, problem: Problem, costs: Costs, threads: int | None) -> Start:
    """Each layer takes the routes of the earlier layer that is most like it.

    An origin's flows are scaled as far as none of its trips are exceeded, or dropped if they use a
    link that is now banned. The trips that are then left over take the shortest routes.
    """
    before = earlier.problem
    source = _like_layers(problem, before)
    rows = np.concatenate([np.flatnonzero(before.origin_layer == layer) for layer in source])
    trees = None
    if earlier.warm_start is not None:
        entry, order = earlier.warm_start.trees
        trees = Trees(entry[rows], order[rows])
    forest = Forest(problem, threads, trees)
    origin_flow = earlier.origin_flow[rows]
    made = [earlier.trips[before.layers.pairs_of(layer)] for layer in source.tolist()]
    carried = np.concatenate(made)
    trips = np.concatenate(
        [
            _trips_like(demand, before.layers.demands[layer], own)
            for demand, layer, own in zip(problem.layers.demands, source, made, strict=True)
        ]
    )

    scale = _largest_scale(problem, trips, carried)
    for layer in np.flatnonzero(problem.layers.banned.any(axis=1)):
        own = np.flatnonzero(problem.origin_layer == layer)
        trespasses = origin_flow[np.ix_(own, problem.layers.banned[layer])].any(axis=1)
        scale[own[trespasses]] = 0.0
    if (scale != 1).any():
        origin_flow *= scale[:, np.newaxis]
    left_over = trips - scale[problem.pair_row] * carried
    left_over[left_over <= _SAME_TRIPS * trips] = 0.0
    if left_over.any():
        _grow_trees(forest, problem, costs, origin_flow)
        forest.load(origin_flow, left_over)

    multipliers = np.zeros(len(problem.side_rows.names))
    if before.side_rows.names == problem.side_rows.names:
        multipliers = earlier.multipliers
    return Start(forest, origin_flow, trips, multipliers)


def _like_layers(problem: Problem, before: Problem) -> IntArray:
    """For each layer, an earlier one: with the same OD pairs, of its class, and as toll-shy."""
    if problem is before:
        return np.arange(len(problem.layers))
    layers = problem.layers
    old = before.layers
    source = []
    for layer, demand in enumerate(layers.demands):
        fitting = [other for other, own in enumerate(old.demands) if _same_model(own, demand)]
        if not fitting or not _same_links(problem.network, before.network):
            raise InputError(
                "A warm start must come from a problem with the same links, and the same demand "
                "model on the same OD pairs. Leave it out to start afresh."
            )
        other_class = old.of_class[fitting] != layers.of_class[layer]
        distance = np.abs(old.time_per_money[fitting] - layers.time_per_money[layer])
        other_name = np.array(old.names)[fitting] != layers.names[layer]
        if len(old) != len(layers):
            other_name[:] = True  # the groups of a class have been numbered afresh
        source.append(fitting[np.lexsort((distance, other_name, other_class))[0]])
    return np.array(source)


def _same_model(demand: Demand, before: Demand) -> bool:
    same_pairs = demand.pairs is before.pairs or demand.pairs == before.pairs
    return same_pairs and type(demand) is type(before)


def _same_links(network: Network, before: Network) -> bool:
    return network is before or all(
        np.array_equal(getattr(network, name), getattr(before, name))
        for name in ("nodes", "tail", "head", "through")
    )


def _trips_like(demand: Demand, before: Demand, made: FloatArray) -> FloatArray:
    if isinstance(demand, FixedDemand):
        return demand.trips
    return made * (demand.volume / before.volume)


def _largest_scale(problem: Problem, trips: FloatArray, carried: FloatArray) -> FloatArray:
    """By origin, the largest factor on its carried trips that exceeds none of the new ones."""
    ratio = np.divide(trips, carried, out=np.full(trips.size, np.inf), where=carried > 0)
    scale = np.full(problem.origins.size, np.inf)
    np.minimum.at(scale, problem.pair_row, ratio)
    return np.where(np.isinf(scale), 1.0, scale)


def as_one_class(problem: Problem) -> Problem | None:
    """The problem without its classes, if they make no difference to the loads of its optimum."""
    alike = all(member.share and not member.banned for member in problem.classes)
    if len(problem.layers) == 1 or problem.counts_money or not alike:
        return None
    cars = sum(demand.volume for demand in problem.layers.demands) / problem.demand.volume
    demand = problem.demand if np.isclose(cars, 1) else problem.demand.scaled(cars)
    return problem.replace(classes=(), demand=demand, objective=None)


def half_the_levels(problem: Problem) -> Problem | None:
    """The problem with each continuous value of time in half as many groups, if it has any."""
    classes = list(problem.classes)
    is_coarser = False
    for position, member in enumerate(classes):
        spread = member.value_of_time
        if isinstance(spread, Distribution) and spread.levels and spread.levels > 1:
            halved = replace(spread, levels=spread.levels // 2)
            classes[position] = member.replace(value_of_time=halved)
            is_coarser = True
    return problem.replace(classes=classes) if is_coarser else None
