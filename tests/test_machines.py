"""Other shells, drives, loads and processors, each by a stand-in; and our requirements."""

import asyncio
import errno
import re
import shutil
import subprocess
import tracemalloc
from configparser import ConfigParser
from importlib.metadata import requires, version

import nbformat
import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from nbclient import NotebookClient
from packaging.requirements import Requirement
from test_saved_fit import FORMAT_1

import abakaliki as ab
from abakaliki.model.assembly import build_model
from abakaliki.model.stages import assign_slots
from abakaliki.plumbing import notebooks
from abakaliki.plumbing.files import shell_word
from abakaliki.sampler import chains
from abakaliki.scenarios import job, store
from tools import ROOT

# Shells


@pytest.mark.parametrize(
    "name", ["a b", "it's", "R&D (2)", "café", "$HOME", 'a"b', "a\\", "~", "*"]
)
def test_a_unix_shell_reads_a_name_back(name):
    shell = shutil.which("sh") or pytest.skip("no Unix shell")
    command = f"printf %s {shell_word(name, windows=False)}"
    assert subprocess.check_output([shell, "-c", command], encoding="utf-8") == name


@pytest.mark.parametrize("name", ["a b", "it's mine", r"C:\My fits\R&D", "my fit\\"])
def test_windows_gets_the_quotes_that_its_programs_remove(name):
    assert shell_word(name, windows=True) == subprocess.list2cmdline([name])


# Locks


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def no_locks(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)


def test_a_drive_without_locks_takes_a_batch_even_after_a_kill(no_locks, tmp_path):
    (tmp_path / ".abakaliki-lock").write_text("1\nanother-machine\n")
    with pytest.warns(UserWarning, match="has no locks"), store.holding(tmp_path):
        store.put_scenario(tmp_path / "one", {"error.txt": b""}, "any")
    assert (tmp_path / "one/error.txt").exists()


@pytest.fixture
def compile_once(tmp_path, monkeypatch):
    """`compile_once` with its lock in `tmp_path`, up to the moment at which it would compile."""

    def sample(*_, **__):
        raise StopIteration

    def run():
        with pytest.raises(StopIteration):
            job.compile_once.__wrapped__()

    monkeypatch.setattr(chains, "sample", sample)
    monkeypatch.setattr(job, "cache_folder", lambda: tmp_path)
    return run


def test_compiling_ignores_what_a_kill_left_on_a_drive_without_locks(
    no_locks, compile_once, tmp_path
):
    (tmp_path / "compiling.lock").write_text("1\nanother-machine\n")
    compile_once()


def test_compiling_does_not_wait_for_ever_for_a_holder(compile_once, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "_LONGEST_WAIT", 0.1)
    with FileLock(tmp_path / "compiling.lock"):
        compile_once()


def test_a_fit_opens_while_another_program_has_its_draws_locked(tmp_path):
    fcntl, folder = pytest.importorskip("fcntl"), shutil.copytree(FORMAT_1, tmp_path / "fit")
    with (folder / "posterior.nc").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert ab.load_fit(folder).seed == 7


# A busy machine, and a small one


def test_a_notebook_survives_outputs_that_come_late(tmp_path, monkeypatch):
    path, poll = tmp_path / "one.ipynb", NotebookClient._async_poll_output_msg
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("6 * 7")])
    notebook.metadata.kernelspec = {"name": "python3", "language": "python", "display_name": ""}
    nbformat.write(notebook, path)

    async def late(client, message, cell, index):
        await asyncio.sleep(5 if cell.source == "6 * 7" else 0)  # papermill allows four seconds
        await poll(client, message, cell, index)

    monkeypatch.setattr(notebooks, "template_path", lambda _: path)
    monkeypatch.setattr(NotebookClient, "_async_poll_output_msg", late)
    done = notebooks.execute_template("one", {}, folder=tmp_path)
    assert done.cells[-1].outputs[0].data["text/plain"] == "42"


@pytest.mark.parametrize("progress", [{}, {"observed_until": 9}])
def test_the_model_takes_little_memory_for_each_cell_in_each_layer(progress):
    cells, layers = 10_000, 50
    census = pd.DataFrame({"house": np.arange(cells), "ward": np.arange(cells) % 9, "people": 2})
    within = [["house"], *[["ward"]] * (layers - 1)]
    settings = {
        "stages": {"illness": {"mean": 4, "sd": 2}},
        "layers": {f"l{k}": {"rate": 0.01, "within": pools} for k, pools in enumerate(within)},
    }
    cases = pd.DataFrame({"case": ["a"], "onset": 0, "house": 0, "ward": 0})
    slots = assign_slots(ab.build_study(cases, census, settings | progress))
    tracemalloc.start()
    build_model(slots)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80 * cells * layers


# Requirements

INTEL_MAC = {"sys_platform": "darwin", "platform_machine": "x86_64"}


def applying(lines, **machine):
    every = map(Requirement, filter(None, lines))
    return [r for r in every if not r.marker or r.marker.evaluate(machine | {"extra": ""})]


def required(**machine):
    settings = ConfigParser()
    settings.read(ROOT / "settings.ini")
    return applying(settings["DEFAULT"]["requirements"].splitlines(), **machine)


def pinned(**machine):
    pins = applying((ROOT / "constraints.txt").read_text().splitlines(), **machine)
    assert len({pin.name for pin in pins}) == len(pins)
    return {pin.name: str(pin.specifier).removeprefix("==") for pin in pins}


@pytest.mark.parametrize("python", ["3.11", "3.13"])
@pytest.mark.parametrize("machine", [INTEL_MAC, {"sys_platform": "win32"}])
def test_whatever_shapes_a_fit_is_pinned_within_its_range(python, machine):
    pins = pinned(python_version=python, **machine)
    assert set(ab.load_fit(FORMAT_1).versions) - {"python", "abakaliki"} <= set(pins)
    for wanted in required(python_version=python, **machine):
        assert wanted.name not in pins or pins[wanted.name] in wanted.specifier


def test_an_intel_mac_gets_the_last_numba_that_has_a_wheel_for_it():
    assert pinned(**INTEL_MAC)["numba"].startswith("0.62.")
    assert not all("0.63" in r.specifier for r in required(**INTEL_MAC) if r.name == "numba")


def test_the_oldest_numpy_that_we_allow_suits_arviz_stats():
    [ours] = [str(r.specifier).removeprefix(">=") for r in required() if r.name == "numpy"]
    [theirs] = [r for r in applying(requires("arviz-stats")) if r.name == "numpy"]
    assert ours in theirs.specifier, version("arviz-stats")


def test_every_requirement_is_imported_or_run():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "abakaliki").rglob("*.py"))
    for wanted in required():
        name = {"pillow": "PIL"}.get(wanted.name, wanted.name.replace("-", "_"))
        assert re.search(rf'(import |from |engine="|run_module\("){name}', source), name


def test_the_workflows_actions_are_past_node_20():
    first = {"checkout": 5, "setup-python": 6, "upload-pages-artifact": 5, "deploy-pages": 5}
    used = re.findall(r" actions/(.+)@v(\d+)", (ROOT / ".github/workflows/pages.yml").read_text())
    assert used and all(int(major) >= first[name] for name, major in used)
