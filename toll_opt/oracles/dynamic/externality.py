"""What one more vehicle costs everyone else, from a loading that is run backwards."""

from typing import NamedTuple

import numpy as np

from toll_opt.errors import InputError
from toll_opt.network.arrays import FloatArray
from toll_opt.oracles.dynamic import cell_adjoint
from toll_opt.oracles.dynamic.equilibrium import Equilibrium, Point
from toll_opt.oracles.dynamic.journeys import travel_back
from toll_opt.oracles.dynamic.loaders import CellTransmission, Recording
from toll_opt.oracles.dynamic.route_kernels import Journeys, Prices
from toll_opt.oracles.dynamic.traffic import Counts

_ROUND_OFF = 1e-12  # relative


class Weights(NamedTuple):
    """What a trip's time, schedule delay and tolls count for: one number, or one by column."""

    time: FloatArray | float
    delay: FloatArray | float
    paid: FloatArray | float


class Effect(NamedTuple):
    """The derivatives of a weighted total of trips' costs.

    Attributes:
        of_vehicle: in one more vehicle, by path and column, through the traffic alone.
        of_toll: in each link's toll in each step, through what is paid alone.
        to_go: in one more car, by the step in which it enters and by leg.
    """

    of_vehicle: FloatArray
    of_toll: FloatArray
    to_go: FloatArray


class Externality:
    """The adjoint of one point's loading. Each use costs about two loadings.

    A queue that is just about to form or clear is a kink, of which one side is taken.
    """

    def __init__(self, run: Equilibrium, point: Point, recording: Recording | None = None) -> None:
        self.run = run
        self.point = point
        self._loader = require_cells(run)
        self._routes = point.split.routes
        travellers = run.travellers
        self._recording = recording or self._loader.record(
            self._routes, travellers.cars(*point.start), travellers.period
        )
        step = run.problem.time_step
        self._prices = Prices(point.loading.time / step, point.tolls, 0.0)
        delay = run.problem.schedule_delay
        self._lateness = delay.slope(point.costs.arrival * step) if delay else None

    def effect(self, vehicles: FloatArray, weights: Weights) -> Effect:
        """On Σ vehicles × weighted cost, where `vehicles` is by path and column and is held."""
        travellers = self.run.travellers
        prices = self._in_prices(vehicles, weights)
        worth = self._in_traffic(prices.time)
        departures = travellers.departures[self._routes.pair]
        of_car = worth.share.T / np.where(departures > 0, departures, np.inf)
        return Effect(travellers.pce * travellers.for_all(of_car), prices.charge, worth.entries)

    def by_link(self, effect: Effect) -> tuple[FloatArray, FloatArray]:
        """By link and step of entry: the cars, and the sum over them of each one's effect there.

        A car's effect on a link is its effect from there on, less its effect from where it leaves.
        """
        legs = self._routes.legs
        links = self._routes.link_count
        time = self._prices.time
        cars = np.zeros((2 * links, time.shape[1]))
        effects = np.zeros(cars.shape)
        split = cell_adjoint.split_by_element.sized(effect.to_go.size)
        split(legs, self._recording.entries, effect.to_go, time, cars, effects)
        # Those who wait at their origin for a link are held up by that link.
        return cars[:links], effects[:links] + effects[links:]

    def _in_prices(self, vehicles: FloatArray, weights: Weights) -> Prices:
        travellers = self.run.travellers
        step = self.run.problem.time_step
        probes = travellers.leaving.shape[1]

        def by_probe(weight: FloatArray | float) -> FloatArray:
            by_period = travellers.by_class(vehicles * weight).sum(axis=1)
            return np.repeat(by_period / probes, probes, axis=1)

        clock = by_probe(weights.time * step)
        if self._lateness is not None:
            clock += by_probe(weights.delay * step) * self._lateness
        worth = Journeys(clock, by_probe(weights.paid))
        leaving = travellers.leaving.ravel()
        return travel_back(self._routes, self._prices, leaving, worth, self.run.problem.steps)

    def _in_traffic(self, of_time: FloatArray) -> cell_adjoint.Worth:
        loader = self._loader
        legs = self._routes.legs
        loading, junctions, trips, entries, stayed, tape = self._recording
        of_time[self._prices.time <= loader.least_steps[:, None] * (1 + _ROUND_OFF)] = 0.0
        size = entries.size
        so_far = Counts(*np.zeros((2, loading.steps + 1, loader.capacity.size)))
        counts = Counts(loading.inflow, loading.outflow)
        undo_times = cell_adjoint.pull_back_times.sized(size)
        undo_times(counts, loader.capacity, loader.negligible, of_time, so_far)
        # A step's vehicles are in the cumulative counts of every later moment.
        of_counts = Counts(*(np.cumsum(each[:0:-1], axis=0)[::-1].copy() for each in so_far))
        worth = _no_worth(of_counts, trips.share.shape, legs.next_leg.size, tape.cells.shape[1])
        past = cell_adjoint.Past(entries, stayed)
        cell_adjoint.pull_back.sized(size)(loader.roads, junctions, legs, trips, past, tape, worth)
        return worth


def require_cells(run: Equilibrium) -> CellTransmission:
    """The run's loader, which must be the one that can be run backwards."""
    if not isinstance(run.loader, CellTransmission):
        raise InputError(
            "Marginal costs and derivatives in tolls need the cell-transmission loader. Use it, "
            "or give each scheme its links and search with a black-box method."
        )
    return run.loader


def _no_worth(
    of_counts: Counts, shares: tuple[int, ...], legs: int, cells: int
) -> cell_adjoint.Worth:
    steps, elements = of_counts.inflow.shape
    links = elements // 2
    return cell_adjoint.Worth(
        inflow=of_counts.inflow,
        outflow=of_counts.outflow,
        share=np.zeros(shares),
        supply=np.zeros((steps, links)),
        entries=np.zeros((steps, legs)),
        stayed=np.zeros((steps, elements)),
        cells=np.zeros(cells),
        front=np.zeros(legs),
        batch_left=np.zeros(elements),
        sent=np.zeros(elements),
        sent_in_all=np.zeros(elements),
        spare=np.zeros(elements),
        sending=np.zeros(elements),
        passing=np.zeros(links),
        room_left=np.zeros(links),
        level=np.zeros(links),
        weight=np.zeros(links),
        held=np.zeros(elements, np.int64),
    )
