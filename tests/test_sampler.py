"""Whole runs of the sampler: starts, symmetry, and agreement with the textbook sampler."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import abakaliki as ab
from abakaliki.evidence.towns import TRUE_VALUES, household_outbreak, with_bystanders
from abakaliki.model.assembly import build_model
from abakaliki.model.compiling import kernel
from abakaliki.model.stages import assign_slots
from abakaliki.sampler.chains import sample
from abakaliki.sampler.start import check_possible
from abakaliki.sampler.textbook import textbook_chain

LATENT, PRODROME, ILLNESS = (
    {"mean": 11.6, "sd": 1.9},
    {"mean": 2.5, "sd": 0.9},
    {"mean": 9, "sd": 3},
)


def village(onsets, stages, houses=None, **settings):
    houses = houses or "A" * len(onsets)
    cases = pd.DataFrame({"case": range(len(onsets)), "onset": onsets, "house": list(houses)})
    usual = {
        "stages": stages,
        "layers": {"home": {"rate": "rate", "within": ["house"]}},
        "parameters": {"rate": {"lognormal": {"median": 0.2, "sigma": 1}}},
    }
    return ab.build_study(cases, pd.DataFrame({"house": ["A", "B"], "people": 8}), usual | settings)


@pytest.mark.parametrize(
    "stages",
    [
        {"latent": LATENT, "prodrome": PRODROME, "illness": ILLNESS},
        {"prodrome": {"mean": 5, "shape": 1}},
    ],
)
def test_identical_first_cases_are_the_index_equally_often(stages):
    draws = sample(village([0, 0, 14, 17], stages), seed=1, chains=1, draws=4000, workers=1)
    is_index = (draws.listed_histories().infector[:, :2] == -1).astype(float)
    lead = (is_index[:, 0] - is_index[:, 1])[None]
    assert is_index.mean(axis=0).min() > 0.3
    assert abs(lead.mean()) < 4 * array_stats.mcse(lead)


@pytest.mark.parametrize("name", ["abakaliki", "abakaliki-classic"])
def test_agrees_with_the_textbook_sampler(name):
    study = ab.load_study(name)
    fast = sample(study, seed=1, chains=2, draws=4000, workers=1).parameters
    for parameter, slow in textbook_chain(study, seed=1, sweeps=12_000, warmup=1000).items():
        both = fast[parameter], slow[None]
        error = np.hypot(*(array_stats.mcse(draws, method="median") for draws in both))
        assert abs(np.median(both[0]) - np.median(both[1])) < 4 * error, parameter


@pytest.mark.parametrize(
    ("onsets", "stages"),
    [
        ([0], {"latent": LATENT, "illness": ILLNESS}),
        ([0, 400], {"latent": LATENT, "illness": ILLNESS}),
        ([0, 400], {"latent": LATENT, "prodrome": PRODROME}),
        ([0, 0.01], {"latent": LATENT, "illness": ILLNESS}),
        ([0, 0, 0, 0], {"latent": LATENT, "prodrome": PRODROME}),
        ([0, 0, None], {"latent": LATENT, "illness": ILLNESS}),
        ([0, 3, 3], {"illness": ILLNESS}),
    ],
)
def test_an_unlikely_outbreak_still_starts(onsets, stages):
    draws = sample(village(onsets, stages), seed=1, chains=2, draws=50, warmup=50, workers=1)
    assert ((draws.listed_histories().infector == -1).sum(axis=1) == 1).all()
    assert draws.parameters["rate"].std() > 0


@pytest.mark.parametrize(
    ("onsets", "stages", "houses", "culprit"),
    [
        ([0, 0], {"latent": LATENT, "illness": ILLNESS}, "AA", "1"),
        ([0, 0], {"prodrome": PRODROME | {"infectivity": 0}, "illness": ILLNESS}, "AA", "1"),
        ([0, 14, 15], {"latent": LATENT, "illness": ILLNESS}, "AAB", "2"),
        ([0, 14, 15], {"prodrome": PRODROME}, "BAA", "0"),
    ],
)
def test_an_impossible_outbreak_names_the_case(onsets, stages, houses, culprit):
    with pytest.raises(ab.InputError, match=f"Nobody could have infected case '{culprit}'"):
        check_possible(village(onsets, stages, houses))


@pytest.mark.parametrize(("draws", "sweeps_per_draw"), [(200, 5), (20_000, 1)])
def test_a_quick_chain_is_thinned_only_if_it_is_short(draws, sweeps_per_draw):
    run = sample(ab.load_study(), seed=1, chains=1, draws=draws, workers=1)
    assert round(run.sweeps[1] / draws) == sweeps_per_draw


def test_room_grows_with_the_unseen():
    imports = {"rate": 0.002, "from": 0}
    cases = pd.DataFrame({"case": [1], "onset": [5.0]})
    settings = {
        "stages": {"latent": {"mean": 30, "sd": 3}, "illness": ILLNESS},
        "layers": {"town": {"rate": "rate"}},
        "parameters": {"rate": {"uniform": [0, 1e-9]}},
    }
    census = pd.DataFrame({"people": [50_001]})
    study = ab.build_study(cases, census, settings | {"imports": imports, "observed_until": 6})
    unseen = sample(study, seed=1, chains=1, draws=1000, workers=1).unseen.astype(float)
    # Nobody could be through a 30-day latent period by day 6, so everyone exposed is unseen.
    assert abs(unseen.mean() - 50_000 * -np.expm1(-0.002 * 6)) < 4 * array_stats.mcse(unseen)


def test_a_town_gives_back_its_true_values_and_bystanders_add_no_work():
    town = household_outbreak(500)
    draws = sample(town, seed=1, chains=2, draws=800, workers=1).parameters
    for name, truth in TRUE_VALUES.items():
        assert abs(draws[name].mean() - truth) < 4 * draws[name].std(), name
    small, large = (
        build_model(assign_slots(s)) for s in (town, with_bystanders(town, 10**7, 5000))
    )
    assert (len(large.groups), len(large.network.routes)) == (
        len(small.groups),
        len(small.network.routes),
    )


@pytest.mark.parametrize(("count", "chance"), [(12, 0.2), (28_110, 0.19), (10**7, 0.9)])
def test_compiled_binomial_draws_have_the_right_mean_and_variance(count, chance):
    @kernel
    def fill(rng, count, chance, draws):
        for k in range(len(draws)):
            draws[k] = rng.binomial(count, chance)

    draws = np.empty(20_000)
    fill(np.random.default_rng(1), count, chance, draws)
    scores = (draws - count * chance) / np.sqrt(count * chance * (1 - chance))
    assert abs(scores.mean()) < 4 / np.sqrt(len(draws))
    assert abs(scores.var() - 1) < 4 * np.sqrt(2.1 / len(draws))
