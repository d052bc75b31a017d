"""Whatever the state of the cache, a kernel gives the right answer and is never stale."""

import errno
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching

from abakaliki.model import compiling
from abakaliki.model.mixing import multiplier

PLACES = ["numba", "user", "package/__pycache__"]


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """A machine whose three places for a cache, and whose package's sources, are in `tmp_path`."""
    (tmp_path / "package/model").mkdir(parents=True)
    (tmp_path / "package/model/callee.py").write_text("first")
    monkeypatch.setattr(compiling, "files", lambda _: tmp_path / "package")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))
    monkeypatch.setattr(numba.config, "reload_config", lambda: None)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.chdir(tmp_path)
    yield
    compiling.cache_folder.cache_clear()


def new_process():
    """Call a kernel as a new process would, and give its statistics."""
    compiling.cache_folder.cache_clear()
    compiled = compiling.kernel(multiplier.py_func)
    with compiling.announcing_compilation():
        assert compiled(np.array([[0, 1]]), 0, np.array([6.0, 7.0])) == 42
    return compiled.stats


def block(*places):
    """A file in a folder's place stops even root from writing there."""
    for place in places:
        Path(place).write_text("")


@pytest.mark.parametrize("blocked", [0, 1, 2])
def test_the_first_writable_place_is_used_and_follows_the_sources(blocked, tmp_path):
    block(*PLACES[:blocked])
    assert Path(new_process().cache_path).is_relative_to(tmp_path / PLACES[blocked])
    assert new_process().cache_hits
    Path("package/model/callee.py").write_text("second")
    assert not new_process().cache_hits


def test_with_nowhere_to_write_a_kernel_runs_and_says_why_it_is_slow(capsys):
    block(*PLACES)
    assert new_process().cache_path is None
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_numba_may_not_fall_back_on_a_folder_of_its_own():
    inner = Path(new_process().cache_path)
    inner.rename("elsewhere")
    block(inner)
    assert new_process().cache_path is None


def zero_the_middle(content):
    middle = len(content) // 2
    return content[:middle] + bytes(64) + content[middle + 64 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-30], zero_the_middle])
def test_a_damaged_file_is_written_again(suffix, damage):
    [path] = Path(new_process().cache_path).glob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert not new_process().cache_hits
    assert new_process().cache_hits


def test_a_full_disk_costs_only_the_cache(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert not list(Path(new_process().cache_path).iterdir())
