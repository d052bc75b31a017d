"""Small studies written to disk, for the tests of reading."""

import csv
import dataclasses
import io
import re
import warnings

import openpyxl
import pandas as pd
import pytest

import abakaliki as ab
from abakaliki.study.changes import parse_changes

MODEL = """\
[stages]
latent = { mean = 5, sd = 2 }
illness = { mean = 4, sd = 2 }
[layers.town]
rate = "rate"
[parameters]
rate = { lognormal = { median = 0.2, sigma = 1 } }
"""
HOMES = 'layers.home={ rate = 0.2, within = "house" }'
DAYS = [0, 6, 8, 12, 13, 15, 19, 21, 22, 27, 30, 34]
DATES = [f"2024-03-{day + 1:02}" for day in DAYS[:-1]] + ["2024-04-04"]


def table(separator=",", **columns):
    """The text of a CSV file. If it has onsets, its ids are p1, p2 and so on unless given."""
    if "onset" in columns:
        columns = {"case": [f"p{k + 1}" for k in range(len(columns["onset"]))]} | columns
    text = io.StringIO()
    rows = [columns, *zip(*columns.values(), strict=True)]
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


def but(values, position, value):
    return [*values[:position], value, *values[position + 1 :]]


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in csv.reader(io.StringIO(rows)) if isinstance(rows, str) else rows:
            page.append(row)
    if edit:
        edit(book.worksheets[0])
    book.save(data := io.BytesIO())
    return data.getvalue()


def write(folder, cases, census="people\n200\n", model=MODEL):
    for name, content in {"cases.csv": cases, "census.csv": census, "study.toml": model}.items():
        if content is not None:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def load(folder, cases, *assignments, **files):
    """Write and load a study, whose warnings must be exactly its doubts."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        study = ab.load_study(write(folder, cases, **files), changes=parse_changes(assignments))
    assert tuple(str(warning.message) for warning in raised) == study.doubts
    return study


def in_order(*fragments):
    return "(?s)" + ".*".join(map(re.escape, fragments))


def refused(*fragments):
    """Expect an InputError that holds these fragments, in order."""
    return pytest.raises(ab.InputError, match=in_order(*fragments))


def refused_once(*fragments):
    """The same, and that it reports a single problem."""
    return pytest.raises(ab.InputError, match="(?s)^(?!The study has).*" + in_order(*fragments)[4:])


def assert_one_doubt(study, *fragments):
    assert len(study.doubts) == 1, study.doubts
    assert re.search(in_order(*fragments), study.doubts[0]), study.doubts[0]


def assert_same(one, other):
    for field in dataclasses.fields(one):
        first, second = getattr(one, field.name), getattr(other, field.name)
        if isinstance(first, pd.DataFrame):
            pd.testing.assert_frame_equal(first, second, check_exact=True)
        elif field.name != "doubts":
            assert first == second, field.name


def assert_round_trip(study, folder):
    """Saving and loading, or an empty change, gives the same study."""
    ab.save_study(study, folder / "saved")
    assert_same(ab.load_study(folder / "saved"), study)
    assert_same(ab.change_study(study, {}), study)
