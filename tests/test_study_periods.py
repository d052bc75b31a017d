"""Periods, the end of imports, superspreading, traits of the cases and the families of stages."""

import math

import numpy as np
import pytest
from scipy import stats
from study_files import DATES, DAYS, assert_one_doubt, assert_round_trip, load, refused_once, table

import abakaliki as ab
from abakaliki.study.description import Imports, Isolation, Period, Stage
from abakaliki.study.onset_doubts import _duration

pytestmark = pytest.mark.filterwarnings("error")

DATED = table(onset=DATES)  # day 0 is a Friday


def test_periods_are_read_described_changed_and_saved(tmp_path):
    study = load(
        tmp_path,
        DATED,
        'periods.off={ multiplier = 0, weekdays = ["Sat", "sunday"], days = [2024-03-05, 11] }',
        'periods.closure={ multiplier = "m", layers = "town", from = "t", until = 20.5 }',
        "parameters.m.beta=[1, 1]",
        "parameters.t.uniform=[2024-03-06, 2024-03-11]",
    )
    weekend = Period("off", 0, days=(4, 11), weekdays=(1, 2))
    assert study.periods == (weekend, Period("closure", "m", ("town",), "t", 20.5))
    assert "off: times 0 in every layer; on sat, sun, 2024-03-05, 2024-03-12" in str(study)
    assert "t: uniform from 2024-03-06 to 2024-03-11" in str(study)
    assert "from t; until 2024-03-21 (day 20.5)" in study._repr_html_()
    assert_round_trip(study, tmp_path)
    sooner = ab.change_study(study, {"periods.closure.from": "2024-03-03"})
    assert sooner.periods[1].start == 2 and "t" not in sooner.parameters
    assert ab.change_study(study, {"parameters.t": math.inf}).parameters["t"] == math.inf
    kept_open = ab.change_study(study, {"periods.closure": None})
    assert kept_open.periods == (weekend,) and list(kept_open.parameters) == ["rate"]


def test_the_other_keys_of_the_model_are_read_and_saved(tmp_path):
    study = load(
        tmp_path,
        DATED,
        'stages.latent={ mean = 5, sd = "s", family = "lognormal" }',
        "stages.illness.shape=k",
        'isolation={ from = 3, layers = "town", delay = { mean = 2, sd = 1, family = "weibull" } }',
        "imports={ rate = 0.01, from = -6, until = 2024-03-02 }",
        "superspreading.dispersion=k",
        "parameters.s.uniform=[0, 4]",
        "parameters.k.gamma={ mean = 1, sd = 1 }",
    )
    assert study.latent == Stage(5, "s", family="lognormal")
    assert study.illness == Stage(4, None, "k")
    assert study.isolation == Isolation(3, Stage(2, 1, family="weibull"), ("town",))
    assert study.imports == Imports(0.01, -6, 1) and study.dispersion == "k"
    for words in ("mean 5, sd s, lognormal", "in town only", "until 2024-03-02", "dispersion k"):
        assert words in str(study)
    assert_round_trip(study, tmp_path)


BAD = {
    "periods.p={ multiplier = 0, weekdays = 'sab' }": "'sab' is no weekday",
    "periods.p={ multiplier = 0, weekdays = [6] }": "'6' is no weekday",
    "periods.p={ multiplier = 0, days = [] }": "holds at no time",
    "periods.p={ multiplier = 0, days = [1.5] }": "no whole day",
    "periods.p={ multiplier = 0, days = ['soon'] }": "must be a day number",
    "periods.p={ multiplier = 0, from = 4, until = 4 }": "holds at no time",
    "periods.p={ multiplier = 0, from = 't', until = 4 } & parameters.t.uniform=[5, 9]": "no time",
    "periods.p={ multiplier = 0, from = 4.5, days = [4] }": "holds at no time",
    "periods.p={ multiplier = 0, from = 2.5, until = 7.5, weekdays = ['sat', 'sun'] }": "no time",
    "periods.p={ multiplier = 0, layers = 'twon' }": "no layer 'twon'. Did you mean 'town'?",
    "periods.p={ multiplier = 0, layers = [] }": "at least one layer",
    "periods.p={ from = 3 }": "periods.p.multiplier: missing",
    "periods.p={ multiplier = -1 }": "0 or more",
    "periods.p=0": "must be a table",
    "isolation={ from = 1, delay = { mean = 1, sd = 1 }, layers = 'x' }": "no layer 'x'",
    "imports={ rate = 1, from = 3, until = 2 }": "holds at no time",
    "imports={ rate = 1, from = 3, until = inf }": "needs observed_until",
    "imports={ rate = 1, from = 3, until = 'u' } & parameters.u.uniform=[4, inf]": "proper prior",
    "superspreading.dispersion=0": "above 0",
    "superspreading.dispersion=k & parameters.k.uniform=[0, inf]": "proper prior",
    "stages.latent.sd=s & parameters.s.uniform=[-1, 1]": "stages.latent.sd must be",
    "stages.latent.family=normal": '"gamma" or "lognormal" or "weibull"',
    "stages.latent.family=weibull & stages.latent.shape=2": "a mean and an sd",
    "infectivity.cough.yes=2": "there is no column 'cough'",
}


@pytest.mark.parametrize("keys", BAD)
def test_a_wrong_key_is_refused_once(tmp_path, keys):
    with refused_once(BAD[keys]):
        load(tmp_path, DATED, *keys.split(" & "))


def test_weekdays_need_a_calendar(tmp_path):
    with refused_once("periods.p.weekdays", "Set day_zero"):
        load(tmp_path, table(onset=DAYS), "periods.p={ multiplier = 0, weekdays = 'sat' }")


@pytest.mark.parametrize("keys", [(), ("population=200",)])
def test_infectivity_may_go_by_a_column_that_only_the_line_list_has(tmp_path, keys):
    cases = table(onset=DAYS[:4], Vomited=["N", "", "TRUE", "y"])
    study = load(tmp_path, cases, "infectivity.vomited.1=3", *keys)
    assert study.case_infectivity == {"vomited": {"yes": 3}} and not study.infectivity
    assert study.cases["vomited"].tolist() == ["no", "", "yes", "yes"]
    assert study.cell_columns == ["moved_on"] and "'yes' (2 cases" in str(study)
    assert_round_trip(study, tmp_path)
    with pytest.warns(ab.StudyWarning, match="no case has 'yes'"):
        assert ab.study_as_of(study, 7).case_infectivity == study.case_infectivity
    with refused_once("no case has 'yse' under 'vomited'"):
        load(tmp_path, cases, "infectivity.vomited.yse=3", *keys)


def test_a_column_that_the_census_has_too_is_an_attribute(tmp_path):
    cases, census = table(onset=DAYS[:2], age=["a", "b"]), "Years,people\na,9\nb,9\n"
    study = load(tmp_path, cases, "infectivity.age.a=3", "columns.age=Years", census=census)
    assert study.attributes == ["age"] and not study.case_infectivity


@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull"])
@pytest.mark.parametrize("sd", [0.2, 2, 9])
def test_the_doubts_give_each_family_its_mean_and_sd(tmp_path, family, sd):
    ours = _duration(load(tmp_path, DATED), Stage(5, sd, family=family), 5, 0.5)
    name = {"gamma": "gamma", "lognormal": "lognorm", "weibull": "weibull_min"}[family]
    theirs, levels = (
        getattr(stats, name)(ours.shape, scale=ours.scale),
        np.array([0.01, 0.5, 0.999]),
    )
    assert [theirs.mean(), theirs.std()] == pytest.approx([5, sd], rel=1e-3)
    assert ours.quantile(levels) == pytest.approx(theirs.ppf(levels))
    assert ours.below(theirs.ppf(levels)) == pytest.approx(levels)


def test_a_gap_is_judged_by_the_spread_and_by_the_end_of_imports(tmp_path):
    cases, meal = table(onset=[*DAYS, 94]), "imports={ rate = 0.01, from = -6, until = -5 }"
    for keys in ([meal], ["stages.latent.family=lognormal"], ["stages.illness.family=weibull"]):
        assert_one_doubt(load(tmp_path, cases, *keys), "row 14", "cannot bridge")
    assert not load(tmp_path, cases, meal, "imports.until=90").doubts
    assert not load(tmp_path, cases, "stages.latent.sd=s", "parameters.s.uniform=[0, 15]").doubts


def test_a_flat_prior_on_the_outside_is_doubted_if_nobody_escaped(tmp_path):
    keys = "imports={ rate = 'o', from = -6, until = 30 }", "parameters.o.uniform=[0, inf]"
    assert not load(tmp_path, DATED, *keys).doubts
    assert_one_doubt(load(tmp_path, DATED, *keys, "population=12"), "parameters.o", "proper prior")
