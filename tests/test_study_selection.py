"""The keys population, count and cases_where."""

from datetime import date

import pandas as pd
import pytest
from study_files import DATES, DAYS, HOMES, MODEL, assert_one_doubt, load, refused_once, table

import abakaliki as ab
from abakaliki.study.saving import settings_of

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = "date,cases\n2024-02-28,0\n2024-03-01,1\n2024-03-06,2\n2024-03-07,0\n2024-03-11,3\n"
BY_DAY = ["count=cases", "columns.onset=date"]


def cohort(ill=1, well=0):
    return table(onset=DATES + [""] * 28, ill=[ill] * 12 + [well] * 28)


def test_kikwit_loads_unedited_from_a_study_file_alone(outside_data, tmp_path):
    path = (outside_data / "kikwit_1995.csv").resolve()
    keys = 'population = 200000\ncount = "onset"\ncolumns.onset = "date"\n'
    study = load(tmp_path, None, census=None, model=f"cases = '{path}'\n{keys}{MODEL}")
    raw = pd.read_csv(path, parse_dates=["date"])
    days = (raw["date"] - raw["date"].min()).dt.days
    assert len(study.cases) == study.cases["case"].nunique() == 292
    assert study.cases["onset"].tolist() == days.repeat(raw["onset"]).tolist()
    assert study.census["people"].tolist() == [200_000]
    assert_one_doubt(study, "kikwit_1995.csv, row 2", "between 1995-01-06 and 1995-03-06")


def test_a_population_is_a_census_of_one_row(tmp_path):
    study = load(tmp_path, table(onset=DAYS), census=None, model=f"population = 2e2\n{MODEL}")
    assert study.census.equals(load(tmp_path, table(onset=DAYS)).census)
    assert ab.change_study(study, {"population": 50}).census["people"].tolist() == [50]
    built = ab.build_study(study.cases, None, settings_of(study) | {"population": 70})
    assert built.census["people"].tolist() == [70]


def test_a_change_puts_a_population_in_place_of_a_census_and_back(tmp_path):
    named, counted = f'census = "census.csv"\n{MODEL}', f"population = 50\n{MODEL}"
    assert load(tmp_path, table(onset=DAYS), "population=50", model=named).census["people"][0] == 50
    study = load(tmp_path, table(onset=DAYS), "census=census.csv", model=counted)
    assert study.census["people"][0] == 200


@pytest.mark.parametrize(
    ("top", "assignments", "message"),
    [
        ("population = 0", [], "must be a whole number"),
        ("population = 20.5", [], "must be a whole number"),
        ("population = '200'", [], "must be a whole number"),
        ("population = 11", [], "population: the head count is 11"),
        ("population = 50", [HOMES], "the model uses 'house'"),
        ("population = 50\ncensus = 'census.csv'", [], "not both"),
        ("", [], "With no census, set population"),
    ],
)
def test_a_bad_population_is_named(tmp_path, top, assignments, message):
    with refused_once(message):
        load(tmp_path, table(onset=DAYS), *assignments, census=None, model=f"{top}\n{MODEL}")


@pytest.mark.parametrize("header", ["cases", "case", "onset", "New cases"])
def test_counts_become_cases_whatever_their_header(tmp_path, header):
    study = load(tmp_path, COUNTS.replace("cases", header), f"count={header}", BY_DAY[1])
    assert study.cases["onset"].tolist() == [0, 5, 5, 10, 10, 10]
    assert study.cases["case"].tolist() == list("123456")
    assert (study.day_zero, study.doubts) == (date(2024, 3, 1), ())


def test_running_totals_are_doubted(tmp_path):
    cases = table(onset=range(0, 32, 4), n=[1, 2, 4, 7, 11, 14, 16, 16])
    assert_one_doubt(load(tmp_path, cases, "count=n"), "column 'n'", "running totals")


def counted(tmp_path, counts, *assignments, days=None):
    cases = table(day=days or range(0, 4 * len(counts), 4), n=counts)
    return load(tmp_path, cases, "count=n", "columns.onset=day", "population=5000", *assignments)


def test_running_totals_with_a_correction_are_doubted_once_the_outbreak_is_over(tmp_path):
    counts = [1, 2, 4, 7, 11, 16, 22, 21, 28, 31]
    assert_one_doubt(counted(tmp_path, counts), "hardly ever fall", "running totals")
    assert not counted(tmp_path, counts, "observed_until=37").doubts


@pytest.mark.parametrize("code", [99, 999])
def test_a_count_far_above_the_rest_is_doubted(tmp_path, code):
    study = counted(tmp_path, [1, 2, 5, code, 3, code, 1])
    assert_one_doubt(study, "rows 5 and 7", f"'{code}' is far above")


@pytest.mark.parametrize(
    ("order", "rows"),
    [("0123401234", "rows 7, 8"), ("0011223344", "rows 3, 5"), ("01234234", "rows 7, 8 and 9")],
)
def test_counts_that_were_pasted_twice_are_doubted(tmp_path, order, rows):
    counts, days = [[1, 2, 5, 3, 1][int(k)] for k in order], [4 * int(k) for k in order]
    assert_one_doubt(counted(tmp_path, counts, days=days), rows, "counted twice")


def test_ordinary_counts_are_not_doubted(tmp_path):
    assert not counted(tmp_path, [1, 2, 4, 9, 40, 12, 3, 1]).doubts
    assert not counted(tmp_path, [1] * 8, days=[0, 5, 5, 9, 9, 9, 14, 14]).doubts


def test_counted_rows_keep_their_ids_ranges_and_attributes(tmp_path):
    cases = "case,onset_from,onset_to,house,n\nw1,0,6,A,2\nw2,7,13,B,1\nw2,7,13,A,1\n"
    study = load(tmp_path, cases, "count=n", HOMES, census="house,people\nA,5\nB,9\n")
    assert study.cases["case"].tolist() == ["w1-1", "w1-2", "w2-1", "w2-2"]
    assert study.cases["onset_to"].tolist() == [6, 6, 13, 13]
    assert study.cases["house"].tolist() == list("AABA")


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (COUNTS + "2024-03-12,-1\n", "row 7, column 'cases': '-1' is not a head count"),
        (COUNTS + "2024-03-12,1.5\n", "row 7, column 'cases'"),
        (COUNTS + "2024-03-12,\n", "row 7, column 'cases': empty"),
        (COUNTS + "soon,4\n", "row 7, column 'date': 'soon' is neither"),
        (COUNTS + ",6\n", "row 7: this count equals the sum of the others"),
        (COUNTS + "Total,6\n", "row 7"),
        (COUNTS + "2024-03-12,9000000000\n", "limit of 200,000"),
        ("date,cases\n2024-03-01,0\n", "every count is 0"),
        ("date,cases\n", "no rows below the header"),
        (COUNTS.replace("cases", "casses"), "Did you mean 'casses'?"),
    ],
)
def test_bad_counts_are_named_once(tmp_path, cases, message):
    with refused_once(message):
        load(tmp_path, cases, *BY_DAY)


@pytest.mark.parametrize(
    ("ill", "well", "wanted"),
    [(1, 0, "1"), ("Yes", "No", "true"), ("1.0", "", "1"), ("Confirmed", "F", "confirmed")],
)
def test_a_cohort_list_is_its_own_census(tmp_path, ill, well, wanted):
    study = load(tmp_path, cohort(ill, well), "census=cases.csv", f"cases_where.ill={wanted}")
    assert study.cases["onset"].tolist() == DAYS
    assert (study.census["people"].sum(), study.doubts) == (40, ())


def test_the_well_among_the_cases_get_the_line_that_leaves_them_out(tmp_path):
    study = load(tmp_path, cohort(), "census=cases.csv")
    assert_one_doubt(study, "cases.csv, rows 14,", "cases_where = { ill = '1' }")
    changed = ab.change_study(study, {"cases_where.ill": 1})
    assert (len(changed.cases), changed.census["people"].sum(), changed.doubts) == (12, 40, ())


def test_every_condition_must_hold_and_other_rows_are_not_read(tmp_path):
    cases = "case,onset,Final status,ward\na,0,lab,1\nb,5,epi,1\n,n/k,no,1\nd,9,lab,2\n"
    where = ["cases_where={ status = ['lab', 'epi'], ward = 1 }", "columns.status=Final status"]
    study = load(tmp_path, cases, *where)
    assert (study.cases["case"].tolist(), study.doubts) == (["a", "b"], ())


def test_cases_where_drops_nothing_by_a_slip(tmp_path):
    with refused_once("cases_where.il", "Did you mean 'ill'?"):
        load(tmp_path, cohort(), "cases_where.il=1")
    with refused_once("no row of the line list has '2'"):
        load(tmp_path, cohort(), "cases_where.ill=2")
    assert_one_doubt(load(tmp_path, cohort(), "cases_where.ill=[1, 2]"), "has '2'")
    study = load(tmp_path, cohort() + "x,2024-03-20,\n", "cases_where.ill=1")
    assert_one_doubt(study, "row 42, column 'ill'", "not counted as a case")


@pytest.mark.parametrize(
    ("value", "named"),
    [("confirmd", True), ("Cnofirmed", True), ("unconfirmed", False), ("suspected", False)],
)
def test_a_mistyped_value_that_loses_a_case_is_named(tmp_path, value, named):
    cases = cohort("confirmed", "no") + f"x,2024-03-20,{value}\ny,,{value}\n"
    study = load(tmp_path, cases, "cases_where.ill=confirmed")
    if named:
        assert_one_doubt(study, "row 42, column 'ill'", f"'{value}' is close to 'confirmed'")
    assert (len(study.cases), len(study.doubts)) == (12, named)


def test_values_that_no_row_has_share_one_doubt(tmp_path):
    assert_one_doubt(load(tmp_path, cohort(), "cases_where.ill=[1, 2, 3]"), "has '2', '3'")


def test_a_list_with_no_ids_is_told_to_add_them(tmp_path):
    with refused_once("no column 'case'. If each row", "set count", "add a column of ids"):
        load(tmp_path, "onset,class\n0,a\n5,b\n")


def test_the_three_keys_survive_saving_copying_changing_and_fitting(tmp_path):
    keys = "population = 90\ncount = 'n'\ncases_where.ill = 1\n"
    cases = "onset,n,ill\n0,1,1\n5,2,1\n6,4,0\n11,3,1\n"
    study = load(tmp_path, cases, census=None, model=keys + MODEL)
    ab.save_study(study, tmp_path / "saved")
    with pytest.warns(ab.ConvergenceWarning):
        ab.fit(study, seed=1, chains=2, draws=20).save(tmp_path / "fit")
    copies = [
        ab.load_study(tmp_path / "saved"),
        ab.load_study(ab.new_study(tmp_path / "copy", like=tmp_path)),
        ab.change_study(study, {"stages.illness.mean": 3}),
        ab.load_fit(tmp_path / "fit").study,
    ]
    assert len(study.cases) == 6
    assert all(c.cases.equals(study.cases) and c.census.equals(study.census) for c in copies)
    assert ab.study_as_of(study, 8).cases["case"].tolist() == ["1", "2", "3"]
