"""Seeded small problems with what real networks have: parallel links, closed zones, odd powers."""

import numpy as np

import toll_opt as to

KINDS = ("fixed", "linear", "exponential", "constant-elasticity", "gravity", "capacity", "budget")


def random_network(random, nodes=6, extra=7):
    """A ring, so that every pair has a route, with chords and two closed zones."""
    ends = [(i, (i + 1) % nodes) for i in range(nodes)]
    ends += [tuple(random.choice(nodes, 2, replace=False)) for _ in range(extra)]
    ends += [("a", 0), ("a", 2), (3, "a"), ("b", 3), (1, "b"), (4, "b")][: 6 * (extra > 4)]
    size = len(ends)
    delay = to.BPR(
        random.uniform(1, 8, size),
        random.uniform(8, 30, size),
        b=random.uniform(0.1, 1, size),
        power=random.choice([1, 2, 2.5, 4], size),
    )
    length = random.uniform(1, 3, size)
    weight = random.choice([0.0, 0.3])
    return to.Network(
        *zip(*ends, strict=True), delay, length=length, distance_weight=weight, no_through="ab"
    )


def random_problem(seed, kind="fixed", **size):
    random = np.random.default_rng(seed)
    network = random_network(random, **size)
    zones = random.permutation(network.nodes)[:4].tolist()
    pairs = [(o, d) for o in zones[:2] for d in zones[2:]]
    trips = random.uniform(10, 30, 4)
    demand = {
        "linear": to.LinearDemand(pairs, 1.5 * trips, random.uniform(0.2, 1.5, 4)),
        "exponential": to.ExponentialDemand(pairs, 2 * trips, 0.04),
        "constant-elasticity": to.ConstantElasticityDemand(pairs, trips, 15, [0.5, 1, 1.5, 0.8]),
        "gravity": to.GravityDemand(
            dict(zip(zones[:2], [30, 50], strict=True)),
            dict(zip(zones[2:], [45, 35], strict=True)),
            0.2,
        ),
        "capacity": to.LinearDemand(pairs, 2 * trips, 0.5),
    }.get(kind, to.FixedDemand(pairs, trips))
    problem = to.Problem(network, demand, name=f"{kind} {seed}")
    if kind == "capacity":
        most = 0.7 * to.assign(problem, "so").flow.max()
        return problem.replace(constraints=to.link_capacities(dict.fromkeys(network.links, most)))
    if kind == "budget":  # halfway to the least that any routes could emit
        rate = random.uniform(0, 2, len(network.links))
        least, usual = (rate @ to.assign(problem, "so", tolls=t * rate).flow for t in (30, 0))
        limit = (least + usual) / 2 + 1e-3
        budget = to.SideConstraint("emissions", limit, dict(zip(network.links, rate, strict=True)))
        return problem.replace(constraints=[budget])
    return problem
