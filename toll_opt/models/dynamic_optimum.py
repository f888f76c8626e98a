"""The dynamic system optimum: a linear program that every cell-transmission loading satisfies."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.stats import nbinom

from toll_opt.errors import InputError, TooLargeError
from toll_opt.models.parts import new_block
from toll_opt.network.arrays import FloatArray
from toll_opt.network.dynamic import DynamicProblem
from toll_opt.network.dynamic.cell_flows import cell_flows

LARGEST = 60_000  # destinations × links × steps
_TANGENTS = 24  # to a curved branch of the flow-density relation
_TAIL = 1e-5  # the weight of a wave's earliest and latest lags that is moved to shorten its row


class Wave(NamedTuple):
    """count[t] ≤ Σ_j weights[j]·source[t − j] + room[t], for cumulative counts on one link.

    A forward wave limits `left` by `entered`, and a backward one `entered` by `left`.
    """

    link: str
    forward: bool
    weights: FloatArray
    room: FloatArray

    def limit(self, source: FloatArray) -> FloatArray:
        """The most that the count may be at each moment, given the other end's counts."""
        return np.asarray(np.convolve(source, self.weights)[: source.size] + self.room)


def dynamic_optimum(
    problem: DynamicProblem, *, steps: int | None = None, every_wave: bool = True
) -> Any:
    """A block whose least `total_cost` no routing, and so no toll, can beat on the CTM loader.

    Vehicles leave on time, but may take any route and be held anywhere, so this relaxes cell
    transmission as Ziliaskopoulos's linear program does. It needs no variable for a cell: see
    `waves`. Those still on the road after `steps` (by default, the horizon) count until then.
    With `every_wave` false, the caller adds the rows that it needs through `add_wave`.

    Components, for the moments t = 1 … steps:
        entered[link, t], left[link, t]: vehicles so far.
        inflow[destination, link, t], outflow[...]: vehicles in the step that ends at t.
        arrived[t]: vehicles so far.
        total_travel_time, total_cost: expressions. The cost is in money, with schedule delay.
    """
    problem.require_one_class("The dynamic optimum's linear program")
    steps = problem.steps if steps is None else steps
    if not 1 <= steps <= problem.steps:
        raise InputError(f"steps must be from 1 to the horizon's {problem.steps}, not {steps}.")
    usable = _destination_links(problem)
    if len(usable) * steps > LARGEST:
        raise TooLargeError(
            f"The dynamic optimum of {problem.name} has {len(usable):,} pairs of a destination and "
            f"a link × {steps:,} steps, above the limit of {LARGEST:,}. Lengthen the time step, "
            "or do without the bound."
        )
    block = new_block()
    block.moments = pyo.RangeSet(1, steps)
    block.rows = pyo.ConstraintList()
    _add_links(block, problem, usable)
    _add_nodes(block, problem, usable)
    _add_costs(block, problem)
    block.waves = pyo.ConstraintList()
    for wave in waves(problem, steps) if every_wave else ():
        add_wave(block, wave, block.moments)
    return block


def waves(problem: DynamicProblem, steps: int) -> list[Wave]:
    """What the flow-density relations imply for the counts at each link's two ends.

    Any tangent a·x + b to the sending flow gives, for the count N_i past the end of cell i,

        N_i(t + 1) ≤ (1 − a)·N_i(t) + a·N_i−1(t) + b.

    Unrolled over the link's n cells, that is a sum of earlier inflows with the negative binomial
    weights of n successes at chance a. It is Newell's formula for the scheme itself, numerical
    diffusion included. The receiving flow gives the same backwards. On a link shorter than a step,
    a share of the entrants may leave at once.
    """
    flows = cell_flows(problem.network, problem.time_step)
    found = []
    for at, link in enumerate(problem.network.links):
        count = int(problem.cells.per_link[at])
        for forward, branch in (True, flows.free), (False, flows.congested):
            if forward and (passing := flows.passing[at]):
                found.append(
                    Wave(link, True, np.array([passing, 1 - passing]), np.zeros(steps + 1))
                )
                continue
            bend = branch.bend[at]
            touching = np.linspace(0, branch.reach[at], _TANGENTS if bend else 1, endpoint=False)
            for x in touching.tolist():
                chance = min(branch.speed[at] - 2 * bend * x, 1.0)
                free = bend * x**2 + (0.0 if forward else chance * flows.room[at])
                found.append(Wave(link, forward, *_unrolled(count, chance, free, steps)))
    return found


def _unrolled(cells: int, chance: float, free: float, steps: int) -> tuple[FloatArray, FloatArray]:
    crossed = nbinom.cdf(np.arange(steps + 1) - cells, cells, chance)
    room = free * np.concatenate([[0.0], np.cumsum(1 - crossed[:-1])])
    # Counts only rise, so moving the weight of the far tails to shorter lags keeps the row valid.
    early = (crossed < _TAIL) & (np.arange(steps + 1) >= cells)
    crossed[early] = _TAIL
    crossed[crossed > 1 - _TAIL] = 1.0
    return np.diff(crossed, prepend=0.0), room


def add_wave(block: Any, wave: Wave, moments: Iterable[int]) -> None:
    """The wave's rows at these moments."""
    count, source = (block.left, block.entered) if wave.forward else (block.entered, block.left)
    terms = [(lag, weight) for lag, weight in enumerate(wave.weights.tolist()) if weight]
    for t in moments:
        earlier = sum(weight * source[wave.link, t - lag] for lag, weight in terms if lag < t)
        block.waves.add(count[wave.link, t] - earlier <= float(wave.room[t]))


def _destination_links(problem: DynamicProblem) -> list[tuple[str, str]]:
    """Each destination with each link that its trips may take."""
    network = problem.network
    given: dict[int, set[str]] = defaultdict(set)
    for name, links in problem.paths.items():
        given[problem.path_pair(name, links)].update(links)
    usable: dict[str, set[str]] = defaultdict(set)
    for k, (_, destination) in enumerate(problem.demand.pairs):
        end = problem.pair_destination[k]
        opened = (network.tail != end) & (network.through[network.head] | (network.head == end))
        usable[destination] |= given[k] or {network.links[at] for at in np.flatnonzero(opened)}
    return [(end, link) for end, links in usable.items() for link in network.links if link in links]


def _add_links(block: Any, problem: DynamicProblem, usable: list[tuple[str, str]]) -> None:
    """The counts; capacity; and that no vehicle passes more than one cell in a step."""
    network = problem.network
    moments = block.moments
    passing = cell_flows(network, problem.time_step).passing
    block.inflow = pyo.Var(usable, moments, within=pyo.NonNegativeReals)
    block.outflow = pyo.Var(usable, moments, within=pyo.NonNegativeReals)
    block.ready = pyo.Var(usable, moments, within=pyo.NonNegativeReals)
    block.entered, block.left = (pyo.Var(network.links, moments) for _ in range(2))
    for at, link in enumerate(network.links):
        ends = [end for end, other in usable if other == link]
        capacity = float(network.relation.capacity[at] * problem.time_step)
        cells = 0 if passing[at] else int(problem.cells.per_link[at])
        for t in moments:
            for count, flow in (block.entered, block.inflow), (block.left, block.outflow):
                crossing = sum(flow[end, link, t] for end in ends)
                block.rows.add(count[link, t] == _before(count, link, t) + crossing)
                block.rows.add(count[link, t] - _before(count, link, t) <= capacity)
            for end in ends:
                reaching = block.inflow[end, link, t - cells] if t > cells else 0.0
                change = reaching - block.outflow[end, link, t]
                block.rows.add(
                    block.ready[end, link, t] == _before(block.ready, end, link, t) + change
                )


def _add_nodes(block: Any, problem: DynamicProblem, usable: list[tuple[str, str]]) -> None:
    """Vehicles pass a node at once, but may wait at their origin."""
    network = problem.network
    pair_at = {pair: k for k, pair in enumerate(problem.demand.pairs)}
    leaving = defaultdict(list)
    reaching = defaultdict(list)
    for end, link in usable:
        at = network.link_index[link]
        leaving[network.nodes[network.tail[at]], end].append(link)
        reaching[network.nodes[network.head[at]], end].append(link)
    block.waiting = pyo.Var(problem.demand.pairs, block.moments, within=pyo.NonNegativeReals)
    block.arrived = pyo.Var(block.moments)
    departures = _departures(problem, len(block.moments))
    places = [(node, end) for node, end in {**leaving, **reaching} if node != end]
    last_links = [
        (end, link) for (node, end), links in reaching.items() if node == end for link in links
    ]
    for t in block.moments:
        for node, end in places:
            gain = sum(block.outflow[end, link, t] for link in reaching[node, end])
            gain -= sum(block.inflow[end, link, t] for link in leaving[node, end])
            if (node, end) in pair_at:
                gain += float(departures[pair_at[node, end], t - 1])
                gain -= block.waiting[node, end, t] - _before(block.waiting, node, end, t)
            block.rows.add(gain == 0)
        arriving = sum(block.outflow[end, link, t] for end, link in last_links)
        block.rows.add(block.arrived[t] == _before(block.arrived, t) + arriving)


def _add_costs(block: Any, problem: DynamicProblem) -> None:
    network = problem.network
    steps = len(block.moments)
    step = problem.time_step
    departed = np.cumsum(_departures(problem, steps).sum(axis=0)).tolist()
    on_road = [departed[t - 1] - block.arrived[t] for t in block.moments]
    block.total_travel_time = pyo.Expression(expr=step * (sum(on_road) - on_road[-1] / 2))
    fixed = zip(network.links, network.fixed_cost.tolist(), strict=True)
    cost = block.total_travel_time + sum(c * block.entered[link, steps] for link, c in fixed if c)
    cost *= problem.value_of_time
    if delay := problem.schedule_delay:
        # The delay is convex, so its mean over a step is no less than at the middle.
        prices = delay.cost(step * (np.arange(steps) + 0.5)).tolist()
        cost += sum(
            price * (block.arrived[t] - _before(block.arrived, t))
            for t, price in enumerate(prices, 1)
        )
        cost += delay.late * max(steps * step - delay.window[1], 0.0) * on_road[-1]
    block.total_cost = pyo.Expression(expr=cost)


def _departures(problem: DynamicProblem, steps: int) -> FloatArray:
    return np.pad(problem.departures, ((0, 0), (0, steps)))[:, :steps]


def _before(series: Any, *index: Any) -> Any:
    """The value one moment earlier. Everything is zero at moment 0."""
    *others, t = index
    return series[(*others, t - 1)] if t > 1 else 0.0
