"""What the kernels of the vehicle model work on: a record for each cell, link, node and vehicle."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from toll_opt.network.arrays import FloatArray, IntArray

_WHOLE = np.int64

CELL = np.dtype(
    [
        ("vehicles", _WHOLE),
        ("admits", float),  # vehicles that may enter in this step
        ("ready", float),  # and that may leave
    ]
)
LINK = np.dtype(
    [
        ("head", _WHOLE),
        ("first", _WHOLE),  # of its cells
        ("last", _WHOLE),
        ("entered", _WHOLE),  # vehicles so far
        ("left", _WHOLE),
        ("readings", _WHOLE),  # times measured since it was last empty
        ("diverted", _WHOLE),  # vehicles that gave up waiting for it
        # The flow-density relation, in vehicles, cells and steps. A cell with n vehicles sends
        # (speed − bend·min(n, critical))·n. With room r ≤ reach, it takes (wave − wave_bend·r)·r.
        ("speed", float),
        ("bend", float),
        ("critical", float),
        ("wave", float),
        ("wave_bend", float),
        ("jam", float),
        ("reach", float),
        ("capacity", float),
        # Its signal. Without one, the green lasts the whole cycle.
        ("cycle", float),
        ("green_start", float),
        ("green", float),
        # What drivers choose by.
        ("free_flow_time", float),
        ("fixed_cost", float),
        ("toll", float),
        ("time", float),  # as measured
        ("releases", float),  # vehicles that its signal lets out in this step
        ("closed_for", float),  # how long it has admitted nobody
        ("total_time", float),
        ("revenue", float),
    ]
)
# Link a's vehicles are queue a; those waiting to start on it are queue a + the number of links.
QUEUE = np.dtype(
    [
        ("front", _WHOLE),
        ("back", _WHOLE),
        ("size", _WHOLE),
        ("open", _WHOLE),  # whether it can still send a vehicle in this step
        ("weight", float),  # in the drawing of turns
    ]
)
NODE = np.dtype(
    [
        ("through", _WHOLE),
        ("first_queue", _WHOLE),  # its stretch of `node_queues`
        ("end_queue", _WHOLE),
        ("first_exit", _WHOLE),  # and of `node_exits`
        ("end_exit", _WHOLE),
        # The search for routes: the latest to reach it, and the first link and cost of its path.
        ("search", _WHOLE),
        ("via", _WHOLE),
        ("cost", float),
        ("lot", float),  # in [0, 1): picks the queue whose turn it is
    ]
)
VEHICLE = np.dtype(
    [
        ("origin", _WHOLE),
        ("destination", _WHOLE),
        ("bounds", _WHOLE),  # its destination's row of `Traffic.bounds`
        ("next_link", _WHOLE),  # −1 until it has chosen
        ("behind", _WHOLE),  # the next vehicle in its queue
        ("departure", float),
        ("value_of_time", float),
        ("since", float),  # when its time on the present link began
        ("arrival", float),
        ("toll", float),
    ]
)
COUNTS = np.dtype(
    [
        ("departed", _WHOLE),
        ("arrived", _WHOLE),
        ("searches", _WHOLE),
        ("heap", _WHOLE),  # its size
        ("now", float),
        ("time_step", float),
        ("patience", float),
    ]
)


class Traffic(NamedTuple):
    """One run: arrays of the records above, and room for the kernels, which allocate nothing."""

    cells: NDArray[Any]
    links: NDArray[Any]
    queues: NDArray[Any]
    nodes: NDArray[Any]
    vehicles: NDArray[Any]  # by departure time
    counts: NDArray[Any]  # one record
    node_queues: IntArray
    node_exits: IntArray
    latest: FloatArray  # by link, a ring of the last vehicles' times
    bounds: FloatArray  # free-flow time to each destination from each node
    heap_key: FloatArray
    heap_node: IntArray
