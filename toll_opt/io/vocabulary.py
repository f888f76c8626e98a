"""The names that planners' tools give their columns. To add a role, start here.

A role is what a column gives, such as `capacity`. Names match in any case and punctuation.
"""

import re

# Each role's other names. Those before a bar outrank those after it, and the role's own name
# outranks all, unless it is listed.
SYNONYMS = {
    "link": "link_id | edge_id edge arc arc_id | id | link_no link_number",
    "from": "from_node from_node_id from_id init_node tail tail_node a a_node node_a from_node_no "
    "start_node source_node i_node | source start u",
    "to": "to_node to_node_id to_id term_node head head_node b_node node_b to_node_no end_node "
    "target_node j_node | target end v",
    "directed": "is_directed",
    "direction": "dir",
    "oneway": "is_oneway",
    "two_way": "is_two_way bidirectional both_ways undirected",
    "free_flow_time": "fftt fft ff_time free_flow_travel_time free_time t0 time | travel_time",
    "capacity": "cap link_capacity",
    "lane_capacity": "capacity_per_lane cap_per_lane lane_cap",
    "lanes": "num_lanes number_of_lanes n_lanes",
    "b": "bpr_b",
    "alpha": "bpr_alpha",
    "power": "beta bpr_power bpr_beta exponent",
    "length": "distance dist len link_length",
    "speed": "free_speed free_flow_speed ff_speed ffs | speed",
    "toll": "existing_toll charge | vdf_toll1 | vdf_toll",
    "allowed_uses": "allowed_use allowed_us",
    "vdf_fftt": "vdf_fftt1 | vdf_fftt",
    "vdf_cap": "vdf_cap1 vdf_capacity1 | vdf_cap vdf_capacity",
    "vdf_alpha": "vdf_alpha1 | vdf_alpha",
    "vdf_beta": "vdf_beta1 | vdf_beta",
    "vdf_plf": "vdf_plf1 | vdf_plf",
    "vdf_type": "vdf_type1 | vdf_type",
    "j": "akcelik_j ja",
    "preload": "vdf_preload1 | preload vdf_preload preload_volume background_volume",
    "geometry": "wkt | geom | the_geom | wkt_geom",
    "node": "node_id | id n | node_no",
    "x": "x_coord | lon long lng longitude easting",
    "y": "y_coord | lat latitude northing",
    "zone": "zone_id | taz taz_id zone_no",
    "centroid": "is_centroid is_centroids",
    "nodes": "centroid centroid_id centroid_node centroid_node_id | activity_nodes access_nodes "
    "access_node_vector node_ids node_id node",
    "origin": "o orig o_zone_id o_zone origin_zone origin_id origin_zone_id orig_taz o_taz "
    "from_zone from_zone_id | from source",
    "destination": "d dest d_zone_id d_zone destination_zone destination_id destination_zone_id "
    "dest_taz d_taz to_zone to_zone_id | to target",
    "trips": "volume demand flow od_flow vehicles value | total",
    "cost": "reference_cost observed_cost",
    "productions": "production",
    "attractions": "attraction",
    "limit": "flow_limit max_flow",
    "constraint": "name",
    "weight": "coefficient",
    "class": "class_name user_class vehicle_class | mode_type agent_type | mode | name",
    "use": "mode_type agent_type",
    "value_of_time": "vot | value",
    "pce": "pcu",
    "occupancy": "occ persons_per_vehicle",
    "table": "demand_file demand_table trips_file | file",
}

# A format is known by these headers, and then its own name for a role outranks every other.
GMNS_LINKS = ("from_node_id", "to_node_id")
GMNS_SHAPEFILE_LINKS = ("from_node_", "to_node_id")  # a shapefile cuts names to ten letters
AEQUILIBRAE_LINKS = ("a_node", "b_node")
FORMATS: dict[tuple[str, ...], dict[str, str]] = {
    GMNS_LINKS: {
        "link": "link_id",
        "from": "from_node_id",
        "to": "to_node_id",
        "speed": "free_speed",
    },
    AEQUILIBRAE_LINKS: {"link": "link_id", "from": "a_node", "to": "b_node"},
    ("node_id",): {"node": "node_id", "zone": "zone_id", "x": "x_coord", "y": "y_coord"},
    ("o_zone_id", "d_zone_id"): {
        "origin": "o_zone_id",
        "destination": "d_zone_id",
        "trips": "volume",
    },
}

# The roles whose header may end in a unit, with what they measure.
QUANTITY = {
    "free_flow_time": "time",
    "vdf_fftt": "time",
    "length": "length",
    "vdf_length": "length",
    "speed": "speed",
    "vdf_free_speed": "speed",
    "value_of_time": "value_of_time",
}

SIDES = ("ab", "ba")  # from the first node to the second, and back

# Where a second column could have one of these roles, the choice between them changes no figure.
LABEL_ROLES = frozenset({"link", "node", "x", "y", "geometry"})

# Columns that can't change a static assignment, by the reason. The patterns are of plain names.
_HARMLESS = {
    "a label": r".*name|notes?|comments?|remarks?|desc(ription)?|label|street|road|colou?r|key|ref"
    r"|osm.*|u?osmwayid|o?(gc)?fid|objectid|gid|index|unnamed\d+|(link|node|row)?(no|idorder)"
    r"|modetypeid"
    r"|parent(link|node)id|mainnodeid|poiid|jurisdiction|district(id)?|county|superzone|binindex",
    "geometry": r"(the)?geom(etry)?(id)?|wkt.*|shape(len.*|area)?|boundary|dirflag|frombiway|pos"
    r"|[xyz](coord|min|max)?|lat(itude)?|lon(gitude)?|elevation|grade|rowwidth|reversed",
    "a description": r"(link|facility|road|area|ctrl|control|activity)?types?|highway|isboundary"
    r"|(bike|ped)facility|parking|activity(zoneid|locationtab)|accessibility",
    "an observation": r"(ref|obs)(volume|cost).*|counts?|aadt",
    "a trip end, which only gravity demand uses": r"productions?|attractions?",
    "a parameter of a queue model": r"vdf(gamma|mu|theta|cp|cd|n|s)\d*|cutoffspeed",
}
# Columns that change nothing so long as every cell has this value.
_NEUTRAL = {r"vdfphf\d*|pce": 1.0, r"cost|.*toll.*|.*preload.*|background.*|.*penalty.*": 0.0}


def why_harmless(plain_name: str) -> str | None:
    """The reason that a column of this name can't change the answer, if one is known."""
    return next((why for why, names in _HARMLESS.items() if re.fullmatch(names, plain_name)), None)


def neutral_value(plain_name: str) -> float | None:
    """The value at which a column of this name has no effect, if one is known."""
    return next((x for names, x in _NEUTRAL.items() if re.fullmatch(names, plain_name)), None)
