"""Whatever the state of the cache, a kernel gives the right answer and is never stale."""

import errno
from pathlib import Path

import numba
import numpy as np
import pytest

from abakaliki.model import compiling
from abakaliki.model.mixing import multiplier

PLACES = ["numba", "user", "package/__pycache__"]


CALLER = """"A module."
from .callee import helper
def multiplier():
    "A docstring."
    return 1  # a comment
"""


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """A machine whose three places for a cache, and whose package's sources, are in `tmp_path`."""
    (tmp_path / "package/model").mkdir(parents=True)
    for name, source in {"mixing": CALLER, "callee": "first", "unrelated": "first"}.items():
        (tmp_path / f"package/model/{name}.py").write_text(source)
    monkeypatch.setattr(compiling, "files", lambda _: tmp_path / "package")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))
    monkeypatch.setattr(numba.config, "reload_config", lambda: None)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setattr(compiling._Cache, "reloaded", False)
    monkeypatch.chdir(tmp_path)
    yield
    forget()


def forget():
    compiling.cache_folder.cache_clear()
    compiling._sources_at_import.cache_clear()
    compiling._code_and_imports.cache_clear()


def is_cached():
    """Call a kernel as a new process would, and say whether it came from the cache."""
    forget()
    compiled = compiling.kernel(multiplier.py_func)
    with compiling.announcing_compilation():
        assert compiled(np.array([[0, 1]]), 0, np.array([6.0, 7.0])) == 42
    return bool(compiled.stats.cache_hits)


def block(*places):
    """A file in a folder's place stops even root from writing there."""
    for place in places:
        Path(place).write_text("")


@pytest.mark.parametrize("blocked", [0, 1, 2])
def test_the_first_writable_place_is_used(blocked):
    block(*PLACES[:blocked])
    assert not is_cached()
    assert len(list(Path(PLACES[blocked], "abakaliki").iterdir())) == 1
    assert is_cached()


@pytest.mark.parametrize(
    ("module", "source", "kept"),
    [
        ("callee", "second", False),
        ("mixing", CALLER.replace("1", "2"), False),
        ("mixing", "\n\n" + CALLER.replace("A ", "Another ").replace("a comment", "words"), True),
        ("unrelated", "second", True),
    ],
)
def test_only_a_change_to_code_that_a_kernel_can_reach_recompiles_it(module, source, kept):
    is_cached()
    Path(f"package/model/{module}.py").write_text(source)
    assert is_cached() == kept


def test_a_module_that_is_edited_and_reloaded_does_not_get_its_old_code():
    is_cached()
    Path("package/model/mixing.py").write_text("edited")
    reloaded = compiling.kernel(multiplier.py_func)
    reloaded(np.array([[0, 1]]), 0, np.array([6.0, 7.0]))
    assert not reloaded.stats.cache_hits


def test_a_kernel_without_bounds_checks_does_not_stand_in_for_one_with_them(monkeypatch):
    is_cached()
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
    assert not is_cached()


def test_with_nowhere_to_write_a_kernel_runs_and_says_why_it_is_slow(capsys):
    block(*PLACES)
    assert not is_cached() and not is_cached()
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


def zero_the_middle(content):
    middle = len(content) // 2
    return content[:middle] + bytes(64) + content[middle + 64 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-30], zero_the_middle])
def test_a_damaged_file_is_written_again(damage):
    is_cached()
    [path] = Path("numba/abakaliki").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert not is_cached()
    assert is_cached()


def test_a_full_disk_costs_only_the_cache(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert not is_cached() and not is_cached()
