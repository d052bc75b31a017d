"""Doubts drawn from the data and the model: raised when they should be, and only then."""

import warnings
from datetime import datetime

import pandas as pd
import pytest
from study_files import DATES, DAYS, HOMES, assert_one_doubt, but, load, table, workbook, write

import abakaliki as ab
from abakaliki.cli.main import main
from abakaliki.study.reading import bundled_studies

pytestmark = pytest.mark.filterwarnings("error")

WRONG_YEAR = table(onset=but(DATES, 5, "2025-03-16"))
UNKNOWN_MEAN = ["stages.latent.mean=m", "parameters.m={ lognormal = { median = 5, sigma = 1 } }"]
SIR = ["stages={ prodrome = { mean = 'm', shape = 1 } }", UNKNOWN_MEAN[1]]


@pytest.mark.parametrize("assignments", [[], UNKNOWN_MEAN, SIR, ["whole_day_onsets=true"]])
@pytest.mark.parametrize("onset", ["2025-03-16", "2023-03-16", "2042-03-16", "1900-01-01"])
def test_a_wrong_year_is_named(tmp_path, onset, assignments):
    study = load(tmp_path, table(onset=but(DATES, 5, onset)), *assignments)
    assert_one_doubt(study, "cases.csv, row 7, column 'onset'", "'p6'", onset, "cannot bridge")


@pytest.mark.parametrize("code", [-99, 99, 999, -9999])
def test_a_code_for_no_onset_is_named_and_its_remedy_works(tmp_path, code):
    cases = table(onset=but(but(DAYS, 5, code), 8, code))
    assert_one_doubt(load(tmp_path, cases), "rows 7 and 10", f"none.onset = [{code}]")
    study = load(tmp_path, cases, f"none.onset=[{code}]")
    assert not study.doubts and not ab.change_study(study, {"population": 90}).doubts


def test_an_empty_onset_is_doubted_until_it_is_declared(tmp_path):
    cases = table(onset=but(but(but(DAYS, 3, "unknown"), 5, ""), 8, "NA"))
    study = load(tmp_path, cases, "none.onset=['unknown']")
    assert_one_doubt(study, "rows 7 and 10:", "whose onset is unknown", 'none.onset = [""]')
    study = load(tmp_path, cases, "none.onset=['unknown', '']")
    assert (len(study.cases), study.doubts) == (12, ())


def test_a_gap_is_named_in_ranges_in_hours_and_beside_imports(tmp_path):
    ranges = table(onset=[*DAYS, ""], onset_from=[""] * 12 + [400], onset_to=[""] * 12 + [402])
    assert_one_doubt(load(tmp_path, ranges), "row 14")
    hours = ["stages={ latent = { mean = 0.05, sd = 0.02 }, illness = { mean = 0.04, sd = 0.02 } }"]
    assert_one_doubt(load(tmp_path, table(onset=[0.01, 0.065, 0.08, 1.125]), *hours), "row 5")
    late = table(onset=[*DAYS, 400], imported=[1] + [0] * 12)
    assert_one_doubt(load(tmp_path, late), "row 14")
    early = table(onset=[-400, *DAYS], imported=[1] + [0] * 12)
    assert_one_doubt(load(tmp_path, early), "row 2")


def test_a_gap_that_the_model_explains_is_not_doubted(tmp_path):
    assert not load(tmp_path, table(onset=[*DAYS, 400, 406], imported=[1, *[0] * 11, 1, 0])).doubts
    outside = ["imports={ rate = 1e-5, from = -20 }", "observed_until=410"]
    assert not load(tmp_path, table(onset=[*DAYS, 400]), *outside).doubts
    assert not load(tmp_path, table(onset=[*DAYS, 400]), "stages.illness={mean=90,shape=1}").doubts


@pytest.mark.parametrize(
    ("onsets", "assignments"),
    [
        ([day / 30 for day in DAYS], []),
        ([day // 7 for day in DAYS], []),
        (DAYS, ["stages.latent={ mean = 120, sd = 48 }"]),
        ([day // 7 for day in DAYS], ["stages.latent={ mean = 12, sd = 2 }", "observed_until=5"]),
        ([0] * 20 + [1] * 20, ["stages.prodrome={ mean = 3, sd = 2 }"]),
    ],
)
def test_a_span_too_short_for_the_stages_is_named(tmp_path, onsets, assignments):
    assert_one_doubt(load(tmp_path, table(onset=onsets), *assignments), "rows 2, 3", "too short")


def mixed(order="{2}/{1}/{0}"):
    """The dates as left by a spreadsheet that expects the day and month the other way round."""
    parts = [day.split("-") for day in DATES]
    swapped = [datetime(2024, int(d), int(m)) if int(d) <= 12 else None for _, m, d in parts]
    return [cell or order.format(*part) for cell, part in zip(swapped, parts, strict=True)]


@pytest.mark.parametrize("order", ["{2}/{1}/{0}", "{1}/{2}/{0}", "{2}.{1}.{0}"])
def test_date_cells_beside_text_are_named(tmp_path, order):
    book = workbook(s=[["case", "onset"], *enumerate(mixed(order))])
    for cases in (book, table(onset=mixed(order))):
        assert_one_doubt(load(tmp_path, cases), "rows 2, 3 and 4", "mixes date cells", "swapped")


def test_date_cells_that_cannot_have_been_swapped_are_not_doubted(tmp_path):
    assert not load(tmp_path, table(onset=but(DATES, 5, "16/03/2024"))).doubts


@pytest.mark.parametrize(
    "onsets",
    [
        ["28.02", "03.03", "09.03"],
        ["28,02", "3,03", "9,03"],
        ["2.28", "3.03", "3.09", "3.15"],
        ["25.2", "28.2", "3.3", "9.3", "14.3"],
    ],
)
def test_dates_with_no_year_that_pass_for_numbers_are_named(tmp_path, onsets):
    assert_one_doubt(load(tmp_path, table(";", onset=onsets)), "rows 2, 3", "with no year")


@pytest.mark.parametrize("onsets", [[1.5, 6.5, 9.5, 12.5], [1.25, 6.75, 9.1], [1.2, 6.7, 9.1]])
def test_true_fractions_are_not_doubted(tmp_path, onsets):
    assert not load(tmp_path, table(onset=onsets)).doubts


def in_houses(tmp_path, houses, people, *assignments):
    census = table(house=houses, people=people)
    cases = table(onset=DAYS[:2], house=["A" if "A" in houses else houses[0]] * 2)
    return load(tmp_path, cases, HOMES, *assignments, census=census)


@pytest.mark.parametrize(
    ("houses", "people", "rows"),
    [
        (["A", "B", "C", ""], [4, 3, 50, 57], "row 5"),
        (["A", "B", "", "Gesamt"], [4, 3, 50, 57], "row 5"),
        (["合计", "A", "B", "C"], [12, 4, 3, 5], "row 2"),
        ([*"ABCDEFGHI", "All houses"], [4] * 9 + [36], "row 11"),
        (["A", "B", "N", "C", "D", "E", "S"], [4, 3, 7, 2, 6, 3, 11], "rows 4 and 8"),
        (["A", "B", "N", "C", "D", "E", "S", ""], [4, 3, 7, 2, 6, 3, 11, 18], "rows 4, 8 and 9"),
    ],
)
def test_a_row_that_is_the_sum_of_the_others_is_named(tmp_path, houses, people, rows):
    assert_one_doubt(in_houses(tmp_path, houses, people), f"census.csv, {rows}", "equals the sum")


@pytest.mark.parametrize("name", ["All households", ""])
@pytest.mark.parametrize("total", [39, 41])
def test_a_row_that_is_nearly_the_sum_is_named(tmp_path, name, total):
    study = in_houses(tmp_path, [*"ABCDEFGHIJ", name], [4] * 10 + [total])
    assert_one_doubt(study, "row 12", "is nearly the sum", "delete the row")


def test_a_pool_as_large_as_the_rest_may_be_a_total(tmp_path):
    study = in_houses(tmp_path, [*"ABCDEFGHIJ", "All households"], [4] * 10 + [50])
    assert_one_doubt(study, "row 12", "If it is a total, delete the row.")


def test_a_total_is_named_even_if_a_case_seems_to_live_in_it(tmp_path):
    census = table(house=["A", "B", ""], people=[4, 30, 34])
    study = load(tmp_path, table(onset=DAYS[:2], house=["A", ""]), HOMES, census=census)
    assert_one_doubt(study, "row 4", "equals the sum")


NUMBERED = [f"h{k}" for k in range(1, 13)]


@pytest.mark.parametrize(
    ("others", "code", "size"),
    [
        (NUMBERED, ".a", 8),
        (NUMBERED, "unknown", 3),
        (NUMBERED, "h99", 40),
        (list("ABCDEFGHIJ"), "not recorded", 4),
        (["1", "2", "3", "4"], "999", 9),
        (["1", "2", "3", "4"], "0", 9),
        (["1", "2"], "-99", 3),
        (["Mill", "Forge"], "?", 3),
    ],
)
def test_a_pool_unlike_the_rest_is_named_and_its_remedies_work(tmp_path, others, code, size):
    census = [*others, code], [4] * len(others) + [size]
    study = in_houses(tmp_path, *census)
    assert_one_doubt(study, f"census.csv, row {len(others) + 2}", f"none.house = ['{code}']")
    for remedy in (f"none.house=['{code}']", "none.house=[]"):
        study = in_houses(tmp_path, *census, remedy)
        assert not study.doubts and not ab.change_study(study, {}).doubts


@pytest.mark.parametrize("error", ["#NV", "#BEZUG!", "#N/D", "#¡VALOR!", "#Н/Д", "Err:502"])
def test_a_spreadsheets_error_in_any_language_is_named(tmp_path, error):
    study = in_houses(tmp_path, ["A", error], [5, 50])
    assert_one_doubt(study, "census.csv, row 3", "a spreadsheet's error", "none.house")


@pytest.mark.parametrize(
    ("houses", "people"),
    [
        (["A", "B"], [5, 5]),
        (["A", "B", "C"], [7, 3, 4]),
        ([*(f"Year {k}" for k in range(1, 7)), "Reception"], [28, 30, 25, 31, 29, 27, 30]),
        (["#1", "#2", "#3", "#4"], [4, 3, 9, 5]),
        ([str(k) for k in range(12)], [5, 1, 2, 2, 3, 4, 1, 6, 11, 3, 2, 4]),
        (["Ash", "Elm", "Oak", "Yew", "Old Forge", "Mill", "Inn", "Hall", "St Mary's"], [4] * 9),
    ],
)
def test_an_ordinary_census_is_not_doubted(tmp_path, houses, people):
    assert not in_houses(tmp_path, houses, people).doubts


@pytest.mark.parametrize("header", ["Number of people", "Einwohner", "n"])
@pytest.mark.parametrize("houses", [3, 30])
def test_an_ignored_head_count_is_named(tmp_path, header, houses):
    census = table(house=range(houses), **{header: [4, 3, 6] * (houses // 3)})
    study = load(tmp_path, table(onset=DAYS[:3], house=range(3)), HOMES, census=census)
    assert_one_doubt(study, "census.csv", f"columns.people = '{header}'")


@pytest.mark.parametrize("smallest", [2, 100])
def test_head_counts_by_place_and_sex_are_named(tmp_path, smallest):
    sizes = [smallest + 7 * (k // 2) for k in range(30)]
    census = table(house=sorted("ABCDEFGHIJKLMNO" * 2), sex="MF" * 15, Residents=sizes)
    study = load(tmp_path, table(onset=DAYS[:3], house="AAB"), HOMES, census=census)
    assert_one_doubt(study, "3 cases among 30 people", "columns.people = 'Residents'")


def test_sizes_of_villages_are_told_from_ages_and_years(tmp_path):
    def with_numbers(first, step):
        census = table(
            name=[f"v{k}" for k in range(30)], x=[first + k % 9 * step for k in range(30)]
        )
        return load(tmp_path, table(onset=DAYS), census=census)

    assert_one_doubt(with_numbers(100, 40), "columns.people = 'x'")
    assert not with_numbers(3, 9).doubts and not with_numbers(1940, 9).doubts


def test_a_census_of_persons_is_doubted_only_if_it_holds_little_but_the_cases(tmp_path):
    cases = table(onset=DAYS[:3], house="AAB")
    study = load(tmp_path, cases, HOMES, census=table(house="AAB"))
    assert_one_doubt(study, "3 cases among 3 people")
    persons = table(house="AAABBBCC", age=[30, 4, 33, 61, 9, 2, 40, 41])
    assert not load(tmp_path, cases, HOMES, census=persons).doubts
    assert not load(tmp_path, cases, HOMES, census=cases).doubts


# Doubts travel with the study


def test_doubts_are_drawn_again_after_a_change(tmp_path):
    study = load(tmp_path, "Title\n\n" + WRONG_YEAR)
    assert ab.change_study(study, {"parameters.rate": 0.3}).doubts == study.doubts
    assert_one_doubt(ab.change_study(study, {"stages.illness.mean": 9}), "cases.csv, row 9")
    assert_one_doubt(ab.study_as_of(study, "2025-04-01"), "cases.csv, row 9")
    earlier = ab.study_as_of(study, "2024-05-01")
    assert not earlier.doubts
    with pytest.warns(ab.StudyWarning, match="cases.csv, rows 4, 5.*too short"):
        ab.change_study(earlier, {"stages.latent.mean": 100})


def test_doubts_about_a_file_last_as_long_as_its_table(tmp_path):
    study = load(tmp_path, table(onset=mixed()))
    assert ab.change_study(study, {"population": 500}).doubts == study.doubts
    assert ab.study_as_of(study, 400).doubts == study.doubts
    cases = pd.DataFrame({"case": range(12), "onset": DAYS})
    assert not ab.change_study(study, {"cases": cases}).doubts
    short = load(tmp_path, table(onset=["28.02", "03.03", "09.03"]))
    assert ab.change_study(short, {}).doubts == short.doubts


def test_a_simulated_study_keeps_the_doubts_of_its_census_only(tmp_path):
    study = load(tmp_path, WRONG_YEAR, "parameters.rate=0.3", census="people\n50\n30\n80\n")
    assert len(study.doubts) == 2
    assert_one_doubt(ab.simulate(study, outbreaks=1, seed=1).study(0), "census.csv, row 4")


def test_check_and_fit_show_a_doubt_and_the_saved_fit_keeps_it(tmp_path, capsys):
    folder, out = str(write(tmp_path, table(onset=mixed()))), str(tmp_path / "fit")
    for command in (["check", folder], ["fit", folder, "--out", out, "--draws", "20"]):
        with warnings.catch_warnings(action="always"):
            assert main(command) == 0
        assert "mixes date cells" in capsys.readouterr().err
    assert_one_doubt(ab.load_fit(out).study, "cases.csv, rows 2, 3 and 4")


# Clean studies stay silent


@pytest.mark.parametrize("name", bundled_studies())
def test_no_bundled_study_is_doubted(name):
    assert not ab.load_study(name).doubts


def test_the_cases_may_rule_out_an_alternative_without_a_doubt(tmp_path):
    census = "people,alternative\n2,few\n40,many\n"
    study = load(tmp_path, table(onset=DAYS), census=census)
    assert not study.doubts and "no weight for 'few'" in str(study)


EXPONENTIAL = "stages={ latent = { mean = 2, shape = 1 }, illness = { mean = 4, shape = 1 } }"
DESIGNS = {
    "small": ["population=6", "parameters.rate=0.5"],
    "large": ["population=2000", "parameters.rate=0.3"],
    "exponential": [EXPONENTIAL],
    "removals": ["stages={ prodrome = { mean = 5, shape = 1 } }", "population=12"],
    "in progress": ["observed_until=9", "parameters.rate=2", "whole_day_onsets=true"],
    "imports": ["imports={ rate = 1e-4, from = -5 }", "observed_until=300"],
}


@pytest.mark.parametrize("design", DESIGNS)
def test_outbreaks_from_the_model_are_seldom_doubted(tmp_path, design):
    study = load(tmp_path, table(onset=[0]), "parameters.rate=0.3", *DESIGNS[design])
    outbreaks = ab.simulate(study, outbreaks=300, seed=1)
    sizes = outbreaks.table()["size"]
    doubted = [bool(outbreaks.study(k).doubts) for k in sizes.index[sizes > 1][:100]]
    assert len(doubted) == 100 and sum(doubted) <= 2
