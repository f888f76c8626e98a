"""MINSYS by cycle generation: beside the textbook LP, beside tap-b, and on Berlin-Center."""

import time
from collections.abc import Iterator

import pyomo.environ as pyo

import toll_opt as to
from benchmarks import peer_tap_b
from benchmarks.harness import Options, Row, apart
from toll_opt.design.first_best.comparison import system_optimum
from toll_opt.solvers.backends.highs import run_highs
from toll_opt.solvers.backends.program import Program


def run(options: Options) -> Iterator[Row]:
    small, large, largest = ("Anaheim", "Chicago-Sketch", "Berlin-Center")
    if options.quick:
        small = large = largest = "SiouxFalls"
    yield _beside_the_textbook(options.load(small))

    (seconds, revenue, verified), memory = apart(_minsys, options, large)
    row: Row = {"network": large, "MINSYS, s": seconds, "revenue": f"{revenue:.2f}"}
    row |= {"verified": str(verified), "peak GB": memory}
    if options.tap_b:
        solves = (
            peer_tap_b.solve(options.tap_b, options.load(large), "so", 1e-10, n) for n in (1, 2)
        )
        other = min(solve[0] for solve in solves)
        row |= {"tap-b's optimum, s": other, "ours as a share": seconds / other}
    yield row

    row, memory = apart(_from_the_file, options, largest)
    yield row | {"peak GB": memory}


def _beside_the_textbook(problem: to.Problem) -> Row:
    """Ours includes building the model. The textbook's is HiGHS alone, at its better method."""
    optimum = system_optimum(problem)
    designs = [to.design_tolls(optimum, "minsys", break_ties=False) for _ in range(5)]
    model = pyo.ConcreteModel()
    model.pricing = to.models.toll_set(optimum)
    model.objective = pyo.Objective(expr=model.pricing.revenue)
    program, tries = Program(model), []
    for method in "simplex", "ipm":
        started = time.perf_counter()
        answer = run_highs(program, {"solver": method}, started + 90)
        if answer.ending == "converged":
            tries.append(
                (time.perf_counter() - started, float((program.linear @ answer.values)[0]))
            )
    (other, revenue), seconds = min(tries), min(design.seconds for design in designs)
    return {
        "network": problem.name,
        "MINSYS, s": seconds,
        "textbook LP, s": other,
        "ratio": other / seconds,
        "revenue": f"{designs[0].revenue:.3f}",
        "textbook's": f"{revenue:.3f}",
    }


def _minsys(options: Options, name: str) -> tuple[float, float, bool]:
    design = to.design_tolls(system_optimum(options.load(name)), "minsys", break_ties=False)
    return design.seconds, design.revenue, design.verified


def _from_the_file(options: Options, name: str) -> Row:
    to.assign(options.load("SiouxFalls"))  # loads the compiled code
    started = time.perf_counter()
    optimum = system_optimum(options.load(name))
    design = to.design_tolls(optimum, "minsys", break_ties=False)
    seconds = time.perf_counter() - started
    return {
        "network": name,
        "optimum, s": optimum.seconds,
        "MINSYS, s": design.seconds,
        "file to verified, s": seconds,
        "as a multiple of the optimum": seconds / optimum.seconds,
        "verified": str(design.verified),
    }
