"""Design road tolls: first-best toll sets, second-best design, and simulators to tune tolls on."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from toll_opt import _moved

_moved.install()

# Each name is imported when first used: Pyomo, SciPy and pandas take seconds to load.
_HOMES = {
    "errors": ("InfeasibleError", "InputError", "SolveError", "TollOptError"),
    "network": (
        *("Assignment", "Network", "Problem", "SideConstraint", "TollLimits", "link_capacities"),
        *("BPR", "Conical", "ConstantElasticityDemand", "ExponentialDemand", "FixedDemand"),
        *("GravityDemand", "LinearDemand", "Akcelik", "Preloaded", "TollRules", "Incidence"),
        *("TravellerClass", "Uniform", "Lognormal", "ValueTable"),
    ),
    "network.incidence": ("incidence",),
    "network.pricing": ("Pricing",),
    "solvers.backends.access": ("Solvers",),
    "solvers.engine.assign": ("assign",),
    "solvers.first_best.generation": ("solve",),
    "design.loading": ("load",),
    "design.first_best": ("Scheme", "compare", "design_tolls", "toll_ranges", "verify"),
    "design.second_best": ("second_best",),
    "design.frontier": ("frontier",),
    "network.periods": ("Period",),
    "network.scenarios": ("Robust", "Scenario", "random_scenarios"),
    "design.stress": ("Stress", "stress"),
    "design.evaluation": ("Evaluation", "evaluate"),
    "network.express": ("ExpressLanes", "add_lanes"),
    "design.express": ("express_lanes",),
    "network.areas": ("Area",),
    "io.geojson": ("read_area",),
    "design.cordons": ("cordons",),
    "design.tuning": ("Search", "Tuning", "tune"),
    "design.studies": ("RunOptions", "run"),
    "design.reproduce": ("Reproduction", "reproduce"),
}
_PACKAGES = ("errors", "io", "models", "network", "oracles", "report")

if TYPE_CHECKING:
    from toll_opt import errors, io, models, network, oracles, report
    from toll_opt.design.cordons import cordons
    from toll_opt.design.evaluation import Evaluation, evaluate
    from toll_opt.design.express import express_lanes
    from toll_opt.design.first_best import Scheme, compare, design_tolls, toll_ranges, verify
    from toll_opt.design.frontier import frontier
    from toll_opt.design.loading import load
    from toll_opt.design.reproduce import Reproduction, reproduce
    from toll_opt.design.second_best import second_best
    from toll_opt.design.stress import Stress, stress
    from toll_opt.design.studies import RunOptions, run
    from toll_opt.design.tuning import Search, Tuning, tune
    from toll_opt.errors import InfeasibleError, InputError, SolveError, TollOptError
    from toll_opt.io.geojson import read_area
    from toll_opt.network import (
        BPR,
        Akcelik,
        Assignment,
        Conical,
        ConstantElasticityDemand,
        ExponentialDemand,
        FixedDemand,
        GravityDemand,
        Incidence,
        LinearDemand,
        Lognormal,
        Network,
        Preloaded,
        Problem,
        SideConstraint,
        TollLimits,
        TollRules,
        TravellerClass,
        Uniform,
        ValueTable,
        link_capacities,
    )
    from toll_opt.network.areas import Area
    from toll_opt.network.express import ExpressLanes, add_lanes
    from toll_opt.network.incidence import incidence
    from toll_opt.network.periods import Period
    from toll_opt.network.pricing import Pricing
    from toll_opt.network.scenarios import Robust, Scenario, random_scenarios
    from toll_opt.solvers.backends.access import Solvers
    from toll_opt.solvers.engine.assign import assign
    from toll_opt.solvers.first_best.generation import solve

__all__ = [
    "BPR",
    "Akcelik",
    "Area",
    "Assignment",
    "Conical",
    "ConstantElasticityDemand",
    "Evaluation",
    "ExponentialDemand",
    "ExpressLanes",
    "FixedDemand",
    "GravityDemand",
    "Incidence",
    "InfeasibleError",
    "InputError",
    "LinearDemand",
    "Lognormal",
    "Network",
    "Period",
    "Preloaded",
    "Pricing",
    "Problem",
    "Reproduction",
    "Robust",
    "RunOptions",
    "Scenario",
    "Scheme",
    "Search",
    "SideConstraint",
    "SolveError",
    "Solvers",
    "Stress",
    "TollLimits",
    "TollOptError",
    "TollRules",
    "TravellerClass",
    "Tuning",
    "Uniform",
    "ValueTable",
    "add_lanes",
    "assign",
    "compare",
    "cordons",
    "design_tolls",
    "errors",
    "evaluate",
    "express_lanes",
    "frontier",
    "incidence",
    "io",
    "link_capacities",
    "load",
    "models",
    "network",
    "oracles",
    "random_scenarios",
    "read_area",
    "report",
    "reproduce",
    "run",
    "second_best",
    "solve",
    "stress",
    "toll_ranges",
    "tune",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"{__name__}.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("toll-opt")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
