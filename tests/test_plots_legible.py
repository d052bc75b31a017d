"""No label overprints another or runs off its figure, whatever the size, names and time scale."""

import itertools
import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from matplotlib.text import Text
from test_plots import RATE, STAGES, every_figure, fit_of, large, untidy

import abakaliki as ab
from abakaliki.analysis.timescale import time_step
from abakaliki.plots import style
from abakaliki.report import counts, links, spread

pytestmark = pytest.mark.filterwarnings("ignore:No font on this machine")
WARDS = [
    "東京の家",
    "内科病棟第三観察室東側廊下の奥の大部屋",
    *(f"St Mary's Hospital, ward {k}, east wing" for k in range(9)),
]


def in_wards(ids, onsets, **settings):
    wards = [WARDS[k % len(WARDS)] for k in range(len(ids))]
    cases = pd.DataFrame({"case": ids, "onset": onsets, "ward": wards})
    settings = {
        "stages": STAGES,
        "isolation": {"from": "control", "delay": {"mean": 2, "sd": 1}},
        "layers": {"ward": {"rate": "ward", "within": ["ward"]}, "all": {"rate": "everywhere"}},
        "parameters": {"ward": RATE, "everywhere": RATE, "control": {"uniform": [0, 12]}},
        "day_zero": date(2024, 9, 20),
    } | settings
    return ab.build_study(cases, pd.DataFrame({"ward": WARDS, "people": 30}), settings)


def tied(count):
    "Long ids that differ only in the middle, ten to a day."
    ids = [f"NORTHERN-DISTRICT-{k:04d}-MEASLES-2024" for k in range(count)]
    return in_wards(ids, [0, *(5 + np.arange(count - 1) // 10)])


def eight_tied():
    return tied(8)


def fifty_tied():
    return tied(50)


def sixty_one_tied():
    return tied(61)


def close_together():
    "Names short enough for a marker, in a chain whose links are minutes apart."
    cases = pd.DataFrame({"case": list("ABCDEFGH"), "onset": [0, 0.1, 0.2, 0.3, 9, 9.1, 18, 18.1]})
    settings = {"stages": {"illness": {"mean": 6, "sd": 4}}, "layers": {"all": {"rate": 0.3}}}
    return ab.build_study(cases, pd.DataFrame({"people": [20]}), settings)


def hours():
    cases = pd.DataFrame(
        {"case": list("abcdefgh"), "onset": np.array([0, 5, 6, 9, 11, 12, 15, 18]) / 100}
    )
    settings = {
        "observed_until": 0.19,
        "day_zero": date(2024, 3, 1),
        "stages": {"latent": {"mean": 0.03, "sd": 0.01}, "illness": {"mean": 0.04, "sd": 0.02}},
        "layers": {"all": {"rate": "b"}},
        "parameters": {"b": {"lognormal": {"median": 30, "sigma": 1}}},
    }
    return ab.build_study(cases, pd.DataFrame({"people": [50]}), settings)


def drawn_labels(chart):
    "Each text that is drawn, with its box less the pixel of air around it."
    labels, draw = {}, Text.draw

    def recording(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            labels[text] = text.get_text(), text.get_window_extent(renderer).padded(-1)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", recording)
        chart.canvas.draw()
    return list(labels.values())


def illegible(chart):
    labels, page = drawn_labels(chart), chart.bbox.padded(1)
    pairs = itertools.combinations(labels, 2)
    faults = [f"{a} over {b}" for (a, box), (b, other) in pairs if box.overlaps(other)]
    outside = [a for a, box in labels if not (page.contains(*box.p0) and page.contains(*box.p1))]
    return faults + [f"{label} off the page" for label in outside]


def test_the_check_finds_an_overprint_and_a_label_off_the_page():
    chart = style.Chart(2, 1)
    for x, word in ((0.1, "first"), (0.15, "second"), (0.9, "third")):
        chart.text(x, 0.5, word)
    assert illegible(chart) == ["first over second", "third off the page"]


@pytest.mark.parametrize(
    "make_study", [eight_tied, fifty_tied, sixty_one_tied, close_together, hours, untidy, large]
)
def test_no_label_overprints_another(make_study, monkeypatch):
    fit, of_report = fit_of(make_study), []
    for module in (counts, links, spread):
        monkeypatch.setattr(module, "figure", lambda c, *_: of_report.append(c) or spread.Block())
    by = next(iter(fit.study.attributes), None)
    counts.curve(fit, by), links.infectors(fit, by), spread.reproduction(fit)
    charts = every_figure(fit) | dict(enumerate(of_report))
    if fit.study.parameters:
        charts |= {"traces": ab.plots.traces(fit), "priors": ab.plots.prior_posterior(fit)}
    faults = {name: illegible(chart) for name, chart in charts.items()}
    assert len(of_report) == 3 and not any(faults.values()), faults


def test_many_scenarios_and_policies_with_long_names_are_legible():
    fit, names = (
        fit_of(untidy),
        [f"A long name for the policy number {k} of those tried" for k in range(16)],
    )
    table = pd.concat({name: fit.summary() for name in names}, names=["scenario"]).reset_index()
    assert not illegible(ab.plots.forest(table, study=fit.study))
    assert not illegible(ab.plots.overlaid_densities(dict.fromkeys(names, fit), parameters=["R0"]))
    ahead = ab.forecast(fit, days=5, seed=1)
    assert not illegible(ab.plots.forecast_fan(fit, dict.fromkeys(names[:3], ahead)))


def test_long_ids_that_differ_in_the_middle_stay_distinct():
    for plot in (ab.plots.infector_tree, ab.plots.exposure_heatmap):
        labels = {label for label, _ in drawn_labels(plot(fit_of(eight_tied)))}
        assert {f"…{k}…" for k in range(8)} <= labels


def test_stages_of_an_hour_get_bars_of_minutes_and_ticks_by_the_clock():
    study = hours()
    chart = ab.plots.epidemic_curve(study)
    bars = chart.axes[0].patches[0].get_data()
    assert time_step(study) == 15 / 1440 and bars.values.sum() == 8 and bars.values.max() == 1
    assert {"Cases in 15 minutes", "02:00\n1 Mar"} <= {label for label, _ in drawn_labels(chart)}


def test_an_afternoon_onset_is_in_the_bar_of_its_own_date():
    onsets = ["2024-03-01 14:30", "2024-03-01 08:00", "2024-03-03 23:00"]
    cases = pd.DataFrame({"case": list("abc"), "onset": onsets})
    settings = {"stages": STAGES, "layers": {"all": {"rate": 0.3}}}
    study = ab.build_study(cases, pd.DataFrame({"people": [9]}), settings)
    assert ab.plots.epidemic_curve(study).axes[0].patches[0].get_data().values.tolist() == [2, 0, 1]


def test_a_fixed_start_of_isolation_is_marked_on_the_curve():
    study = ab.load_study("abakaliki", changes={"parameters.t_q": 50})
    chart = ab.plots.epidemic_curve(study)
    assert list(chart.axes[0].lines[0].get_xdata()) == [50, 50]
    assert "isolation in force" in [label for label, _ in drawn_labels(chart)]


@pytest.fixture
def fonts_afresh():
    style._fonts_for.cache_clear()
    yield
    style._fonts_for.cache_clear()


def test_a_missing_font_gets_one_warning_and_a_note_in_the_report(monkeypatch, fonts_afresh):
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    with pytest.warns(UserWarning, match="Install Noto Sans CJK") as caught:
        style.png(ab.plots.epidemic_curve(eight_tied(), by="ward"))
    assert len(caught) == 1
    assert "fonts-noto-cjk" in counts.curve(fit_of(eight_tied), "ward").html


def test_chinese_is_drawn_with_any_font_that_has_it(fonts_afresh):
    if style._fonts_for(frozenset("".join(WARDS)))[1]:
        pytest.skip("no font on this machine has Chinese")
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of every letter that it cannot draw
        style.png(ab.plots.epidemic_curve(eight_tied(), by="ward"))
