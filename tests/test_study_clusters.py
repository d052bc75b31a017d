"""Clusters and reporting: read, checked, changed and saved."""

import math

import pytest
from study_files import (
    assert_one_doubt,
    assert_round_trip,
    but,
    load,
    refused,
    refused_once,
    table,
)

import abakaliki as ab
from abakaliki.study.description import Clusters, Reporting
from abakaliki.study.records import follow_up

pytestmark = pytest.mark.filterwarnings("error")

BY, UNTIL, OUTSIDE = "clusters.by=home", "clusters.until=left", "clusters.outside_rate=0.01"
HOMES, ONSETS, LEFT = list("AABBC"), [0, 7, 300, 306, 0], [28, 28, 328, 328, 20, 20]
CASES = {"onset": ONSETS, "home": HOMES, "swab": ["yes"] * 5}
CENSUS = {"home": list("AABBCC"), "swab": ["yes", "no"] * 3, "people": [3, 2] * 3, "left": LEFT}
UNTESTED = "reporting.by.swab={ no = 0 }"


def homes(folder, *keys, cases=None, census=None):
    return load(
        folder, table(**CASES | (cases or {})), *keys, census=table(**CENSUS | (census or {}))
    )


def test_clusters_and_reporting_are_read_described_and_saved(tmp_path):
    chance = "reporting={ probability = 'seen', infectivity = 0.5 }", "parameters.seen.beta=[8, 2]"
    study = homes(tmp_path, BY, UNTIL, OUTSIDE, *chance, UNTESTED)
    assert study.clusters == Clusters(("home",), "left", 0.01) and not study.doubts
    assert study.reporting == Reporting("seen", {"swab": {"no": 0}}, 0.5)
    assert follow_up(study).tolist() == [28, 328, 20]
    for fact in (
        "3 clusters of 5 by home",
        "2 with several cases, 1 with one",
        "follow-up ('left') of 3 clusters ends on day 20 to day 328",
        "chance 0 for swab 'no' (6 people)",
        "3 pools of 5 by home",
    ):
        assert fact in str(study)
    assert "Only labels" not in str(study)
    assert_round_trip(study, tmp_path)
    plain = ab.change_study(study, {"reporting": None, "clusters": {"by": ["home"]}})
    assert plain.reporting is None and "seen" not in plain.parameters
    assert ab.change_study(plain, {"clusters.until": "left"}).census["left"].tolist() == LEFT


def test_follow_up_shares_the_calendar_and_a_plain_date_includes_its_own_day(tmp_path):
    onsets = ["2024-03-01", "2024-03-08", "2024-03-02", "2024-03-09 18:00", "2024-03-03"]
    census = {"left": ["09/03/2024", "", "09/03/2024", "", "20/03/2024", ""]}
    study = homes(tmp_path, BY, UNTIL, cases={"onset": onsets}, census=census)
    assert follow_up(study) == pytest.approx([9, 9, 20], abs=1e-4) and not study.doubts
    assert_round_trip(study, tmp_path)


MOVED = {"moved_on": ["", 3, "", "", "", ""], "home_before": ["", "B", "", "", "", ""]}
REFUSALS = [
    ([BY, "observed_until=400", "imports={ rate = 0.1, from = 0 }"], {}, {}, "imports: cannot go"),
    ([BY, "layers.town.among.swab=yes", "layers.town.others=everyone"], {}, {}, "others: cannot"),
    ([BY], {"imported": [1, 0, 0, 0, 0]}, {}, "row 2, column 'imported': no case can be"),
    ([BY, OUTSIDE], {}, {}, "outside_rate: needs an end of follow-up"),
    ([BY, UNTIL, OUTSIDE], {}, {"left": [*LEFT[:4], "", ""]}, "rows 6 and 7, column 'left': empty"),
    ([BY, UNTIL], {}, {"left": but(LEFT, 1, 3)}, "rows 2 and 3, column 'left': follow-up ends on"),
    ([BY, UNTIL], {"onset": but(ONSETS, 4, 21)}, {}, "row 6, column 'onset': after the end"),
    ([BY, UNTIL, "observed.end=well"], {"well": [29, *[""] * 4]}, {}, "'well': after the end"),
    ([BY], {"onset": but(ONSETS, 4, "")}, {}, "no case in home 'C' has an onset"),
    (
        [BY, "observed.infector=by"],
        {"by": ["", "p3", "", "", ""]},
        {},
        "'p3' is in another cluster",
    ),
    (
        [BY, "observed.infector=by"],
        {"by": ["", "p1", "", "", ""], "home": but(HOMES, 0, "Z")},
        {},
        "has 'Z' here",
    ),
    ([BY], {}, MOVED, "row 3, column 'home_before': nobody can move between"),
    ([BY], {"home": but(HOMES, 1, "")}, {}, "cases.csv, row 3, column 'home': empty"),
    ([BY], {}, {"home": [*"AABBC", "NA"]}, "census.csv, row 7, column 'home': empty"),
    ([UNTIL], {}, {}, "clusters.by: missing"),
    (["clusters.by=[]"], {}, {}, "clusters.by: must be the columns"),
    (["clusters.by=people"], {}, {}, "'people' cannot be an attribute"),
    ([BY, "clusters.until=28"], {}, {}, "set observed_until"),
    ([BY, "clusters.until=home"], {}, {}, "'home' has another meaning"),
    ([BY, "clusters.until=lefft"], {}, {}, "no column 'lefft'. Did you mean 'left'?"),
    ([BY, UNTIL, "parameters.rate.uniform=[0, inf]"], {}, {}, "clusters.until needs a proper"),
    ([UNTESTED, "parameters.rate.uniform=[0, inf]"], {}, {}, "reporting needs a proper prior"),
    (["reporting.infectivity=0.5"], {}, {}, "reporting.probability: missing"),
    (["reporting.probability=60"], {}, {}, "must be a number from 0 to 1"),
    (["reporting.by.swab.no=-0.1"], {}, {}, "must be a number from 0 to 1"),
    (["reporting.probability=p"], {}, {}, "'p' is not defined"),
    (["reporting.probability=p", "parameters.p.uniform=[0, inf]"], {}, {}, "runs from 0 to inf"),
    (["reporting.by.swab.never=0"], {}, {}, "nobody in the census has 'never'"),
    ([UNTESTED, "reporting.by.home.B=0.5"], {}, {}, "row 5: reporting.by gives different chances"),
    ([BY, UNTESTED], {"swab": ["no", "no", *["yes"] * 3]}, {}, "rows 2 and 3: listed, although"),
    ([UNTESTED], {"swab": ["no", *["yes"] * 4], "imported": [0, 0, 1, 0, 0]}, {}, "row 2: listed"),
]


@pytest.mark.parametrize(("keys", "cases", "census", "message"), REFUSALS)
def test_what_cannot_be_fitted_is_refused_by_name(tmp_path, keys, cases, census, message):
    with refused_once(message):
        homes(tmp_path, *keys, cases=cases, census=census)


def test_clusters_need_a_census(tmp_path):
    with refused("the model uses 'home'"):
        load(tmp_path, table(**CASES), BY, "population=15", census=None)


def test_two_columns_may_give_the_same_chance(tmp_path):
    keys = "reporting.by.swab.no=0.5", "reporting.by.home.B=half", "parameters.half=0.5"
    assert not homes(tmp_path, BY, *keys).doubts


def test_a_case_with_no_chance_can_only_be_the_index(tmp_path):
    assert not homes(tmp_path, BY, UNTESTED, cases={"swab": but(CASES["swab"], 0, "no")}).doubts
    late = homes(tmp_path, BY, UNTESTED, cases={"swab": but(CASES["swab"], 1, "no")})
    assert_one_doubt(late, "row 3", "taken to be the index")


def test_clusters_with_no_case_or_no_end_are_doubted(tmp_path):
    idle = homes(tmp_path, BY, census={"home": list("AABBCD")})
    assert_one_doubt(idle, "row 7", "no case is listed in home 'D'")
    endless = homes(tmp_path, BY, UNTIL, census={"left": [*LEFT[:4], "", ""]})
    assert_one_doubt(endless, "rows 6 and 7", "empty for home 'C'")
    assert follow_up(endless)[2] == math.inf


def test_a_follow_up_in_the_wrong_year_is_doubted_where_it_matters(tmp_path):
    census = {"left": [*LEFT[:4], 385, 385]}
    assert_one_doubt(homes(tmp_path, BY, UNTIL, OUTSIDE, census=census), "rows 6 and 7", "385 days")
    assert not homes(tmp_path, BY, UNTIL, census=census).doubts
    codes = homes(tmp_path, BY, UNTIL, OUTSIDE, census={"left": [45395] * 6})
    assert_one_doubt(codes, "write dates as dates")


def test_gaps_are_judged_within_a_cluster_and_the_unreported_can_bridge_them(tmp_path):
    cases = {"onset": but(ONSETS, 1, 60)}
    assert_one_doubt(homes(tmp_path, BY, cases=cases), "row 3", "in home 'A', the stages cannot")
    assert not homes(tmp_path, BY, OUTSIDE, "observed_until=400", cases=cases).doubts
    town = table(onset=[0, 6, 8, 12, 13, 60])
    assert_one_doubt(load(tmp_path, town), "cannot bridge")
    assert not load(tmp_path, town, "reporting.probability=0.4").doubts


def test_a_list_of_people_whose_first_onsets_all_tie_raises_no_doubt(tmp_path):
    home = [k for k in range(1, 21) for _ in range(2)]
    census = table(home=home, age=[20 + 7 * k % 50 for k in range(40)], left=[28] * 40)
    cases = table(onset=[0] * 20, home=home[::2])
    assert not load(tmp_path, cases, BY, UNTIL, census=census).doubts


def test_looking_back_leaves_clusters_that_had_no_case_yet(tmp_path):
    with pytest.warns(ab.StudyWarning, match="no case is listed in home 'B'"):
        earlier = ab.study_as_of(homes(tmp_path, BY, UNTIL), 25)
    assert len(earlier.cases) == 3 and earlier.observed_until == 25
