"""Bytes, workbooks and faults of layout: the right study, or one message for one cause."""

import io
import zipfile
from datetime import date

import pytest
from study_files import (
    DATES,
    DAYS,
    HOMES,
    assert_one_doubt,
    but,
    load,
    refused_once,
    table,
    workbook,
)

import abakaliki as ab

pytestmark = pytest.mark.filterwarnings("error")
CENSUS = "house,people\nA,5\nB,5\n,50\n"


@pytest.mark.parametrize("word", ["Ñ", "°", "½", "Ã", "£5", "ÄÖÜ", "Москва", "北京"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16-le", "utf-16-be", "gb18030"])
def test_short_files_are_not_taken_for_another_encoding(tmp_path, word, encoding):
    told = [] if encoding.startswith("utf") else [f"encoding={encoding}"]
    study = load(tmp_path, f"case,onset\n{word * 2},1\n".encode(encoding), *told)
    assert study.cases["case"].tolist() == [word * 2]


def merged(*blocks):
    return lambda page: [page.merge_cells(block) for block in blocks]


@pytest.mark.parametrize("blocks", [("C2:C3",), ("C1:D1", "C2:D3"), ("C2:E3", "C4:D4")])
def test_a_merged_block_holds_for_each_of_its_rows(tmp_path, blocks):
    rows = [["case", "onset", "house"], ["a", 1, "A"], ["b", 5], ["c", 9, "B"]]
    study = load(tmp_path, workbook(merged(*blocks), s=rows), HOMES, census=CENSUS)
    assert (study.cases["house"].tolist(), study.doubts) == (["A", "A", "B"], ())


def test_a_merged_header_matters_only_if_its_column_does(tmp_path):
    rows = [["case", "onset", "house"], ["a", 1, "A", "up"], ["b", 5, "A", "down"]]
    book = workbook(merged("C1:D1"), s=rows)
    assert not load(tmp_path, book).doubts
    assert_one_doubt(load(tmp_path, book, HOMES, census=CENSUS), "row 1: 'house' is merged")


def with_results(rows, *results):
    """A workbook whose formulas have these stored results."""
    source, data = zipfile.ZipFile(io.BytesIO(workbook(s=rows))), io.BytesIO()
    with zipfile.ZipFile(data, "w") as book:
        for name in source.namelist():
            part = source.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            for result in results:
                part = part.replace("<v></v>", f"<v>{result}</v>", 1)
            book.writestr(name, part)
    return data.getvalue()


def test_formulas_that_were_never_calculated_are_named(tmp_path):
    rows = [["case", "onset"], ["a", 1], ["b", "=B2+4"], ["c", "=B2-1"]]
    study = load(tmp_path, with_results(rows, 5, 0))
    assert (study.cases["onset"].tolist(), study.doubts) == ([1, 5, 0], ())
    assert_one_doubt(load(tmp_path, with_results(rows, 0, 0)), "cell B3", "calculated")
    with refused_once("Settle the warning"), pytest.warns(ab.StudyWarning, match="cell B3"):
        ab.check_study(load(tmp_path, with_results(rows, 0, 0)))
    with refused_once("cell B3", "calculated"):
        load(tmp_path, with_results(but(rows, 1, ["a", date(2024, 3, 1)]), 0, 0))
    census = [["people"], ["=100+100"]]
    with refused_once("cell A2", "calculated"):
        load(tmp_path, table(onset=DAYS), census=with_results(census, 0))


def under_header(text, *rows):
    header, body = text.split("\n", 1)
    return "\n".join([header, *rows, body])


LIST = table(onset=DATES)
ROW_NAMES = "case\tonset\n" + "".join(f"{k}\tp{k}\t{d}\n" for k, d in enumerate(DATES))
ONE_CAUSE = {
    "captions": (under_header(LIST, "Reference,First day ill"), "row 2: ", "a second header"),
    "tags": (under_header(LIST, "#id,#date+onset"), "row 2: ", "a second header"),
    "units": (under_header(LIST, ",onset (date)"), "row 2: ", "a second header"),
    "two captions": (under_header(LIST, "Id,When?", "Q1,QID2"), "rows 2 and 3", "second header"),
    "a first case": (table(onset=but(DATES, 0, "not known")), "row 2, column", "none.onset"),
    "row names": (ROW_NAMES, "rows 2, 3", "every row has one cell more than the header"),
    "a comma": (LIST.replace("p4", "Doe, J"), "row 5: a value stands under no header"),
    "spaces": (LIST.replace(",", " "), "the header is one cell"),
    "no header": (LIST.split("\n", 1)[1], "the first row holds data"),
    "a count": (LIST + "Gesamt,12\n", "row 14", "If it is a total"),
    "a lookup": (LIST.replace("p2", "#NV").replace("p3", "#NV"), "row 3", "spreadsheet's error"),
    "another encoding": ("case,onset\n東京、大阪,11\n".encode("shift_jis"), "set `encoding`"),
    "a footnote": (LIST + "Source: the district office,\n", "row 14", "a total or a note"),
    "SPSS": (table(onset=but(DATES, 5, "#NULL!")), "row 7", "none.onset = ['#NULL!']"),
    "German": (table(onset=["#WERT!", *DAYS, "#WERT!"]), "spreadsheet's error", "row 15"),
    "a code": (table(onset=[*DATES, -99, -99]), "row 14", "none.onset", "row 15"),
    "no year": (table(onset=["28/02", "03/03", "9 March"]), "row 2", "a date with no year"),
    "no dates": (table(onset=["mild", "severe", "fatal"]), "row 2", "rows 3 and 4"),
    "Stata": (table(onset=[23436, 23442]), "1964-02-29", "2024-03-01 with day_zero = 1960-01-01"),
    "Excel": (table(onset=[45352, 45358]), "2024-03-01 with day_zero = 1899-12-30"),
    "R": (table(onset=[20148, 20154]), "2025-03-01 with day_zero = 1970-01-01"),
    "visits": (
        "case,form,onset\nr1,,0\nr1,swab,\nr2,,6\nr2,swab,\nr2,swab,\n",
        "several rows",
        "cases_where = { form = '' }",
        "different people",
    ),
    "copies": (LIST + LIST.split("\n", 1)[1], "row 14", "several rows"),
}


@pytest.mark.parametrize("fault", ONE_CAUSE)
def test_one_cause_gets_one_message(tmp_path, fault):
    cases, *fragments = ONE_CAUSE[fault]
    with refused_once(*fragments):
        load(tmp_path, cases)


@pytest.mark.parametrize(
    ("census", "fragments"),
    [
        (under_header(CENSUS, "Name of house,Residents"), ["row 2", "a second header"]),
        ("house,people\nHouse A,5\nHouse B,5\n", ["any other value of this column"]),
        ("house,Residents\nA,5\nB,5\n", ["columns.people = 'Residents'"]),
    ],
)
def test_one_fault_of_the_census_gets_one_message(tmp_path, census, fragments):
    with refused_once(*fragments):
        load(tmp_path, table(onset=DAYS[:4], house="AABB"), HOMES, census=census)


def test_a_total_is_not_told_to_say_whether_it_is_vaccinated(tmp_path):
    vaccine = "vaccine={ column = 'jab', efficacy = 0.5 }"
    with refused_once("row 4", "equals the sum of the others"):
        cases = table(onset=[0, 5], jab=["no", "no"])
        load(tmp_path, cases, vaccine, census="jab,people\nyes,30\nno,12\n,42\n")


@pytest.mark.parametrize(("first", "origin"), [(21975, "1960-01-01"), (43891, "1899-12-30")])
def test_the_origin_that_is_offered_works(tmp_path, first, origin):
    study = load(tmp_path, table(onset=[first, first + 6]), f"day_zero={origin}")
    assert "onsets from 2020-03-01 to 2020-03-07" in str(study)


def test_a_name_under_columns_that_nothing_uses_is_pointed_out(tmp_path):
    cases = table(onset=DAYS[:2], abroad=["yes", "no"])
    study = load(tmp_path, cases, "columns.import=abroad")
    assert_one_doubt(study, "columns.import: nothing in the study uses", "'imported'")
    with refused_once("no column 'abrod'", "'abroad'"):
        load(tmp_path, cases.replace("onset", "day"), "columns.onset=abrod")


def test_a_change_that_drops_a_layer_leaves_its_header_in_peace(tmp_path):
    stages = "stages.illness = { mean = 4, sd = 2 }\nlayers.town.rate = 0.1\n"
    model = f"columns.house = 'hh'\n{stages}{HOMES}\n"
    assert not load(tmp_path, table(onset=[0, 3], hh="AB"), "layers.home=none", model=model).doubts


@pytest.mark.parametrize("onsets", [[0, 0, 6], ["2024-03-01"] * 3 + ["2024-03-07"]])
def test_a_tie_for_the_first_onset_is_named_and_its_remedies_work(tmp_path, onsets):
    with refused_once("cases.csv, rows 2", "tie", "whole_day_onsets", "imported") as error:
        ab.check_study(load(tmp_path, table(onset=onsets)))
    assert "layer" not in str(error.value)
    ab.check_study(load(tmp_path, table(onset=onsets), "whole_day_onsets=true"))
    ab.check_study(load(tmp_path, table(onset=onsets, imported=[o == onsets[0] for o in onsets])))
