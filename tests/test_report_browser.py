"""The report in Chromium: on A4 every row and column is there, and on a phone all are in sight."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from conftest import unavailable
from test_plots import RATE, STAGES, short_fit

import abakaliki as ab

IDS = [f"NORTHERN_DISTRICT_{k:04d}_MEASLES_2024" for k in range(150)]
ROWS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
OUT_OF_SIGHT = """cells => cells
    .filter(c => c.getBoundingClientRect().right > innerWidth || c.scrollWidth > c.clientWidth + 1)
    .map(c => c.textContent)"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    "Dates, ranges of onset, long ids and long names of groups make the tables as wide as they get."
    wards = [f"Saint_Bartholomew's_ward_{k}_east" for k in range(5)]
    days = pd.Timestamp("2024-09-20") + pd.to_timedelta([0, *(4 + np.arange(149) // 4)], "D")
    cases = pd.DataFrame({"case": IDS, "onset": days, "ward": wards * 30})
    ranged = cases.index % 10 == 5
    cases["onset_from"], cases["onset_to"] = (days + pd.Timedelta(days=k) for k in (-1, 1))
    cases.loc[ranged, "onset"] = cases.loc[~ranged, ["onset_from", "onset_to"]] = pd.NaT
    settings = {
        "stages": STAGES,
        "layers": {"ward": {"rate": "ward", "within": ["ward"]}, "all": {"rate": "all"}},
        "parameters": {"ward": RATE, "all": RATE},
    }
    study = ab.build_study(cases, pd.DataFrame({"ward": wards, "people": 80}), settings)
    folder = tmp_path_factory.mktemp("browser") / "fit"
    short_fit(study).save(folder)
    return ab.write_report(folder, by="ward")


def squeezed(text):
    return "".join(text.split())


def test_the_printed_report_holds_every_case_and_every_column(report, browser, tmp_path):
    if not shutil.which("pdftotext"):
        unavailable("pdftotext, from Poppler, is not on PATH")
    tab = browser.new_page()
    tab.goto(report.as_uri())
    rows = tab.eval_on_selector_all("tr", ROWS)
    assert [row[0] for row in rows if len(row) == 8] == ["case", *IDS]
    tab.pdf(path=tmp_path / "report.pdf", format="A4")
    command = ["pdftotext", "-raw", tmp_path / "report.pdf", "-"]
    printed = squeezed(subprocess.check_output(command, encoding="utf-8"))
    assert [row for row in rows if squeezed("".join(row)) not in printed] == []

    # Chromium would shrink a page that is too wide, so measure it at A4's width less its margins.
    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": round(180 / 25.4 * 96), "height": 1000})
    assert tab.eval_on_selector_all("td, th, img, pre", OUT_OF_SIGHT) == []


@pytest.mark.parametrize("width", [360, 768, 1400])
def test_every_number_is_in_sight_without_scrolling_sideways(report, browser, width):
    tab = browser.new_page(viewport={"width": width, "height": 700})
    tab.goto(report.as_uri())
    assert tab.eval_on_selector_all("td, img, pre, li", OUT_OF_SIGHT) == []
    wrapping = "cells => cells.map(cell => getComputedStyle(cell, '::before').whiteSpace)"
    if width < 700:  # on a card, a column's name that could not wrap would overprint its value
        assert set(tab.eval_on_selector_all(".wide td", wrapping)) == {"normal"}
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
