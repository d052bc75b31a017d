"""What the line list records of each case: read, checked, cut short and saved."""

import math

import pandas as pd
import pytest
from study_files import assert_one_doubt, assert_round_trip, load, refused, refused_once, table

import abakaliki as ab
from abakaliki.study.description import Observed
from abakaliki.study.doubts import with_cases
from abakaliki.study.records import recorded_window, traced_sources

pytestmark = pytest.mark.filterwarnings("error")

INF, ONSETS = math.inf, [10, 16, 22]
RANGE, SOURCE = 'observed.exposure=["a", "b"]', "observed.infector=source"
WHOLE, PRODROME = "whole_day_onsets=true", "stages.prodrome={ mean = 2, sd = 1 }"


def windows(study, event):
    return list(zip(*(ends.tolist() for ends in recorded_window(study, event)), strict=True))


def test_a_range_holds_its_days_and_a_column_gives_an_instant_or_a_whole_day(tmp_path):
    cases = table(onset=ONSETS, a=["", 9, 15], b=["", 11, "NA"], well=[13, 20.25, -99])
    keys = RANGE, "observed.end=Well", "none.well=-99"
    study = load(tmp_path, cases, *keys)
    assert study.observed == Observed(exposure=("a", "b"), end=("Well",))
    assert windows(study, "exposure") == [(-INF, INF), (8.5, 11.5), (14.5, INF)]
    assert windows(study, "end") == [(13, 13), (20.25, 20.25), (-INF, INF)]
    assert windows(study, "isolation") == [(-INF, INF)] * 3 and traced_sources(study) == [()] * 3
    assert "exposure ('a' to 'b'): 2 cases, from day 9 to day 15; 1 with one end only" in str(study)
    assert "Only labels" not in str(study)
    assert_round_trip(study, tmp_path)
    whole = ab.change_study(study, {"whole_day_onsets": True})
    assert windows(whole, "end")[:2] == [(12.5, 13.5), (20.25, 20.25)]
    assert ab.change_study(study, {"observed": None}).observed is None


def test_records_share_the_calendar_and_may_be_the_onsets_column(tmp_path):
    cases = "case,Ill on,met\nx,03/04/2024,29/03/2024\ny,09/04/2024,\n"
    keys = 'observed={ exposure = ["met", "met"], isolation = "ill_on" }', "columns.onset=Ill on"
    study = load(tmp_path, cases, *keys)
    assert windows(study, "exposure")[0] == (-5.5, -4.5)
    assert study.cases["ill_on"].tolist() == study.cases["onset"].tolist() == [0, 6]
    assert_round_trip(study, tmp_path)
    own = ab.change_study(study, {"observed.isolation": "Onset"})
    assert windows(own, "isolation") == [(0, 0), (6, 6)]
    assert_round_trip(own, tmp_path)


def test_a_time_of_day_in_a_record_puts_the_study_on_the_clock(tmp_path):
    cases = table(onset=["2024-03-06", "2024-03-12"], ate=["2024-03-01 18:00", "2024-03-07"])
    keys = "observed.exposure=ate", "observed.isolation=onset", "day_zero=2024-03-01"
    study = load(tmp_path, cases, *keys, WHOLE)
    assert study.day_begins == 0 and study.cases["onset_from"].tolist() == [5.5, 11.5]
    assert windows(study, "exposure") == [(0.75, 0.75), (6, 7)]
    assert windows(study, "isolation") == [(5, 6), (11, 12)]
    assert_round_trip(study, tmp_path)
    later = ab.change_study(load(tmp_path, cases, keys[2], WHOLE), {"observed.exposure": "ate"})
    assert later.cases["onset_from"].tolist() == [5.5, 11.5]


def test_sources_are_matched_as_ids_are(tmp_path):
    ids, sources = [1, "a;b", "007", 7], ["", "1.0", "a;b", " 007 ; 1;1; "]
    study = load(tmp_path, table(onset=[*ONSETS, 25], case=ids, source=sources), SOURCE)
    assert traced_sources(study) == [(), (0,), (1,), (2, 0)]
    assert "3 cases traced, 1 with several; trust 1" in str(study)
    assert_round_trip(study, tmp_path)


CONTRADICTIONS = [
    ({"a": 12, "b": 11}, [RANGE], "'b': earlier than 'a'"),
    (
        {"a": 17, "b": 18},
        [RANGE],
        "'a': the exposure (day 17 to day 18) must come before",
    ),
    ({"a": 16}, ["observed.exposure=a"], "set whole_day_onsets = true"),
    ({"a": 17}, ["observed.exposure=a", WHOLE], "must come before the onset (day 16)"),
    ({"a": 16}, ["observed.infectious=a", PRODROME], "infectiousness (day 16) must come before"),
    ({"a": 14}, ["observed.infectious=a"], "If both are right, add stages.prodrome"),
    ({"a": 15}, ["observed.end=a"], "'a': the onset (day 16) must come before the end of illness"),
    (
        {"a": 15, "b": 14},
        ['observed={ exposure = "a", infectious = "b" }', PRODROME],
        "the exposure (day 15) must come before the start of infectiousness (day 14)",
    ),
    (
        {"a": 13, "b": 14},
        ['observed={ exposure = "a", infectious = "b" }', PRODROME, "stages.latent=none"],
        "with no latent stage, coincide",
    ),
    ({"a": 17, "b": ""}, ['observed.isolation=["a", "b"]'], "'b': empty, but a range of isolation"),
    ({"a": 24}, ["observed.end=a", "observed_until=23"], "is after observed_until (day 23)"),
    ({"a": "soon"}, ["observed.end=a"], "'soon' is neither a day number nor a date"),
    ({"a": "2024-03-01"}, ["observed.end=a"], "is a date, but the onsets are not"),
    ({"source": "p1;P3"}, [SOURCE], "no case has the id 'P3'. Did you mean 'p3'?"),
    ({"source": "p1;p2"}, [SOURCE, "observed.infector_trust=0.5"], "cannot be its own source"),
]


@pytest.mark.parametrize(("cells", "keys", "message"), CONTRADICTIONS)
def test_a_contradiction_is_named_once_by_row(tmp_path, cells, keys, message):
    cases = table(onset=ONSETS, **{name: ["", cell, ""] for name, cell in cells.items()})
    with refused_once("cases.csv, row 3, column", message):
        load(tmp_path, cases, *keys)


ISOLATED = {"a": ["", 12, ""], "b": [11, "", ""], "source": ["", "p1", ""]}
WRONG_LINKS = [
    ({"source": ["", "p3", ""]}, [], "'p3' (row 4) cannot have been infectious"),
    ({"source": ["", "p3", "p2"]}, [PRODROME], "(rows 3 and 4) form a loop"),
    ({"source": ["p2", "p1", "p2"]}, [PRODROME], "Every case has a source"),
    ({"source": ["", "p1", ""], "imported": [1, 1, 0]}, [], "an imported case"),
    (ISOLATED, ["observed.exposure=a", "observed.end=b"], "had stopped infecting"),
    (ISOLATED, ["observed.exposure=a", "observed.isolation=b", WHOLE], "had stopped infecting"),
    (ISOLATED | {"b": [9, "", ""]}, ["observed.isolation=b"], "isolated before becoming"),
]


@pytest.mark.parametrize(("columns", "keys", "message"), WRONG_LINKS)
def test_an_impossible_link_is_refused_only_if_tracing_is_trusted(tmp_path, columns, keys, message):
    cases = table(onset=ONSETS, **columns)
    with refused_once("column 'source'", message, "infector_trust a value below 1, or a prior"):
        load(tmp_path, cases, SOURCE, *keys)
    trust = "observed.infector_trust=t", "parameters.t.beta=[9, 1]"
    assert_round_trip(load(tmp_path, cases, SOURCE, *keys, *trust), tmp_path)


POSSIBLE = [
    ({"a": ["", 16, ""]}, ["observed.exposure=a", WHOLE]),
    ({"a": ["", 16, ""]}, ["observed.infectious=a"]),
    ({"a": ["", 12, ""], "b": ["", 30, ""]}, [RANGE]),
    ({"a": ["", "", 23.5], "b": [""] * 3}, ['observed.end=["a", "b"]', "observed_until=23"]),
    ({"a": [8, "", 40]}, ["observed.isolation=a", "observed_until=23"]),
    ({"source": ["p2", "", "p2"]}, [SOURCE, PRODROME]),
    ({"source": ["", "p3;p1", "p2"]}, [SOURCE]),
    (ISOLATED | {"b": [12, "", ""]}, [SOURCE, "observed.exposure=a", "observed.end=b"]),
    (
        ISOLATED,
        [SOURCE, 'observed.exposure="a"', "observed.isolation=b"]
        + ["layers.home.rate=1", "isolation.layers=town"],
    ),
]


@pytest.mark.parametrize(("columns", "keys"), POSSIBLE)
def test_what_is_possible_is_let_through(tmp_path, columns, keys):
    study = load(tmp_path, table(onset=ONSETS, **columns), *keys)
    assert not study.doubts
    assert_round_trip(study, tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["observed.end=missing"], "there is no column 'missing'"),
        (["observed.end=3"], "must be a column's name"),
        (['observed.end=["a", "a", "a"]'], "or two"),
        (["observed.end=case"], "has another meaning"),
        (["observed.end=a", "observed.infector=a"], "has another meaning"),
        (["observed.recovery=a"], "unknown key"),
        (["observed.infector_trust=0.5"], "needs observed.infector"),
        (["observed.end=a", PRODROME, "stages.illness=none"], "with no illness stage"),
        (["observed.isolation=a", "isolation.from=3"], "isolation.delay: missing"),
    ],
)
def test_a_wrong_key_is_refused(tmp_path, keys, message):
    with refused(message):
        load(tmp_path, table(onset=ONSETS, a=[11, 17, 23]), *keys)


def test_a_record_in_the_wrong_year_is_doubted(tmp_path):
    study = load(tmp_path, table(onset=ONSETS, a=[14, 385, 26]), "observed.end=a")
    assert_one_doubt(study, "row 3, column 'a'", "'p2' is far from the onset", "none.a")


def test_looking_back_leaks_no_later_record(tmp_path):
    columns = {"a": [4, 11, 9], "b": [6, 19, 12], "well": [15, 20, 25], "held": [12, 18, 23]}
    keys = RANGE, SOURCE, PRODROME, "observed.end=well", 'observed.isolation=["onset", "held"]'
    study = load(tmp_path, table(onset=ONSETS, source=["", "p1;p3", "p1"], **columns), *keys)
    early = ab.study_as_of(study, 17)
    assert early.cases["onset"].tolist() == [10, 16] and traced_sources(early) == [(), ()]
    assert windows(early, "exposure") == [(3.5, 6.5), (10.5, INF)]
    assert windows(early, "end") == [(15, 15), (-INF, INF)]
    assert windows(early, "isolation") == [(9.5, 12.5), (-INF, INF)]
    assert early.cases.select_dtypes("float").max(axis=None) <= 17
    assert_round_trip(early, tmp_path)
    unknown = {"stages.illness.mean": "m", "parameters.m.uniform": [1, 9]}
    with pytest.warns(ab.StudyWarning, match="are the short ones"):
        ab.study_as_of(study, 17, changes=unknown)


def test_another_line_list_may_record_nothing(tmp_path):
    plain = load(tmp_path, cases := table(onset=ONSETS, a=[5] * 3, b=[6] * 3, source=[""] * 3))
    study = load(tmp_path, cases, RANGE, SOURCE)
    other = with_cases(study, plain.cases.drop(columns=["a", "b", "source"]))
    assert windows(other, "exposure") == [(-INF, INF)] * 3 and traced_sources(other) == [()] * 3


def test_mers_has_one_link_that_its_window_rules_out(outside_data):
    cases = pd.read_csv(outside_data / "mers_korea_linelist.csv")
    links = pd.read_csv(outside_data / "mers_korea_contacts.csv")
    cases["source"] = cases["id"].map(links.groupby("to")["from"].agg(";".join))
    settings = {
        "population": 50_000,
        "whole_day_onsets": True,
        "columns": {"case": "id", "onset": "dt_onset"},
        "none": {"onset": [""]},
        "stages": {"latent": {"mean": 7, "sd": 4}, "illness": {"mean": 8, "sd": 4}},
        "layers": {"hospitals": {"rate": 0.1}},
        "observed": {"exposure": ["dt_start_exp", "dt_end_exp"], "infector": "source"},
    }
    with refused_once("column 'source'", "cannot have been infectious"):
        ab.build_study(cases, None, settings)
    settings["observed"]["infector_trust"] = 0.9
    assert sum(map(len, traced_sources(ab.build_study(cases, None, settings)))) == len(links)


def test_a_code_for_none_is_offered_as_the_cause(tmp_path):
    cases = table(onset=ONSETS, a=[0, 0, 25], b=[-99, 17, 23])
    with refused("row 2", "list it under none.a", "row 3"):
        load(tmp_path, cases, "observed.end=a")
    study = load(tmp_path, cases.replace(",0,", ",18,"), 'observed.isolation=["b", "a"]')
    assert_one_doubt(study, "row 2, column 'b'", "none.b")
