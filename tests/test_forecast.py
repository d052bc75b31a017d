"""Forecasts from a known state, against closed forms; and the predictive p-value's edges."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import abakaliki as ab
from abakaliki.evidence.designs import make_design
from abakaliki.model.histories import HISTORY, NO_LAYER, NOBODY
from abakaliki.sampler.draws import Draws

TODAY = 10
# The listed case is ill from day 8 to day 18. Control never starts unless a test starts it.
ILL = (5.0, 8.0, 8.0, 3.0, 0.0, 10.0, 1.0, 0.0, 0.0, 0, NOBODY, NO_LAYER, 0, False, False)
UNSEEN = (9.0, 12.5, 12.5, 3.5, 0.0, 1e-9, 1.0, 0.0, 0.0, 0, 0, 0, 0, False, False)
# Ill from day 9 to day 19, and never reported.
UNREPORTED = (8.5, 9.0, 9.0, 0.5, 0.0, 10.0, 1.0, 0.0, 0.0, 0, 0, 0, 0, False, True)


def known_state(*histories, people=(2, 0), **settings):
    """A fit with one draw, whose only snapshot is `histories`."""
    study = ab.build_study(
        pd.DataFrame({"case": ["a"], "onset": ["2020-03-09"], "vaccinated": ["no"]}),
        pd.DataFrame({"vaccinated": ["no", "yes"], "people": people}),
        {
            "stages": {"latent": {"mean": 3, "sd": 0.01}, "illness": {"mean": 10, "sd": 1}},
            "layers": {"home": {"rate": 0.1}},
            "vaccine": {"column": "vaccinated", "efficacy": 0.5},
            "isolation": {"from": 1000, "delay": {"mean": 1, "sd": 0.001}},
            "day_zero": "2020-03-01",
            "observed_until": TODAY,
        }
        | settings,
    )
    zero, snapshot = np.zeros((1, 1), int), np.array(list(histories), HISTORY).view(np.recarray)
    unseen = zero + np.sum(snapshot.onset > TODAY)
    unreported = len(histories) - 1 - unseen
    return ab.Fit(study, Draws({}, zero, unseen, zero, unreported, zero[0], snapshot, 1, 0), 1)


def assert_chance(found, exact):
    assert abs(found - exact) <= 4 * math.sqrt(exact * (1 - exact) / 1000)


def test_being_over_looks_beyond_the_forecasts_span():
    forecast = ab.forecast(known_state(ILL), days=1, seed=1)
    assert_chance(forecast.chance_over, math.exp(-0.1 * 8))
    assert forecast.futures()["cases"].max() == 0


def test_cases_come_a_latent_period_after_contacts():
    totals = ab.forecast(known_state(ILL), days=8, seed=1).by_day(cumulative=True)
    assert totals["mean"].iloc[1] == 0
    assert_chance(totals["mean"].iloc[-1], 1 - math.exp(-0.1 * 5))


def test_having_escaped_makes_protection_likelier():
    fit = known_state(ILL, people=(1, 1), layers={"home": {"rate": 0.5}})
    unprotected = math.exp(-0.5 * 2) / (1 + math.exp(-0.5 * 2))
    assert_chance(ab.forecast(fit, seed=1).chance_over, 1 - unprotected * (1 - math.exp(-0.5 * 8)))


def test_an_unseen_person_falls_ill_on_their_own_day():
    forecast = ab.forecast(known_state(ILL, UNSEEN), days=4, seed=1)
    table = forecast.by_day()
    assert table["mean"].tolist() == [0, 0, 1, 0] and table["day"].tolist() == [11, 12, 13, 14]
    assert table["date"].iloc[2] == pd.Timestamp("2020-03-14")
    assert forecast.chance_over == 0 and forecast.summary()["mean"].tolist() == [1, 0, 1]


@pytest.mark.parametrize(("start", "days_at_large"), [(0, 1), (TODAY, 1), (13, 4), (30, 8)])
def test_new_control_cannot_reach_into_the_past(start, days_at_large):
    forecast = ab.forecast(known_state(ILL), seed=1, changes={"isolation.from": start})
    assert_chance(forecast.chance_over, math.exp(-0.1 * days_at_large))


@pytest.mark.parametrize("changes", [{"isolation": None}, {"isolation.delay.mean": 30}])
def test_nobody_is_let_out_of_isolation(changes):
    fit = known_state(ILL, isolation={"from": 0, "delay": {"mean": 1, "sd": 1}})
    assert ab.forecast(fit, seed=1, changes=changes).chance_over == 1


def test_introductions_add_cases_but_do_not_keep_an_outbreak_going():
    fit = known_state(ILL, layers={"home": {"rate": 0}}, imports={"rate": 0.1, "from": 0})
    forecast = ab.forecast(fit, days=8, seed=1)
    assert forecast.chance_over == 1
    assert_chance(forecast.futures()["cases"].mean(), 1 - math.exp(-0.1 * 5))


def test_the_unreported_go_on_infecting_and_only_the_reported_are_counted():
    fit = known_state(
        ILL,
        UNREPORTED,
        people=(3, 0),
        isolation={"from": 0, "delay": {"mean": 1, "sd": 0.001}},
        reporting={"probability": 0.6, "infectivity": 2},
    )
    forecast, pair_rate = ab.forecast(fit, days=8, seed=1), 2 * 0.1 / 2
    assert forecast.futures()["unseen"].max() == 0
    assert_chance(forecast.chance_over, math.exp(-pair_rate * 9))
    assert_chance(forecast.futures()["cases"].mean(), 0.6 * (1 - math.exp(-pair_rate * 5)))


def test_one_who_will_not_be_reported_is_unseen_but_no_case_to_come():
    fit = known_state(ILL, (*UNSEEN[:-1], True), reporting={"probability": 0.6})
    assert ab.forecast(fit, days=4, seed=1).summary()["mean"].tolist() == [1, 0, 0]


def test_clusters_with_their_own_follow_up_have_no_forecast():
    fit = ab.Fit(make_design("clusters, followed up").study, known_state(ILL).draws, 1)
    with pytest.raises(ab.InputError, match="no one day to forecast from"):
        ab.forecast(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 0}, "days must be a whole number"),
        ({"changes": {"observed_until": 12}}, "cannot change observed_until"),
        ({"changes": {"vaccine.efficacy": 0.9}}, "cannot change the vaccine"),
    ],
)
def test_bad_forecasts_are_refused(options, message):
    with pytest.raises(ab.InputError, match=message):
        ab.forecast(known_state(ILL), **options)


def test_only_a_fit_of_an_outbreak_in_progress_has_a_forecast():
    fit = known_state(ILL)
    over = ab.Fit(ab.change_study(fit.study, {"observed_until": None}), fit.draws, 1)
    with pytest.raises(ab.InputError, match="no observed_until"):
        ab.forecast(over)
    with pytest.raises(ab.InputError, match="needs a fit, not a Study"):
        ab.forecast(fit.study)


def test_one_case_has_no_p_value():
    with pytest.raises(ab.InputError, match="too few cases"):
        ab.predictive_p_value(known_state(ILL))


@pytest.mark.filterwarnings("ignore::abakaliki.ConvergenceWarning")
def test_the_p_value_uses_the_samplers_onsets_where_the_list_has_none():
    study = ab.build_study(
        pd.DataFrame({"case": list("abcd"), "onset": [0, 3, None, 7]}),
        pd.DataFrame({"people": [12]}),
        {
            "stages": {"latent": {"mean": 2, "sd": 1}, "illness": {"mean": 3, "sd": 1}},
            "layers": {"home": {"rate": 0.4}},
            "observed_until": 9,
        },
    )
    check = ab.predictive_p_value(ab.fit(study, seed=1, draws=200), draws=50, outbreaks=30, seed=1)
    assert np.isfinite(check.discrepancies).all(axis=None) and 0.1 < check.p_value < 1


@pytest.mark.filterwarnings("ignore::abakaliki.ConvergenceWarning")
def test_the_p_value_is_no_more_precise_than_the_fit_behind_it():
    study = ab.build_study(
        pd.DataFrame({"case": list("abcd"), "onset": [0, 3, 4, 7]}),
        pd.DataFrame({"people": [12]}),
        {
            "stages": {"latent": {"mean": 2, "sd": 1}, "illness": {"mean": 3, "sd": 1}},
            "layers": {"home": {"rate": "rate"}},
            "parameters": {"rate": {"uniform": [0.2, 0.6]}},
        },
    )
    fit = ab.fit(study, seed=1, chains=1, draws=10)
    p, error, _ = ab.predictive_p_value(fit, draws=200, outbreaks=5, seed=1)
    assert error > math.sqrt(p * (1 - p) / 10) > 0


@pytest.mark.filterwarnings("ignore::abakaliki.ConvergenceWarning")
def test_the_p_value_of_households_goes_by_each_ones_own_clock():
    houses = pd.DataFrame({"house": range(30), "people": 4})
    study = ab.build_study(
        pd.DataFrame({"case": range(30), "house": range(30), "onset": np.arange(30) * 100.0}),
        houses,
        {
            "stages": {"latent": {"mean": 2, "sd": 1}, "illness": {"mean": 3, "sd": 1}},
            "layers": {"home": {"rate": 0.4}},
            "clusters": {"by": ["house"]},
            "reporting": {"probability": 0.6},
        },
    )
    fit = ab.fit(ab.simulate(study, outbreaks=1, seed=1).study(0), seed=1, chains=1, draws=20)
    cases = fit.study.cases
    first = cases.groupby("house")["onset"].transform("min")
    slowed = replace(fit.study, cases=cases.assign(onset=first + 3 * (cases["onset"] - first)))
    real, wrong = (
        ab.predictive_p_value(ab.Fit(each, fit.draws, 1), draws=100, outbreaks=30, seed=1).p_value
        for each in (fit.study, slowed)
    )
    assert wrong < 0.01 < real
