"""A saved fit comes back whole, and saving one destroys nothing else."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest

import abakaliki as ab
from abakaliki.results.folder import attach

FORMAT_1 = Path(__file__).parent / "fixtures" / "fit-format-1"
TABLES = ["summary", "posterior", "cases", "infectors", "layers", "generations"]


@pytest.fixture(scope="module")
def fit():
    return ab.load_fit(FORMAT_1)


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "results")
    return tmp_path / "results"


def contents(folder):
    return {p.relative_to(folder): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def test_format_1_still_opens_and_gives_the_tables_it_was_saved_with(fit):
    stored = pd.read_csv(FORMAT_1 / "summary.csv", index_col="parameter")
    pd.testing.assert_frame_equal(fit.summary().iloc[:, :5], stored.iloc[:, :5])
    stored = pd.read_csv(FORMAT_1 / "cases.csv").drop(columns="case")
    pd.testing.assert_frame_equal(fit.cases(dates=False)[stored.columns], stored)
    assert fit.seed == 7 and str(fit.study.day_zero) == "2020-03-01"
    assert fit.cases()["case"].tolist()[:4] == ["007", "=1+1", "<script>", "(unseen)"]
    assert "((unseen))" in set(fit.infectors()["infector"])


def test_everything_comes_back(fit, saved):
    again = ab.load_fit(saved)
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(again, table)(), getattr(fit, table)())
    assert (again.draws.histories == fit.draws.histories).all()
    assert (again.draws.seconds, again.versions) == (fit.draws.seconds, fit.versions)


def test_arviz_finds_the_onsets_and_the_samplers_statistics(fit, saved, tmp_path):
    assert fit.draws.stats == ab.load_fit(saved).draws.stats == {}
    lp = np.random.default_rng(1).normal(size=fit.draws.unseen.shape)
    stats = {"lp": lp, "acceptance_ridge": np.where(lp > 0, 0.25, np.nan)}
    replace(fit, draws=replace(fit.draws, stats=stats)).save(tmp_path / "new")
    np.testing.assert_equal(ab.load_fit(tmp_path / "new").draws.stats, stats)
    opened = arviz.from_netcdf(tmp_path / "new/posterior.nc")
    for name, values in stats.items():
        assert opened.sample_stats[name].dims == ("chain", "draw")
        np.testing.assert_equal(opened.sample_stats[name].values, values)
    observed, cases = opened.observed_data, fit.study.cases
    assert observed["case"].values.tolist() == cases["case"].tolist()
    np.testing.assert_equal(observed["onset"].values, cases["onset"].to_numpy())
    drawn = fit.draws.listed_histories()["onset"]
    assert (observed["earliest_onset"].values <= drawn).all()
    assert (drawn <= observed["latest_onset"].values).all()


def test_durations_that_a_file_lacks_are_worked_out_from_its_times():
    read = ab.load_fit(FORMAT_1).draws.histories
    assert read["latent"].min() > 0
    np.testing.assert_allclose(read["exposure"] + read["latent"], read["infectious"], atol=1e-12)
    np.testing.assert_allclose(read["infectious"] + read["prodrome"], read["onset"], atol=1e-12)


def test_the_files_have_the_documented_columns_and_no_formulas(saved):
    headers = {
        "summary.csv": "parameter,mean,sd,median,q2.5,q97.5,mcse_mean,ess_bulk,ess_tail,r_hat",
        "cases.csv": "case,exposure_mean,exposure_q2.5,exposure_q97.5,p_index,secondary_cases",
        "infectors.csv": "case,infector,probability",
    }
    for name, header in headers.items():
        assert (saved / name).read_text().splitlines()[0] == header
    for path in saved.rglob("*.csv"):
        assert path.read_text().count("=1+1") == path.read_text().count("'=1+1")
    record = json.loads((saved / "run.json").read_text())
    assert record["format"] == 1 and {"seed", "versions", "sampling_seconds"} <= set(record)


def test_a_new_fit_replaces_the_old_and_its_report_and_nothing_else(fit, saved, monkeypatch):
    mine = ["notes.txt", "study/original.xlsx", "figures/cases.csv", "report.ipynb"]
    (saved / "figures").mkdir()
    for name in ("report.html", "report.ipynb"):
        (saved / name).write_text("ours")
        attach(saved, name)
    for name in mine:
        (saved / name).write_text("mine")
    monkeypatch.chdir(saved)
    replace(fit, seed=8).save(".")
    assert ab.load_fit(".").seed == 8
    assert [Path(name).read_text() for name in mine] == ["mine"] * 4
    assert not Path("report.html").exists() and not list(saved.glob(".*"))


@pytest.mark.parametrize(
    "files", [{"cases.csv": "mine"}, {"run.json": '{"format": 1}'}, {"run.json": "[", ".x": ""}]
)
def test_a_folder_that_is_not_a_fit_is_left_alone(fit, tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    before = contents(tmp_path)
    with pytest.raises(ab.InputError, match="not a saved fit"):
        fit.save(tmp_path)
    assert contents(tmp_path) == before


def test_a_study_that_is_linked_into_a_fit_is_left_alone(fit, saved, tmp_path):
    (saved / "study").rename(tmp_path / "mine")
    (saved / "study").symlink_to(tmp_path / "mine")
    with pytest.raises(ab.InputError, match="left alone"):
        fit.save(saved)


@pytest.mark.parametrize("name", ["results", "new"])
def test_a_full_disk_changes_nothing(fit, saved, monkeypatch, name):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    before = contents(saved.parent)
    monkeypatch.setattr(pd.DataFrame, "to_csv", full)
    with pytest.raises(ab.InputError, match="No space left"):
        replace(fit, seed=8).save(saved.with_name(name))
    assert contents(saved.parent) == before


def test_a_kill_at_any_rename_leaves_one_whole_fit(fit, saved, monkeypatch, tmp_path):
    """Each copy of the folder is what a kill at that moment would have left."""
    doubled = {name: 2 * values for name, values in fit.draws.parameters.items()}
    newer = replace(fit, seed=8, draws=replace(fit.draws, parameters=doubled))
    moments, move = [], Path.replace

    def copy_then_move(path, target):
        moments.append(shutil.copytree(saved, tmp_path / str(len(moments))))
        return move(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_then_move)
        newer.save(saved)
    left = [ab.load_fit(moment) for moment in moments]
    assert {found.seed for found in left} == {7, 8}
    for found in left:
        assert found.posterior().equals({7: fit, 8: newer}[found.seed].posterior())


def test_a_kill_at_any_rename_leaves_one_whole_study(fit, monkeypatch, tmp_path):
    studies = [ab.load_study("abakaliki"), ab.load_study("abakaliki-classic")]
    ab.save_study(studies[0], tmp_path / "study")
    moments, move = [], Path.replace

    def copy_then_move(path, target):
        moments.append(shutil.copytree(tmp_path / "study", tmp_path / str(len(moments))))
        return move(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_then_move)
        ab.save_study(studies[1], tmp_path / "study")
    left = [ab.load_study(moment / "study.toml") for moment in moments]
    assert set(map(str, left)) == set(map(str, studies))
    for moment in moments:
        ab.save_study(fit.study, moment)
        assert not list(moment.glob("edited-*"))


def test_a_save_that_an_earlier_release_left_half_done_is_finished(fit, tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "fit")
    replace(fit, seed=8).save(folder / ".incoming")
    (folder / ".incoming/posterior.nc").replace(folder / "posterior.nc")
    assert ab.load_fit(folder).seed == 8
    assert not [*folder.glob(".*"), *folder.glob("edited-*")]


@pytest.mark.parametrize("name", ["posterior.nc", "histories.nc", "study/cases.csv", "run.json"])
@pytest.mark.parametrize(
    "damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-9])]
)
def test_damage_is_named(saved, name, damage):
    damage(saved / name)
    with pytest.raises(ab.InputError, match=name):
        ab.load_fit(saved)


def test_new_line_endings_and_lost_tables_are_not_damage(fit, saved):
    for path in [*saved.glob("study/*"), saved / "run.json"]:
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    (saved / "summary.csv").unlink()
    assert ab.load_fit(saved).summary().equals(fit.summary())


def test_a_newer_format_is_neither_opened_nor_overwritten(fit, saved):
    record = saved / "run.json"
    record.write_text(record.read_text().replace('"format": 1', '"format": 2'))
    for action in (ab.load_fit, fit.save):
        with pytest.raises(ab.InputError, match="format 2.*Upgrade"):
            action(saved)
