import base64
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from toll_opt import report
from toll_opt.io import from_frames, load
from toll_opt.report import wording
from toll_opt.report.checks import checks
from toll_opt.solvers.engine.assign import assign

MARKUP, DOLLARS = "<img src=x onerror=alert(1)>", r"$\no_{such$"
# Measures each page in a frame, once all have loaded.
PROBE = """<script>onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, root = page.documentElement;
    page.querySelectorAll("details").forEach(part => part.open = true);
    return {
      overflow: root.scrollWidth - root.clientWidth,
      requests: frame.contentWindow.performance.getEntriesByType("resource").map(r => r.name),
      images: [...page.images].map(image => image.naturalWidth > 0),
    };
  });
  document.body.textContent = JSON.stringify(found);
}</script>"""


def page_of(result, folder):
    return report.write(result, folder)[-1].read_text("utf-8")


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """The report on a problem whose every name is trouble."""
    starts, ends = [DOLLARS, "東京\x1b", DOLLARS], ["東京\x1b", MARKUP, MARKUP]
    links = {"link": ["x" * 300, MARKUP, "{{ 7*7 }}"], "from": starts, "to": ends}
    frame = pd.DataFrame(links).assign(time=[1, 2, 4], capacity=5)
    problem = from_frames(frame, {(DOLLARS, MARKUP): 9}, name=MARKUP * 9)
    return page_of(assign(problem, tolls=[1, 0, -0.5]), tmp_path_factory.mktemp("awkward"))


def test_users_text_stays_text(awkward):
    assert MARKUP not in awkward
    assert html.escape(MARKUP) in awkward
    assert "{{ 7*7 }}" in awkward
    drawings = re.findall(r"svg\+xml;base64,([^\"]+)", awkward)
    assert len(drawings) == 2
    for drawing in drawings:
        assert DOLLARS in ElementTree.fromstring(base64.b64decode(drawing)).itertext()


def test_the_page_loads_offline_and_fits_the_window(awkward, designs, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("needs Chromium on the PATH: apt-get install chromium")
    pages = [awkward, *(page_of(result, tmp_path) for result in designs.values())]
    # The policy would hide a request by blocking it. The last page shows that the probe can fail.
    pages = [re.sub(r"<meta http-equiv[^>]*>", "", page) for page in pages]
    pages.append('<img src="http://absent.invalid/x.png"><div style="width: 2000px">x</div>')
    frames = [
        f'<iframe width={width} srcdoc="{html.escape(page)}"></iframe>'
        for page in pages
        for width in (360, 1200)
    ]
    probe = tmp_path / "probe.html"
    probe.write_text(f'<meta charset="utf-8">{PROBE}{"".join(frames)}', "utf-8")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update", "dump-dom"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND", f"user-data-dir={tmp_path / 'profile'}"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags), probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    *ours, _, wrong = json.loads(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1])
    assert (wrong["overflow"] > 0, len(wrong["requests"]), wrong["images"]) == (True, 1, [False])
    for found in ours:
        assert (found["overflow"], found["requests"], set(found["images"])) == (0, [], {True})


def test_a_failed_check_is_shown_as_failed(tmp_path):
    unfinished = replace(assign(load("nine-node")), converged=False)
    assert '<span class="mark bad">not converged' in page_of(unfinished, tmp_path)
    (found,) = checks({"schemes": {"a": {"verified": False, "status": "time limit", "bound": 4.0}}})
    assert found.marks == {"not verified": "bad", "not proven": "open"}
    assert "bound 4" in found.evidence


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ([7480225.34, -12.0, np.nan], ["7,480,225.3", "−12.0", "–"]),
        ([16.88, 0.0, 0.0634], ["16.880", "0", "0.063"]),
        ([5.0, np.inf], ["5", "∞"]),
        ([3e-13, 0.0], ["3.0e−13", "0"]),
        ([True, None, "a"], ["yes", "–", "a"]),
    ],
)
def test_columns_line_up(values, cells):
    assert wording.column(pd.Series(values)) == cells
