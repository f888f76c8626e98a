"""Run benchmarks and print Markdown tables: python -m benchmarks NETWORKS [NAME ...]."""

import argparse
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Options, Row

# Each module has `run(options)`, which yields rows.
NAMES = (
    *(
        "engine",
        "toll_sets",
        "booths",
        "growth",
        "classes",
        "region",
        "export",
        "gradient",
        "frontier",
        "regional_frontier",
        "robust",
    ),
    *("dynamic", "dynamic_design", "simulators", "managed_lane"),
    "express_lanes",
    "keep",
    "stress",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", type=Path, help="the folder that holds the TNTP networks")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; by default all")
    parser.add_argument("--tap-b", type=Path, help="a tap-b binary, to compare with")
    parser.add_argument("--quick", action="store_true", help="only check that they run")
    given = parser.parse_args()
    if strange := set(given.names) - set(NAMES):
        parser.error(f"no benchmark {', '.join(strange)}; choose from {', '.join(NAMES)}")
    options = Options(given.networks, given.tap_b, given.quick)
    for name in given.names or NAMES:
        print(f"\n## {name}")
        columns: list[str] = []
        for row in import_module(f"benchmarks.{name}").run(options):
            if list(row) != columns:
                columns = list(row)
                print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
            print(_line(row), flush=True)


def _line(row: Row) -> str:
    cells = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row.values())
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    main()
