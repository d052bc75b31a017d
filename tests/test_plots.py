"""Every figure of every kind of study draws cleanly, and shows what the fit holds."""

import io
import subprocess
import sys
import warnings
from dataclasses import replace
from datetime import date
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.text import Text

import abakaliki as ab
from abakaliki.model.target import prior_distribution
from abakaliki.plots.densities import density
from abakaliki.plots.heatmaps import exposure_shades, infector_shades
from abakaliki.plots.onsets import day_bins, group_cases, main_grouping
from abakaliki.plots.style import Chart, literal, png, symbol
from abakaliki.plots.tree import tree_rows

STAGES = {"latent": {"mean": 4, "sd": 1.5}, "illness": {"mean": 4, "sd": 2}}
RATE = {"gamma": {"mean": 0.2, "sd": 0.2}}
AWKWARD = ["$x_$", "_x", r"a\$b", "<b>50% & more</b>"]


def two_cases():
    """The smallest outbreak, with nothing left to estimate."""
    settings = {"stages": STAGES, "layers": {"town": {"rate": 0.3}}}
    cases = pd.DataFrame({"case": ["a", "b"], "onset": [0, 5]})
    return ab.build_study(cases, pd.DataFrame({"people": [5]}), settings)


def untidy():
    """Dates, awkward names, uncertain onsets and an imported case, in an outbreak in progress."""
    onsets = ["2024-02-20", "2024-02-26", None, "2024-03-02", None, "2024-03-06", "2024-03-08"]
    cases = pd.DataFrame(
        {
            "case": [*AWKWARD, "a very long name for the fifth case on this list", "6", "7"],
            "onset": onsets,
            "onset_from": [None, None, "2024-02-25", None, None, None, None],
            "onset_to": [None, None, "2024-03-01", None, None, None, None],
            "imported": [True, *[False] * 6],
            "_$ward$": [*AWKWARD, *AWKWARD[:2], ""],
        }
    )
    settings = {
        "stages": STAGES,
        "observed_until": date(2024, 3, 9),
        "isolation": {"from": "control_starts", "delay": {"mean": 2, "sd": 1}},
        "layers": {"ward": {"rate": "ward_rate", "within": ["_$ward$"]}, "all": {"rate": "beta"}},
        "parameters": {"ward_rate": RATE, "beta": 0.2, "control_starts": {"uniform": [0, 18]}},
    }
    return ab.build_study(cases, pd.DataFrame({"_$ward$": [*AWKWARD, ""], "people": 8}), settings)


def large():
    """A simulated outbreak of about 2,000 cases in 500 houses."""
    census = pd.DataFrame({"house": [f"house {k}" for k in range(500)], "people": 5})
    settings = {
        "stages": STAGES,
        "layers": {"home": {"rate": "home", "within": ["house"]}, "town": {"rate": "town"}},
        "parameters": {"home": RATE, "town": RATE},
    }
    seed = ab.build_study(
        pd.DataFrame([{"case": 0, "onset": 0, "house": "house 0"}]), census, settings
    )
    changes = {"parameters.home": 0.4, "parameters.town": 0.25}
    outbreaks = ab.simulate(seed, outbreaks=10, seed=1, changes=changes)
    return outbreaks.study(int(outbreaks.table()["size"].idxmax()))


def short_fit(study, draws=200):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ab.ConvergenceWarning)
        return ab.fit(study, seed=1, chains=1, draws=draws)


def every_figure(fit):
    by, outbreaks = main_grouping(fit.study), ab.simulate(fit, outbreaks=50, seed=1)
    return {
        "curve": ab.plots.epidemic_curve(fit.study, by=by),
        "pairs": ab.plots.pairs(fit),
        "tree": ab.plots.infector_tree(fit, by=by),
        "matrix": ab.plots.infector_matrix(fit),
        "exposures": ab.plots.exposure_heatmap(fit),
        "size": ab.plots.predictive_histogram(fit, outbreaks),
        "duration": ab.plots.predictive_histogram(fit, outbreaks, quantity="duration"),
        "curves": ab.plots.cumulative_curves(fit, outbreaks),
    }


def drawn_text(chart):
    """The strings that reach the renderer as plain text."""
    drawn = []

    class Recorder(RendererAgg):
        def draw_text(self, gc, x, y, s, prop, angle, ismath=False, mtext=None):
            if not ismath:
                drawn.append(s.lstrip("\N{ZERO WIDTH SPACE}"))

    chart.draw(Recorder(*chart.canvas.get_width_height(), chart.dpi))
    return drawn


@pytest.fixture(scope="module")
def untidy_fit():
    return short_fit(untidy())


@cache
def fit_of(make_study):
    return short_fit(make_study())


@pytest.mark.parametrize("make_study", [two_cases, untidy, large])
def test_every_figure_draws_without_a_warning_or_a_side_effect(make_study):
    fit, before = fit_of(make_study), dict(matplotlib.rcParams.copy())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sizes = {name: len(png(chart)) for name, chart in every_figure(fit).items()}
    assert all(3_000 < size < 300_000 for size in sizes.values()), sizes
    assert dict(matplotlib.rcParams.copy()) == before
    assert np.allclose(infector_shades(fit).sum(axis=1), 1)
    assert np.allclose(exposure_shades(fit)[1].sum(axis=1), 1, atol=0.011)


def test_many_imported_cases_are_counted_by_an_outline():
    study = ab.load_study()
    cases = study.cases.assign(onset=np.arange(32.0) // 8, imported=np.arange(32) < 11)
    (axes,) = ab.plots.epidemic_curve(replace(study, cases=cases)).axes
    (outline,) = [patch for patch in axes.patches if patch.get_label() == "imported"]
    assert np.nan_to_num(outline.get_data().values).tolist() == [8, 3, 0, 0]
    assert not axes.lines


def test_a_narrow_posterior_fills_its_panel_over_a_prior_that_can_be_seen():
    fit = fit_of(large)
    for axes, name in zip(ab.plots.prior_posterior(fit).axes, ["home", "town"], strict=True):
        grid, height = axes.lines[0].get_data()
        assert axes.get_xlim() == (grid[0], grid[-1])
        x, y = axes.collections[0].get_paths()[0].vertices.T
        assert 0.1 < y.max() / height.max() < 0.5
        factor = float(axes.texts[0].get_text().split()[-1].replace(",", ""))
        prior = prior_distribution(fit.study.parameters[name])
        assert np.allclose(y[y > 0], factor * prior.pdf(x[y > 0]))


def test_the_chance_of_an_unlisted_infector_stays_on_its_scale():
    fit = fit_of(large)
    unlisted = ab.plots.infector_matrix(fit).axes[0]
    assert unlisted.get_xlim() == (0, 1)
    assert np.array_equal(unlisted.patches[0].get_data().values, infector_shades(fit)[:, 0])


def test_names_and_dates_appear_as_typed(untidy_fit):
    charts = every_figure(untidy_fit)
    for name in ("curve", "tree", "matrix", "exposures"):
        assert set(AWKWARD[:3]) <= set(drawn_text(charts[name])), name
    for name in ("curve", "tree", "exposures", "curves", "pairs"):
        assert "2024" in drawn_text(charts[name]), name
    curve = drawn_text(charts["curve"])
    assert {"_$ward$", "(none)", "imported"} <= set(curve)
    assert "Onsets: 1 spread over a range of days; 1 unknown and not shown" in curve


def test_the_users_settings_do_not_reach_a_figure(untidy_fit):
    usual = png(ab.plots.epidemic_curve(untidy_fit.study))
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "xtick.color": "red"}):
        assert png(ab.plots.epidemic_curve(untidy_fit.study)) == usual


def test_a_figure_is_saved_in_any_format_and_pyplot_never_holds_it():
    script = """
import io, abakaliki as ab, matplotlib.pyplot as plt
chart = ab.plots.epidemic_curve(ab.load_study(), by="compound")
for kind, start in [("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\\x89PNG")]:
    chart.savefig(file := io.BytesIO(), format=kind)
    assert file.getvalue().startswith(start)
assert not plt.get_fignums()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_fixed_parameter_can_be_asked_for(untidy_fit):
    chart = ab.plots.pairs(untidy_fit, parameters=["beta", "R0"], reference={"R0": 50})
    chart.savefig(io.BytesIO())
    assert chart.axes[3].get_xlim()[1] > 50
    assert "nan" not in [text.get_text() for text in chart.findobj(Text)]


def test_bad_options_are_named(untidy_fit):
    outbreaks = ab.simulate(untidy_fit, outbreaks=3, seed=1)
    with pytest.raises(ab.InputError, match="no column 'wards'.*onset"):
        ab.plots.infector_tree(untidy_fit, by="wards")
    with pytest.raises(ab.InputError, match="no parameter 'gamma'.*ward_rate"):
        ab.plots.pairs(untidy_fit, reference={"gamma": 1})
    with pytest.raises(ab.InputError, match="not 'sizes'"):
        ab.plots.predictive_histogram(untidy_fit, outbreaks, quantity="sizes")
    for subset in ([0, 1, 1], [True], [False] * 3):
        with pytest.raises(ab.InputError, match="each of the 3 outbreaks"):
            ab.plots.predictive_histogram(untidy_fit, outbreaks, subsets={"some": subset})
    for figure in (ab.plots.exposure_heatmap, ab.plots.traces, ab.plots.prior_posterior):
        with pytest.raises(ab.InputError, match="needs a fit, not a Study"):
            figure(untidy_fit.study)
    with pytest.raises(ab.InputError, match="needs a fit, not a Study"):
        ab.plots.forecast_fan(untidy_fit.study, {})
    with pytest.raises(ab.InputError, match="needs a study, not a Fit"):
        ab.plots.epidemic_curve(untidy_fit)


def test_groups_are_in_natural_order():
    _, labels, _ = group_cases(ab.load_study(), "case")
    assert labels[:8] == list("01234567")
    study = ab.load_study()
    study.cases["room"] = ["room 10", "", "room 2", "hall"] * 8
    assert group_cases(study, "room")[1] == ["hall", "room 2", "room 10", "(none)"]


@given(st.text("$_\\{}^% a", min_size=1, max_size=10).filter(str.strip))
def test_any_text_is_drawn_as_it_is(text):
    chart = Chart(1, 1)
    chart.text(0, 0, literal(text))
    assert drawn_text(chart) == [text]


@given(st.from_regex(r"(lambda|pi|R|x|rate)?_?[A-Za-z0-9_]{1,4}", fullmatch=True))
def test_any_name_has_a_symbol_that_can_be_drawn(name):
    chart = Chart(1, 1)
    chart.text(0, 0, symbol(name))
    assert drawn_text(chart) == ([] if symbol(name).startswith("$") else [name])


@given(st.floats(-1e4, 1e4), st.floats(0, 1e4))
def test_bins_cover_their_days(first, span):
    edges = day_bins(first, first + span)
    assert edges[0] <= first and first + span <= edges[-1] and 2 <= len(edges) <= 153


@given(st.lists(st.tuples(st.integers(-1, 11), st.integers(0, 2)), min_size=12, max_size=12))
def test_every_case_is_in_its_own_lane_whatever_the_arrows(links):
    infector, group = np.array(links).T
    lane = np.unique(group, return_inverse=True)[1]
    row, edges = tree_rows(infector, np.arange(12.0), lane)
    assert ((edges[lane] < row) & (row < edges[lane + 1])).all()


def test_a_chain_of_thousands_is_one_row():
    row, _ = tree_rows(np.arange(5000) - 1, np.arange(5000.0), np.zeros(5000, int))
    assert (row == 0.5).all()


@pytest.mark.parametrize("draws", [[3.0], [0.0] * 9, [1.0] * 99 + [2.0], [1e-9, 3e-9]])
def test_degenerate_draws_have_a_density(draws):
    grid, height = density(np.array(draws), lower=0)
    assert grid[0] >= 0 and np.isfinite(height).all() and height.max() > 0
