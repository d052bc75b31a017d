"""Eichner and Dietz's approximation: its maximum, its exact limit, and what it refuses."""

import math

import numpy as np
import pandas as pd
import pytest

import abakaliki as ab
from abakaliki.paper.approximate_likelihood import approximate, log_likelihood
from abakaliki.paper.profiles import maximise, profile_table, quantity_called

# From a plain implementation that was written apart from this one, on a grid of 0.05 days. That
# code is not in the repository, so these values cannot be regenerated here.
REFERENCE = {
    "lambda_a": 0.0285,
    "lambda_f": 0.0560,
    "lambda_h": 0.349,
    "v": 0.820,
    "t_q": 51.8,
    "R0": 7.10,
}
REFERENCE_B = 0.150


def five_people(cases, **settings):
    """One evenly mixed group, whose stages last all but exactly 5 and 4 days."""
    stages = {"latent": {"mean": 5, "sd": 0.01}, "illness": {"mean": 4, "sd": 0.01}}
    usual = {
        "stages": stages,
        "layers": {"all": {"rate": "rate"}},
        "parameters": {"rate": {"uniform": [0, 50]}},
    }
    cases = pd.DataFrame(cases).rename_axis("case").reset_index()
    return ab.build_study(cases, pd.DataFrame({"people": [5]}), usual | settings)


def test_the_maximum_is_the_reference_one():
    study = ab.load_study("abakaliki")
    best = maximise(approximate(study))
    found = {name: quantity_called(study, name)(best) for name in REFERENCE}
    assert found == pytest.approx(REFERENCE, rel=0.005)
    assert best["b"] == pytest.approx(REFERENCE_B, abs=0.002)


def test_with_fixed_durations_it_is_the_exact_likelihood():
    # The second case escapes for 2 days and is then infected; three people escape 4 days twice.
    model = approximate(five_people({"onset": [7, 0]}), step=0.02)
    pair_rate = 0.8 / 4
    exact = math.log(pair_rate) - pair_rate * (2 + 3 * 8)
    assert log_likelihood(model, {"rate": 0.8}) == pytest.approx(exact, abs=1e-4)
    assert maximise(model)["rate"] == pytest.approx(4 / 26, rel=1e-3)


def test_imported_cases_need_no_infector_and_an_interval_stops_at_its_bound():
    model = approximate(five_people({"onset": [0, 50], "imported": True}))
    assert log_likelihood(model, {"rate": 0.8}) == pytest.approx(-0.2 * 3 * 8)
    table = profile_table(model, maximise(model))
    assert list(table.index) == ["rate", "R0"]
    assert np.allclose(table.loc["rate"], [0, 0, 1.9207 / 6], atol=1e-3)


def test_impossible_cases_are_refused():
    with pytest.raises(ab.InputError, match="No values make these cases possible"):
        maximise(approximate(five_people({"onset": [0, 50]})))


def test_there_must_be_something_to_estimate():
    with pytest.raises(ab.InputError, match="Every parameter is fixed"):
        maximise(approximate(five_people({"onset": [0, 7]}, parameters={"rate": 1})))


@pytest.mark.parametrize(
    ("cases", "changes", "need"),
    [
        ({"onset": [0, 7]}, {"stages.latent": None}, "a latent stage"),
        ({"onset": [0, 7]}, {"observed_until": 9}, "an outbreak that is over"),
        ({"onset": [0, None]}, {}, "an exact onset"),
        ({"onset": [0, 7]}, {"whole_day_onsets": True}, "an exact onset"),
        (
            {"onset": [0, 7]},
            {"stages.latent.mean": "m", "parameters.m": {"uniform": [1, 9]}},
            "a known mean",
        ),
        ({"onset": [0, 7]}, {"imports": {"rate": 0.1, "from": 0, "until": 3}}, "no clusters"),
    ],
)
def test_a_study_that_it_does_not_suit_is_refused(cases, changes, need):
    study = ab.change_study(five_people(cases), changes)
    with pytest.raises(ab.InputError, match=f"approximation needs {need}.*Use `fit`"):
        approximate(study)


def test_a_study_too_large_for_its_grid_is_refused():
    with pytest.raises(ab.InputError, match="too large"):
        approximate(ab.load_study("abakaliki"), step=1e-4)
