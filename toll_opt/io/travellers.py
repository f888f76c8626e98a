"""Who travels where: a case's demand, and each class's part of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from toll_opt.errors import InputError
from toll_opt.io import files
from toll_opt.io.class_tables import ClassList
from toll_opt.io.ledger import merge_readings
from toll_opt.io.links import Links
from toll_opt.io.nodes import ZONE_COLUMNS
from toll_opt.io.readers import read_trips
from toll_opt.io.reading import Reading, naming
from toll_opt.io.schema import ClassSection, DemandSection, TableSource
from toll_opt.io.study_classes import traveller_classes
from toll_opt.io.study_demand import DemandRead, amount_role, table_demand, zone_demand
from toll_opt.io.study_tables import Layer, owner, resolve, stated_grid
from toll_opt.io.trip_tables import PAIR, PAIR_COLUMNS, Part, table_trips
from toll_opt.io.trips import Trips
from toll_opt.network import Network, Problem, TravellerClass
from toll_opt.network.arrays import FloatArray
from toll_opt.network.classes import check_together
from toll_opt.network.demand import Demand, SummedDemand

_ZONE_TABLE = (["zone"], ZONE_COLUMNS)


class Population(NamedTuple):
    """The fields of `Problem` that say who travels."""

    demand: Demand
    classes: Sequence[TravellerClass]
    intrazonal_trips: float
    dropped_trips: float


@dataclass(frozen=True)
class Travellers:
    """Reads the demand of a chain of studies, on a network that is already read."""

    layers: Sequence[Layer]
    links: Links
    network: Network
    closed: Sequence[str]
    reading: Reading

    def alike(self) -> Population:
        """Travellers without classes."""
        read = self._common(self._usual_model)
        demand = read.present
        if read.calibrated:
            today = Problem(self.network, demand, closed=self.closed)
            demand = read.calibrated(self._present_costs(today))
        return Population(demand, (), read.intrazonal, read.dropped)

    def in_classes(self, stated: ClassList) -> Population:
        """Travellers in classes, each of which takes a share of the trips or has its own."""
        classes = traveller_classes(stated, self.links, self.network, self.reading)
        first_entry = len(self.reading.progress.entries)
        reads = self._class_demands(stated, classes)
        merge_readings(self.reading.progress.entries, first_entry)
        shares = [section.share for section in stated.sections]
        classes = [
            member if share else member.replace(share=None, demand=read.present)
            for member, share, read in zip(classes, shares, reads, strict=True)
        ]
        with naming(stated.path):
            check_together(classes)
        if not self._can_share(classes, reads):
            classes = list(map(_with_own_demand, classes, reads))
        shared = (read.present for c, read in zip(classes, reads, strict=True) if c.share)
        demand = next(shared, SummedDemand([]))
        weights = np.array([share or 1.0 for share in shares])
        if any(read.calibrated for read in reads):
            with naming(stated.path):
                today = Problem(self.network, demand, classes=classes, closed=self.closed)
            demand, classes = self._calibrated(today, reads, weights.tolist())
        intrazonal = float(weights @ [read.intrazonal for read in reads])
        dropped = float(weights @ [read.dropped for read in reads])
        return Population(demand, classes, intrazonal, dropped)

    @property
    def _usual_model(self) -> DemandSection:
        return owner(self.layers, "demand").file.demand

    def _class_demands(
        self, stated: ClassList, classes: Sequence[TravellerClass]
    ) -> list[DemandRead]:
        """For each class its own demand, or the whole of that of which it takes a share."""
        sections = stated.sections
        if all(section.own_trips for section in sections) and self._has_other_trips(stated):
            if len(sections) > 1:
                raise InputError(
                    f"{stated.path}: every class has trips of its own, so nobody would make those "
                    "of --demand, or of table under [demand]. Give a class a share of them, or "
                    "do without the classes (for a table of them, --ignore its name). In a period "
                    'or a scenario, give demand by class: demand = { NAME = "FILE" }.'
                )
            return [self._common(sections[0].demand or self._usual_model)]
        usual = None
        reads = []
        for section, member in zip(sections, classes, strict=True):
            if section.share and not section.demand:
                usual = usual or self._common(self._usual_model)
                reads.append(usual)
                continue
            with naming(f"{stated.path}, class '{section.name}'"):
                reads.append(self._of_class(section, stated, member.banned))
        return reads

    def _has_other_trips(self, stated: ClassList) -> bool:
        """Whether trips were given beside the classes or over them, not just in a case below."""
        depth = len(self.layers)
        if not stated.goes_with_links:
            depth = self.layers.index(owner(self.layers, "classes")) + 1
        in_study = any(layer.file.demand.table for layer in self.layers[:depth])
        return bool(self.reading.demand_paths) or (in_study and not self.reading.class_table)

    def _of_class(
        self, section: ClassSection, stated: ClassList, banned: Sequence[str]
    ) -> DemandRead:
        model = section.demand or self._usual_model
        reading = self.reading
        if section.demand:
            own = model.model_dump(include={"drop_unreachable", "mapping"}, exclude_none=True)
            reading = replace(reading, **own)
        if section.share:
            return replace(self, reading=reading)._common(model)
        replaced = reading.class_trips.get(section.name)
        if section.demand and model.zones is not None and not replaced:
            return self._from_zones(stated.path, model.zones, model)
        source = replaced or section.own_trips
        sharing = sum(not other.own_trips for other in stated.sections)
        part = Part(
            section.name,
            [other.name for other in stated.sections],
            section.column,
            section.matrix or (model.matrix if section.demand else None),
            required=source is None and sharing > 1,
        )
        if source is None:
            trips = self._common_trips(model, reading, part)
            reading.progress.takes_part.add(section.name)
        else:
            trips = _stated_trips(stated.path, source, model, replace(reading, matrix=None), part)
        barred = [*banned, *self.closed]
        return table_demand(model, trips, self.links, self.network, reading, barred)

    def _common(self, model: DemandSection) -> DemandRead:
        """The trips of the nearest study that gives any, or else the case's, under this model."""
        if model.model == "gravity" and not self.reading.demand_paths:
            for layer in self.layers:
                if layer.file.demand.table is not None:
                    break
                if (zones := layer.file.demand.zones) is not None:
                    return self._from_zones(layer.path, zones, model)
        trips = self._common_trips(model, self.reading)
        return table_demand(model, trips, self.links, self.network, self.reading, self.closed)

    def _common_trips(
        self, model: DemandSection, reading: Reading, part: Part | None = None
    ) -> Trips:
        if reading.demand_paths:
            return read_trips(reading.demand_paths, reading, amount_role(model), part)
        for layer in self.layers:
            if (source := layer.file.demand.table) is not None:
                return _stated_trips(layer.path, source, model, reading, part)
        case = self.layers[-1].case
        if case is None:
            study = self.layers[0].path
            raise InputError(f'{study} has no demand. Add table = "FILE" under [demand].')
        path = files.require_demand(files.find_files(case, reading))
        return read_trips([path], reading, amount_role(model), part)

    def _from_zones(self, study: Path, source: TableSource, model: DemandSection) -> DemandRead:
        grid = stated_grid(study, source, "demand.zones", self.reading, _ZONE_TABLE, "zones")
        zones = grid.table(*_ZONE_TABLE)
        dispersion = model.dispersion or 0.0
        return DemandRead(zone_demand(zones, dispersion, self.links, self.network, self.reading))

    def _can_share(self, classes: Sequence[TravellerClass], reads: Sequence[DemandRead]) -> bool:
        """Whether one demand serves all who take shares: one model, calibrated at one cost."""
        sharing = [(c, read) for c, read in zip(classes, reads, strict=True) if c.share]
        if any(read is not sharing[0][1] for _, read in sharing):
            return False
        has_tolls = (self.network.toll_weight * self.network.existing_toll).any()
        return not any(
            read.calibrated and (has_tolls or member.banned or member.existing_tolls)
            for member, read in sharing
        )

    def _calibrated(
        self, today: Problem, reads: Sequence[DemandRead], shares: Sequence[float]
    ) -> tuple[Demand, list[TravellerClass]]:
        """Each curve passes through its class's present trips, at that class's present costs."""
        costs = self._present_costs(today)
        layers = today.layers
        demand = today.demand
        classes = list(today.classes)
        for position, (member, read) in enumerate(zip(today.classes, reads, strict=True)):
            if read.calibrated is None:
                continue
            own = np.flatnonzero(layers.of_class == position).tolist()
            by_layer = [costs[layers.pairs_of(layer)] for layer in own]
            curve = read.calibrated(np.average(by_layer, axis=0, weights=member.groups()[0]))
            if member.share:
                demand = curve
            else:
                classes[position] = member.replace(demand=curve.scaled(shares[position]))
        return demand, classes

    def _present_costs(self, today: Problem) -> FloatArray:
        if self.reading.reference_costs is None:
            raise InputError(
                f"{owner(self.layers, 'demand').path}: calibrating demand needs each OD pair's "
                "present cost. Add a cost column, or read the study with toll_opt.load, which "
                "computes it."
            )
        return self.reading.reference_costs(today)


def _with_own_demand(member: TravellerClass, read: DemandRead) -> TravellerClass:
    if member.share is None:
        return member
    return member.replace(share=None, demand=read.present.scaled(member.share))


def _stated_trips(
    study: Path,
    source: TableSource | list[str],
    model: DemandSection,
    reading: Reading,
    part: Part | None,
) -> Trips:
    """The trips of a file, of several, or of rows that stand in the study itself."""
    listed = [source] if isinstance(source, str) else source
    if paths := [resolve(study, name) for name in listed if isinstance(name, str)]:
        return read_trips(paths, reading, amount_role(model), part)
    rows = [row for row in listed if isinstance(row, dict)]
    columns = (PAIR, (*PAIR_COLUMNS, "class") if part else PAIR_COLUMNS)
    grid = stated_grid(study, rows, "demand.table", reading, columns, "demand")
    return table_trips(grid, amount_role(model), part)
