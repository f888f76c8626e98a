"""Each link's flow-density relation as one cell sees it: in vehicles, and for one time step."""

from typing import NamedTuple

import numpy as np

from toll_opt.network.arrays import FloatArray
from toll_opt.network.dynamic.flow_density import Branch
from toll_opt.network.dynamic.graph import DynamicNetwork


class CellFlows(NamedTuple):
    """By link.

    Attributes:
        free: what a cell can send, given the vehicles in it.
        congested: what it can receive, given the room left in it.
        room: the vehicles that it holds when jammed.
        passing: the share of a step's entrants who, unhindered, leave the link in that same step.
    """

    free: Branch
    congested: Branch
    room: FloatArray
    passing: FloatArray


def cell_flows(network: DynamicNetwork, time_step: float) -> CellFlows:
    """A link too short for a cell of its own runs at free speed up to capacity.

    It keeps its free-flow time, as some of its entrants pass straight through. It also keeps its
    room, unless that is too little for a step's flow to get in.
    """
    relation = network.relation
    cells = network.cells(time_step)
    short = cells.stretched
    capacity = relation.capacity * time_step
    steps_to_cross = network.free_flow_time / time_step

    def in_vehicles(branch: Branch, reach_if_short: FloatArray) -> Branch:
        return Branch(
            np.where(short, capacity / reach_if_short, branch.speed * time_step / cells.length),
            np.where(short, 0.0, branch.bend * time_step / cells.length**2),
            np.where(short, reach_if_short, branch.reach * cells.length),
        )

    at_capacity = capacity * np.maximum(steps_to_cross, 1.0)
    least_room = at_capacity + capacity
    short_room = np.maximum(relation.jam_density * network.length, least_room)
    return CellFlows(
        free=in_vehicles(relation.free, at_capacity),
        congested=in_vehicles(relation.congested, short_room - at_capacity),
        room=np.where(short, short_room, relation.jam_density * cells.length),
        passing=np.where(short, np.maximum(1 - steps_to_cross, 0.0), 0.0),
    )
