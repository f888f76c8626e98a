import logging
from weakref import WeakSet

import pytest

from toll_opt import progress
from toll_opt.cli.terminal import Status


@pytest.fixture
def now(monkeypatch):
    seconds = [0.0]
    monkeypatch.setattr(progress, "clock", lambda: seconds[0])
    monkeypatch.setattr(progress, "_in_force", WeakSet())
    return seconds


@pytest.fixture
def line(now, monkeypatch, caplog):
    status = Status()
    caplog.set_level(logging.INFO, "toll_opt.progress")
    monkeypatch.setattr(logging.getLogger("toll_opt.progress"), "handlers", [status])
    return lambda: status.__rich__().plain


def test_the_time_left_is_that_of_the_whole_search_while_it_lasts(now, line):
    whole = progress.Deadline(4000)
    part = whole.portion(0.1)
    progress.report("[b]10 booths")
    now[0] += 65
    assert line() == "[b]10 booths  (1:05 gone, up to 1:05:35 left in this search)"
    del whole, part
    assert line() == "[b]10 booths  (1:05 gone)"


def test_counted_steps_give_an_estimate(now, line):
    for done in 1, 2, 3:
        now[0] += 10
        progress.report("Run", done, 9)
    now[0] += 4
    progress.report("Day 7")
    assert line() == "Day 7  (0:34 gone, about 0:56 left)"
    progress.report("Final run", 1, 9)
    assert line() == "Final run  (0:34 gone)"
