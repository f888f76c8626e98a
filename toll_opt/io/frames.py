"""Problems from pandas frames and networkx graphs."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from toll_opt.errors import InputError
from toll_opt.io.columns import match_columns
from toll_opt.io.files import grid_links
from toll_opt.io.grid import Grid, grid_of
from toll_opt.io.reading import MAX_CELLS, Reading, require_size
from toll_opt.io.tabular import (
    LINK_COLUMNS,
    NODE_COLUMNS,
    PAIR,
    matrix_trips,
    table_trips,
    with_nodes,
)
from toll_opt.io.trips import Trips, fixed_problem
from toll_opt.network import Problem

TripsLike: TypeAlias = pd.DataFrame | Mapping[tuple[Any, Any], float]


def from_frames(
    links: pd.DataFrame,
    demand: TripsLike,
    nodes: pd.DataFrame | None = None,
    *,
    name: str = "problem",
    **options: Any,
) -> Problem:
    """A fixed-demand problem from frames with the columns that a CSV or GMNS file would have.

    A named index counts as a column. `demand` is a list of OD pairs, a square matrix whose index
    has the origins, or a mapping from (origin, destination) to trips. The options are `load`'s.
    Messages count rows from 0.
    """
    reading = Reading.of(options)
    read = grid_links(_grid(links, "links", reading), reading)
    if nodes is not None:
        read = with_nodes(read, _grid(nodes, "nodes", reading).table(["node"], NODE_COLUMNS))
    return fixed_problem(read, _trips(demand, reading), reading, name)


def from_networkx(
    graph: Any, demand: TripsLike, *, name: str | None = None, **options: Any
) -> Problem:
    """A fixed-demand problem from a graph whose attributes are named as table columns are.

    Each edge of an undirected graph is two links, and a multigraph has parallel links. A node's
    place is its `x` and `y`, or its `pos`.
    """
    if not hasattr(graph, "is_directed"):
        raise InputError(f"Give a networkx graph, not a {type(graph).__name__}.")
    if len(set(map(str, graph.nodes))) < len(graph.nodes):
        raise InputError("Two nodes have the same id when written as text. Rename one.")
    directed = {"directed": graph.is_directed()}
    links = [
        {**directed, **_attributes(data, LINK_COLUMNS), "from": str(tail), "to": str(head)}
        for tail, head, data in graph.edges(data=True)
    ]
    if not links:
        raise InputError("The graph has no edges. Give at least one.")
    nodes = [
        dict(zip("xy", data.get("pos", ()), strict=False))
        | _attributes(data, NODE_COLUMNS)
        | {"node": str(node)}
        for node, data in graph.nodes(data=True)
    ]
    return from_frames(
        pd.DataFrame(links, dtype=object),
        demand,
        pd.DataFrame(nodes, dtype=object),
        name=name or graph.name or "problem",
        **options,
    )


def _attributes(data: Mapping[Any, Any], columns: tuple[str, ...]) -> dict[str, Any]:
    """The attributes that are among these columns."""
    keys = list(data)
    found = match_columns(list(map(str, keys)), columns)
    return {str(keys[i]): data[keys[i]] for positions in found.values() for i in positions}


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
    grid = _grid(demand, "demand", reading)
    labels = set(map(str, demand.columns))
    if grid.header_row(PAIR) is not None or not labels & set(map(str, demand.index)):
        return table_trips(grid)
    square = _grid(demand.rename_axis(index="origin zone"), "demand", reading)
    return matrix_trips(square, 0)
