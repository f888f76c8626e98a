"""The usual names of each column, and how a header is matched to them."""

import re
from collections.abc import Collection, Sequence

_SYNONYMS = {
    "link": "link_id id link_no edge_id edge arc",
    "from": "from_node from_node_id from_id init_node tail tail_node a a_node source start "
    "start_node u",
    "to": "to_node to_node_id to_id term_node head head_node b_node target end end_node v",
    "free_flow_time": "fftt fft ff_time free_flow_travel_time free_time t0 time travel_time",
    "capacity": "cap link_capacity",
    "b": "bpr_b",
    "alpha": "bpr_alpha",
    "power": "beta bpr_power bpr_beta exponent",
    "length": "distance dist len",
    "speed": "free_speed free_flow_speed",
    "toll": "existing_toll charge",
    "node": "node_id id node_no n",
    "x": "x_coord lon long lng longitude easting",
    "y": "y_coord lat latitude northing",
    "zone": "zone_id taz",
    "origin": "o orig o_zone_id o_zone origin_zone origin_id from from_zone source",
    "destination": "d dest d_zone_id d_zone destination_zone destination_id to to_zone target",
    "trips": "volume demand flow od_flow vehicles value",
    "cost": "reference_cost observed_cost",
    "productions": "production",
    "attractions": "attraction",
    "limit": "flow_limit max_flow",
    "constraint": "name",
    "weight": "coefficient",
}


def plain(header: str) -> str:
    """A header without its case, its punctuation and any unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", header[:200].casefold())


def match_columns(header: Sequence[str], names: Collection[str]) -> dict[str, list[int]]:
    """For each name found, the positions of the headers that may mean it.

    A column's own name beats a synonym, and `link_id` or `node_id` beats a bare `id`.
    """
    found = {}
    keys = [plain(cell) for cell in header]
    taken = {plain(name) for name in names}
    for name in names:
        synonyms = {plain(word) for word in _SYNONYMS.get(name, "").split()} - taken
        for words in ({plain(name)}, synonyms - {"id"}, synonyms):
            if positions := [i for i, key in enumerate(keys) if key in words]:
                found[name] = positions
                break
    if "to" in names and "to" not in found and {"a", "b"} <= set(keys):
        found["to"] = [keys.index("b")]  # beside A, B is a node and not the BPR coefficient
        found.pop("b", None)
    return found
