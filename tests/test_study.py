"""Reading, checking, changing and saving studies, through the public functions."""

import csv
import io
import math
import pickle
import re
import subprocess
import sys
import tempfile
import unicodedata
import warnings
import zipfile
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from study_files import assert_same, refused, workbook

import abakaliki as ab
from abakaliki.plumbing import files, folders
from abakaliki.study.changes import parse_changes
from abakaliki.study.dates import as_dates, show_day
from abakaliki.study.description import Imports, Isolation, Layer, Prior, Stage, Vaccine
from abakaliki.study.reading import bundled_studies
from abakaliki.study.saving import settings_of
from abakaliki.study.spellings import tidy

# A test that does not expect a warning fails on one.
pytestmark = pytest.mark.filterwarnings("error")

CASES = """\
case,onset,house,vaccinated
007,2020-03-01,Ébène,no
NA,2020-03-14,Ébène,yes
c,2020-04-02,,no
"""
CENSUS = """\
house,vaccinated,people
Ébène,no,3
Ébène,yes,1
,no,12500
"""
MODEL = """\
[stages]
latent = { mean = 3, sd = 1 }
illness = { mean = 4, sd = 2 }
[vaccine]
column = "vaccinated"
efficacy = "v"
[layers.town]
rate = 0.1
[layers.home]
rate = "home"
within = ["house"]
[parameters]
v = { beta = [1, 1] }
home = { uniform = [0, 5] }
"""


@pytest.fixture
def load(tmp_path):
    """Load the small study above, with any of its files or settings replaced."""

    def load(*assignments, cases=CASES, census=CENSUS, model=MODEL):
        for name, content in {
            "cases.csv": cases,
            "census.csv": census,
            "study.toml": model,
        }.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return ab.load_study(tmp_path, changes=parse_changes(assignments))

    return load


def with_onsets(*onsets):
    rows = [f'{k},"{onset}",,no\n' for k, onset in enumerate(onsets)]
    return "case,onset,house,vaccinated\n" + "".join(rows)


# Files as people save them


def test_the_clean_files_give_the_right_values(load):
    study = load()
    assert study.day_zero == date(2020, 3, 1)
    assert study.cases["case"].tolist() == ["007", "NA", "c"]
    assert study.cases["onset"].tolist() == [0, 13, 32]
    assert study.cases["house"].tolist() == ["Ébène", "Ébène", ""]
    assert study.census["people"].tolist() == [3, 1, 12500]


DIALECTS = {
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "title rows": lambda text: "Outbreak, spring 2020\n\nCompiled on, Monday\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "spaces": lambda text: text.replace(",", "\u00a0 , "),
    "quoted and spaced": lambda text: re.sub(r"[^,\n]+", r' "\g<0>" ', text),
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "repeated header": lambda text: text + text.splitlines()[0],
    "capital headers": lambda text: re.sub(r"^.*", lambda line: line[0].upper(), text),
    "Y and FALSE": lambda text: text.replace(",yes", ",Y").replace(",no", ",FALSE"),
    "1 and 0": lambda text: text.replace(",yes", ",1").replace(",no", ",0.0"),
    "NA": lambda text: text.replace(",,", ",N/A,").replace("\n,", "\nNA,"),
    "thousands": lambda text: text.replace("12500", '"12,500"'),
    "spaced thousands": lambda text: text.replace("12500", "12\u202f500"),
    "workbook": lambda text: workbook(notes="Read me", data="Title\n\n" + text),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_study(load, dialect):
    write = DIALECTS[dialect]
    assert_same(load(cases=write(CASES), census=write(CENSUS)), load())


@pytest.mark.parametrize("dialect", ["crlf", "cr", "bom", "utf-16"])
def test_the_study_file_may_be_encoded_in_any_usual_way(load, dialect):
    assert_same(load(model=DIALECTS[dialect](MODEL)), load())


def test_values_match_in_any_letter_case(load):
    assert_same(load(cases=CASES.replace("Ébène", "ÉBÈNE")), load())
    study = load("layers.town.among.house=ébène", "layers.town.among.vaccinated=true")
    assert study.layers[0].among == {"house": ("Ébène",), "vaccinated": ("yes",)}


def test_a_legacy_encoding_is_announced_or_named(load):
    with pytest.warns(ab.StudyWarning, match="Windows-1252.*Ébène"):
        legacy = load(cases=CASES.encode("cp1252"))
    assert_same(legacy, load())
    assert_same(load("encoding=mac_roman", cases=CASES.encode("mac_roman")), load())


@pytest.mark.parametrize(
    "onsets",
    [
        ("01/03/2020", "14/03/2020"),
        ("3/1/2020", "3/14/2020"),
        ("1.3.2020", "14.03.2020"),
        ("2020/03/01", "2020.3.14"),
        ("20200301", "20200314"),
        ("1 March 2020", "March 14th, 2020"),
        ("01-Mar-2020", "14MAR2020"),
        ("Sunday, 1 March 2020", "14. März 2020"),
        ("2020-03-01T00:00:00Z", "2020-03-14 00:00:00+01:00"),
        ("3/1/2020 12:00 AM", "3/14/2020 0:00"),
    ],
)
def test_spellings_of_dates(load, onsets):
    study = load(cases=with_onsets(*onsets))
    assert (study.day_zero, study.cases["onset"].tolist()) == (date(2020, 3, 1), [0, 13])


def test_an_ambiguous_date_is_refused_until_a_setting_settles_it(load):
    cases = with_onsets("03/04/2020", "04/04/2020")
    with refused("row 2, column 'onset'", "03/04/2020", "date_order"):
        load(cases=cases)
    assert load("date_order=dmy", cases=cases).cases["onset"].tolist() == [0, 1]
    with pytest.warns(ab.StudyWarning, match="cannot bridge"):
        assert load("date_order=mdy", cases=cases).cases["onset"].tolist() == [0, 31]


def test_a_year_without_its_century_is_announced(load):
    with pytest.warns(ab.StudyWarning, match="1967-04-18"):
        assert load(cases=with_onsets("18/04/67", "19/04/67")).day_zero == date(1967, 4, 18)


@pytest.mark.parametrize(
    ("onsets", "days"),
    [
        (("-1.5", "13.125"), [-1.5, 13.125]),
        (("−1,5", "13,125"), [-1.5, 13.125]),
        (("1e1", ".5"), [10, 0.5]),
        (("2020-03-01 06:00", "2020-03-02 6:00 pm"), [0.25, 1.75]),
    ],
)
def test_fractional_days_are_kept(load, onsets, days):
    assert load(cases=with_onsets(*onsets)).cases["onset"].tolist() == days


def test_an_ambiguous_number_is_refused_until_a_setting_settles_it(load):
    census = CENSUS.replace(",", ";").replace("12500", "12.000")
    with refused("census.csv, row 4", "decimal_mark"):
        load(census=census)
    assert load("decimal_mark=,", census=census).census["people"][2] == 12000
    assert load("decimal_mark=.", census=census).census["people"][2] == 12


def test_dates_in_the_study_file_count_from_day_zero(load):
    study = load(
        "day_zero=2020-02-28",
        "observed_until=2020-04-02T12:00:00",
        'isolation={ from = "t", delay = { mean = 1, sd = 1 } }',
        "parameters.t.uniform=[2020-03-01, 40]",
        'imports={ rate = 0.001, from = "2020-02-27" }',
    )
    assert study.cases["onset"].tolist() == [2, 15, 34]
    assert (study.observed_until, study.imports.start) == (34.5, -1)
    assert study.parameters["t"] == Prior("uniform", 2, 40)
    assert show_day(study, 1.6) == "2020-03-01"
    assert as_dates(study, [0.5, math.nan]).tolist() == [datetime(2020, 2, 28, 12), None]


def test_own_headers_and_own_words_for_none(load):
    cases = CASES.replace("case,onset,house", "Patient,Date of rash,hh").replace(",,", ",0,")
    settings = ["columns.case=patient", "columns.onset=date_of_rash", "columns.house=hh"]
    assert_same(load(*settings, "none.house=0", cases=cases), load())


def test_a_displaced_column_is_kept_as_a_label(load):
    cases = "case,onset,house,vaccinated,id\nconfirmed,0,,no,a\nconfirmed,1,,no,b\n"
    study = load("columns.case=id", cases=cases)
    assert study.cases[["case", "case_2"]].to_numpy().tolist()[1] == ["b", "confirmed"]


def test_the_line_list_can_be_its_own_census(load):
    study = load(census=CASES)
    assert study.census["people"].tolist() == [1, 1, 1]


def test_a_workbook_is_read_as_it_is_shown(load):
    def edit(page):
        page.merge_cells("C2:C3")
        page["A2"].number_format = "000"

    rows = [
        ["case", "onset", "house", "vaccinated"],
        [7, datetime(2020, 3, 1), "Ébène", False],
        ["NA", date(2020, 3, 14), None, True],
        ["c", "2 Apr 2020", None, 0],
    ]
    assert_same(load(cases=workbook(edit, list=rows)), load())


def test_one_workbook_can_hold_both_tables(load):
    named = workbook(Census=CENSUS, Cases=CASES)
    assert_same(load(cases=named, census=named), load())
    book = workbook(a=CENSUS, b=CASES)
    with refused("which of the sheets 'a', 'b'", "sheets.cases"):
        load(cases=book)
    assert_same(load("sheets.cases=b", cases=book), load())


def test_hagelloch_loads_unedited(outside_data, tmp_path):
    table = (outside_data / "hagelloch.csv").resolve().as_posix()
    (tmp_path / "study.toml").write_text(f"""
        cases = "{table}"
        census = "{table}"
        columns = {{ case = "case_ID", onset = "date_of_rash", family = "family_ID" }}
        none.class = 0
        stages.illness = {{ mean = 3, sd = 1 }}
        layers.family = {{ rate = 0.1, within = "family" }}
        layers.class = {{ rate = 0.1, within = "class" }}
    """)
    with pytest.warns(ab.StudyWarning, match="row 142, column 'date_of_rash': case '141'"):
        study = ab.load_study(tmp_path)
    raw = pd.read_csv(table, parse_dates=["date_of_rash"])
    days = (raw["date_of_rash"] - raw["date_of_rash"].min()).dt.days
    assert study.cases["onset"].tolist() == days.tolist()
    assert (study.cases["class"] == "").tolist() == (raw["class"] == 0).tolist()
    assert study.census["people"].sum() == 188


# Mistakes

BAD_SETTINGS = {
    "stages.ilness.mean=3": "stages.ilness: unknown key. Did you mean 'illness'?",
    "stages.illness.sd=-1": "sd: must be a number above 0, or a parameter's name, not -1",
    "stages.illness.sd=nan": "not nan",
    "stages.illness.mean=inf": "not inf",
    "stages.illness.mean=true": "not true",
    "stages.illness={mean=3}": "either sd or shape",
    "stages.illness=none": "no stage is infectious",
    "stages.illness.infectivity=1": "unknown key",
    "layers=none": "give 1 to 50 layers",
    "layers.town.rate=-0.1": "0 or more",
    "layers.town.rate=hom": "'hom' is not defined under [parameters]. Did you mean 'home'?",
    "layers.town.others=everyone": "needs `among`",
    "layers.town.among.house=Ebene": "nobody in the census has 'Ebene'",
    "layers.town.within=hose": "there is no column 'hose'. Did you mean 'house'?",
    "layers.town.within=onset": "cannot be an attribute",
    "layers.town.within=House": "is spelled",
    "layers.town.observed_until=3": "belongs at the top of the file",
    "susceptibility.house.Teak=2": "nobody in the census has 'Teak'",
    "infectivity.house.Ébène=-2": "0 or more",
    "parameters.spare=1": "nothing in the study uses this parameter",
    "parameters.v=1.5": "from 0 to 1",
    "parameters.v.uniform=[0, 2]": "vaccine.efficacy must be a number from 0 to 1",
    "parameters.v.gamma={mean=1, sd=1}": "this prior runs from 0 to inf",
    "parameters.home.uniform=[-1, 1]": "layers.home.rate must be",
    "parameters.home.uniform=[2, 1]": "the lower one first",
    "parameters.home.uniform=[0, 2020-03-01]": "two limits",
    "parameters.home={normal=[0, 1]}": "unknown key",
    "parameters.home.gamma=[1, 1]": "mean = ..., sd = ...",
    "parameters.home.beta=[0, 1]": "two shapes above 0",
    "layers.town.rate=R0 & parameters.R0=1": "another meaning",
    "layers.town.rate=a/b & parameters.a/b=1": "a name is a letter",
    "parameters.home.uniform=[0, inf] & observed_until=50": "observed_until needs a proper prior",
    "stages.latent.mean=m & parameters.m.uniform=[0, inf]": "stages.latent.mean needs a proper",
    "isolation={from='t', delay={mean=1, sd=1}} & parameters.t.uniform=[0, inf]": "a proper prior",
    "layers.town=none & parameters.home.uniform=[0, inf] & parameters.b.uniform=[0, inf] & "
    "stages.prodrome={mean=1, sd=1, infectivity='b'}": "the posterior is improper",
    "imports={rate=0.1, from=0}": "needs observed_until",
    "imports.rate=0.1 & observed_until=50": "imports.from: missing",
    "observed_until=2020-04-01": "row 4, column 'onset': '2020-04-02' is after observed_until",
    "observed_until=inf": "observed_until: must be a day number",
    "whole_day_onsets=1": "true or false",
    "day_zero=3": "must be a date",
    "format=2": "newer than this version",
    "encoding=klingon": "the name of an encoding",
    "none.hose=0": "neither table has a column 'hose'",
    "columns.imported=abroad": "neither table has a column 'abroad'",
    "cases=casse.csv": "no such file",
    "isolaton=none": "Cannot remove isolaton",
    "vaccine=false": '"none"',
    "stages": "not KEY=VALUE",
    "stages..mean=1": "not a dotted key",
    "parameters.v={uniform=[0,1]": "not a TOML value",
}


@pytest.mark.parametrize("assignments", BAD_SETTINGS)
def test_a_bad_setting_is_named(load, assignments):
    with refused(BAD_SETTINGS[assignments]):
        load(*assignments.split(" & "))


RANGES = "case,onset,house,vaccinated,onset_from,onset_to,imported\na,0,,no,,,\n"
BAD_CASES = [
    (CASES + "007,2020-03-05,,no\n", "row 5, column 'case': the id '007' is used again"),
    (CASES + ",2020-03-05,,no\n", "row 5, column 'case': empty"),
    ("Title\n\n" + CASES + "\nd,soon,,no\n", "row 8, column 'onset': 'soon' is neither"),
    (CASES + "d,2020-02-30,,no\n", "'2020-02-30' is neither"),
    (CASES + "d,43900,,no\n", "'43900' is a number among dates"),
    (CASES + "d,2020-03-05,,maybe\n", "'maybe' is neither yes nor no"),
    (CASES + "d,2020-03-05,,\n", "row 5, column 'vaccinated': empty"),
    (CASES + "d,2020-03-05,Ebène,no\n", "Did you mean 'Ébène'?"),
    (CASES + "d,2020-03-05,,yes\n", "row 5: nobody in census.csv is like this case"),
    (CASES + "d,2020-03-05,Ébène,yes\n", "census.csv, row 3: the head count is 1"),
    (CASES + "d,2020-03-05,#REF!,no\n", "a spreadsheet's error"),
    (CASES + "d,2020-03-05,,no,7\n", "stands under no header"),
    (CASES + 'd,"2020-03-05,,no\ne,1,,no\n', "row 5: a quotation mark"),
    (CASES + "Source: the district office,,,\n", "a total or a note"),
    (CASES.replace("house", "Onset"), "two columns are called 'onset'"),
    (CASES.replace("onset", "date_of_onset"), "Did you mean 'date_of_onset'?"),
    (CASES.replace("c,", "\0,"), "damaged, or not text"),
    (with_onsets("13/01/2020", "01/14/2020", "15/01/2020"), "'01/14/2020' is no date in the order"),
    (with_onsets("43891", "43904"), "a spreadsheet's code for a date"),
    (with_onsets("1,250", "3"), "can be read in two ways"),
    (with_onsets("1.5", "2,5"), "'2,5' is neither"),
    (with_onsets("inf"), "'inf' is neither"),
    (with_onsets("", "NA"), "no case has an onset"),
    (with_onsets(), "no rows below the header"),
    (RANGES + "b,,,no,3,,\n", "Give both ends"),
    (RANGES + "b,,,no,3,2,\n", "earlier than onset_from"),
    (RANGES + "b,9,,no,2,3,\n", "lies outside"),
    (RANGES + "b,,,no,,,yes\n", "an imported case needs an onset"),
    ("", "the file is empty"),
    (b"PK\x03\x04 cut short", "not a readable .xlsx"),
    (b"\xd0\xcf\x11\xe0", "old or locked Excel file"),
    (workbook(s=CASES + "d,=B2+1,,no"), "cell B5: a formula with no stored result"),
]


@pytest.mark.parametrize(("cases", "message"), BAD_CASES, ids=[said for _, said in BAD_CASES])
def test_a_bad_line_list_is_named(load, cases, message):
    with refused(message):
        load(cases=cases)


MOVES = "house,vaccinated,people,moved_on,house_before\nÉbène,no,3,,\nÉbène,yes,1,,\n,no,9,,\n"


@pytest.mark.parametrize(
    ("census", "message"),
    [
        (CENSUS + "Teak,no,-1\n", "row 5, column 'people': '-1' is not a head count"),
        (CENSUS + "Teak,no,2.5\n", "'2.5' is not a head count"),
        (CENSUS + "Teak,no,1e300\n", "is not a head count"),
        (CENSUS + "Teak,no,\n", "empty. Give a head count"),
        (CENSUS + "TOTAL,no,12504\n", "a total or a note"),
        (MOVES + "Teak,no,1,,Oak\n", "moved_on is empty"),
        (MOVES + "Teak,no,1,5,Oak\n", "'5' is a number among dates"),
        (MOVES.replace("house_before", "vaccinated_before"), "cannot change at a move"),
    ],
)
def test_a_bad_census_is_named(load, census, message):
    with refused(message):
        load(census=census)


@pytest.mark.parametrize(
    ("line", "hint"),
    [("title = Measles", "quotation marks"), ("observed_until = 8,5", "decimals with a point")],
)
def test_bad_toml_gets_its_line_and_a_hint(load, line, hint):
    with refused("line 1", hint):
        load(model=f"{line}\n{MODEL}")


def test_every_problem_is_listed_at_once(load):
    with refused("4 problems", "titel", "cases.csv, row 5", "census.csv, row 2", "illness.sd"):
        load(
            "titel=x",
            "stages.illness.sd=0",
            cases=CASES + "d,soon,,no\n",
            census=CENSUS.replace(",3", ",three"),
        )


def test_a_long_run_of_one_mistake_is_cut_short(load):
    with refused(
        "row 2, column 'onset'", "The same goes for rows 3, 4, 5, 6, 7 and 494 more"
    ) as error:
        load(cases=with_onsets(*["soon"] * 500))
    assert len(str(error.value).splitlines()) == 1


def test_alternatives_that_cannot_hold_the_cases(load):
    census = "house,vaccinated,people,alternative\nÉbène,no,3,\n,no,9,\nÉbène,yes,0,A\n"
    with pytest.warns(ab.StudyWarning, match="cannot hold the cases: 'A'\\."):
        load(census=census + "Ébène,yes,1,B\n")
    with refused("alternative 'A'", "alternative 'B'"):
        load(census=census + "Teak,yes,1,B\n")


@pytest.mark.parametrize(
    ("assignments", "tables", "message"),
    [
        ([], {"census": CENSUS.replace("people", "count")}, "columns.people = 'count'"),
        ([], {"cases": CASES + "d,,,no\n"}, "row 5: .* onset is unknown"),
        (["vaccine=none"], {"cases": CASES + "d,2020-03-05\n"}, "fewer cells than the header"),
        (
            ["vaccine=none"],
            {"census": "house\nÉbène\n\nÉbène\nNA\nNA\n"},
            "empty rows were skipped",
        ),
        (["parameters.home.uniform=[0, inf]"], {"census": CASES}, "no upper limit on this rate"),
    ],
)
def test_what_is_only_doubtful_gets_a_warning(load, assignments, tables, message):
    with pytest.warns(ab.StudyWarning, match=message):
        load(*assignments, **tables)


def test_limits_are_refused(load, tmp_path):
    with refused("limit of 1 MB"):
        load(model="#" * 1_000_001)
    with refused("2,000,000 rows"):
        load(census=CENSUS + "\n" * 2_000_001)
    with refused("1,000 columns"):
        load(census="people" + ",x" * 1000 + "\n1")
    with refused("limit of 200,000"):
        load(cases="case,onset,house,vaccinated\n" + "a,1,,no\n" * 200_001)
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/sharedStrings.xml", bytes(100_000_001))
    with refused("100 MB unzipped"):
        load(cases=data.getvalue())


def keys_of(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys_of(value, f"{prefix}{key}.")


FIXTURE = Path(__file__).parent / "fixtures" / "study-format-1"
JUNK = [True, -1, 10**400, math.nan, "", "x", date.min, [], [[]], [0, "a"], {}, {"": {}}, None]


@given(st.data())
def test_any_value_under_any_key_is_used_or_refused_but_never_crashes(data):
    warnings.simplefilter("ignore", ab.StudyWarning)
    study = ab.load_study(FIXTURE)
    keys = [*keys_of(settings_of(study)), "cases", "columns.case", "none.age", "sheets", "encoding"]
    keys += ["population", "count", "cases_where", "cases_where.age"]
    changes = data.draw(st.dictionaries(st.sampled_from(keys), st.sampled_from(JUNK), max_size=4))
    try:
        changed = ab.change_study(study, changes)
    except ab.InputError:
        return
    assert_same(ab.change_study(changed, {}), changed)


# Changes


def test_changes_do_what_they_say():
    study = ab.load_study("abakaliki")
    assignments = [
        "stages.illness.shape=2",
        "parameters.t_q=inf",
        "parameters.b.gamma.mean=1",
        "parameters.b.gamma.sd=2",
        'layers."the market".rate=0.5',
        "layers.town.rate=0",
        "vaccine=none",
        "title=a = b",
    ]
    changed = ab.change_study(study, parse_changes(assignments))
    assert changed.illness == Stage(16, shape=2, label="rash")
    assert changed.parameters["t_q"] == math.inf
    assert changed.parameters["b"] == Prior("gamma", 1, 2)
    assert changed.layers[-1] == Layer("the market", 0.5)
    assert list(changed.parameters) == ["lambda_f", "lambda_h", "b", "t_q"]
    assert (changed.vaccine, changed.title) == (None, "a = b")
    assert_same(changed, ab.load_study("abakaliki", changes=parse_changes(assignments)))
    assert_same(study, ab.load_study("abakaliki"))


def test_a_swapped_table_is_sought_here_and_then_beside_the_study(load, tmp_path, monkeypatch):
    study, here = load(), tmp_path / "here"
    here.mkdir()
    monkeypatch.chdir(here)
    (tmp_path / "other.csv").write_text(with_onsets("2020-03-02"))
    assert len(load("cases=other.csv").cases) == 1
    (here / "other.csv").write_text(with_onsets("2020-03-02", "2020-03-03"))
    assert len(load("cases=other.csv").cases) == 2
    assert ab.change_study(study, {"cases": "other.csv"}).cases["onset"].tolist() == [1, 2]
    assert len(ab.change_study(study, {"cases": study.cases[:1]}).cases) == 1


def test_day_zero_cannot_be_changed_under_days_already_counted(load):
    for day_zero in (date(2020, 1, 1), "2020-01-01"):
        with refused("already counted from 2020-03-01"):
            ab.change_study(load(), {"day_zero": day_zero})


def test_a_study_as_of_a_day(load):
    earlier = ab.study_as_of(load(), date(2020, 3, 14))
    assert (earlier.cases["case"].tolist(), earlier.observed_until) == (["007", "NA"], 13)
    with refused("nothing is known of 2020-03-21"):
        ab.study_as_of(earlier, 20)
    with refused("No case had been seen"):
        ab.study_as_of(earlier, -1)
    with refused("observed_until needs a proper prior"):
        ab.study_as_of(ab.load_study("abakaliki"), 30)
    ranged = load(cases=RANGES + "b,,,no,2,4,\nc,,,no,4,6,\nd,,,no,7,9,\n")
    with pytest.warns(ab.StudyWarning, match="the cases 'c'\\.$"):
        assert ab.study_as_of(ranged, 5).cases["case"].tolist() == ["a", "b"]


def test_dataframes_give_the_same_study_as_files(load):
    study = load()
    cases = pd.DataFrame(
        {
            "Onset": pd.to_datetime(["2020-03-01", "2020-03-14", "2020-04-02"]),
            "house": pd.Categorical(["Ébène", "Ébène", None]),
            "vaccinated": [False, True, False],
        },
        index=pd.Index(["007", "NA", "c"], name="case"),
    )
    census = pd.read_csv(io.StringIO(CENSUS)).astype({"people": float})
    settings = settings_of(study) | {"format": np.int64(1), "day_zero": None}
    assert_same(ab.build_study(cases, census, settings), study)
    with refused("census, row 1, column 'people'"):
        ab.build_study(cases, census.assign(people=[3, 1.125, 9]), settings)


# Saving


def test_format_1_still_opens():
    study = ab.load_study(FIXTURE)
    assert study.cases["case"].tolist() == ["=1+1", "007", "NA", "<script>"]
    np.testing.assert_equal(study.cases["onset"].to_numpy(), [0, 4.25, math.nan, math.nan])
    assert study.cases.loc[2, ["onset_from", "onset_to"]].tolist() == [6, 8]
    assert study.cases["imported"].tolist() == [True, False, False, False]
    assert study.cases.loc[1, ["moved_on", "house_before", "house"]].tolist() == [3, "A", "NA"]
    assert study.census["alternative"].tolist() == ["", "", "", "low", "high"]
    assert (study.day_zero, study.observed_until) == (date(2020, 3, 1), 20)
    assert study.whole_day_onsets
    assert (study.latent, study.prodrome_infectivity) == (Stage("latent", shape=4), 0.5)
    assert study.layers[1] == Layer("school", 0.1, (), {"age": ("child",)}, True, 1.0)
    assert study.layers[0].size_exponent == "exponent"
    assert study.isolation == Isolation("start", Stage(2, 1))
    assert (study.vaccine, study.imports) == (Vaccine("vaccinated", "v"), Imports(0.001, -5))
    assert study.susceptibility == {"age": {"child": "s"}}
    assert study.infectivity == {"age": {"adult": 2}}
    assert study.parameters["start"] == math.inf
    assert study.parameters["s"] == Prior("lognormal", 1, 0.5)


AWKWARD = ["=1+1", "'=1", "''+", "NA", "007", "7", "<script>", "$x_$", "-", "-5", "-a", "@x", "a,b"]
AWKWARD += ['"', 'a" ,b', "a;b;c;d", "1.0", "case", "onset", "people", "yes", "N", "2020-03-01"]
texts = st.sampled_from(AWKWARD) | st.text(max_size=6).map(tidy).filter(bool)


@given(
    rows=st.lists(
        st.tuples(texts, st.floats(-1000, 1000), texts, texts),
        min_size=1,
        max_size=5,
        unique_by=lambda row: row[0],
    ),
    label=texts,
    extra=st.sampled_from([{}, {"none": {"house": []}}, {"day_zero": date(1861, 11, 3)}]),
)
def test_a_saved_study_loads_as_itself_and_holds_no_formula(rows, label, extra):
    cases = pd.DataFrame(rows, columns=["case", "onset", "house", f"={label}"])
    settings = {
        "title": label,
        "stages": {"illness": {"mean": 0.1 + 0.2, "sd": 1, "label": label}},
        "layers": {label: {"rate": 1e-7, "within": ["house"]}},
    }
    warnings.simplefilter("ignore", ab.StudyWarning)
    try:
        study = ab.build_study(cases, cases, settings | extra)
    except ab.InputError:
        assume(False)
    assert study.cases["case"].tolist() == [row[0] for row in rows]
    assert study.cases["onset"].tolist() == [row[1] for row in rows]
    with tempfile.TemporaryDirectory() as folder:
        ab.save_study(study, folder)
        assert_same(ab.load_study(folder), study)
        for path in Path(folder).glob("*.csv"):
            with path.open(encoding="utf-8", newline="") as file:
                cells = [cell for row in csv.reader(file) for cell in row]
            assert all(float(cell) <= 0 for cell in cells if cell.startswith(tuple("=+-@")))


@pytest.mark.parametrize("source", [*bundled_studies(), FIXTURE], ids=lambda s: Path(s).name)
def test_bundled_studies_survive_saving_and_copying(source, tmp_path):
    study = ab.load_study(source)
    for _ in range(2):
        ab.save_study(study, tmp_path / "saved")
    assert_same(ab.load_study(tmp_path / "saved"), study)
    for name, like in {"by name": source, "by object": study}.items():
        assert_same(ab.load_study(ab.new_study(tmp_path / name, like=like)), study)
        with refused("left alone"):
            ab.save_study(study, tmp_path / name)


def test_the_classic_reading_is_the_church_members_of_the_full_one():
    full, classic = ab.load_study("abakaliki"), ab.load_study("abakaliki-classic")
    members = full.cases[full.cases["confession"] == "FTC"]
    assert classic.cases["onset"].tolist() == members["onset"].tolist()
    assert classic.census["people"].sum() == 120


def test_a_new_study_never_overwrites(tmp_path):
    (tmp_path / "cases.csv").write_text("mine")
    with refused("already holds 'cases.csv'"):
        ab.new_study(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_suggestions_in_a_new_study_work_when_uncommented(tmp_path):
    path = ab.new_study(tmp_path)
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text()))
    study = ab.load_study(path)
    assert study.vaccine and study.isolation and study.susceptibility
    assert study.observed_until == 30


@given(st.lists(texts | st.just(""), min_size=1, max_size=6))
def test_our_csv_files_read_back(ids):
    assume(not any("\0" in text or text.startswith("\ufeff") for text in ids))
    table = pd.DataFrame({"=id": ids, "x": -0.1 * np.arange(len(ids))})
    with tempfile.TemporaryDirectory() as folder:
        files.write_csv(table, Path(folder, "t.csv"))
        back = files.read_csv(Path(folder, "t.csv"), text=["=id"])
    assert back.to_dict("list") == table.to_dict("list")


def test_a_failed_write_leaves_what_was_there(tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "a").write_text("kept")
    replacing = folders.replacing_folder(tmp_path / "old", folders.checksums, last="a")
    with pytest.raises(KeyboardInterrupt), replacing as draft:
        (draft / "a").write_text("half")
        raise KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt), files.replacing_file(tmp_path / "old" / "a") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a", "old"]
    assert (tmp_path / "old" / "a").read_text() == "kept"
    with refused("Cannot save in"):
        ab.save_study(ab.load_study(), tmp_path / "old" / "a" / "study")


# Display


def test_a_study_shows_users_text_as_text(load):
    study = load("title=<script>$x$\x1b[2J")
    assert "<script>" not in study._repr_html_() and "$x" not in study._repr_html_()
    assert "\x1b" not in str(study) + repr(study)
    assert "3 cases among 12,504 people, onsets from 2020-03-01 to 2020-04-02" in str(study)
    assert "home: rate home; 1 pool of 4 by house; 12,500 in no pool" in str(study)


def test_a_missing_case_column_is_sought_among_the_ids():
    cases = pd.DataFrame({"Class": ["1"], "Patient ID": ["P1"], "onset": [0]})
    settings = {"stages": {"illness": {"mean": 4, "sd": 1}}, "layers": {"all": {"rate": 1}}}
    with pytest.raises(ab.InputError, match="Did you mean 'Patient ID'"):
        ab.build_study(cases, pd.DataFrame({"people": [9]}), settings)


def test_an_unpickled_study_shows_itself_in_a_fresh_process():
    study = ab.load_study("abakaliki")
    code = "import pickle, sys; s = pickle.load(sys.stdin.buffer); print(ascii([s, str(s)]))"
    shown = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(study))
    assert shown.decode().strip() == ascii([study, str(study)])
    assert b"32 cases among 31,200 people>" in shown
