"""Time tap-b, a C implementation of Algorithm B (github.com/spartalab/tap-b)."""

import re
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from toll_opt.network import BPR, FixedDemand, Problem


def solve(
    binary: Path, problem: Problem, principle: str, gap: float, threads: int
) -> tuple[float, float]:
    """Its seconds and the total travel time of its flows, on a problem read from TNTP.

    The seconds are by its own clock, which leaves out reading files and measuring the gap.
    """
    with TemporaryDirectory() as name:
        folder = Path(name)
        _write(folder, problem, principle)
        settings = {
            "FILE PATH": "./",
            "NETWORK FILE": "net.txt",
            "TRIPS FILE": "trips.txt",
            "FLOWS FILE": "flows.txt",
            "CONVERGENCE GAP": gap,
            "MAX RUN TIME": 300,
            "NUMBER OF THREADS": threads,
        }
        (folder / "run.txt").write_text(_tags(settings))
        command = [str(binary.resolve()), "run.txt"]
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
        lines = (folder / "flows.txt").read_text().splitlines()
    start = float(re.findall(r"Initialization done in ([\d.]+)", log)[0])
    reached, seconds = map(float, re.findall(r"gap (-?[\d.]+),.*time ([\d.]+)", log)[-1])
    if reached > gap:
        raise RuntimeError(f"tap-b stopped at a gap of {reached}")
    flow = np.array([float(line.split()[1]) for line in lines if line.startswith("(")])
    return start + seconds, float(flow @ problem.network.delay.time(flow))


def _write(folder: Path, problem: Problem, principle: str) -> None:
    network, delay, demand = problem.network, problem.network.delay, problem.demand
    assert isinstance(delay, BPR)
    assert isinstance(demand, FixedDemand)
    number = np.array(network.nodes, int)
    zones = max(int(zone) for pair in demand.pairs for zone in pair)
    closed = number[~network.through].max(initial=0)
    header = {
        "NUMBER OF ZONES": max(zones, closed),
        "NUMBER OF NODES": number.max(),
        "FIRST THRU NODE": closed + 1,
        "NUMBER OF LINKS": len(network.links),
        "DISTANCE FACTOR": network.distance_weight,
        "END OF METADATA": "",
    }
    # It solves only equilibria; the optimum is the equilibrium of the marginal costs.
    b = delay.b * (1 + delay.power) if principle == "so" else delay.b
    columns = number[network.tail], number[network.head], delay.capacity, network.length
    rows = zip(*columns, delay.free_flow_time, b, delay.power, strict=True)
    links = "".join("\t".join(map(str, row)) + "\t0\t0\t1\t;\n" for row in rows)
    (folder / "net.txt").write_text(_tags(header) + links)
    text = [_tags({"NUMBER OF ZONES": max(zones, closed), "END OF METADATA": ""})]
    last = None
    for (origin, destination), trips in zip(demand.pairs, demand.trips, strict=True):
        text.append(f"Origin {origin}\n" * (origin != last) + f"{destination} : {trips};\n")
        last = origin
    (folder / "trips.txt").write_text("".join(text))


def _tags(values: dict[str, object]) -> str:
    return "".join(f"<{tag}> {value}\n" for tag, value in values.items())
