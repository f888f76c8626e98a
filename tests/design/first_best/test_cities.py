"""Reference values on the public networks, from an independent prototype."""

import numpy as np
import pyomo.environ as pyo
import pytest

import toll_opt as to


def city(networks, name):
    return to.load(networks / name, distance_weight=0.04 if name == "Chicago-Sketch" else None)


@pytest.mark.parametrize(
    ("name", "equilibrium", "optimum", "beckmann", "minsys"),
    [
        ("SiouxFalls", 7480225.345, 7194256.053, 4231335.287107, 2066638.74),
        ("Eastern-Massachusetts", 28181.4232, 27323.9323, 26160.345923, 2158.400),
        ("Berlin-Friedrichshain", 728609.306, 670664.565, 618038.880728, 105292.48),
        ("Anaheim", 1419913.851, 1395015.087, 1286032.171096, 59768.907),
        ("Winnipeg", 925828.074, 890048.481, 827911.494630, None),
        ("Chicago-Sketch", 18371027.72, 17953399.75, 17313018.738747, 2992760.85),
    ],
)
def test_reference_values(networks, name, equilibrium, optimum, beckmann, minsys):
    comparison = to.compare(city(networks, name), ["minsys"], break_ties=False)
    assert comparison.user_equilibrium.total_travel_time == pytest.approx(equilibrium, rel=3e-9)
    assert comparison.system_optimum.total_travel_time == pytest.approx(optimum, rel=3e-9)
    assert comparison.user_equilibrium.objective == pytest.approx(beckmann, rel=1e-10)
    assert comparison.user_equilibrium.relative_gap <= 1e-12
    assert comparison.schemes["minsys"].verified
    if minsys:
        assert comparison.schemes["minsys"].revenue == pytest.approx(minsys, rel=3e-7)


def test_minmax_on_sioux_falls(networks):
    comparison = to.compare(city(networks, "SiouxFalls"), ["minmax"], break_ties=False)
    assert comparison.schemes["minmax"].max_toll == pytest.approx(10.137, abs=5e-4)
    assert comparison.schemes["minmax"].verified


@pytest.mark.parametrize(
    ("name", "booths"),
    [
        ("SiouxFalls", 32),
        ("Eastern-Massachusetts", 21),
        pytest.param("Berlin-Friedrichshain", 23, marks=pytest.mark.slow),
    ],
)
def test_mintb_is_proven(networks, name, booths):
    optimum = to.assign(city(networks, name), "so", gap=1e-13)
    design = to.design_tolls(optimum, "mintb", work_limit=600_000, break_ties=False)
    assert (design.booths, design.bound, design.status) == (booths, booths, "optimal")
    assert design.verified


def test_a_short_search_gives_verified_tolls_and_a_valid_bound(networks):
    optimum = to.assign(city(networks, "Anaheim"), "so", gap=1e-13)
    design = to.design_tolls(optimum, "mintb", work_limit=1500)
    assert design.verified
    assert design.status == "feasible"
    assert 0 <= design.bound <= min(design.booths, 41)  # tolls on 41 links are known


def test_ties_never_cost_the_objective(networks):
    optimum = to.assign(city(networks, "Anaheim"), "so", gap=1e-13)
    for scheme, figure in ("minsys", "revenue"), ("minmax", "max_toll"):
        bare = to.design_tolls(optimum, scheme, break_ties=False)
        tied = to.design_tolls(optimum, scheme, work_limit=800)
        assert getattr(tied, figure) == pytest.approx(getattr(bare, figure), rel=1e-8)
        assert tied.booths <= bare.booths
        assert tied.verified


def test_a_users_model_gets_its_rows_at_scale(networks):
    optimum = to.assign(city(networks, "Anaheim"), "so", gap=1e-13)
    model = pyo.ConcreteModel()
    model.pricing = to.models.toll_set(optimum, lazy=True)
    model.objective = pyo.Objective(expr=model.pricing.revenue)
    assert to.solve(model).objective == pytest.approx(59768.907, abs=1e-2)
    assert len(model.pricing.cycles) < 1000
    assert to.verify(optimum, [toll.value for toll in model.pricing.toll.values()])


def test_a_full_model_of_a_large_network_is_refused(networks):
    problem = city(networks, "Chicago-Sketch")
    with pytest.raises(to.errors.TooLargeError, match=r"2,950 links.*toll_opt\.assign"):
        to.models.assignment(problem)
    with pytest.raises(to.errors.TooLargeError, match="lazy=True"):
        to.models.toll_set(to.assign(problem, "so"))


@pytest.mark.parametrize("kind", ["elastic", "gravity", "capacity"])
def test_other_demand_models_at_scale(networks, kind):
    problem = city(networks, "Anaheim")
    demand, links = problem.demand, problem.network.links
    if kind == "gravity":
        ends = [{}, {}]
        for pair, trips in zip(demand.pairs, demand.trips, strict=True):
            for zone, totals in zip(pair, ends, strict=True):
                totals[zone] = totals.get(zone, 0) + trips
        problem = problem.replace(demand=to.GravityDemand(*ends, 0.1))
    else:
        problem = problem.replace(
            demand=to.ExponentialDemand(demand.pairs, 1.5 * demand.trips, 0.03)
        )
    if kind == "capacity":
        flow = to.assign(problem, "so").flow
        limits = {links[a]: 0.9 * flow[a] for a in np.argsort(-flow)[:60:6]}
        problem = problem.replace(constraints=to.link_capacities(limits))
    summary = to.compare(problem, ["mscp", "minsys", "minmax"], break_ties=False).summary
    assert summary["verified"].all()
    assert summary["revenue"].to_numpy() == pytest.approx(summary.loc["mscp", "revenue"], rel=1e-6)
    assert summary.loc["minmax", "max_toll"] < summary.loc["mscp", "max_toll"]


@pytest.mark.slow
def test_winnipegs_minsys_depends_on_which_optimum_is_taken(networks):
    """Its links of constant time let optima differ. The prototype's optimum gave 145,923.58."""
    problem = city(networks, "Winnipeg")
    nudge = np.random.default_rng(0).random(len(problem.network.links))
    starts = None, to.assign(problem, tolls=nudge, gap=1e-4)
    optima = [to.assign(problem, "so", gap=1e-13, warm_start=start) for start in starts]
    assert optima[0].total_cost == pytest.approx(optima[1].total_cost, rel=1e-12)
    revenues = [to.design_tolls(o, "minsys", break_ties=False).objective for o in optima]
    assert abs(revenues[0] - revenues[1]) > 1
