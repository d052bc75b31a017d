"""The command line, as a user or a script meets it."""

import os
import select
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from conftest import build_wheel
from nbclient import NotebookClient

import abakaliki as ab
from abakaliki.cli.main import main

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "abakaliki"]
QUICK = ["--seed", "1", "--draws", "40"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder, and give its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main(arguments)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["fit", "--help"], ["fit"]])
def test_help_and_usage_errors_load_nothing_slow(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments],
        capture_output=True,
        text=True,
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "abakaliki.cli.main" in loaded and not loaded & {"numpy", "numba", "pandas"}
    assert done.returncode == (2 if arguments == ["fit"] else 0)


def test_from_a_new_study_to_simulations(run):
    assert run("new", "mine")[0] == 0
    status, understood, _ = run("check", "mine")
    assert status == 0 and "household" in understood
    status, table, errors = run("fit", "mine", "--out", "results", "--seed", "1")
    assert status == 0 and "household_rate" in table and "R0" in table
    assert "Warning" not in errors and "%" not in errors
    for name in ("a.csv", "results/b.csv"):
        assert run("simulate", "results", "--out", name, "--outbreaks", "20", "--seed", "1")[0] == 0
    assert Path("a.csv").read_text() == Path("results/b.csv").read_text()
    assert len(pd.read_csv("a.csv")[["size", "duration"]]) == 20
    nobody = ["--set", "parameters.household_rate=0", "--set", "parameters.community_rate=0"]
    assert run("simulate", "results", "--out", "a.csv", *nobody)[0] == 0
    assert set(pd.read_csv("a.csv")["size"]) == {1}


def test_an_unconverged_fit_is_saved_with_a_warning(run):
    status, table, errors = run("fit", "--out", "results", *QUICK)
    assert status == 0 and "lambda_h" in table and "converged" not in table
    assert errors.count("Warning: The fit has not converged") == 1
    assert ab.load_fit("results").warnings


def test_a_doubt_is_given_once_below_the_estimates_or_before_an_error(run):
    run("new", "mine")
    cases = pd.read_csv("mine/cases.csv", dtype=str)
    cases.loc[len(cases) - 1, "onset"] = ""
    cases.to_csv("mine/cases.csv", index=False)
    with pytest.warns(ab.StudyWarning):
        [doubt] = ab.load_study("mine").doubts
    errors = run("fit", "mine", "--out", "my results", *QUICK)[2]
    assert errors.count(doubt) == 1 and errors.index(doubt) > errors.index("Saved in")
    assert 'run: abakaliki report "my results"\n' in errors
    status, _, errors = run("fit", "mine", "--out", "results", "--chains", "0")
    assert status == 2 and errors.count(doubt) == 1


def test_a_fit_can_be_repeated_from_its_own_folder(run):
    run("fit", "--out", "results", "--set", "stages.illness.mean=8.6", *QUICK)
    first = ab.load_fit("results")
    assert first.study.illness.mean == 8.6
    assert run("fit", "results/study", "--out", "results", *QUICK)[0] == 0
    assert ab.load_fit("results").posterior().equals(first.posterior())


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("", "COMMAND"),
        ("fit", "--out"),
        ("fit --out=", "empty"),
        ("fit --out new --draws many", "'many'"),
        ("fit --out new --draws 99999999999", "2,500,000"),
        ("fit --out new --seed -1", "seed"),
        ("fit --out new --set stages.latent.sd=-1", "stages.latent.sd"),
        ("fit --out new --set nonsense", "nonsense"),
        ("fit --out new --set parameters.lambda_a=0 --set parameters.lambda_f=0", "infected"),
        ("fit nowhere --out new", "nowhere"),
        ("fit --out . --draws 2000000", "not a saved fit"),
        ("fit --out file --draws 2000000", "is a file"),
        ("fit --out file/inside --draws 2000000", "is a file"),
        ("fit --out loop --draws 2000000", "loop"),
        (f"fit --out {'x' * 300} --draws 2000000", "too long"),
        ("check file", "file"),
        ("new saved", "saved"),
        ("report .", "not a saved fit"),
        ("report file", "not a saved fit"),
        ("simulate nowhere --out new.csv", "not a saved fit"),
        ("simulate saved --out saved", "is a folder"),
        ("simulate saved --out file/new.csv", "Cannot write"),
        ("simulate saved --out saved/study/cases.csv", "part of a saved fit"),
        ("simulate saved --out new.csv --outbreaks 0", "outbreaks"),
        ("scenarios nowhere.toml --out new", "nowhere.toml"),
        ("scenarios --out new --workers 2 --scheduler x", "not allowed"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(run, line, named):
    Path("file").write_text("mine")
    Path("loop").symlink_to("loop")
    shutil.copytree(ROOT / "tests/fixtures/fit-format-1", "saved")
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    status, output, errors = run(*line.split())
    assert (status, output) == (2, "") and errors.count("error:") == 1 and named in errors
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before


def read_until(terminal, wanted):
    seen = b""
    while wanted not in seen:
        assert select.select([terminal], [], [], 900)[0], seen  # it may have to compile first
        chunk = os.read(terminal, 4096)
        assert chunk, seen
        seen += chunk
    return seen


def test_a_terminal_shows_progress_and_ctrl_c_leaves_nothing(tmp_path):
    pty = pytest.importorskip("pty")
    terminal, its_end = pty.openpty()
    arguments = ["fit", "--out", "results", "--draws", "2000000"]
    # A shell starts its background jobs with Ctrl-C ignored, and their children inherit that.
    process = subprocess.Popen(
        COMMAND + arguments,
        cwd=tmp_path,
        stderr=its_end,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(its_end)
    try:
        read_until(terminal, b"Sampling")
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=30) == 130
        assert b"Traceback" not in read_until(terminal, b"Stopped.")
    finally:
        process.kill()
        os.close(terminal)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("live", [True, False])
def test_a_notebook_shows_progress_only_to_a_person_and_keeps_none(live):
    code = "with progress_bar('Sampling') as advance:\n    advance(0.5)"
    cell = nbformat.v4.new_code_cell(
        f"from abakaliki.plumbing.progress import progress_bar\n{code}"
    )
    client, sent = NotebookClient(nbformat.v4.new_notebook(cells=[cell])), []
    receive = client.process_message
    client.process_message = lambda message, *rest: sent.append(message) or receive(message, *rest)
    with client.setup_kernel():
        client.reset_execution_trackers()
        client.kc.allow_stdin = live
        client.execute_cell(cell, 0)
    drawn = [message["content"].get("data", {}).get("text/plain", "") for message in sent]
    assert any("Sampling  50%" in text for text in drawn) == live
    assert [output["data"] for output in cell.outputs] == ([{}] if live else [])


def test_the_wheel_holds_the_bundled_studies_and_templates(tmp_path):
    wheel = build_wheel(tmp_path)
    package = [path for path in (tmp_path / "abakaliki").rglob("*") if path.is_file()]
    needed = {path.relative_to(tmp_path).as_posix() for path in package}
    needed |= {f"abakaliki/templates/{name}.ipynb" for name in ("report", "scenario")}
    assert "abakaliki/studies/abakaliki/study.toml" in needed
    assert needed - set(zipfile.ZipFile(wheel).namelist()) == set()
