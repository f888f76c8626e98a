"""Every module of the last release, and every public name in it, still imports."""

from importlib import import_module
from pathlib import Path

import pytest

from toll_opt._moved import NAMES

RELEASED = Path(__file__).with_name("released_names.txt").read_text().splitlines()


def test_every_released_name_imports():
    missing = []
    for line in RELEASED:
        path, *names = line.split()
        module = import_module(path)
        missing += [f"{path}:{name}" for name in names if not hasattr(module, name)]
    assert not missing


def test_an_old_path_gives_the_same_object_as_the_new():
    from toll_opt.solvers.ipopt import driver as old_driver

    from toll_opt.solvers import access
    from toll_opt.solvers.backends.access import Solvers
    from toll_opt.solvers.backends.ipopt import driver

    assert access.Solvers is Solvers
    assert old_driver is driver


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError):
        from toll_opt.oracles.policies import never_was  # noqa: F401
    with pytest.raises(ImportError):
        import_module("toll_opt.solvers.ipopt.never_was")


def test_no_name_of_today_hides_one_that_has_moved():
    def fetch(path):
        module, name = path.split(":")
        return getattr(import_module(f"toll_opt.{module}"), name)

    assert not [old for old, new in NAMES.items() if fetch(old) is not fetch(new)]
