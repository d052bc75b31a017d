"""What a field team records reaches every part of the product."""

import numpy as np
import pandas as pd
import pytest

import abakaliki as ab
from abakaliki.evidence.calibration import generator_for
from abakaliki.evidence.designs import DESIGNS
from abakaliki.evidence.replicates import Village
from abakaliki.model.stages import Slots
from abakaliki.sampler.chains import sample
from abakaliki.sampler.checking import check_state
from abakaliki.sampler.example import check_mean
from abakaliki.sampler.moves import TALLY
from abakaliki.sampler.sweep import new_chain

WITH_RECORDS = [*DESIGNS][[*DESIGNS].index("windows") : [*DESIGNS].index("brief stages")]
WITH_RECORDS += [name for name in DESIGNS if name.startswith("all records")]


@pytest.mark.parametrize("design", WITH_RECORDS)
def test_consistent_records_get_a_valid_start(design):
    village = Village(design)
    for replicate in range(30):
        truth, model = village.draw(rng := generator_for(design, replicate))
        chain = new_chain(Slots(truth.study, village.simulator.slots.entries), model, rng)
        check_state(model, chain, TALLY)


@pytest.fixture(scope="module")
def fit():
    cases = pd.DataFrame(
        {
            "case": list("abcdef"),
            "onset": [0, 4, 5, 9, 10, 13],
            "met_from": [None, 0, 0, 4, None, 8],
            "met_to": [None, 2, 3, 7, None, None],
            "away": [2, None, 6, 11, None, 12],
            "source": [None, "a", "a", "b;c", "a", None],
            "vomited": ["yes", "no", "no", "yes", "no", "no"],
            "class": [1, 1, 2, 1, 2, 1],
        }
    )
    vague = {"lognormal": {"median": 0.5, "sigma": 0.7}}
    settings = {
        "observed_until": 14,
        "whole_day_onsets": True,
        "observed": {"exposure": ["met_from", "met_to"], "isolation": "away"}
        | {"infector": "source", "infector_trust": "trust"},
        "stages": {
            "latent": {"mean": 3.5, "sd": "spread", "family": "lognormal"},
            "illness": {"mean": 4, "sd": 2, "family": "weibull"},
        },
        "layers": {"class": {"rate": "rate", "within": ["class"]}, "town": {"rate": 0.1}},
        "isolation": {"layers": ["class"]},
        "periods": {
            "shut": {"multiplier": 0, "layers": ["class"], "days": [5, 6, 12, 13]},
            "control": {"multiplier": "control", "from": 8},
        },
        "superspreading": {"dispersion": "k"},
        "infectivity": {"vomited": {"yes": "a"}},
        "parameters": dict.fromkeys(["rate", "control", "k", "a"], vague)
        | {"trust": {"beta": [3, 1]}, "spread": {"uniform": [0.5, 2]}},
    }
    census = pd.DataFrame({"class": [1, 2], "people": 15})
    return ab.fit(ab.build_study(cases, census, settings), seed=1, draws=1500)


def test_nobody_is_infected_in_a_layer_that_is_shut(fit):
    in_class = fit.draws.histories[fit.draws.histories["layer"] == 0]
    assert len(in_class) and not np.isin(np.round(in_class["exposure"]), [5, 6, 12, 13]).any()


def test_r0_uses_the_listed_cases_multipliers_and_control_scales_it(fit):
    draws = fit.posterior()
    by_hand = 4 * (draws["rate"] + 0.1) * (2 * draws["a"] + 4) / 6
    assert draws["R0"].to_numpy() == pytest.approx(by_hand.to_numpy())
    after = fit.reproduction_numbers().loc["after control"].iloc[-1]["mean"]
    assert after == pytest.approx((by_hand * draws["control"]).mean())


def test_a_late_link_is_the_least_likely(fit):
    assert fit.cases().set_index("case")["p_traced_source"].idxmin() == "e"


def test_the_fit_is_saved_whole_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit")
    assert np.array_equal(ab.load_fit(tmp_path / "fit").draws.histories, fit.draws.histories)
    page = ab.write_report(tmp_path / "fit").read_text("utf-8")
    assert "busiest fifth" in page and "traced link" in page


def test_a_forecast_can_close_a_layer_and_a_simulation_can_be_fitted(fit):
    closed = {"periods.all": {"multiplier": 0, "from": 14}}
    futures = ab.forecast(fit, days=60, seed=1, changes=closed).futures()
    assert (futures["cases"] == futures["unseen"]).all()
    simulated = ab.simulate(fit, outbreaks=1, final_size=8, seed=1).study(0)
    assert simulated.cases["met_from"].notna().any()
    ab.check_study(simulated)


def test_the_index_may_be_a_case_whom_another_could_have_infected():
    "The first to fall ill cannot be the index, since c was exposed before them."
    cases = pd.DataFrame(
        {
            "case": list("abc"),
            "onset": [8.4, 8.5, 9.3],
            "exposed": [6.3, None, 6.1],
            "infectious": [None, None, 7.7],
        }
    )
    settings = {
        "population": 20,
        "stages": {name: {"mean": 2, "sd": 1} for name in ("latent", "prodrome", "illness")},
        "layers": {"all": {"rate": 0.3}},
        "observed": {"exposure": "exposed", "infectious": "infectious"},
    }
    draws = sample(ab.build_study(cases, None, settings), seed=1, chains=1, draws=20, workers=1)
    assert (draws.listed_histories()["exposure"].argmin(axis=1) == 1).all()


def test_a_delay_to_isolation_moves_when_the_end_is_known_exactly():
    "Isolation starts after both have recovered, so each delay keeps its prior, of mean 2."
    cases = pd.DataFrame({"case": ["a", "b"], "onset": [0, 4], "well": [3.5, 7.5]})
    settings = {
        "population": 20,
        "stages": {"latent": {"mean": 2, "sd": 1}, "illness": {"mean": 3, "sd": 1}},
        "layers": {"all": {"rate": 0.3}},
        "isolation": {"from": 50, "delay": {"mean": 2, "shape": 1}},
        "observed": {"end": "well"},
    }
    draws = sample(ab.build_study(cases, None, settings), seed=1, chains=1, draws=4000, workers=1)
    check_mean(draws.listed_histories()["delay"][:, 0], exact=2)
