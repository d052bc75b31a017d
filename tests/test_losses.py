"""No command or save costs the user a file, an edit or a fit."""

import json
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from test_saved_fit import FORMAT_1, contents

import abakaliki as ab
from abakaliki.cli.main import main
from abakaliki.report import writing
from abakaliki.results.folder import attach

SIMULATE = ["simulate", "fit", "--outbreaks", "5", "--out"]


@pytest.fixture
def fit(tmp_path, monkeypatch):
    """A fit with seed 7, saved as `fit` in the working folder."""
    monkeypatch.chdir(tmp_path)
    loaded = ab.load_fit(FORMAT_1)
    loaded.save("fit")
    return loaded


def append(path, text):
    Path(path).write_bytes(Path(path).read_bytes() + text.encode())
    return Path(path).read_bytes()


def kept_in(folder):
    return [path.read_bytes() for path in Path(folder).glob("edited-*")]


# simulate --out


@pytest.mark.parametrize(
    "name", ["mine/cases.csv", "mine/census.csv", "mine/study.toml", "book.xlsx", "link.csv"]
)
def test_simulate_leaves_other_peoples_files_alone(fit, name, capsys):
    ab.new_study("mine")
    pd.DataFrame({"case": [1]}).to_excel("book.xlsx")
    Path("link.csv").symlink_to("mine/cases.csv")
    before = contents(Path())
    assert main([*SIMULATE, name]) == 2
    assert "left alone" in capsys.readouterr().err and contents(Path()) == before


@pytest.mark.parametrize(
    "edit",
    [
        lambda table: table.assign(cost=2 * table["size"]),
        lambda table: table.assign(note="look").iloc[:, [*range(5), -1, -2]],
        lambda table: table.iloc[1:],
    ],
)
def test_simulate_replaces_its_own_table_until_that_is_edited(fit, edit):
    Path("out.csv").touch()
    assert main([*SIMULATE, "out.csv"]) == 0
    pd.read_csv("out.csv").drop(columns="stopped").to_csv("out.csv", index=False)
    assert main([*SIMULATE, "out.csv"]) == main([*SIMULATE, "out.csv"]) == 0
    edit(pd.read_csv("out.csv")).to_csv("out.csv", index=False)
    assert main([*SIMULATE, "out.csv"]) == 2


def test_a_pipe_is_not_replaced_by_a_file(fit, capsys):
    pytest.importorskip("posix").mkfifo("pipe")
    assert main([*SIMULATE, "pipe"]) == 2
    assert Path("pipe").is_fifo() and "a device or a pipe" in capsys.readouterr().err


# Saving again


@pytest.mark.parametrize("name", ["study/study.toml", "study/cases.csv", "summary.csv"])
def test_a_refit_keeps_an_edited_file(fit, name):
    mine = append(f"fit/{name}", "# ask about case 10\n")
    with pytest.warns(UserWarning, match=f"{name} may hold your own work"):
        replace(fit, seed=8).save("fit")
    fit.save("fit")
    assert kept_in("fit") == [mine] and ab.load_fit("fit").seed == 7


def test_a_refit_keeps_a_file_whose_name_the_earlier_fit_did_not_use(fit):
    shutil.copytree(FORMAT_1, "older")
    Path("older/tree.csv").write_text("my own tree")
    with pytest.warns(UserWarning, match="tree.csv"):
        fit.save("older")
    assert kept_in("older") == [b"my own tree"]


@pytest.mark.parametrize("name", ["study.toml", "cases.csv", "census.csv"])
def test_saving_a_study_again_keeps_an_edited_file(fit, name):
    other = ab.change_study(fit.study, {"title": "Another"})
    for study in (other, fit.study):
        ab.save_study(study, "copy")
    assert not kept_in("copy")
    mine = append(f"copy/{name}", "# ask about case 10\n")
    with pytest.warns(UserWarning, match=name):
        ab.save_study(fit.study, "copy")
    ab.save_study(other, "copy")
    assert kept_in("copy") == [mine] and ab.load_study("copy").title == "Another"


# A report that takes a while


def meanwhile(monkeypatch, action):
    """Stand in for the report's notebook, with `action` happening while it runs."""

    def execute(*_, **__):
        action()
        return nbformat.v4.new_notebook()

    monkeypatch.setattr(writing, "execute_template", execute)


def test_a_report_is_not_filed_with_a_fit_that_came_meanwhile(fit, monkeypatch):
    meanwhile(monkeypatch, lambda: replace(fit, seed=8).save("fit"))
    with pytest.raises(ab.InputError, match="was replaced while"):
        ab.write_report("fit")
    assert not list(Path("fit").glob("report*")) and ab.load_fit("fit").seed == 8
    assert ab.write_report("fit").exists()  # the same fit, saved again, is no other fit


def test_a_report_that_was_edited_meanwhile_is_kept(fit, monkeypatch):
    meanwhile(monkeypatch, lambda: Path("fit/report.ipynb").write_text("my work"))
    with pytest.raises(ab.InputError, match="has been edited"):
        ab.write_report("fit")
    assert Path("fit/report.ipynb").read_text() == "my work"


def test_a_report_by_an_unknown_column_starts_no_kernel(fit, monkeypatch, capsys):
    meanwhile(monkeypatch, lambda: pytest.fail("a kernel was started"))
    assert main(["report", "fit", "--by", "ward"]) == 2
    assert "no column 'ward'" in capsys.readouterr().err


# A full disk, and a file that is open in Excel

_SAVE_WITH_LITTLE_ROOM = """
import resource, sys, abakaliki as ab
fit = ab.load_fit("fit")
fit.save("warm")
for room in (0, 500, 2000, 6000, 12_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        fit.save("fit")
    except ab.InputError as error:
        print(error)
"""


def test_a_write_that_really_fails_is_an_error_and_no_crash(fit):
    """A limit on the size of files stands in for a full disk, and fails inside any library."""
    pytest.importorskip("resource")
    before = contents(Path("fit"))
    done = subprocess.run([sys.executable, "-c", _SAVE_WITH_LITTLE_ROOM], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(b"Cannot save in fit: File too large") == 5
    assert contents(Path("fit")) == before


def hold_open(monkeypatch, held, *, unnoticed=False):
    """As on Windows, `held` cannot be replaced or deleted. Our probe may miss that."""
    held, move, unlink = Path(held).resolve(), Path.replace, Path.unlink

    def refuse(*paths):
        if held in map(Path.resolve, paths) and not (unnoticed and paths[0] == paths[1]):
            raise PermissionError(13, "Access is denied", str(paths[0]), None, str(held))

    monkeypatch.setattr(Path, "replace", lambda old, new: refuse(old, new) or move(old, new))
    monkeypatch.setattr(Path, "unlink", lambda p, **o: refuse(p, Path()) or unlink(p, **o))


@pytest.mark.parametrize("unnoticed", [False, True])
@pytest.mark.parametrize("name", ["summary.csv", "study/cases.csv", "run.json", "report.html"])
def test_a_file_that_is_open_leaves_the_earlier_fit_whole(fit, monkeypatch, name, unnoticed):
    Path("fit/report.html").write_text("of the earlier fit")
    attach(Path("fit"), "report.html")
    doubled = {name: 2 * values for name, values in fit.draws.parameters.items()}
    newer = replace(fit, seed=8, draws=replace(fit.draws, parameters=doubled))
    before = contents(Path("fit"))
    with monkeypatch.context() as patch:
        hold_open(patch, f"fit/{name}", unnoticed=unnoticed)
        with pytest.raises(ab.InputError, match=f"{name}: Access is denied.*close it"):
            newer.save("fit")
        assert contents(Path("fit")) == before and ab.load_fit("fit").seed == 7
    newer.save("fit")
    assert ab.load_fit("fit").seed == 8


def test_an_open_file_stops_the_command_before_it_samples(fit, monkeypatch, capsys):
    hold_open(monkeypatch, "fit/summary.csv")
    monkeypatch.setattr(ab, "fit", lambda *_, **__: pytest.fail("it sampled"))
    assert main(["fit", "--out", "fit"]) == 2
    assert "close it" in capsys.readouterr().err


def test_a_fit_that_cannot_be_saved_goes_to_the_temporary_folder(fit, monkeypatch, capsys):
    hold_open(monkeypatch, "fit/summary.csv", unnoticed=True)
    monkeypatch.setattr(ab, "fit", lambda *_, **__: replace(fit, seed=8))
    monkeypatch.setattr(tempfile, "tempdir", str(Path.cwd()))
    assert main(["fit", "--out", "fit"]) == 2
    [spare] = Path().glob("abakaliki-fit-*")
    assert spare.name in capsys.readouterr().err and ab.load_fit(spare).seed == 8
    assert json.loads(Path("fit/run.json").read_text())["seed"] == 7
