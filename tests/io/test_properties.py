"""Seeded properties of the readers. Set TOLL_OPT_FUZZ to a larger count for a longer run."""

import contextlib
import os
import random

import pytest

from toll_opt import io
from toll_opt.errors import InputError

pytestmark = pytest.mark.filterwarnings(
    "ignore::toll_opt.errors.InputWarning", "error::RuntimeWarning"
)
ROUNDS = int(os.environ.get("TOLL_OPT_FUZZ", "60"))
SCRAPS = [b"", b"\0", b"\xff\xfe", b"\xe9", b"1e308", b"1e999", b"nan", b"9" * 400, b"1e-320"]
SCRAPS += [b"Origin", b"true", "²٣".encode(), *(bytes([c]) for c in b"\n\r\t \",;:.-0~<>[]{}=#'")]
STUDY = """version = 1
value_of_time = 2
[network]
links = "links.csv"
nodes = [{node = 1, x = 0, y = 1}]
no_through = [1]
[demand]
model = "exponential"
table = [{origin = 1, destination = 3, trips = 5, cost = 4, elasticity = 0.5}]
[flow_limits]
links = { 1-2 = 9 }
[[constraints]]
name = "c"
links = ["1-3"]
limit = 3
[toll_limits]
upper = 4
shared = [["1-2", "2-3"]]
"""


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        copied = data[rng.randrange(len(data) + 1) :][: rng.randrange(30)]
        scrap = rng.choice([*SCRAPS, copied, copied])
        data = data[:start] + scrap + data[start + rng.choice([0, 0, 1, 1, 3, 20, 9999]) :]
    return data


@pytest.mark.parametrize("form", ["table", "matrix", "study", "tntp", "gmns"])
def test_a_damaged_file_is_read_or_refused_with_a_message(case, tmp_path, form):
    files = {"nodes_csv": "node,x,y,zone\n1,0,0,1\n2,1,1,2\n3,2,0,3\n"}
    files["tolls_csv"] = "link,from,to,toll\n1-2,1,2,1.5\n"
    if form == "matrix":
        files["demand_csv"] = ";1;2;3\n1;0;0;1,5\n2;0;0;2\n3;0;0;0\n"
    target = folder = case(**files)
    network = io.load(folder).network
    if form == "study":
        target = case(study_toml=STUDY) / "study.toml"
        folder = target.parent
    elif form in ("tntp", "gmns"):
        io.export_tolls(io.load(folder), {"1-2": 1}, tmp_path / form, form)
        target = folder = tmp_path / form
    io.load(target)
    rng = random.Random(form)
    for path in [target] if form == "study" else sorted(folder.iterdir()):
        sound = path.read_bytes()
        for _ in range(ROUNDS):
            path.write_bytes(damaged(sound, rng))
            with contextlib.suppress(InputError):
                if path.name == "tolls.csv":
                    io.read_tolls(path, network)
                else:
                    io.inspect_problem(io.load(target))
        path.write_bytes(sound)


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_ordinary_habits_gives_the_same_numbers(case, seed):
    rng = random.Random(seed)
    size = rng.randint(3, 9)
    columns = {
        rng.choice(["from", "From Node", "tail"]): list(range(1, size + 1)),
        rng.choice(["to", "TO", "term_node"]): list(range(2, size + 2)),
        "Free flow time (min)": (times := [rng.randint(1, 9999) / 100 for _ in range(size)]),
        rng.choice(["cap", "Capacity"]): (caps := [rng.randint(1, 9999) for _ in range(size)]),
    }
    order = rng.sample(list(columns), 4)
    delimiter, mark = rng.choice([",.", ";,", ";.", "\t.", "\t,", "|."])
    rows = [order, *zip(*(columns[name] for name in order), strict=True)]
    quote = rng.choice(["", '"'])
    lines = [delimiter.join(f"{quote}{c}{quote}".replace(".", mark) for c in row) for row in rows]
    lines.insert(rng.randint(0, size), rng.choice(["", delimiter * 3]))
    text = rng.choice(["", "Links, by hand\n"]) + rng.choice(["\n", "\r\n", "\r"]).join(lines)
    data = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))
    delay = io.load(case(links_csv=data)).network.delay
    assert (delay.free_flow_time.tolist(), delay.capacity.tolist()) == (times, caps)
