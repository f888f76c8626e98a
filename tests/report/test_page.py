import base64
import html
import re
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
