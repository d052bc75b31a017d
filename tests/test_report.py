"""The report of awkward fits: it stands alone, and shows the user's text as text."""

import re
import shutil
import warnings
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from test_plots import RATE, STAGES, short_fit
from test_plots_legible import hours

import abakaliki as ab
from abakaliki.report import counts, estimates, findings, links, methods, outlook, spread

# Simulated: dated, still in progress, with imports, uncertain onsets and ids that look like code.
AWKWARD = Path(__file__).parent / "fixtures" / "fit-format-1"

pytestmark = pytest.mark.filterwarnings("ignore::abakaliki.ConvergenceWarning")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = shutil.copytree(AWKWARD, tmp_path_factory.mktemp("report") / "it's a $fit")
    assert ab.write_report(folder) == folder / "report.html"
    return folder


def test_the_page_stands_alone_and_shows_ids_as_text(folder):
    html = (folder / "report.html").read_text(encoding="utf-8")
    page = Page(html)
    assert "img" in page.tags and not page.tags & {"script", "b", "iframe"}
    assert all(address.startswith("data:") for address in page.addresses) and "://" not in html
    assert {"007", "=1+1", "<script>", "$x_$", "Simulated <b>outbreak</b>"} <= set(page.texts)


def test_an_outbreak_in_progress_gets_its_warning_and_its_forecast(folder):
    text = " ".join(Page((folder / "report.html").read_text(encoding="utf-8")).texts)
    assert text.index("has not converged") < text.index("reproduction number")
    for phrase in ("not yet seen", "already over", "Isolation in", "infected outside", "2020-03-"):
        assert phrase in text
    assert "could be" not in text


def test_the_notebook_is_executed_and_names_no_path(folder):
    notebook = nbformat.read(folder / "report.ipynb", as_version=4)
    nbformat.validate(notebook)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    text = nbformat.writes(notebook)
    assert str(folder.parent) not in text and str(Path(ab.__file__).parent.parent) not in text


def test_an_edited_report_is_kept_and_a_stale_one_is_not(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "report.ipynb").write_text("my work")
    with pytest.raises(ab.InputError, match="report.ipynb has been edited"):
        ab.write_report(copy)
    ab.load_fit(copy).save(copy)
    assert (copy / "report.ipynb").read_text() == "my work" and not (copy / "report.html").exists()


def words(*blocks):
    return " ".join(text for block in blocks for text in Page(block.html).texts)


def every_section(fit):
    sections = [estimates.opening, findings.findings, findings.trust, counts.curve, methods.methods]
    sections += [spread.reproduction, spread.layers, spread.attack_rates, spread.intervals]
    sections += [spread.introductions, spread.exposures, links.infectors, links.every_case]
    sections += [outlook.checks, outlook.predictive_checks, estimates.estimates]
    sections += [estimates.convergence, estimates.priors, estimates.assumptions]
    ahead = outlook.what_comes_next(fit, None, outlook.quicker_isolation(fit))
    return words(
        *(section(fit) for section in sections), counts.crude_attack_rates(fit.study), ahead
    )


@pytest.mark.parametrize(
    ("cases", "changes", "options", "phrase"),
    [
        (1, {}, {"chains": 1, "draws": 1}, "has 1 case among 120 people"),
        (30, {"parameters.rate": 0.1, "parameters.period": 10}, {"draws": 20}, "was fixed"),
    ],
)
def test_the_smallest_fits_have_a_report(cases, changes, options, phrase):
    study = ab.load_study("abakaliki-classic", changes=changes)
    text = every_section(ab.fit(replace(study, cases=study.cases[:cases]), seed=1, **options))
    assert phrase in text and "nan" not in text.split()


def test_findings_come_first_and_diagnostics_last(folder):
    texts = Page((folder / "report.html").read_text(encoding="utf-8")).texts
    order = ["Findings", "How far to trust them", "Crude attack rates", "Methods", "For modellers"]
    assert [text for text in texts if text in order] == order
    assert not any("effective draws are" in text for text in texts[: texts.index(order[-1])])


def test_an_sir_study_with_a_pair_rate_is_told_in_its_own_words():
    changes = {"layers.church.size_exponent": 0}
    changes["parameters.rate"] = {"lognormal": {"median": 0.001, "sigma": 1}}
    text = every_section(ab.fit(ab.load_study("abakaliki-classic", changes=changes), seed=1))
    told = text[: text.index("Stages (days)")]  # the study file's own keys follow
    assert "for each pair" in told
    assert not [word for word in ("prodrome", "contacts a day", "RF") if word in told]


def test_stages_of_an_hour_are_told_in_minutes_and_hours():
    text = every_section(short_fit(hours()))
    assert "from 2024-03-01 00:00 to 2024-03-01 04:19" in text
    assert re.search(r"onset came [\d.]+ minutes", text) and "mean 43.2 minutes" in text
    assert not re.search(r"\b0(\.\d+)? days", text)


def recruited():
    "Ten houses of four, each found through an imported case. In six, one more person fell ill."
    first = pd.DataFrame({"house": range(10), "onset": 0, "imported": True})
    later = pd.DataFrame({"house": range(6), "onset": 6, "imported": False})
    cases = pd.concat([first, later]).assign(case=range(16), sex=["f", "m"] * 8)
    settings = {
        "stages": STAGES,
        "layers": {"home": {"rate": "home", "within": ["house"]}, "town": {"rate": 1e-9}},
        "parameters": {"home": RATE},
    }
    return ab.build_study(cases, pd.DataFrame({"house": range(10), "people": 4}), settings)


def test_recruited_cases_are_in_no_layer_and_no_attack_rate():
    study = recruited()
    assert spread.shares_within(short_fit(study))["mean"].to_dict() == {"home": 1, "town": 0}
    text = words(counts.crude_attack_rates(study))
    assert "everyone 6 30 20.0%" in text and "leave out the 10 cases marked" in text
    assert "house: 0 1 3 33.3%" in text and "house: 9 0 3 0.0%" in text


def test_a_column_that_the_census_lacks_gives_cases_but_no_rate():
    text = words(counts.crude_attack_rates(recruited(), "sex"))
    assert "sex: f 3 not known not known" in text and "does not count the people by “sex”" in text


def test_doubts_and_failed_checks_are_told_before_the_findings():
    cases = pd.DataFrame({"case": range(12), "onset": [*range(0, 55, 5), 120]})
    settings = {"stages": STAGES, "layers": {"all": {"rate": 0.3}}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ab.StudyWarning)
        study = ab.build_study(cases, pd.DataFrame({"people": [100]}), settings)
    fit = short_fit(replace(study, doubts=("Row 12 is odd.",)))
    failed = ab.assess(fit).query("not passed")["detail"]
    assert re.search("the model fails .* doubts about the data", words(estimates.opening(fit)))
    assert len(failed) and all(s in words(findings.trust(fit)) for s in [*failed, "Row 12 is odd."])


@pytest.mark.filterwarnings("ignore:.*ran away")
def test_runaway_outbreaks_are_counted_and_drop_no_check(monkeypatch):
    monkeypatch.setattr("abakaliki.simulation.runaways.MOST_INFECTIONS", 20_000)
    cases = pd.DataFrame({"case": range(8), "onset": [0, 5, 6, 9, 11, 12, 15, 18]})
    settings = {"stages": STAGES, "layers": {"all": {"rate": 2}}}
    fit = short_fit(ab.build_study(cases, pd.DataFrame({"people": [5_000_000]}), settings))
    assert re.search(r"had at least .* ran away", words(outlook.predictive_checks(fit)))
    assert all(check in words(outlook.checks(fit)) for check in ab.assess(fit)["check"])

    outbreaks = ab.simulate(fit, outbreaks=100, seed=1)
    stopped = outbreaks.table()["stopped"]
    bars = ab.plots.predictive_histogram(fit, outbreaks).axes[0].patches[0]
    assert stopped.mean() > 0.5 and f"{stopped.sum()} stopped as runaways" in bars.get_label()
    assert bars.get_data().values.sum() <= 1 - stopped.mean() + 1e-9
    median = ab.plots.cumulative_curves(fit, outbreaks).axes[0].lines[0].get_ydata()
    assert median[0] == 0 and np.isnan(median[-1])  # it does not level off where they were stopped
