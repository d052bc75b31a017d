"""The checks of the model fail where they should, and say where."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abakaliki as ab
from abakaliki.analysis.clusters import clusters
from abakaliki.evidence.checks import VILLAGES, run_trial, town_outbreak
from abakaliki.study.description import Stage

pytestmark = pytest.mark.filterwarnings(
    "ignore::abakaliki.ConvergenceWarning", "ignore::abakaliki.StudyWarning"
)
ONE_IN_A_THOUSAND = 0.001


def failures(study):
    table = ab.assess(ab.fit(study, seed=1, chains=1, draws=500))
    assert table.columns.tolist() == ["check", "p_value", "passed", "detail"]
    return table[~table["passed"]].set_index("check")["detail"]


@pytest.fixture(scope="module")
def town():
    return town_outbreak(np.random.default_rng(1))


def test_villages_raise_few_alarms_and_their_intervals_cover_the_truth():
    [village] = VILLAGES
    rows = pd.DataFrame([run_trial(village, replicate) for replicate in range(20)], dtype=float)
    assert rows["any check"].sum() <= stats.binom.isf(ONE_IN_A_THOUSAND, len(rows), 0.1)
    covers = rows.filter(like="covers")
    assert len(covers.columns) == 5
    assert (covers.sum() >= stats.binom.ppf(ONE_IN_A_THOUSAND, covers.count(), 0.95)).all()


@pytest.mark.parametrize(
    ("trial", "check"),
    [
        ("wrong: latent period half as long", "length of latent period"),
        ("wrong: no layer for homes", "unused columns"),
        ("wrong: rates halve part-way", "rate over time"),
    ],
)
def test_a_planted_fault_fails_its_own_check(trial, check):
    caught = sum(run_trial(trial, replicate)[check] for replicate in range(6))
    assert caught >= max(stats.binom.ppf(0.02, 6, 0.8), 1)


def test_a_stage_that_is_too_long_is_named_in_the_studys_words(town):
    detail = failures(replace(town, latent=Stage(8.0, sd=1.5, label="incubation")))
    assert "shorter incubation than the model's mean of 8 days" in detail["length of incubation"]


def test_a_fixed_rate_that_is_wrong_is_named(town):
    detail = failures(replace(town, parameters=town.parameters | {"home": 0.05}))
    assert "in the layer “home”" in detail["rate in each layer"]


def test_a_pool_with_a_mistyped_head_count_is_named(town):
    house = town.cases["house"].value_counts().index[0]
    people = town.census["people"].mask(town.census["house"] == house, 60)
    per_pair = (replace(town.layers[0], size_exponent=0.0), town.layers[1])
    detail = failures(replace(town, census=town.census.assign(people=people), layers=per_pair))
    assert f"where house is {house}," in detail["single pools"]


def test_one_absurd_onset_is_blamed_on_a_case_and_not_on_the_stage():
    study = ab.load_study("abakaliki")
    late = study.cases.assign(onset=study.cases["onset"].replace(76, 176))
    fit = ab.fit(replace(study, cases=late), seed=1, chains=1, draws=500)
    failed = ab.assess(fit).query("not passed").set_index("check")["detail"]
    assert "needs the rash of case" in failed["single cases"] and "length of rash" not in failed
    assert repr(fit).splitlines()[-1].startswith("The model does not fit the data")


def test_an_outbreak_in_progress_with_a_case_on_its_last_day_passes():
    so_far = ab.study_as_of(ab.load_study("abakaliki-classic"), 47)
    assert so_far.cases["onset"].max() == so_far.observed_until
    assert failures(so_far).empty


def test_columns_that_describe_the_illness_are_not_taken_for_layers(town):
    cases = town.cases.sort_values("onset", ignore_index=True)
    reported = pd.Timestamp("2024-01-01") + pd.to_timedelta(cases["onset"] + 2, unit="D")
    labels = {
        "reported": reported.dt.strftime("%d/%m/%Y"),
        "week": reported.dt.strftime("%Y_%W"),
        "admitted": (cases["onset"] + 3).astype(str),
        "source": cases["case"].to_numpy()[np.maximum(cases.index // 4 * 4 - 40, 0)],
        "outcome": np.where(cases["onset"] < cases["onset"].median(), "died", "recovered"),
        "deaths that day": (cases["onset"] * 7 % 5).astype(str),
        "vomited on": cases["onset"].where(cases.index % 3 == 0, 0).astype(str),
        "surname": "family " + cases["house"],
    }
    study = replace(town, cases=cases.assign(**labels), layers=town.layers[1:])
    assert {name for name, _ in clusters(study, 9, np.random.default_rng(1))} == {
        "house",
        "surname",
    }


def test_only_a_fit_can_be_assessed():
    with pytest.raises(ab.InputError, match="needs a fit"):
        ab.assess(ab.load_study())
