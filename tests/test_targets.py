"""Sampling until a target is reached, or the time is up."""

import json
from itertools import count

import numpy as np
import pandas as pd
import pytest
from test_fit import nobody_escapes

import abakaliki as ab
from abakaliki.cli.main import main
from abakaliki.results import fitting
from abakaliki.sampler.chains import MOST_SNAPSHOTS

STUDY = ab.load_study("abakaliki")


def least_ess(fit):
    return fit.summary()[["ess_bulk", "ess_tail"]].min(axis=None)


@pytest.fixture(scope="module")
def reached():
    return ab.fit(STUDY, seed=1, draws=200, ess=6000)


def test_a_fit_goes_on_to_its_target_and_not_far_past_it(reached):
    assert 6000 <= least_ess(reached) < 12_000 and reached.summary()["r_hat"].max() < 1.01


def test_a_target_that_is_reached_gives_the_same_draws_however_it_is_run(reached):
    again = ab.fit(STUDY, seed=1, draws=200, ess=6000, minutes=600, workers=1)
    pd.testing.assert_frame_equal(again.posterior(), reached.posterior())
    assert np.array_equal(again.draws.histories, reached.draws.histories)


def test_the_snapshots_keep_to_their_budget_and_cover_the_run(reached, tmp_path):
    at, length = reached.draws.snapshot_draws, reached.draws.unseen.shape[1]
    assert 4 * len(at) == MOST_SNAPSHOTS and np.all(np.diff(at) > 0) and at[-1] == length - 1
    assert np.abs(at / length - np.linspace(0, 1, len(at))).max() < 0.02
    reached.save(tmp_path)
    pd.testing.assert_frame_equal(ab.load_fit(tmp_path).infectors(), reached.infectors())


def test_a_low_target_never_cuts_the_draws_short():
    assert len(ab.fit(STUDY, seed=1, draws=1700, ess=1).posterior()) == 4 * 1700


def test_when_time_is_up_the_rounds_that_were_finished_are_kept(monkeypatch):
    clock = count(step=1000)
    monkeypatch.setattr(fitting, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    with pytest.warns(ab.ConvergenceWarning, match="short of its target: 1,000,000 effective"):
        fit = ab.fit(STUDY, seed=1, ess=10**6, minutes=25)
    assert len(fit.posterior()) == 4 * 1250


def test_the_command_says_when_it_stopped_short(tmp_path, capsys):
    assert not main(["fit", "--out", str(tmp_path), "--ess", "999999", "--minutes", "1e-9"])
    assert capsys.readouterr().err.count("short of its target") == 1
    assert "short of its target" in repr(ab.load_fit(tmp_path))


def test_the_saved_target_repeats_the_fit(reached, tmp_path):
    reached.save(tmp_path)
    run = json.loads((tmp_path / "run.json").read_text())
    again = ab.fit(STUDY, seed=run["seed"], chains=run["chains"], **run["target"])
    pd.testing.assert_frame_equal(again.posterior(), reached.posterior())


@pytest.mark.filterwarnings("ignore::abakaliki.StudyWarning", "ignore:Sampling stopped short")
def test_a_posterior_that_does_not_exist_is_not_pursued():
    study = nobody_escapes()
    with pytest.warns(ab.ConvergenceWarning, match="drifted off"):
        assert len(ab.fit(study, seed=1, draws=1000, ess=400).posterior()) < 40_000


@pytest.mark.parametrize(
    "option", [{"ess": 0}, {"ess": 4.5}, *({"minutes": m} for m in (0, "2", True, np.nan, np.inf))]
)
def test_a_bad_target_is_named(option):
    with pytest.raises(ab.InputError, match=f"^{next(iter(option))} must be a"):
        ab.fit(STUDY, **option)


def test_a_batch_has_a_target_too(tmp_path):
    batch = tmp_path / "batch.toml"
    batch.write_text("draws = 100\ness = 900\nminutes = 60\n[scenarios.only]")
    ab.run_scenarios(batch, out=tmp_path / "out")
    assert least_ess(ab.load_fit(tmp_path / "out/only")) >= 900
    batch.write_text("minutes = -1\n[scenarios.only]")
    with pytest.raises(ab.InputError, match=r"batch\.toml, minutes must be"):
        ab.run_scenarios(batch, out=tmp_path / "out")
