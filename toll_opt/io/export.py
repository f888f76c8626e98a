"""Tolls for other tools: a GeoJSON layer, or the tolled problem as TNTP or GMNS files."""

import json
from pathlib import Path
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from toll_opt.errors import InputError, listing, unknown
from toll_opt.io.export_classes import fixed_classes
from toll_opt.io.export_formats import Tolled, gmns_files, tntp_files
from toll_opt.io.reading import warn
from toll_opt.io.units import LONGITUDE_AND_LATITUDE
from toll_opt.io.writing import write_files
from toll_opt.network import BPR, FixedDemand, Preloaded, Problem
from toll_opt.network.arrays import FloatArray, column
from toll_opt.network.demand import SummedDemand
from toll_opt.network.graph import LinkValues

ExportFormat: TypeAlias = Literal["geojson", "tntp", "gmns"]
_ROUNDING = 1e-9  # a solver's zero may be slightly negative, which many tools refuse


def export_tolls(
    problem: Problem,
    tolls: LinkValues,
    path: str | Path,
    format: ExportFormat,
    *,
    trips: ArrayLike | None = None,
    class_tolls: FloatArray | None = None,
) -> list[Path]:
    """Write a GeoJSON file, or a TNTP or GMNS folder, and return the files written.

    In a folder the `toll` column is in units of time, and includes existing tolls at their
    weight. So with a toll weight of 1, the folder's equilibrium is the tolled one. With classes
    the column is in money, and the folder also has a table of the classes and their trips.

    Args:
        tolls: by link id, or one for each link.
        trips: by OD pair, such as an assignment's. The folders hold only fixed demand, so
            variable demand needs them.
        class_tolls: by class and link, what a vehicle pays on top of `tolls`, as in `assign`.

    Raises:
        InputError: if the format can't hold the problem, or a file would replace an input.
    """
    if format not in get_args(ExportFormat):
        raise unknown("export format", format, get_args(ExportFormat))
    vector = problem.network.link_vector(tolls)
    path = Path(path)
    if class_tolls is not None and np.shape(class_tolls) != (len(problem.classes), vector.size):
        raise InputError("Give class_tolls with a row for each class and a column for each link.")
    if format == "geojson":
        return write_files({path: _geojson(problem, vector, class_tolls)}, problem.sources)
    tolled = _tolled(problem, vector, trips, class_tolls)
    files = tntp_files(tolled) if format == "tntp" else gmns_files(tolled)
    for name in {"classes.csv", "mode_type.csv"} - files.keys():
        if (path / name).exists() and (path / name).resolve() not in problem.sources:
            warn(f"{path / name} is no part of this export, yet may be read with it. Remove it.")
    return write_files({path / name: text for name, text in files.items()}, problem.sources)


def _tolled(
    problem: Problem, tolls: FloatArray, trips: ArrayLike | None, class_tolls: FloatArray | None
) -> Tolled:
    network = problem.network
    delay = network.delay.delay if isinstance(network.delay, Preloaded) else network.delay
    if not isinstance(delay, BPR) or type(delay).time is not BPR.time:
        raise InputError(
            f"TNTP and GMNS hold only BPR delay, not {type(delay).__name__}. "
            "Export GeoJSON, or use the table of tolls."
        )
    if trips is None and not problem.has_fixed_demand:
        raise InputError(
            "TNTP and GMNS hold only fixed demand. Pass trips: those of the tolled equilibrium."
        )
    stacked = problem.stacked_demand
    count = len(stacked.pairs)
    amounts = stacked.trips_at(np.ones(count)) if trips is None else column(trips, count, "trips")
    if problem.constraints:
        warn("Side constraints are not exported. The tolls alone must keep the flows within them.")
    if network.existing_toll.any() and network.toll_weight == 0:
        warn("Existing tolls counted for nothing, since toll_weight is 0, and are not exported.")
    toll = network.toll_weight * network.existing_toll + tolls
    toll[(toll < 0) & (toll > -_ROUNDING)] = 0.0
    if subsidised := [network.links[a] for a in np.flatnonzero(toll < 0)]:
        warn(
            f"Links {listing(subsidised)} have a negative toll, which many tools refuse in a "
            "network file. toll_opt reads it. For the others, choose a scheme without subsidies."
        )
    if not problem.classes:
        demand = FixedDemand(stacked.pairs, amounts)
        return Tolled(problem.name, network, delay, demand, toll, problem.closed)
    classes, positions = fixed_classes(problem, amounts)
    extra = np.zeros((len(classes), toll.size)) if class_tolls is None else class_tolls[positions]
    for row, member in zip(extra, classes, strict=True):
        own = network.positions(member.existing_tolls)
        usual = member.toll_factor * network.toll_weight * network.existing_toll[own]
        row[own] += np.array(list(member.existing_tolls.values()), float) - usual
    demand = SummedDemand(member.demand for member in classes if member.demand)
    return Tolled(problem.name, network, delay, demand, toll, problem.closed, classes, extra)


def _geojson(problem: Problem, tolls: FloatArray, class_tolls: FloatArray | None) -> str:
    """A line for each road, with its toll. A link with an unplaced end has no geometry."""
    places = problem.network.coordinates
    columns = {"toll": tolls + 0.0}
    for position, member in enumerate(problem.classes):
        extra = 0.0 if class_tolls is None else class_tolls[position]
        if member.toll_factor != 1 or class_tolls is not None:
            columns[f"toll_{member.name}"] = member.toll_factor * tolls + extra
    table = problem.network.link_table(columns).reset_index()
    if problem.value_of_time:
        table["toll_in_money"] = table["toll"] * problem.value_of_time
    features = []
    points = []
    unplaced = []
    for link in table.to_dict("records"):
        geometry = None
        if link["from"] in places and link["to"] in places:
            ends = [places[link["from"]], places[link["to"]]]
            line = np.array(problem.network.geometry.get(link["link"], ends), float).tolist()
            geometry = {"type": "LineString", "coordinates": line}
            points += line
        else:
            unplaced.append(link["link"])
        features.append({"type": "Feature", "geometry": geometry, "properties": link})
    if not points:
        raise InputError("GeoJSON needs the nodes' coordinates. Add a node file with x and y.")
    if unplaced:
        warn(f"Links {listing(unplaced)} have an end without coordinates, and so no geometry.")
    if (np.abs(points) > LONGITUDE_AND_LATITUDE).any():
        warn("The coordinates are not longitude and latitude. Set the layer's system in your GIS.")
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    return f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'
