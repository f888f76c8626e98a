"""An external simulator to copy: a request on stdin, an answer on stdout, both JSON.

Commuters choose each day between a bridge, a tunnel and a long free ring road. They differ in
their value of time, and a few of them reconsider each day. Times are minutes, tolls are money.
It needs only Python's standard library. Try it:

    echo '{"version": 1, "seed": 0, "tolls": {"bridge": 2.0}}' | python corridor_simulator.py
"""

import json
import random
import sys
from collections import Counter
from collections.abc import Iterator

ROADS = {"bridge": (10, 100), "tunnel": (14, 120), "ring": (25, 400)}  # free-flow time, capacity
DRIVERS, DAYS, DAYS_MEASURED = 400, 120, 40
RECONSIDERING = 10  # drivers a day


def travel_time(road: str, flow: float) -> float:
    free_flow_time, capacity = ROADS[road]
    return free_flow_time * (1 + 0.15 * (flow / capacity) ** 4)


def daily_flows(tolls: dict[str, float], seed: int) -> Iterator[Counter[str]]:
    # Draw the same numbers whatever the tolls, so that two tolls on one seed meet the same
    # drivers. The search relies on that to tell a small gain from noise.
    draw = random.Random(seed)
    values_of_time = [draw.lognormvariate(-1.2, 0.5) for _ in range(DRIVERS)]
    chosen = draw.choices(list(ROADS), k=DRIVERS)
    for _ in range(DAYS):
        flows = Counter(chosen)
        yield flows
        for driver in draw.sample(range(DRIVERS), RECONSIDERING):
            felt = {
                road: travel_time(road, flows[road])
                + tolls.get(road, 0) / values_of_time[driver]
                + draw.gauss(0, 1)
                for road in ROADS
            }
            chosen[driver] = min(felt, key=felt.get)


def simulate(tolls: dict[str, float], seed: int) -> dict[str, object]:
    days = list(daily_flows(tolls, seed))[-DAYS_MEASURED:]
    flow = {road: sum(day[road] for day in days) / len(days) for road in ROADS}
    time = sum(count * travel_time(road, count) for day in days for road, count in day.items())
    return {
        "version": 1,
        "total_travel_time": time / len(days),
        "revenue": sum(toll * flow[road] for road, toll in tolls.items()),
        "throughput": DRIVERS,
        "detail": {"flows": {"link": list(flow), "flow": list(flow.values())}},
    }


def main() -> None:
    request = json.load(sys.stdin)
    # To fail, exit with a status other than 0. What is on stderr is shown to the user.
    if request["version"] != 1:
        sys.exit(f"This program reads version 1, not {request['version']}.")
    if strange := request["tolls"].keys() - ROADS.keys():
        sys.exit(f"There is no road {', '.join(sorted(strange))}. Choose from {', '.join(ROADS)}.")
    print(json.dumps(simulate(request["tolls"], request["seed"])))


if __name__ == "__main__":
    main()
