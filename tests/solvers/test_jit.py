"""Compiled code is kept where it can be, and no state of its cache stops a run."""

import errno

import numba
import pytest
from numba.core import caching

from toll_opt.solvers.jit import compile_function


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    path = tmp_path / "sums.py"
    path.write_text("def triple(x):\n    return 3 * x\n")
    return path


def was_cached(source, others=()):
    """Compile as a new process would, and check the result."""
    namespace = {"__name__": "math"}  # Numba imports the module by name on reading its cache
    exec(compile(source.read_text(), source, "exec"), namespace)
    triple = compile_function(namespace["triple"], others)
    assert triple(14) == 42
    return bool(triple.stats.cache_hits)


def cut_short(stored):
    return stored[: len(stored) // 2]


def blank_a_stretch(stored):
    middle = len(stored) // 3
    return stored[:middle] + bytes(64) + stored[middle + 64 :]


@pytest.mark.parametrize("damage", [cut_short, blank_a_stretch, lambda stored: b""])
@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_a_damaged_cache_is_replaced(source, suffix, damage):
    assert not was_cached(source)
    [file] = source.parent.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert not was_cached(source)
    assert was_cached(source)


def test_code_is_compiled_again_when_a_file_that_it_draws_on_changes(source):
    other = source.with_name("constants.py")
    other.write_text("SPACING = 6")
    assert not was_cached(source, (other,))
    assert was_cached(source, (other,))
    other.write_text("SPACING = 7")
    assert not was_cached(source, (other,))


def test_no_folder_can_be_written_to(source, monkeypatch):
    # Permissions don't stop root, but nobody can make a folder where a file is.
    blocked = source.with_name("__pycache__")
    blocked.touch()
    for variable in "HOME", "XDG_CACHE_HOME":
        monkeypatch.setenv(variable, str(blocked))
    assert not was_cached(source)
    assert not list(source.parent.rglob("*.nbi"))


def test_the_disk_is_full(source, monkeypatch):
    def full(self, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert not was_cached(source)
    assert not was_cached(source)
