"""The report in Chromium. One run of the browser serves every test here."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pytest

import toll_opt as to
from toll_opt import report
from toll_opt.io import from_frames

LINKS = [
    "<img src=x onerror=alert(1)>",
    "\"'&amp;{{ 7*7 }}\\",
    "</script><b id=injected><!--",
]
CLASS = "<i id=injected>'\"</i>"
WIDE = 1200
NARROW = 360
BROKEN = '<img src="absent.png" onerror=""><div style="width: 2000px">x</div>'


def hostile():
    """Second-best tolls where every name holds markup or quotes."""
    a, b, c = LINKS[::-1]
    links = {"link": LINKS, "from": [a, b, a], "to": [b, c, c], "time": [1, 2, 4], "capacity": 5}
    problem = from_frames(pd.DataFrame(links), {(a, c): 9}, name=LINKS[0])
    classes = [to.TravellerClass(CLASS, 0.5, share=0.5), to.TravellerClass("b", 2, share=0.5)]
    return to.second_best(problem.replace(classes=classes), LINKS[:1])


def in_chromium(frames, folder):
    """What probe.js sees in each frame, given as a page and the frame's attributes."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("needs Chromium on the PATH: apt-get install chromium")
    tags = [f'<iframe {more} srcdoc="{html.escape(page)}"></iframe>' for page, more in frames]
    script = Path(__file__).with_name("probe.js").read_text("utf-8")
    probe = folder / "probe.html"
    probe.write_text(f'<meta charset="utf-8"><script>{script}</script>{"".join(tags)}', "utf-8")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update", "dump-dom"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND", f"user-data-dir={folder / 'profile'}"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags), probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    return json.loads(unquote(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


@pytest.fixture(scope="module")
def seen(designs, dynamic, tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    results = {**designs, "dynamic": dynamic, "hostile": hostile()}
    pages = {
        name: report.write(own, folder)[-1].read_text("utf-8") for name, own in results.items()
    }
    frames = {name: (page, f"width={WIDE}") for name, page in pages.items()}
    # The page's security policy would hide a request or an injection by blocking it.
    for name, page in pages.items():
        frames[f"{name}, unguarded"] = (
            re.sub("<meta http-equiv[^>]*>", "", page),
            f"width={NARROW}",
        )
    frames["no scripts"] = (pages["comparison"], f"width={WIDE} sandbox=allow-same-origin")
    frames["broken"] = (BROKEN, f"width={WIDE}")
    return dict(zip(frames, in_chromium(frames.values(), folder), strict=True))


def test_every_page_loads_offline_and_fits_its_window(seen):
    for name, page in seen.items():
        faults = (page["overflow"] > 0, page["injected"] > 0, not all(page["images"]))
        assert faults == (name == "broken",) * 3, name
        assert name == "broken" or page["requests"] + page["errors"] == [], name


def test_names_stay_text_on_the_map(seen):
    for name in "hostile", "hostile, unguarded":
        found = seen[name]["map"]
        layers = found["schemes"]["These tolls"]["steps"][0]["layers"]
        assert found["found"] == LINKS[-1]
        assert found["hovered"]
        assert set(found["hovered"]) <= set(LINKS)
        assert layers["Tolls"][0][0] == LINKS[0]
        assert layers["Winners and losers"][0][0] == CLASS


def test_the_picker_shows_each_schemes_tolls_in_money(seen, designs):
    found = seen["comparison"]["map"]
    assert found["zooms"]
    layers = found["schemes"]["minsys, 5 booths"]["steps"][0]["layers"]
    assert list(layers) == ["Tolls", "Change in flow", "Congestion", "Winners and losers"]
    tolls = 2 * designs["comparison"].tolls["minsys"]
    shown = {link: float(toll) for link, toll in layers["Tolls"]}
    assert shown == pytest.approx(tolls[tolls > 0].to_dict(), rel=5e-3)
    assert list(found["schemes"]["No toll"]["steps"][0]["layers"]) == ["Congestion"]


def test_the_slider_runs_along_the_frontier(seen, designs):
    steps = next(iter(seen["frontier"]["map"]["schemes"].values()))["steps"]
    assert [step["label"] for step in steps] == ["0 booths", "1 booth", "5 booths"]
    for step, point in zip(steps, designs["frontier"].points, strict=True):
        assert {link for link, _ in step["layers"]["Tolls"]} == set(point.tolls)
        assert bool(step["layers"]["Change in flow"]) == bool(point.tolls)


def test_the_slider_runs_through_the_day(seen):
    steps = next(iter(seen["dynamic"]["map"]["schemes"].values()))["steps"]
    times = [float(step["label"].split()[0]) for step in steps]
    assert times == sorted(set(times))
    assert len({str(step["layers"]["Congestion"]) for step in steps}) > 2


def test_the_page_reads_with_scripts_off(seen):
    page = seen["no scripts"]
    assert page["map"] is None
    assert page["images"]
    for words in "Toll 5 of the 18 links", "Who wins and who loses", "verified", "5-7":
        assert words in page["text"]
