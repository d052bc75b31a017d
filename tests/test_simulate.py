"""Simulating from studies and fits: starts, changes, limits and bad input."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abakaliki as ab
from abakaliki.model.histories import HISTORY
from abakaliki.sampler.draws import Draws
from abakaliki.simulation import simulator

VALUES = {"lambda_a": 0.04, "lambda_f": 0.06, "lambda_h": 0.35, "v": 0.8, "b": 0.5, "t_q": 50.0}
FIXED = {f"parameters.{name}": value for name, value in VALUES.items()}


def small(cases=None, census=None, **settings):
    model = {"stages": {"illness": {"mean": 2, "shape": 1}}, "layers": {"town": {"rate": 0.8}}}
    return ab.build_study(
        pd.DataFrame(cases or {"case": ["a"], "onset": [3]}),
        pd.DataFrame(census or {"people": [30]}),
        model | settings,
    )


@pytest.fixture(scope="module")
def made_up_fit():
    """Abakaliki with ten draws, each recognisable by its t_q."""
    numbers = np.arange(10).reshape(2, 5)
    parameters = {name: np.full((2, 5), value) for name, value in VALUES.items()}
    parameters["t_q"] = 40.0 + numbers
    nothing = np.zeros((2, 5), int)
    draws = Draws(
        parameters, numbers % 5, *[nothing] * 3, np.zeros(0, int), np.zeros(0, HISTORY), 32, 0.0
    )
    return ab.Fit(ab.load_study(), draws, 1)


def test_each_draw_is_used_equally_and_with_its_own_census(made_up_fit):
    table = ab.simulate(made_up_fit, outbreaks=30, seed=1).table()
    assert table["t_q"].value_counts().tolist() == [3] * 10
    assert table["alternative"].tolist() == ["ABCDE"[int(day) % 5] for day in table["t_q"]]


def test_a_number_replaces_a_parameter_in_every_draw(made_up_fit):
    changes = {f"parameters.lambda_{layer}": 0 for layer in "afh"}
    table = ab.simulate(made_up_fit, outbreaks=20, seed=1, changes=changes).table()
    assert table[["size", "duration", "lambda_h"]].drop_duplicates().values.tolist() == [[1, 0, 0]]
    assert table["t_q"].nunique() == 10


def test_no_isolation_is_isolation_that_never_starts(made_up_fit):
    cases = ab.simulate(made_up_fit, outbreaks=50, seed=1, changes={"isolation": None}).cases()
    illness = cases["infectious_until"] - cases["onset"]
    assert abs(illness.mean() - 16) < 4 * illness.sem()


def test_a_seed_fixes_the_outbreaks(made_up_fit):
    first, again, other = (ab.simulate(made_up_fit, outbreaks=9, seed=s).cases() for s in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_the_start_is_like_the_earliest_case_wherever_it_is_listed():
    cases = {"case": list("abc"), "onset": [9, 4, None], "age": ["old", "young", "old"]}
    census = {"age": ["old", "young"], "people": [5, 5]}
    study = small(cases, census, susceptibility={"age": {"old": 2}})
    index = ab.simulate(study, outbreaks=20, seed=1).cases().query("source == 'index'")
    assert index[["onset", "age"]].values.tolist() == [[4, "young"]] * 20


def test_imported_cases_arrive_in_their_windows_and_nobody_is_infected_twice():
    cases = {
        "case": list("abc"),
        "onset": [0, None, 1],
        "onset_from": [None, 20, None],
        "onset_to": [None, 22, None],
        "imported": [True, True, False],
    }
    study = small(cases, {"people": [4]}, layers={"town": {"rate": 50}})
    outbreaks = ab.simulate(study, outbreaks=300, seed=1)
    late = outbreaks.cases().query("source == 'imported' and onset > 0")["onset"]
    assert len(late) == 300 and stats.kstest(late, stats.uniform(19.5, 3).cdf).pvalue > 0.001
    assert outbreaks.table()["size"].max() == 4
    assert outbreaks.study(0).cases["imported"].sum() == 2


def test_a_hazard_from_outside_alone_gives_a_binomial_size():
    study = small(layers={"town": {"rate": 0}}, imports={"rate": 0.01, "from": 2}, observed_until=7)
    outbreaks = ab.simulate(study, outbreaks=4000, seed=1)
    size = outbreaks.table()["size"]
    assert abs(size.mean() - 30 * (1 - math.exp(-0.05))) < 4 * size.sem()
    with pytest.raises(ab.InputError, match="has no cases"):
        outbreaks.study(int(size.idxmin()))


def test_a_final_size_counts_only_the_cases_seen():
    stages = {"latent": {"mean": 3, "sd": 1}, "illness": {"mean": 2, "shape": 1}}
    study = small(stages=stages, observed_until=12)
    outbreaks = ab.simulate(study, outbreaks=50, seed=1, final_size=4)
    table, cases = outbreaks.table(), outbreaks.cases()
    assert (table["size"] == 4).all() and table["unseen"].sum() == (~cases["seen"]).sum() > 0
    assert cases["exposure"].max() <= 12


def test_a_simulated_study_survives_saving(tmp_path):
    original = ab.load_study()
    study = ab.simulate(original, outbreaks=1, seed=1, changes=FIXED, final_size=20).study(0)
    ab.save_study(study, tmp_path / "simulated")
    loaded = ab.load_study(tmp_path / "simulated")
    assert loaded.parameters == original.parameters and loaded.title.startswith("Simulated")
    columns = ["case", "onset", *study.cell_columns]
    pd.testing.assert_frame_equal(loaded.cases[columns], study.cases[columns], check_dtype=False)


def test_whole_day_onsets_are_rounded_in_a_simulated_study():
    outbreaks = ab.simulate(small(whole_day_onsets=True), outbreaks=1, seed=1, final_size=10)
    assert outbreaks.study(0).cases["onset"].tolist() == outbreaks.cases()["onset"].round().tolist()


def test_a_studys_names_do_not_overwrite_ours():
    study = small(
        {"case": ["a"], "onset": [0], "layer": ["top"]},
        {"layer": ["top"], "people": [9]},
        layers={"town": {"rate": "size", "within": ["layer"]}},
        parameters={"size": 0.75},
    )
    outbreaks = ab.simulate(study, outbreaks=5, seed=1)
    assert outbreaks.table()["size"].sum() == len(outbreaks.cases())
    assert set(outbreaks.table()["size (study)"]) == {0.75}
    assert set(outbreaks.cases()["layer (study)"]) == {"top"}


def test_ten_billion_people_need_no_more_memory_than_thirty():
    study = small(census={"people": [10**10]}, layers={"town": {"rate": 0.25}})
    size = ab.simulate(study, outbreaks=4000, seed=1).table()["size"]
    assert abs(size.mean() - 1 / (1 - 0.25 * 2)) < 4 * size.sem()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outbreaks": 0}, "outbreaks must be a whole number"),
        ({"outbreaks": 2.5}, "outbreaks must be a whole number"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"final_size": 0}, "final_size must be a whole number from 1 to 30"),
        ({"final_size": 31}, "final_size must be a whole number from 1 to 30"),
        ({"final_size": 2, "changes": {"layers.town.rate": 0}}, "exactly 2 cases in 200,000 tries"),
        ({"changes": {"layers.town.rate": 1e12}}, "too many to simulate"),
        ({"changes": {"layers.town.rat": 1}}, "rate"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(ab.InputError, match=message):
        ab.simulate(small(), **options)


def test_priors_are_not_values(made_up_fit):
    with pytest.raises(ab.InputError, match="priors, not values, for lambda_a, "):
        ab.simulate(made_up_fit.study)
    with pytest.raises(ab.InputError, match="not made with this prior"):
        ab.simulate(made_up_fit, changes={"parameters.v": {"beta": [2, 2]}})
    with pytest.raises(ab.InputError, match="Give a fit or a study"):
        ab.simulate("abakaliki")


@pytest.mark.parametrize("outbreak", [-1, 3, 1.0, "0"])
def test_only_an_outbreak_that_exists_becomes_a_study(outbreak):
    with pytest.raises(ab.InputError, match="from 0 to 2"):
        ab.simulate(small(), outbreaks=3, seed=1).study(outbreak)


@pytest.mark.parametrize("options", [{"outbreaks": 5000}, {"outbreaks": 900, "final_size": 9}])
def test_too_many_small_outbreaks_are_refused_before_memory_runs_out(monkeypatch, options):
    monkeypatch.setattr(simulator, "MOST_INFECTIONS", 5000)
    with pytest.raises(ab.InputError, match="too many to keep"):
        ab.simulate(small(), seed=1, **options)


def households(**settings):
    """Three houses of four. The first two have cases, and are followed to days of their own."""
    cases = {"case": list("abc"), "onset": [2, 0, 100], "house": list("AAB")}
    census = {"house": list("ABC"), "people": [4] * 3, "left": [5, 110, 50]}
    clusters = {"by": ["house"], "until": "left", "outside_rate": 0.05}
    return small(cases, census, clusters=clusters, **settings)


def test_each_cluster_has_its_own_index_clock_and_hazard():
    cases = ab.simulate(households(layers={"town": {"rate": 0}}), outbreaks=3000, seed=1).cases()
    index = cases.query("source == 'index'")
    assert index[["house", "onset"]].values.tolist() == [["A", 0], ["B", 100]] * 3000
    infected = cases.query("source == 'outside'")["house"].value_counts() / 9000
    exact = 1 - np.exp(-0.05 * pd.Series({"A": 5, "B": 10}))
    assert set(infected.index) == {"A", "B"}
    assert ((infected - exact).abs() < 4 * np.sqrt(exact * (1 - exact) / 9000)).all()


def test_sizes_and_line_lists_leave_out_the_unreported():
    stages = {"latent": {"mean": 1, "sd": 1}, "illness": {"mean": 2, "shape": 1}}
    study = households(stages=stages, reporting={"probability": 0.5})
    outbreaks = ab.simulate(study, outbreaks=40, seed=1, final_size=4)
    table, cases = outbreaks.table(), outbreaks.cases()
    assert (table["size"] == 4).all() and table["unreported"].any() and table["unseen"].any()
    assert (table["true_size"] + table["unseen"]).tolist() == cases["outbreak"].value_counts(
        sort=False
    ).tolist()
    assert cases.query("source == 'index'")["reported"].all()
    for outbreak, listed in cases.query("seen and reported").groupby("outbreak"):
        assert (
            outbreaks.study(outbreak).cases["case"].tolist() == listed["case"].astype(str).tolist()
        )


@pytest.mark.parametrize("trust", [0.0, 1.0])
def test_traced_sources_are_listed_cases_of_the_same_cluster(trust):
    cases = {
        "case": list("abcd"),
        "onset": [0, 1, 0, 1],
        "house": list("AABB"),
        "by": ["", "a", "", "c"],
    }
    study = small(
        cases,
        {"house": list("AB"), "people": [8, 8]},
        clusters={"by": ["house"]},
        reporting={"probability": 0.6},
        observed={"infector": "by"},
    )
    study = replace(study, observed=replace(study.observed, infector_trust=trust))
    outbreaks, links = ab.simulate(study, outbreaks=50, seed=1), 0
    for outbreak, whole in outbreaks.cases().groupby("outbreak"):
        listed = outbreaks.study(outbreak).cases.set_index("case")
        traced = listed[listed["by"] != ""]
        assert listed.loc[traced["by"], "house"].tolist() == traced["house"].tolist()
        if trust:
            true = whole.set_index("case").loc[traced.index.astype(int), "infector"]
            assert true.astype(str).tolist() == traced["by"].tolist()
        links += len(traced)
    assert links > 20


@pytest.mark.parametrize(
    ("onset", "whole_days"), [("2020-03-04", False), ("2020-03-04 10:00", True)]
)
def test_a_simulated_study_keeps_its_days_and_records_no_later_end(tmp_path, onset, whole_days):
    study = small(
        {"case": ["a"], "onset": [onset], "well": ["2020-03-06"]},
        day_zero="2020-03-01",
        whole_day_onsets=whole_days,
        observed={"end": "well"},
        observed_until="2020-03-08",
    )
    simulated = ab.simulate(study, outbreaks=1, seed=1, final_size=12).study(0)
    assert simulated.day_begins == study.day_begins
    assert (
        simulated.cases["well"].isna().any()
        and simulated.cases["well"].max() <= study.observed_until
    )
    ab.save_study(simulated, tmp_path / "simulated")
    assert ab.load_study(tmp_path / "simulated").day_begins == study.day_begins
