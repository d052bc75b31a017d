"""The report of awkward fits: it stands alone, and shows the user's text as text."""

import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import nbformat
import pytest

import abakaliki as ab
from abakaliki.report import estimates, outlook, spread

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
    for words in ("not yet seen", "already over", "Isolation in", "infected outside", "2020-03-"):
        assert words in text
    assert "could not be made" not in text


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


def every_section(fit):
    sections = [estimates.opening, estimates.estimates, estimates.convergence, estimates.priors]
    sections += [spread.layers, spread.introductions, spread.infectors, spread.exposures]
    sections += [spread.every_case, outlook.predictive_checks, estimates.assumptions]
    return " ".join(text for section in sections for text in Page(section(fit).html).texts)


@pytest.mark.parametrize(
    ("cases", "changes", "options", "words"),
    [
        (1, {}, {"chains": 1, "draws": 1}, "has 1 case among 120 people"),
        (30, {"parameters.rate": 0.1, "parameters.period": 10}, {"draws": 20}, "was fixed"),
    ],
)
def test_the_smallest_fits_have_a_report(cases, changes, options, words):
    study = ab.load_study("abakaliki-classic", changes=changes)
    text = every_section(ab.fit(replace(study, cases=study.cases[:cases]), seed=1, **options))
    assert words in text and "nan" not in text.split()
