"""Keeps the imports of earlier releases working, with no forwarding file left in the tree.

When a module or a public name moves, add a line to a table here. Paths are within `toll_opt`.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Old module: its new path. A package takes its modules with it.
MODULES = {
    "cli.designs": "cli.first_best",
    "oracles.corridor.baselines": "oracles.policies.lane_baselines",
    "io.tabular": "io.trip_tables",
    "oracles.corridor.newton": "solvers.dynamic.lane_newton",
    "oracles.corridor.pricing": "oracles.policies.rolling_horizon",
    "oracles.delta": "oracles.policies.delta",
    "oracles.dynamic.families": "oracles.policies.dynamic_families",
    "oracles.dynamic.policies": "oracles.policies.dynamic",
    "report.plots.layout": "network.layout",
    "solvers.access": "solvers.backends.access",
    "solvers.assign": "solvers.engine.assign",
    "solvers.booths": "solvers.first_best.booths",
    "solvers.console": "solvers.backends.console",
    "solvers.cycles": "solvers.first_best.cycles",
    "solvers.descent": "solvers.second_best.descent",
    "solvers.dynamic_optimum": "solvers.dynamic.optimum",
    "solvers.formulation": "solvers.engine.formulation",
    "solvers.generation": "solvers.first_best.generation",
    "solvers.global_search": "solvers.second_best.global_search",
    "solvers.highs": "solvers.backends.highs",
    "solvers.homotopy": "solvers.second_best.homotopy",
    "solvers.ipopt": "solvers.backends.ipopt",
    "solvers.named": "solvers.backends.named",
    "solvers.program": "solvers.backends.program",
    "solvers.sensitivity": "solvers.engine.sensitivity",
    "solvers.subsets": "solvers.second_best.subsets",
    "solvers.toll_program": "solvers.first_best.toll_program",
}

# Module and name as they were: module and name as they are.
NAMES = {
    "solvers.descent:Landscape": "solvers.second_best.landscape:Landscape",
    "solvers.descent:Point": "solvers.second_best.point:Point",
    "cli.designs:assign": "cli.assignment:assign",
    "cli.designs:frontier": "cli.second_best:frontier",
    "cli.designs:second_best": "cli.second_best:second_best",
    "design.managed_lane:Triangular": "network.corridor.speed:TriangularSpeeds",
    "design.tuning.runs:mean_record": "design.tuning.records:mean_record",
    "io.files:add_nodes": "io.readers:add_nodes",
    "io.files:grid_links": "io._released:grid_links",
    "io.files:read_links": "io._released:read_links",
    "io.files:read_trips": "io.readers:read_trip_file",
    "io.gmns:gmns_links": "io._released:grid_links",
    "io.gmns:is_gmns": "io.link_tables:is_gmns_table",
    "io.grid:EXCEL": "io.sheets:EXCEL",
    "io.grid:read_grid": "io.sheets:read_grid",
    "io.grid:read_sheets": "io.sheets:read_sheets",
    "io.grid:read_table": "io.sheets:read_table",
    "io.grid:split_part": "io.sheets:split_part",
    "io.links:DelayRule": "io.delays:DelayRule",
    "io.table:BLANKS": "io.missing:BLANKS",
    "io.tabular:ENDS": "io.link_tables:ENDS",
    "io.tabular:LINK_COLUMNS": "io.link_tables:LINK_COLUMNS",
    "io.tabular:table_links": "io.link_tables:table_links",
    "io.tabular:NODE_COLUMNS": "io.nodes:NODE_COLUMNS",
    "io.tabular:with_nodes": "io.nodes:with_nodes",
    "io.tabular:travel_minutes": "io._released:travel_minutes",
    "io.tabular:zone_id": "io.nodes:zone_id",
    "io.units:unit_ratio": "io._released:unit_ratio",
    "design.first_best.schemes:DesignOptions": "design.first_best.options:DesignOptions",
    "design.first_best.schemes:scheme_model": "design.first_best.model:scheme_model",
    "network.arrays:settle": "network.arrays:set_fields",
    "network.corridor.speed:Triangular": "network.corridor.speed:TriangularSpeeds",
    "network.corridor:Triangular": "network.corridor.speed:TriangularSpeeds",
    "oracles.corridor:FeedbackRules": "oracles.policies.lane_baselines:FeedbackRules",
    "oracles.corridor:OccupancyFeedback": "oracles.policies.lane_baselines:OccupancyFeedback",
    "oracles.corridor:PriceSchedules": "oracles.policies.lane_baselines:PriceSchedules",
    "oracles.corridor:RollingHorizon": "oracles.policies.rolling_horizon:RollingHorizon",
    "oracles.policies:fixed_tolls": "oracles.policies.fixed:fixed_tolls",
    "oracles.policies:link_names": "oracles.policies.fixed:link_names",
    "report.plots.style:settle_ticks": "report.plots.style:freeze_ticks",
    "solvers.engine.elements:first_trips": "solvers.engine.starts:first_trips",
    "solvers.search.executors:open_runner": "solvers.search.remote:open_runner",
}

_ROOT = "toll_opt."


def install() -> None:
    """Let Python's imports consult the tables."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def first_name(module: str, name: str) -> str:
    """What a class or function of today was called at first, which is how journals know it."""
    here = f"{module.removeprefix(_ROOT)}:{name}"
    return next((old for old, new in NAMES.items() if new == here), here).partition(":")[2]


def _new_path(module: str) -> str:
    """Where a module is now, which for most is where it was."""
    if module in MODULES:
        return MODULES[module]
    package, _, name = module.rpartition(".")
    return f"{MODULES[package]}.{name}" if package in MODULES else module


def _names_moved_from(module: str) -> dict[str, str]:
    """The names that a module of today once had, each with its new home."""
    moved = {}
    for old, new in NAMES.items():
        old_module, name = old.split(":")
        if _new_path(old_module) == module:
            moved[name] = new
    return moved


def _moved_name(module: str, moved: dict[str, str], name: str) -> Any:
    if name not in moved:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, new_name = moved[name].split(":")
    return getattr(import_module(_ROOT + home), new_name)


class _Finder(MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not fullname.startswith(_ROOT):
            return None
        module = fullname.removeprefix(_ROOT)
        if _new_path(module) != module:
            return ModuleSpec(fullname, _Alias(_ROOT + _new_path(module)))
        if not _names_moved_from(module):
            return None
        spec = PathFinder.find_spec(fullname, path, target)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithMovedNames(spec.loader.name, spec.loader.path)
        return spec


class _Alias(Loader):
    """Gives the new module itself, so that a class is the same class by either path."""

    def __init__(self, new_path: str) -> None:
        self._new_path = new_path

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._new_path)


class _WithMovedNames(SourceFileLoader):
    """Loads a module as usual, and has it fetch the names that left it when they are asked for."""

    def exec_module(self, module: ModuleType) -> None:
        moved = _names_moved_from(module.__name__.removeprefix(_ROOT))
        vars(module)["__getattr__"] = partial(_moved_name, module.__name__, moved)
        super().exec_module(module)
        if "__all__" in vars(module):  # so that `import *` gives all that it did
            offered = vars(module)["__all__"]
            offered += [name for name in moved if name not in offered]
