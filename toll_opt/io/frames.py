"""Problems from pandas frames and networkx graphs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from toll_opt.errors import InputError
from toll_opt.io.grid import Grid, grid_of
from toll_opt.io.link_tables import table_links
from toll_opt.io.nodes import NODE_COLUMNS, with_nodes
from toll_opt.io.reading import (
    MAX_CELLS,
    CapacityPer,
    Columns,
    DecimalMark,
    Reading,
    ZeroCapacity,
    checks_options,
    require_size,
)
from toll_opt.io.trip_tables import PAIR, matrix_trips, table_trips
from toll_opt.io.trips import Trips, fixed_problem
from toll_opt.network import Problem

TripsLike: TypeAlias = pd.DataFrame | Mapping[tuple[Any, Any], float]
_FILE_OPTIONS = ("encoding", "matrix", "mapping", "reference_costs")


@checks_options(*_FILE_OPTIONS)
def from_frames(
    links: pd.DataFrame,
    demand: TripsLike,
    nodes: pd.DataFrame | None = None,
    *,
    name: str = "problem",
    distance_weight: float | None = None,
    toll_weight: float | None = None,
    drop_unreachable: bool | None = None,
    zero_capacity: ZeroCapacity | None = None,
    capacity_per: CapacityPer | None = None,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    defaults: Mapping[str, float] | None = None,
    ignore: Sequence[str] | None = None,
    decimal: DecimalMark | None = None,
) -> Problem:
    """A fixed-demand problem from frames with the columns that a CSV or GMNS file would have.

    A named index counts as a column. `demand` is a list of OD pairs, a square matrix whose index
    has the origins, or a mapping from (origin, destination) to trips. The options are `load`'s.
    Messages count rows from 0.
    """
    return _problem(links, demand, nodes, name, Reading.of(locals()))


@checks_options(*_FILE_OPTIONS)
def from_networkx(
    graph: Any,
    demand: TripsLike,
    *,
    name: str | None = None,
    distance_weight: float | None = None,
    toll_weight: float | None = None,
    drop_unreachable: bool | None = None,
    zero_capacity: ZeroCapacity | None = None,
    capacity_per: CapacityPer | None = None,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    defaults: Mapping[str, float] | None = None,
    ignore: Sequence[str] | None = None,
    decimal: DecimalMark | None = None,
) -> Problem:
    """A fixed-demand problem from a graph whose attributes are named as table columns are.

    Each edge of an undirected graph is two links, and a multigraph has parallel links. A node's
    place is its `x` and `y`, or its `pos`. The options are `load`'s.
    """
    reading = Reading.of(locals())
    if not hasattr(graph, "is_directed"):
        raise InputError(f"Give a networkx graph, not a {type(graph).__name__}.")
    if len(set(map(str, graph.nodes))) < len(graph.nodes):
        raise InputError("Two nodes have the same id when written as text. Rename one.")
    links = [
        {"directed": graph.is_directed(), **data, "from": str(tail), "to": str(head)}
        for tail, head, data in graph.edges(data=True)
    ]
    if not links:
        raise InputError("The graph has no edges. Give at least one.")
    nodes = [
        {**dict(zip("xy", data.get("pos", ()), strict=False)), **data, "node": str(node)}
        for node, data in graph.nodes(data=True)
    ]
    # The graph's own ends and ids hold, whatever its attributes are called.
    chosen = dict(reading.columns or {})
    chosen["links"] = {**chosen.get("links", {}), "from": "from", "to": "to"}
    chosen["nodes"] = {**chosen.get("nodes", {}), "node": "node"}
    return _problem(
        pd.DataFrame(links, dtype=object),
        demand,
        pd.DataFrame(nodes, dtype=object),
        name or graph.name or "problem",
        replace(reading, columns=chosen),
    )


def _problem(
    links: pd.DataFrame, demand: TripsLike, nodes: pd.DataFrame | None, name: str, reading: Reading
) -> Problem:
    read = table_links(_grid(links, "links", reading).holding("links"), reading)
    if nodes is not None:
        grid = _grid(nodes, "nodes", reading).holding("nodes")
        read = with_nodes(read, grid.table(["node"], NODE_COLUMNS))
    return fixed_problem(read, _trips(demand, reading), reading, name)


def _grid(frame: pd.DataFrame, what: str, reading: Reading) -> Grid:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Give the {what} as a pandas DataFrame, not a {type(frame).__name__}.")
    require_size(f"The {what} frame", frame.size, MAX_CELLS, "cells")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    rows: list[Any] = [frame.columns, *frame.itertuples(index=False, name=None)]
    return grid_of(f"The {what} frame", rows, reading, first=-1)


def _trips(demand: TripsLike, reading: Reading) -> Trips:
    if isinstance(demand, Mapping):
        if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in demand):
            raise InputError("Each key of the demand must be a pair (origin, destination).")
        rows = [(*PAIR, "trips"), *((*pair, trips) for pair, trips in demand.items())]
        return table_trips(grid_of("The demand", rows, reading, first=-1))
    grid = _grid(demand, "demand", reading).holding("demand")
    labels = set(map(str, demand.columns))
    if grid.header_row(PAIR) is not None or not labels & set(map(str, demand.index)):
        return table_trips(grid)
    square = _grid(demand.rename_axis(index="origin zone"), "demand", reading)
    return matrix_trips(square, 0)
