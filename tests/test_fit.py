"""Fits against reference answers, their tables, and what they say when they go wrong."""

from dataclasses import replace

import arviz
import numpy as np
import pandas as pd
import pytest

import abakaliki as ab
from abakaliki.results.convergence import doubts, summarise
from abakaliki.study.description import Prior

pytestmark = pytest.mark.filterwarnings("ignore::abakaliki.ConvergenceWarning")

# Medians and sds from a plain implementation of the same model that was written apart from this
# one. That code is not in the repository, so neither these nor the other reference values in this
# file can be regenerated here. The textbook sampler is the check that can: see test_sampler.py.
REFERENCE = {
    "lambda_a": (0.0341, 0.027),
    "lambda_f": (0.0544, 0.026),
    "lambda_h": (0.321, 0.095),
    "v": (0.823, 0.068),
    "b": (0.429, 0.64),
    "t_q": (51.49, 4.2),
    "R0": (7.27, 1.67),
    "RF": (0.456, 0.46),
}


@pytest.fixture(scope="module")
def fit():
    return ab.fit(ab.load_study("abakaliki"), seed=1)


def test_the_default_fit_converges_to_the_reference_posterior(fit):
    summary = fit.summary()
    assert list(summary.index) == list(REFERENCE)
    assert fit.warnings == []
    assert (summary["r_hat"] < 1.01).all() and (summary["ess_bulk"] > 4000).all()
    # With 4,000 effective draws a median's error is 0.02 sd, so this allows four of them.
    for name, (median, sd) in REFERENCE.items():
        assert summary["median"][name] == pytest.approx(median, abs=0.08 * sd), name


def test_reproduction_numbers_by_layer_match_the_reference_ones(fit):
    known = [0.70, 1.02, 5.69, 7.41, 0.13, 0.20, 1.09, 1.42]
    found = fit.reproduction_numbers()
    sd = (found["q97.5"] - found["q2.5"]) / 4
    assert (abs(found["mean"] - known) < 0.08 * sd + 0.005).all()


def test_the_classic_reading_matches_the_reference_posterior():
    summary = ab.fit(ab.load_study("abakaliki-classic"), seed=1).summary()
    # The last figure is half a unit in the last digit that the reference mean was given to.
    known = {"rate": (0.102, 0.029, 0.0005), "period": (11.9, 3.5, 0.05), "R0": (1.15, 0.30, 0.005)}
    for name, (mean, sd, rounding) in known.items():
        error = np.hypot(summary["mcse_mean"][name], 0.01 * sd)
        assert summary["mean"][name] == pytest.approx(mean, abs=4 * error + rounding), name
        assert summary["sd"][name] == pytest.approx(sd, rel=0.1), name


def test_diagnostics_are_those_that_arviz_gives_for_the_saved_file(fit, tmp_path):
    fit.save(tmp_path)
    opened, summary = arviz.from_netcdf(tmp_path / "posterior.nc"), fit.summary()
    theirs = {
        "r_hat": arviz.rhat(opened),
        "ess_bulk": arviz.ess(opened),
        "ess_tail": arviz.ess(opened, method="tail", prob=(0.05, 0.95)),
        "mcse_mean": arviz.mcse(opened),
    }
    for column, values in theirs.items():
        assert [float(values[name]) for name in summary.index] == pytest.approx(
            summary[column].tolist(), rel=1e-3
        )


def test_the_tables_tell_one_story(fit):
    cases, infectors = fit.cases().set_index("case"), fit.infectors()
    caused = infectors.groupby("infector")["probability"].sum()
    assert np.allclose(caused.reindex(cases.index, fill_value=0), cases["secondary_cases"])
    assert caused[""] == pytest.approx(cases["p_index"].sum()) == 1
    assert fit.generations()["mean"].sum() == pytest.approx(32)
    assert fit.layers()["mean"].sum() == pytest.approx(1)
    assert (cases["onset_mean"].to_numpy() == fit.study.cases["onset"]).all()
    assert (cases["exposure_q97.5"] < cases["onset_mean"]).all()


def test_changing_a_table_does_not_change_the_fit(fit):
    for table in (fit.summary, fit.cases, fit.infectors, fit.posterior):
        before, mine = table().copy(), table()
        mine.iloc[0, -1] = -1.0
        pd.testing.assert_frame_equal(table(), before)


def test_a_seed_gives_the_same_draws_with_any_number_of_workers():
    study = ab.load_study("abakaliki")
    first = ab.fit(study, draws=50, workers=1)
    for workers in (2, 3, 99):
        again = ab.fit(study, seed=first.seed, draws=50, workers=workers)
        pd.testing.assert_frame_equal(again.posterior(), first.posterior(), check_exact=True)
        pd.testing.assert_frame_equal(again.cases(), first.cases(), check_exact=True)
    assert not ab.fit(study, seed=first.seed + 1, draws=50).posterior().equals(first.posterior())


def test_fixed_parameters_are_constants_and_raise_no_doubt():
    changes = {"parameters.t_q": 50, "parameters.b": 0}
    fit = ab.fit(ab.load_study("abakaliki", changes=changes), seed=1, draws=1500)
    assert fit.warnings == []
    constants = fit.summary().loc[["t_q", "b", "RF"]]
    assert constants["mean"].tolist() == [50, 0, 0] and (constants["sd"] == 0).all()
    assert constants[["mcse_mean", "ess_bulk", "ess_tail", "r_hat"]].isna().all(axis=None)


def test_r0_follows_an_estimated_stage_mean():
    draws = ab.fit(ab.load_study("abakaliki-classic"), seed=1, draws=50).posterior()
    assert np.allclose(draws["R0"], draws["rate"] * draws["period"])


@pytest.mark.parametrize(("chains", "draws"), [(1, 1), (4, 3), (1, 30), (4, 30)])
def test_a_short_run_warns_and_says_what_to_do(chains, draws):
    with pytest.warns(ab.ConvergenceWarning, match="not converged.*--draws"):
        fit = ab.fit(ab.load_study("abakaliki"), seed=1, chains=chains, draws=draws)
    assert "not converged" in repr(fit) and "not converged" in fit._repr_html_()


def nobody_escapes():
    cases = pd.DataFrame({"case": ["a", "b", "c"], "onset": [0, 5, 6]})
    settings = {
        "stages": {"latent": {"mean": 5, "sd": 2}, "illness": {"mean": 5, "sd": 2}},
        "layers": {"home": {"rate": "rate"}},
        "parameters": {"rate": {"uniform": [0, np.inf]}},
    }
    return ab.build_study(cases, pd.DataFrame({"people": [3]}), settings)


@pytest.mark.filterwarnings("ignore::abakaliki.StudyWarning")
def test_an_improper_posterior_is_reported_as_such():
    """When nobody escapes, nothing says that the rate is not enormous."""
    with pytest.warns(ab.ConvergenceWarning, match="rate .*drift.* off.*proper prior"):
        ab.fit(nobody_escapes(), seed=1, draws=1000)


def test_a_stuck_or_overflowing_chain_is_not_taken_for_a_constant():
    study = replace(ab.load_study(), parameters={"x": Prior("uniform", 0, np.inf)})
    for value, words in ((1.0, "never moved"), (np.inf, "drifted off")):
        draws = {"x": np.full((4, 999), value)}
        assert words in doubts(study, summarise(draws), draws)[0]


def test_chains_at_two_modes_are_shown_and_more_draws_are_not_advised():
    study = replace(ab.load_study(), parameters={"m": Prior("uniform", 1, 30)})
    noise = np.random.default_rng(1).normal(0, 0.1, (4, 5000))
    draws = {"m": np.array([[10], [20], [10], [20]]) + noise}
    [message] = doubts(study, summarise(draws), draws)
    assert "2 chains at about 10.0" in message and "2 chains at about 20.0" in message
    assert "--draws" not in message


@pytest.mark.parametrize(
    "option",
    [
        {"seed": -1},
        {"seed": 1.5},
        {"seed": "1"},
        {"chains": 0},
        {"chains": 257},
        {"chains": True},
        {"draws": 0},
        {"draws": 2_500_001},
        {"workers": 0},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ab.InputError, match=f"^{next(iter(option))}.* must be a whole number"):
        ab.fit(ab.load_study("abakaliki"), **option)


def test_dates_in_give_dates_out_but_files_hold_day_numbers(tmp_path):
    study = ab.load_study("abakaliki")
    onsets = pd.Timestamp("1967-04-05") + pd.to_timedelta(study.cases["onset"], unit="D")
    study = ab.change_study(
        study, {"cases": study.cases.assign(onset=onsets), "day_zero": "1967-04-05"}
    )
    fit = ab.fit(study, seed=1, draws=200)
    assert (fit.cases()["onset_mean"] == onsets).all()
    assert fit.cases()["exposure_mean"][0].strftime("%Y-%m") == "1967-03"
    assert "1967-05-2" in repr(fit)
    fit.save(tmp_path)
    assert -16 < pd.read_csv(tmp_path / "cases.csv")["exposure_mean"][0] < -11


def test_the_display_escapes_the_users_text(fit):
    shown = replace(fit, study=replace(fit.study, title="<script>$x$"))._repr_html_()
    assert "<script>" not in shown and "&lt;script&gt;$x$" in shown
