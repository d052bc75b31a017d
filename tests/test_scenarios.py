"""Batches on real papermill kernels and on a real Dask cluster, disturbed and undisturbed."""

import json
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from test_saved_fit import contents

import abakaliki as ab
from abakaliki.results.folder import attach
from abakaliki.scenarios import executing, job, running, store
from abakaliki.scenarios.batch import scenario_seed

pytestmark = pytest.mark.filterwarnings("ignore::abakaliki.ConvergenceWarning")

TITLE = """'); raise SystemExit("{seed}") # <b>$x$"""
BATCH = f"""
study = "study"
seed = 7
chains = 2
draws = 200
[scenarios.baseline]
[scenarios.short-rash]
stages.illness.mean = 9
title = '''{TITLE}'''
[scenarios.corrected]
cases = "corrected.csv"
"""
NAMES = ["baseline", "short-rash", "corrected"]
ENDLESS = "chains = 1\ndraws = 10_000_000\n[scenarios.endless]"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """A batch, its inputs and, in `out`, its results."""
    folder = tmp_path_factory.mktemp("undisturbed")
    ab.save_study(ab.load_study("abakaliki"), folder / "study")
    cases = (folder / "study/cases.csv").read_text()
    (folder / "corrected.csv").write_text(cases.replace("\n10,38,", "\n10,37,"))
    (folder / "batch.toml").write_text(BATCH)
    ab.run_scenarios(folder / "batch.toml", out=folder / "out", workers=2)
    return folder


@pytest.fixture
def project(undisturbed, tmp_path, monkeypatch):
    """A copy of the undisturbed batch, as the working folder."""
    monkeypatch.chdir(shutil.copytree(undisturbed, tmp_path / "a {project}"))


@pytest.fixture
def rerun(project, undisturbed, monkeypatch):
    """Run the batch again and say which scenarios were run. Each gets the baseline's files."""
    stored = undisturbed / "out/baseline"
    names = json.loads((stored / "scenario.json").read_text())["files"]
    ran = []

    def replay(task):
        ran.append(task.parameters["label"].split()[0])
        return {name: (stored / name).read_bytes() for name in names}

    def run():
        ran.clear()
        ab.run_scenarios("batch.toml", out="out", workers=1)
        return ran

    monkeypatch.setattr(running, "run_job", replay)
    monkeypatch.setattr(running, "figures", lambda *_: [])
    return run


def edit(path, old, new):
    text = Path(path).read_text(encoding="utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), encoding="utf-8")


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def kernels_of(pid):
    found = []
    for child in psutil.Process(pid).children():
        with suppress(psutil.Error):
            found += [child] * ("ipykernel_launcher" in " ".join(child.cmdline()))
    return found


def have_ended(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


@contextmanager
def started(*arguments, **options):
    with subprocess.Popen([sys.executable, "-m", *arguments], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_same_results(out, undisturbed):
    expected = ab.load_scenarios(undisturbed / "out")
    for name, fit in expected.items():
        assert ab.load_fit(Path(out, name)).posterior().equals(fit.posterior())
    assert (
        Path(out, "comparison.csv").read_text() == (undisturbed / "out/comparison.csv").read_text()
    )
    assert {p.relative_to(out) for p in Path(out).rglob("*")} == {
        p.relative_to(undisturbed / "out") for p in (undisturbed / "out").rglob("*")
    }


def test_a_scenario_is_the_fit_that_its_changes_and_its_name_call_for(project):
    changes = {"short-rash": {"stages.illness.mean": 9}, "corrected": {"cases": "corrected.csv"}}
    for name, fit in ab.load_scenarios("out").items():
        study = ab.load_study("study", changes=changes.get(name))
        direct = ab.fit(study, seed=scenario_seed(7, name), chains=2, draws=200)
        assert fit.posterior().equals(direct.posterior())
        rows = ab.compare_scenarios("out").query("scenario == @name")
        assert list(rows["median"]) == list(direct.summary()["median"])
        assert set(rows["converged"]) == {not direct.warnings}
    assert ab.load_fit("out/short-rash").study.title == TITLE
    assert "image/png" in Path("out/baseline/scenario.ipynb").read_text(encoding="utf-8")
    pictures = {path.name for path in Path("out").glob("*.png")}
    assert pictures == {"forest.png", "densities-stages.png", "densities-data.png"}


def test_the_template_runs_under_plain_papermill(project):
    seed = str(scenario_seed(7, "short-rash"))
    values = f"{{changes: [stages.illness.mean=9], seed: {seed}, chains: 2, draws: 200, out: own}}"
    command = ["papermill", ab.template_path("scenario"), "own.ipynb", "-y", values]
    subprocess.run([sys.executable, "-m", *command], check=True, capture_output=True)
    assert ab.load_fit("own").posterior().equals(ab.load_fit("out/short-rash").posterior())


def test_a_bad_value_fails_its_own_scenario_and_leaves_no_stale_fit(project, monkeypatch):
    elsewhere = Path("jupyter/kernels/python3")
    elsewhere.mkdir(parents=True)
    spec = {"argv": ["false"], "display_name": "another", "language": "python"}
    (elsewhere / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(Path("jupyter").absolute()))
    edit("batch.toml", "mean = 9", "mean = -9")
    command = [sys.executable, "-m", "abakaliki", "scenarios", "batch.toml", "--out", "out"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert "short-rash: " in result.stderr and "Traceback" not in result.stderr
    left = {path.name: path.read_text("utf-8") for path in Path("out/short-rash").iterdir()}
    assert set(left) == {"error.txt", "scenario.ipynb", "scenario.json"}
    assert "stages.illness.mean" in left["error.txt"] and "InputError" in left["scenario.ipynb"]
    assert "short-rash" not in Path("out/comparison.csv").read_text()
    with pytest.warns(UserWarning, match="short-rash"):
        assert list(ab.load_scenarios("out")) == ["baseline", "corrected"]


def test_the_rest_go_on_after_a_failure_which_is_retried_next_time(rerun, monkeypatch):
    replay = running.run_job
    edit("batch.toml", "seed = 7", "seed = 8")
    with monkeypatch.context() as patch, pytest.raises(ab.ScenariosFailed) as raised:
        patch.setattr(running, "run_job", lambda t: 1 / 0 if "base" in str(t) else replay(t))
        rerun()
    assert raised.value.failures == {"baseline": "ZeroDivisionError: division by zero"}
    assert rerun() == ["baseline"]
    assert not Path("out/baseline/error.txt").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "redone"),
    [
        ("batch.toml", "seed = 7", "seed = 7  # a comment", []),
        ("batch.toml", "stages.illness.mean", '"stages.illness.mean"', []),
        ("study/study.toml", "format = 1", "format = 1  # a comment", []),
        ("out/baseline/scenario.ipynb", "# One scenario", "# My notes", []),
        ("batch.toml", "[scenarios.baseline]", "[scenarios.new]\n[scenarios.baseline]", ["new"]),
        ("batch.toml", "mean = 9", "mean = 10", ["short-rash"]),
        ("batch.toml", "seed = 7", "seed = 8", NAMES),
        ("batch.toml", "draws = 200", "draws = 201", NAMES),
        ("corrected.csv", "\n10,37,", "\n10,36,", ["corrected"]),
        ("study/cases.csv", "\n10,38,", "\n10,36,", ["baseline", "short-rash"]),
        ("study/study.toml", "11.6", "11.7", NAMES),
        ("out/baseline/run.json", '"draws": 200', '"draws": 2', ["baseline"]),
    ],
)
def test_a_rerun_does_only_what_changed(rerun, file, old, new, redone):
    edit(file, old, new)
    assert rerun() == redone


def test_changed_code_or_libraries_rerun_everything(rerun, tmp_path, monkeypatch):
    copy = shutil.copytree(Path(ab.__file__).parent, tmp_path / "package")
    monkeypatch.setattr(job, "files", lambda _: copy)
    assert rerun() == []
    edit(copy / "model/stages.py", "import ", "import  ")
    assert rerun() == NAMES
    monkeypatch.setattr(job, "software_versions", lambda: {"numpy": "99"})
    assert rerun() == NAMES


def test_a_worker_with_other_code_refuses_the_job():
    assert b"differs" in job.run_job(job.Job({}, code="another version"))["error.txt"]


@pytest.mark.parametrize("name", ["posterior.nc", "run.json", "scenario.ipynb", "scenario.json"])
def test_a_missing_or_half_written_file_does_not_count(rerun, name):
    path = Path("out/baseline", name)
    path.write_bytes(path.read_bytes()[:100])
    assert rerun() == ["baseline"]
    path.unlink()
    assert rerun() == ["baseline"]
    assert rerun() == []


def test_a_kill_at_any_rename_leaves_a_result_that_the_next_run_completes(rerun, monkeypatch):
    Path("out/baseline/notes.txt").write_text("mine")
    real, files = Path.replace, json.loads(Path("out/baseline/scenario.json").read_text())["files"]
    before = contents(Path("out/baseline"))
    for fatal in (*files, "scenario.json"):

        def replace(source, target, fatal=fatal):
            if target == Path("out/baseline", fatal):
                raise KeyboardInterrupt
            return real(source, target)

        Path("out/baseline/summary.csv").unlink()
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Path, "replace", replace)
            rerun()
        assert not Path("out/comparison.csv").exists()
        assert rerun() == [] and contents(Path("out/baseline")) == before


def test_a_removed_scenario_is_kept_but_not_compared(rerun):
    edit("batch.toml", "[scenarios.baseline]", "")
    assert rerun() == []
    assert list(ab.compare_scenarios("out")["scenario"].unique()) == NAMES[1:]
    assert "baseline" not in Path("out/comparison.csv").read_text()
    Path("batch.toml").write_text(BATCH)
    assert rerun() == []


def test_a_rerun_keeps_what_people_wrote_and_drops_a_stale_report(rerun):
    folder = Path("out/short-rash")
    (folder / "notes.txt").write_text("mine")
    (folder / "report.html").write_text("of the old fit")
    attach(folder, "report.html")
    edit(folder / "scenario.ipynb", "# One scenario", "# My notes")
    assert rerun() == []
    edit("batch.toml", "mean = 9", "mean = 10")
    assert rerun() == ["short-rash"]
    (kept,) = folder.glob("edited-*")
    assert "# My notes" in kept.read_text(encoding="utf-8")
    assert (folder / "notes.txt").exists() and not (folder / "report.html").exists()


@pytest.mark.parametrize("name", ["comparison.csv", "forest.png", "baseline/summary.csv"])
def test_a_rerun_keeps_an_edited_table_or_figure(rerun, name):
    Path("out", name).write_text("mine")
    with pytest.warns(UserWarning, match=name):
        rerun()
    assert rerun() == []
    assert [path.read_text() for path in Path("out").rglob("edited-*")] == ["mine"]


@pytest.mark.parametrize("name", ["baseline", "baseline/cases.csv", "comparison.csv", "batch.json"])
def test_files_that_are_in_the_way_stop_the_batch(project, name):
    mine = Path("new", name)
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    with pytest.raises(ab.InputError, match="no batch of scenarios wrote"):
        ab.run_scenarios("batch.toml", out="new")
    assert mine.read_text() == "mine"


def test_a_link_cannot_lead_a_scenario_outside(rerun):
    Path("out/baseline").rename("outside")
    Path("out/baseline").symlink_to(Path("outside").absolute())
    with pytest.raises(ab.InputError, match="baseline"):
        rerun()


def test_the_first_format_still_opens():
    folder = Path(__file__).parent / "fixtures/batch-format-1"
    fits, table = ab.load_scenarios(folder), ab.compare_scenarios(folder)
    assert list(table["mean"]) == pytest.approx(list(fits["baseline"].summary()["mean"]))


def test_a_newer_format_is_left_alone(rerun):
    edit("out/batch.json", f'"format": {store.FORMAT}', '"format": 99')
    with pytest.raises(ab.InputError, match="newer"):
        rerun()


def test_a_killed_batch_and_a_killed_kernel_end_as_an_undisturbed_batch(project, undisturbed):
    command = ["abakaliki", "scenarios", "batch.toml", "--out", "new", "--workers", "1"]
    with started(*command) as batch:
        wait_for(lambda: kernels_of(batch.pid))[0].kill()
        wait_for(Path("new/baseline").exists)
        with pytest.raises(ab.InputError, match="Another batch"):
            ab.run_scenarios("batch.toml", out="new")
        kernels = wait_for(lambda: kernels_of(batch.pid))
    wait_for(lambda: have_ended(kernels), 30)
    assert not Path("new/corrected").exists()
    written = Path("new/baseline/posterior.nc").stat().st_mtime_ns
    ab.run_scenarios("batch.toml", out="new", workers=2)
    assert Path("new/baseline/posterior.nc").stat().st_mtime_ns == written
    assert_same_results("new", undisturbed)


def test_ctrl_c_stops_the_kernels(tmp_path):
    (tmp_path / "batch.toml").write_text(ENDLESS)
    command = ["abakaliki", "scenarios", tmp_path / "batch.toml", "--out", tmp_path / "out"]
    # A test run in the background inherits an ignored Ctrl-C, and would pass that on.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with started(*command, stderr=subprocess.PIPE, text=True) as batch:
        signal.signal(signal.SIGINT, usual)
        kernels = wait_for(lambda: kernels_of(batch.pid))
        batch.send_signal(signal.SIGINT)
        assert "Traceback" not in batch.communicate(timeout=60)[1]
    assert batch.returncode == 130 and have_ended(kernels)
    assert not (tmp_path / "out/endless").exists()


@pytest.fixture
def cluster(tmp_path):
    """A scheduler, and two worker processes that do not share our working folder."""
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, **loopback) as cluster:
        worker = ["distributed.cli.dask_worker", cluster.scheduler_address, "--host", "127.0.0.1"]
        worker += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        with started(*worker, cwd=tmp_path) as one, started(*worker, cwd=tmp_path) as two:
            yield cluster, one, two


def test_a_cluster_that_loses_a_worker_gives_the_local_draws(project, undisturbed, cluster):
    scheduler, doomed, survivor = cluster
    scheduler.wait_for_workers(2, timeout=300)
    address = scheduler.scheduler_address
    with started(
        "abakaliki", "scenarios", "batch.toml", "--out", "new", "--scheduler", address
    ) as b:
        kernels = wait_for(lambda: kernels_of(doomed.pid))
        assert not kernels_of(b.pid)
        Path("study").rename("gone")
        Path("corrected.csv").unlink()
        doomed.kill()
        assert b.wait(timeout=600) == 0
    assert have_ended(kernels)
    assert_same_results("new", undisturbed)

    Path("batch.toml").write_text(ENDLESS)
    with started("abakaliki", "scenarios", "batch.toml", "--out", "new", "--scheduler", address):
        kernels = wait_for(lambda: kernels_of(survivor.pid))
    wait_for(lambda: have_ended(kernels), 30)


def test_losing_the_scheduler_is_said_plainly(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(executing, "_CONNECT_SECONDS", 3)
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with ThreadPoolExecutor() as pool:
        with distributed.LocalCluster(n_workers=0, **loopback) as cluster:
            jobs = executing.run_jobs(abs, {"a": -1}, scheduler=cluster.scheduler_address)
            outcome = pool.submit(list, jobs)
            wait_for(lambda: cluster.scheduler.tasks)
        with pytest.raises(ab.InputError, match="Lost the Dask scheduler"):
            outcome.result(timeout=60)


def test_a_scheduler_that_cannot_be_used_changes_nothing(project, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executing, "_CONNECT_SECONDS", 1)
    edit("batch.toml", "seed = 7", "seed = 8")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ab.InputError, match="Cannot reach"):
            ab.run_scenarios("batch.toml", out="out", scheduler=address)
        with pytest.raises(ab.InputError, match="not both"):
            ab.run_scenarios("batch.toml", out="out", scheduler=address, workers=2)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(ab.InputError, match="`cluster` extra"):
            ab.run_scenarios("batch.toml", out="out", scheduler=address)
    assert list(ab.load_scenarios("out")) == NAMES and Path("out/comparison.csv").exists()


def test_scenarios_need_not_share_their_parameters(undisturbed):
    study = ab.load_study("abakaliki")
    variants = {"$fixed$": {"parameters.t_q": 50}, "_uncontrolled": {"isolation": None}}
    fits = {"baseline": ab.load_fit(undisturbed / "out/baseline")} | {
        name: ab.fit(ab.change_study(study, changes), seed=1, chains=1, draws=50)
        for name, changes in variants.items()
    }
    chart = ab.plots.overlaid_densities(fits, baseline="baseline", parameters=["t_q"])
    assert [len(line.get_xdata()) for line in chart.axes[0].lines] == [257, 2]
    assert chart._repr_png_()
    with pytest.raises(ab.InputError, match="Did you mean 'R0'"):
        ab.plots.overlaid_densities(fits, parameters=["r0"])
