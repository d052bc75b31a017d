"""A time on a date is shown as that date, and lies within any range that includes that date."""

from datetime import date

import numpy as np
import pytest
from study_files import DATES, load, refused, table

import abakaliki as ab
from abakaliki.model.histories import onset_windows
from abakaliki.study.dates import show_day, whole_days

pytestmark = pytest.mark.filterwarnings("error")
TIMES = ["00:01", "11:59", "12:00", "14:30", "11:59:59 pm"]


@pytest.mark.parametrize("time", TIMES)
def test_a_time_is_shown_on_its_date_also_after_saving(tmp_path, time):
    study = load(tmp_path, table(onset=[f"{day} {time}" for day in DATES]))
    ab.save_study(study, tmp_path / "saved")
    for each in (study, ab.load_study(tmp_path / "saved")):
        assert "onsets from 2024-03-01 to 2024-04-04" in str(each)
        assert [show_day(each, day) for day in each.cases["onset"]] == DATES


@pytest.mark.parametrize("time", TIMES)
def test_a_time_lies_in_the_ranges_that_include_its_date(tmp_path, time):
    def ranged(day):
        onsets = ["2024-03-01", f"2024-03-{day:02} {time}", ""]
        ends = {"onset_from": ["", *["2024-03-06"] * 2], "onset_to": ["", *["2024-03-08"] * 2]}
        return load(tmp_path, table(onset=onsets, **ends))

    for day in (6, 8):
        earliest, latest = onset_windows(ranged(day))
        assert (earliest[2], latest[2]) == (5, 8)
    for day in (5, 9):
        with refused("lies outside"):
            ranged(day)


def test_a_range_may_run_from_a_date_to_a_time_on_it(tmp_path):
    ends = {"onset_from": ["", "2024-03-06"], "onset_to": ["", "2024-03-06 09:00"]}
    study = load(tmp_path, table(onset=["2024-03-01", ""], **ends))
    assert ab.change_study(study, {}).cases.equals(study.cases)
    assert "to 2024-03-06" in str(study)


def test_a_whole_day_onset_among_times_is_its_own_date(tmp_path):
    cases = table(onset=["2024-03-01 15:00", "2024-03-06"])
    study = load(tmp_path, cases, "whole_day_onsets=true")
    np.testing.assert_equal(onset_windows(study), ([0.625, 5], [0.625, 6]))


@pytest.mark.parametrize("time", TIMES)
def test_observation_until_a_date_includes_every_time_on_it(tmp_path, time):
    cases = table(onset=[f"{day} {time}" for day in DATES])
    study = load(tmp_path, cases, "observed_until=2024-04-04")
    assert "observed until 2024-04-04" in str(study)
    assert len(ab.study_as_of(study, date(2024, 4, 4)).cases) == 12
    assert len(ab.study_as_of(study, "2024-03-09").cases) == 3
    with refused("is after observed_until (2024-04-03)"):
        load(tmp_path, cases, "observed_until=2024-04-03")


def test_a_study_of_plain_dates_keeps_each_at_the_middle_of_its_day(tmp_path):
    isolation = "isolation={ from = 2024-03-20T18:00:00, delay = { mean = 1, sd = 1 } }"
    study = load(tmp_path, table(onset=DATES), "observed_until=2024-04-04T15:00:00", isolation)
    assert whole_days(study, np.array([4.49, 4.5, 5.49])).tolist() == [4, 5, 5]
    assert (study.observed_until, study.isolation.start) == (34.625, 19.75)
    assert "observed until 2024-04-04" in str(study) and "from 2024-03-20" in str(study)
    assert load(tmp_path, table(onset=DATES), "observed_until=2024-04-04").observed_until == 34


@pytest.mark.parametrize(
    ("text", "month"),
    [("aout", 8), ("AOÛT", 8), ("fevr.", 2), ("decembre", 12), ("Maerz", 3), ("marco", 3)],
)
def test_a_month_needs_no_accent(tmp_path, text, month):
    assert load(tmp_path, table(onset=[f"19 {text} 2024"])).day_zero == date(2024, month, 19)
