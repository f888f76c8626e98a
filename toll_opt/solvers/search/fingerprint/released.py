"""Our classes as version 1 of the journal knew them: each attribute, with its default then.

These tables are history, and never follow the classes. A class must still have these attributes,
if only as properties.
"""

from dataclasses import MISSING
from math import inf
from typing import Any


def _attributes(always: str = "", /, **defaults: Any) -> dict[str, Any]:
    """Attributes that always counted, and those that counted only away from these defaults."""
    return dict.fromkeys(always.split(), MISSING) | defaults


def _default(kind: str) -> list[Any]:
    """What has the same digest as an object of this class with every field at its default."""
    return [[kind], {}]


_NETWORK = (
    "coordinates delay distance_weight existing_toll head length link_index links node_index "
    "nodes tail through toll_weight virtual"
)
_DELAY = "capacity free_flow_time"
_RELATION = "capacity free_speed jam_density size"

ATTRIBUTES = {
    # Static problems
    "Problem": _attributes(
        "network demand",
        constraints=(),
        limits=_default("TollLimits"),
        intrazonal_trips=0,
        dropped_trips=0,
        value_of_time=None,
    ),
    "Network": _attributes(_NETWORK),
    "BPR": _attributes(f"{_DELAY} b base congestible exponent power rise scale"),
    "Conical": _attributes(f"{_DELAY} alpha beta"),
    "FixedDemand": _attributes("pairs trips"),
    "LinearDemand": _attributes("pairs potential sensitivity"),
    "ExponentialDemand": _attributes("pairs potential sensitivity"),
    "ConstantElasticityDemand": _attributes("pairs elasticity reference_cost reference_trips"),
    "GravityDemand": _attributes("pairs potential sensitivity attractions dispersion productions"),
    "SideConstraint": _attributes("name limit", links={}, pairs={}, sense="<="),
    "TollLimits": _attributes(
        untollable=(),
        lower={},
        upper={},
        shared=(),
        booth_costs={},
        min_revenue=None,
        max_revenue=None,
    ),
    "Pricing": _attributes(
        "tollable",
        lower=0,
        upper=None,
        shared=(),
        per_distance=False,
        min_revenue=None,
        max_revenue=None,
        revenue_weight=0,
        booths=None,
    ),
    # Dynamic problems
    "DynamicProblem": _attributes(
        "network demand time_step horizon",
        value_of_time=1,
        schedule_delay=None,
        paths={},
        name="problem",
        time_unit="min",
    ),
    "DynamicNetwork": _attributes(f"{_NETWORK} free_flow_time relation"),
    "DynamicDemand": _attributes("pairs rates times"),
    "ScheduleDelay": _attributes("early late window"),
    "Triangular": _attributes(_RELATION),
    "Trapezoidal": _attributes(f"{_RELATION} wave_speed"),
    "Quadratic": _attributes(f"{_RELATION} _critical"),
    "Smulders": _attributes(f"{_RELATION} _min_speed critical_speed"),
    "Bottleneck": _attributes(
        "name capacity", free_flow_time=0, tollable=True, lower=0, upper=None
    ),
    "Commute": _attributes(
        "routes travellers schedule_delay",
        value_of_time=1,
        time_step=None,
        period=None,
        name="commute",
        time_unit="h",
    ),
    # Corridors
    "Corridor": _attributes(
        "entrances exits free_flow_speed capacity choice general_lane max_price",
        min_price=0,
        cell_length=0.5,
        steps=400,
    ),
    "GeneralLane": _attributes(
        "speed_density",
        initial_density=0,
        source=0,
        reversion=0,
        volatility=0,
        inflow=None,
        outflow_limit=None,
        lanes=3,
    ),
    "LaneChoice": _attributes("potential alpha eta", gamma=0),
    "Profile": _attributes("mileposts times values"),
    # Oracles
    "StaticEquilibrium": _attributes("problem", gap=1e-10),
    "LogitEquilibrium": _attributes("problem dispersion", gap=1e-10, reference_cost=None),
    "DayToDayOracle": _attributes("problem", days=1000, tolerance=1e-5, gap=1e-10),
    "FunctionOracle": _attributes("function links"),
    "DynamicEquilibrium": _attributes(
        "problem",
        loader="cell-transmission",
        choice=_default("Deterministic"),
        period=None,
        max_loadings=1000,
    ),
    "Deterministic": _attributes(gap=1e-3),
    "Logit": _attributes("dispersion", gap=1e-5, alternatives=3),
    "VehicleOracle": _attributes(
        "problem", signals="webster", update_seconds=None, patience_seconds=96, latest=5
    ),
    "Green": _attributes("cycle start duration"),
    "MicroOracle": _attributes(
        rows=3,
        columns=3,
        road_length=200,
        arrival_rate=500,
        duration=3600,
        clearance=3600,
        destinations=None,
        exit_penalty=60,
        interval=6,
        speed_limit=15,
        turn_speed=8,
        acceleration=3,
        braking=4.5,
    ),
    "CorridorOracle": _attributes("corridor links predictor relief"),
    "SimulatedTimes": _attributes("corridor", scenarios=100, seed=0),
    "CurrentSpeeds": _attributes("corridor"),
    "CommuteOnCells": _attributes("commute", relation="triangular", approach_width=3, gap=1e-3),
    "Solvers": _attributes(lp="highs", nlp="toll_opt.ipopt", lp_options={}, nlp_options={}),
    # Policies
    "FixedTolls": _attributes(tolls={}),
    "TimeOfDayTolls": _attributes("times tolls", interpolate=False),
    "FixedPathTolls": _attributes("tolls", links=_default("FixedTolls")),
    "DensityTolls": _attributes("base slope", lower=0, upper=inf),
    "RuleTolls": _attributes("links rule", needs={"time", "flow", "density", "travel_time"}),
    "DeltaTolling": _attributes("beta", smoothing="average", max_toll=None, links=None),
    "OccupancyFeedback": _attributes(
        "corridor", target=0.9, gain=0.5, response=2, base_price=0, taper=1
    ),
    "RollingHorizon": _attributes(
        "corridor",
        predictor=None,
        throughput_weight=0,
        fallback="top-price",
        method="newton",
        solvers=None,
    ),
    # Families
    "LinkTolls": _attributes("links", lower=0, upper=inf, shared=(), lengths=None),
    "DeltaFamily": _attributes(beta=(0, 16), smoothing=(1e-6, 1), max_toll=None, links=None),
    "PathTolls": _attributes("paths upper"),
    "TimeOfDayFamily": _attributes("tolls times", interpolate=False),
    "DensityFamily": _attributes("tolls slope"),
    "RuleFamily": _attributes("tolls rule parameters"),
    "FeedbackRules": _attributes("corridor"),
    "PriceSchedules": _attributes("corridor schedule"),
    "Adjustments": _attributes("commute tolls"),
    # What the studies make for themselves
    "_Family": _attributes("problem pricing"),
    "_Loss": _attributes("throughput_weight queue_penalty"),
    "_CappedCost": _attributes("cap penalty"),
    "_RuleInFile": _attributes("path name"),
}

# Apart, since one of them had the same name as a class above.
SPEED_DENSITIES = {
    "Greenshields": _attributes("free_flow_speed jam_density"),
    "Triangular": _attributes("free_flow_speed jam_density capacity"),
    "MeasuredSpeeds": _attributes("_density _flow jam_density"),
}
