"""What a fit says: R0 however the model is written, the tree, intervals and attack rates."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abakaliki as ab
from abakaliki.analysis.pairs import count_pairs
from abakaliki.analysis.reproduction import basic_numbers, daily_contacts
from abakaliki.analysis.tree import likeliest_tree
from abakaliki.analysis.wording import worth_showing
from abakaliki.evidence.designs import make_design
from abakaliki.evidence.replicates import draw_truth
from abakaliki.model.histories import HISTORY
from abakaliki.model.literal import LiteralOutbreak, pool_of
from abakaliki.model.mixing import alternatives_of
from abakaliki.scenarios.comparing import comparison_table
from abakaliki.simulation.simulator import Simulator

pytestmark = pytest.mark.filterwarnings(
    "ignore::abakaliki.ConvergenceWarning", "ignore::abakaliki.StudyWarning"
)
FIXTURES = Path(__file__).parent / "fixtures"


def r0_of(study, parameters=None, alternative=0):
    daily = daily_contacts(count_pairs(study), parameters or {}, alternative)
    return float(basic_numbers(study, parameters or {}, daily)["R0"])


def village(census, cases=None, **settings):
    "Removals in a village whose first row holds the only case, unless `cases` are given."
    census = pd.DataFrame(census)
    cases = pd.DataFrame(cases or census[:1].drop(columns="people").assign(case=1, onset=0))
    return ab.build_study(
        cases, census, {"stages": {"prodrome": {"mean": 10, "shape": 1}}} | settings
    )


def literal_r0(outbreak):
    "The next-generation matrix person by person, after every move."
    study, people = outbreak.study, outbreak.people
    traits = [
        (outbreak.multiplier(study.infectivity, j), outbreak.multiplier(study.susceptibility, j))
        for j in range(len(people))
    ]
    types = sorted(set(traits))
    matrix = np.zeros((len(types), len(types)))
    for layer in study.layers:
        pools, rows = [pool_of(person, layer, 1e9) for person in people], {}
        for j, pool in enumerate(pools):
            everyone = pool == "outsider" and layer.others_meet_everyone
            shared = [everyone or (isinstance(pool, tuple) and other == pool) for other in pools]
            if met := [traits[k] for k in range(len(people)) if shared[k] and k != j]:
                rate = outbreak.number(layer.rate) / len(met) ** outbreak.number(
                    layer.size_exponent
                )
                row = [rate * traits[j][0] * b[1] * met.count(b) for b in types]
                rows.setdefault(types.index(traits[j]), []).append(row)
        for a, found in rows.items():
            matrix[a] += np.mean(found, axis=0)
    prodrome, illness = (outbreak.number(stage.mean) for stage in (study.prodrome, study.illness))
    days = outbreak.number(study.prodrome_infectivity) * prodrome + illness
    return days * np.linalg.eigvals(matrix).real.max()


@pytest.mark.parametrize("seed", range(4))
def test_r0_is_the_eigenvalue_of_the_literal_matrix_with_every_feature(seed):
    design = make_design("all, with imports")
    truth = draw_truth(design, Simulator(design.study), np.random.default_rng(seed))
    census = alternatives_of(truth.study)[truth.alternative]
    literal = LiteralOutbreak(truth.study, truth.parameters, np.zeros(0, HISTORY), census)
    assert r0_of(truth.study, truth.parameters, truth.alternative) == pytest.approx(
        literal_r0(literal)
    )


def test_r0_of_a_rate_for_each_pair():
    study = village(
        {"age": ["adult", "child"], "people": [80, 40]},
        layers={"village": {"rate": 0.001, "size_exponent": 0}},
        susceptibility={"age": {"child": 2}},
    )
    assert r0_of(study) == pytest.approx(0.01 * (157 + np.sqrt(1 + 4 * 80 * 80)) / 2)


def test_r0_does_not_depend_on_the_reference_among_three_levels():
    census = {
        "age": ["child", "adult", "old", "adult"],
        "home": list("AABB"),
        "people": [3, 1, 2, 1],
    }
    child, others = (
        village(
            census, layers={"home": {"rate": rate, "within": ["home"]}}, susceptibility={"age": s}
        )
        for rate, s in ((0.1, {"child": 4}), (0.4, {"adult": 0.25, "old": 0.25}))
    )
    assert r0_of(child) == pytest.approx(r0_of(others))


def test_a_layer_in_which_nobody_meets_adds_nothing():
    layers = {"all": {"rate": 0.1}, "home": {"rate": 5, "within": ["home"]}}
    fit = ab.fit(village({"home": list("ABC"), "people": 1}, layers=layers), seed=1, draws=20)
    assert fit.reproduction_numbers()["mean"].tolist() == pytest.approx([1, 0, 1])
    assert fit.attack_rates().index.tolist() == [("all", 3)]
    assert fit.attack_rates()["mean"].item() == pytest.approx(0.5 / 1.5)


def test_r0_takes_nobody_to_be_vaccinated():
    study = village(
        {"jab": ["no", "yes"], "people": [10, 90]},
        layers={"all": {"rate": 0.2}},
        vaccine={"column": "jab", "efficacy": 0.5},
        infectivity={"jab": {"yes": 0.1}},
    )
    assert r0_of(study) == pytest.approx(2)


def test_a_fit_says_when_small_pools_put_r0_out_of_reach():
    layers = {"home": {"rate": 0.5, "within": ["home"]}}
    small, large = (
        ab.fit(village({"home": list("AB"), "people": n}, layers=layers), seed=1, draws=20)
        for n in (2, 200)
    )
    assert "“home”" in small._about_r0()[1] and "about 0.8 different" in small._about_r0()[1]
    assert len(large._about_r0()) == 1


def test_a_fit_says_when_r0_adds_up_layers_that_nobody_shares():
    layers = {name: {"rate": 0.1, "among": {"year": name}} for name in "AB"}
    study = village({"year": list("AB"), "people": 200}, layers=layers)
    assert "Nobody here does mix in every layer" in ab.fit(study, seed=1, draws=20)._about_r0()[1]


def test_rf_is_kept_for_programs_but_not_shown_without_two_infectious_stages():
    fit = ab.fit(ab.load_study("abakaliki-classic"), seed=1, draws=20)
    assert "RF" in fit.posterior() and "RF" not in fit._as_text()
    assert "RF" not in worth_showing(fit.summary().reset_index())["parameter"].tolist()


def test_a_fit_and_a_batch_of_the_first_release_get_the_corrected_r0(tmp_path):
    batch = shutil.copytree(FIXTURES / "batch-format-1", tmp_path / "batch")
    stored = batch / "baseline" / "summary.csv"
    summary = pd.read_csv(stored, index_col="parameter")
    summary.assign(median=0.003).to_csv(stored)
    table = comparison_table(batch, {"baseline": {"changes": []}})
    assert np.allclose(table["median"], summary["median"])

    fit = ab.load_fit(FIXTURES / "fit-format-1")
    layers = tuple(replace(layer, size_exponent=0.0) for layer in fit.study.layers)
    per_pair = replace(fit, study=replace(fit.study, layers=layers))
    assert (per_pair.posterior()["R0"] > 2 * fit.posterior()["R0"]).all()


def has_cycle(infector_of):
    for case in infector_of:
        for _ in infector_of:
            case = infector_of.get(case, "")
        if case in infector_of:
            return True
    return False


@st.composite
def posteriors(draw):
    "A table of infectors from a few random trees, with many ties and cycles among its modes."
    cases, links = [f"c{k}" for k in range(draw(st.integers(1, 9)))], []
    trees = draw(st.integers(1, 7))
    for _ in range(trees):
        order = draw(st.permutations(cases))
        for k, case in enumerate(order):
            links.append((case, draw(st.sampled_from(order[:k][::-1] + ["", "(unseen)"]))))
    counts = pd.DataFrame(links, columns=["case", "infector"]).value_counts() / trees
    table = counts.reset_index(name="probability").sort_values("case", kind="stable")
    return table.reset_index(drop=True)


@given(posteriors())
def test_the_tree_has_no_cycle_and_keeps_the_likeliest_infectors_if_it_can(infectors):
    tree = likeliest_tree(infectors)
    likeliest = infectors.drop_duplicates("case").reset_index(drop=True)
    assert tree["case"].tolist() == likeliest["case"].tolist()
    assert not has_cycle(dict(tree[["case", "infector"]].to_numpy()))
    if not has_cycle(dict(likeliest[["case", "infector"]].to_numpy())):
        pd.testing.assert_frame_equal(tree, likeliest)


def test_removals_whose_likeliest_infectors_form_cycles_still_give_a_tree():
    fit = ab.fit(ab.load_study("abakaliki-classic"), seed=1, draws=1000)
    assert has_cycle(dict(fit.cases()[["case", "likely_infector"]].to_numpy()))
    assert not has_cycle(dict(fit.tree()[["case", "infector"]].to_numpy()))


@pytest.fixture(scope="module")
def so_far():
    return ab.fit(ab.study_as_of(ab.load_study("simulated-school"), 20.5), seed=1, draws=300)


def test_only_recent_days_of_an_outbreak_in_progress_are_incomplete(so_far):
    table = so_far.reproduction_by_day()
    assert table["incomplete"].is_monotonic_increasing and table["incomplete"].nunique() == 2
    assert table["incomplete"][table["day"] >= 15].all()
    assert (table["date"] - pd.Timestamp(so_far.study.day_zero)).dt.days.equals(table["day"])


@pytest.mark.parametrize("days", [1, 7, 1000])
def test_reproduction_by_day_counts_every_case_and_offspring_once(so_far, days):
    table = so_far.reproduction_by_day(days=days)
    assert table["cases"].sum() == pytest.approx(len(so_far.study.cases))
    offspring = so_far.cases()["secondary_cases"].sum()
    assert table["cases"] @ table["mean"] == pytest.approx(offspring)


@pytest.mark.parametrize("days", [0, -1, "7", True, np.nan])
def test_a_bad_width_of_bin_is_named(so_far, days):
    with pytest.raises(ab.InputError, match="days must be a positive number"):
        so_far.reproduction_by_day(days=days)


def test_a_lone_case_has_every_table_and_saves_them(tmp_path):
    fit = ab.fit(village({"people": [1]}, layers={"all": {"rate": 0.1}}), seed=1, draws=1)
    assert fit.intervals()["mean"].isna().tolist() == [True, True, False]
    assert fit.attack_rates().empty and fit.tree().to_numpy().tolist() == [["1", "", 1]]
    assert ab.assess(fit)["passed"].all()
    fit.save(tmp_path)
    for name in ("tree", "intervals", "attack_rates", "reproduction_by_day", "assess"):
        assert len(pd.read_csv(tmp_path / f"{name}.csv").columns) >= 3


def test_afternoon_onsets_are_counted_on_their_own_dates():
    onsets = ["2024-03-01 14:30", "2024-03-01 23:00", "2024-03-04 00:30"]
    cases = {"case": [1, 2, 3], "onset": onsets}
    study = village({"people": [20]}, cases, layers={"all": {"rate": 0.1}})
    fit = ab.fit(study, seed=1, draws=20)
    table = fit.reproduction_by_day()
    assert table["date"].dt.day.tolist() == [1, 4] and table["cases"].tolist() == [2, 1]
    assert fit.cases()["onset_mean"].dt.day.tolist() == [1, 1, 4]
