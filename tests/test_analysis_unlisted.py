"""What a fit says with clusters, and with infections that nobody reported. All is simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_analysis import r0_of, village
from test_report import every_section, words

import abakaliki as ab
from abakaliki.analysis.residuals import Snapshot, clock_zeros, expected_infections
from abakaliki.evidence.designs import make_design
from abakaliki.evidence.replicates import draw_truth
from abakaliki.model.assembly import build_model
from abakaliki.model.histories import NOBODY
from abakaliki.model.literal import LiteralOutbreak, founders_of
from abakaliki.model.mixing import alternatives_of, cell_table
from abakaliki.model.stages import assign_slots
from abakaliki.plots.heatmaps import exposure_shades
from abakaliki.report import findings, spread, unreported
from abakaliki.simulation.simulator import Simulator

pytestmark = pytest.mark.filterwarnings(
    "ignore::abakaliki.ConvergenceWarning", "ignore::abakaliki.StudyWarning"
)
STAGES = {
    "latent": {"mean": 3, "sd": 1},
    "prodrome": {"mean": 1, "sd": 0.5},
    "illness": {"mean": 4, "sd": 2},
}
RATE = {"rate": {"lognormal": {"median": 0.2, "sigma": 1}}}


def simulated(study, rate, seed, least=0):
    "The first simulated outbreak of `study` that lists at least `least` cases."
    outbreaks = ab.simulate(study, outbreaks=30, seed=seed, changes={"parameters.rate": rate})
    number = int(np.argmax(outbreaks.table()["size"] >= least))
    return replace(study, cases=outbreaks.study(number).cases)


def households(seed=1):
    homes = np.arange(120)
    adults = pd.DataFrame({"home": homes, "age": "adult", "people": 2, "left": 25})
    census = pd.concat([adults, adults.assign(age="child", people=homes % 4).query("people > 0")])
    cases = pd.DataFrame({"case": homes, "home": homes, "age": "adult", "onset": 0})
    settings = {
        "stages": STAGES,
        "layers": {"home": {"rate": "rate"}},
        "clusters": {"by": ["home"], "until": "left", "outside_rate": 0.004},
        "reporting": {"by": {"age": {"child": 0.5}}, "infectivity": 0.4},
        "parameters": RATE,
    }
    return simulated(ab.build_study(cases, census, settings), 0.25, seed)


def town(seed=1):
    settings = {
        "stages": STAGES,
        "layers": {"town": {"rate": "rate"}},
        "reporting": {"probability": 0.6, "infectivity": 0.5},
        "parameters": RATE,
    }
    cases, census = pd.DataFrame({"case": [1], "onset": 0}), pd.DataFrame({"people": [120]})
    return simulated(ab.build_study(cases, census, settings), 0.5, seed, least=30)


@pytest.fixture(scope="module")
def homes():
    return ab.fit(households(), seed=1, chains=2, draws=300)


@pytest.fixture(scope="module")
def missed():
    return ab.fit(town(), seed=1, chains=2, draws=500)


def test_r0_with_a_group_never_reported_is_that_of_a_less_infectious_group():
    census = {"age": ["adult", "child"], "people": [80, 40]}
    layers = {"all": {"rate": 0.1}, "school": {"rate": 0.3, "among": {"age": "child"}}}
    reporting = {"by": {"age": {"child": 0}}, "infectivity": 0.25}
    weaker = village(census, layers=layers, infectivity={"age": {"child": 0.25}})
    assert r0_of(village(census, layers=layers, reporting=reporting)) == pytest.approx(
        r0_of(weaker)
    )
    alike = village(census, layers=layers, reporting=reporting | {"infectivity": 1})
    assert r0_of(alike) == pytest.approx(r0_of(village(census, layers=layers)))


def test_isolation_misses_the_unreported_and_attack_rates_average_over_them():
    study = village(
        {"people": [2]},
        layers={"all": {"rate": 0.2}},
        stages={"illness": {"mean": 10, "shape": 1}},
        isolation={"from": 0, "delay": {"mean": 2.5, "shape": 1}},
        reporting={"probability": 0.6, "infectivity": 0.5},
    )
    fit = ab.fit(study, seed=1, chains=1, draws=20)
    before, after = fit.reproduction_numbers().xs("all", level="layer")["mean"]
    assert before == pytest.approx(0.2 * (0.6 * 10 + 0.4 * 0.5 * 10))
    assert after == pytest.approx(0.2 * (0.6 * 2 + 0.4 * 0.5 * 10))
    assert fit.attack_rates()["mean"].item() == pytest.approx(0.6 * 2 / 3 + 0.4 * 1 / 2)


def test_pools_end_at_clusters(homes):
    assert homes.attack_rates()["pools"].to_dict() == {("home", n): 30 for n in (2, 3, 4, 5)}


@pytest.mark.parametrize(
    "name", ["clusters, followed up", "all records, some unreported", "all, in clusters"]
)
def test_expected_infections_are_the_literal_dose_by_each_clusters_clock(name):
    design, rng = make_design(name), np.random.default_rng(1)
    simulator = Simulator(design.study)
    for _ in range(3):
        study, parameters, alternative, histories, _ = draw_truth(design, simulator, rng)
        if study.vaccine:  # who is protected is drawn at random, so let it be nobody
            parameters = parameters | {study.vaccine.efficacy: 0.0}
        slots, histories = assign_slots(study), np.asarray(histories)
        model, snapshot = (
            build_model(slots),
            Snapshot(slots.values(parameters), alternative, histories),
        )
        [(_, expected)] = expected_infections(model, [snapshot], np.array([6.0]), rng)

        literal = LiteralOutbreak(study, parameters, histories, alternatives_of(study)[alternative])
        zeros, doses = clock_zeros(model, histories), np.zeros(2)
        for j in range(len(literal.people)):
            founders = founders_of(literal, j)
            if j not in founders:
                zero = min((histories["exposure"][k] for k in founders), default=0) * zeros.any()
                end = histories["exposure"][j] if j < len(histories) else literal.horizon(j)
                doses += [literal.dose(j, min(end, zero + 6)), literal.dose(j, end)]
        assert expected.sum(axis=1).cumsum() == pytest.approx(doses)


@pytest.mark.parametrize("make", [households, town])
def test_the_right_model_raises_few_alarms(make):
    fits = (ab.fit(make(seed), seed=seed, chains=1, draws=300) for seed in range(8))
    alarms = sum(not ab.assess(fit)["passed"].all() for fit in fits)
    assert alarms <= stats.binom.isf(0.001, 8, 0.08)  # eight checks, each at 1%


def test_late_cases_in_clusters_are_told_by_the_clusters_clock(homes):
    wrong = ab.change_study(homes.study, {"clusters.outside_rate": 0.05})
    failed = ab.assess(ab.fit(wrong, seed=1, chains=1, draws=300)).set_index("check")["detail"]
    assert "after a cluster's first infection" in failed["rate over time"]
    assert "from outside" in failed["rate in each layer"]


def test_nothing_depends_on_where_a_clusters_clock_starts(homes):
    def shift(table):
        return table["home"].astype(int).to_numpy() % 7 * 64

    study, histories = homes.study, homes.draws.histories.copy()
    for event in ("exposure", "infectious", "onset"):
        histories[event] += shift(cell_table(study))[histories["cell"]]
    study = replace(
        study,
        cases=study.cases.assign(onset=study.cases["onset"] + shift(study.cases)),
        census=study.census.assign(left=study.census["left"] + shift(study.census)),
    )
    moved = replace(homes, study=study, draws=replace(homes.draws, histories=histories))
    for table in (ab.assess, ab.Fit.reproduction_by_day, ab.Fit.intervals, ab.Fit.timing):
        pd.testing.assert_frame_equal(table(moved), table(homes), rtol=1e-4)
    assert np.allclose(exposure_shades(moved)[0], exposure_shades(homes)[0])
    limits = [ab.plots.epidemic_curve(fit.study).axes[0].get_xlim() for fit in (moved, homes)]
    assert limits[0] == pytest.approx(limits[1])


def test_secondary_attack_rates_add_up(homes):
    rates, people = homes.secondary_attack_rates(), homes.study.census["people"].sum()
    overall, counts = rates.loc["(all)"].iloc[0], ["contacts", "infected"]
    assert overall["contacts"] == pytest.approx(people - 120)
    assert overall["infected"] == pytest.approx(
        homes.infections()["mean"]["infected"] - 120, rel=0.02
    )
    for by in ("(size)", "age"):
        assert rates.loc[by][counts].sum().tolist() == pytest.approx(overall[counts].tolist())
    assert rates.loc["(size)"]["contacts"].tolist() == pytest.approx([30, 60, 90, 120])
    assert (rates["q2.5"] < rates["rate"]).all() and (rates["rate"] < rates["q97.5"]).all()


def test_what_makes_no_sense_is_refused(homes, missed):
    with pytest.raises(ab.InputError, match=r"need a study with \[clusters\]"):
        missed.secondary_attack_rates()
    with pytest.raises(ab.InputError, match="own clock"):
        ab.plots.cumulative_curves(homes, ab.simulate(homes, outbreaks=2, seed=1))
    with pytest.raises(ab.InputError, match="cluster_report"):
        spread.reproduction(homes)


def test_an_unreported_infector_is_not_taken_for_the_outside(missed):
    cases, links = missed.cases().set_index("case"), missed.infectors()
    theirs = links.query("infector == '(unreported)'").set_index("case")["probability"]
    assert cases["p_index"].sum() == pytest.approx(1) and theirs.sum() > 3
    assert np.allclose(theirs.reindex(cases.index, fill_value=0), cases["p_unlisted_infector"])
    assert "(unseen)" not in set(links["infector"]) and (missed.tree()["infector"] == "").sum() <= 2
    key = ab.plots.infector_tree(missed).legends[0].get_texts()
    assert "infector unlisted" in [text.get_text() for text in key]


def test_reproduction_by_day_counts_the_unreported_on_both_sides(missed):
    [row] = missed.reproduction_by_day(days=1000).query("day == 0").itertuples()
    people = missed.draws.histories
    snapshots = (people["infector"] == NOBODY).sum()
    assert row.cases == pytest.approx((people["onset"] >= -0.5).sum() / snapshots)
    assert row.cases > 1.3 * len(missed.study.cases) and 0.9 < row.mean < 1


def test_the_report_says_what_the_true_size_rests_on(missed):
    text = every_section(missed) + words(unreported.unreported(missed))
    assert "true attack rate" in text and "assumed to be 60%" in text and "nan" not in text.split()
    assert "every infection to reach" not in text and "every onset during" not in text
    changes = {"reporting.probability": "seen", "parameters.seen": {"beta": [30, 20]}}
    fit = ab.fit(ab.change_study(missed.study, changes), seed=1, chains=1, draws=200)
    assert "has a prior (beta with shapes 30 and 20)" in words(findings.trust(fit))


def test_a_household_fit_comes_back_whole_and_gets_its_own_report(homes, tmp_path):
    homes.save(tmp_path)
    again = ab.load_fit(tmp_path)
    assert (again.draws.histories == homes.draws.histories).all() and again.draws.unreported.any()
    for name in ("infections", "secondary_attack_rates", "timing"):
        pd.testing.assert_frame_equal(getattr(again, name)(), getattr(homes, name)())
        assert (tmp_path / f"{name}.csv").exists()
    page = ab.write_report(tmp_path).read_text(encoding="utf-8")
    order = ["secondary attack rate was", "any ill member", "clusters of 5</td>", "Final sizes"]
    assert sorted(order, key=page.index) == order
    assert "A tree of cases" not in page and "Spread over time" not in page
