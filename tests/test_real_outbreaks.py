"""Real outbreaks, from other people's files, fitted as a user would fit them."""

import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

import abakaliki as ab

# The stages are assumptions: 14 days from exposure to rash, and infectious from four days before
# the rash to four days after it. The file lists cases only, so it is its own census. The last case
# comes over a month after the rest, which a hazard from outside can explain.
HAGELLOCH = """
cases = "hagelloch.csv"
census = "hagelloch.csv"
observed_until = 1862-03-31
columns = { case = "case_ID", onset = "date_of_rash", family = "family_ID" }
none = { class = [0] }
imports = { rate = "outside", from = 1861-10-01 }

[stages]
latent = { mean = 10, sd = 1.5 }
prodrome = { mean = 4, sd = 1.5 }
illness = { mean = 4, sd = 1.5 }

[layers]
family = { rate = "family", within = ["family"] }
school = { rate = "school", within = ["class"] }
village = { rate = "village" }

[parameters]
family = { lognormal = { median = 0.2, sigma = 1.5 } }
school = { lognormal = { median = 0.2, sigma = 1.5 } }
village = { lognormal = { median = 0.1, sigma = 1.5 } }
outside = { lognormal = { median = 0.001, sigma = 1.5 } }
"""


@pytest.fixture(scope="module")
def hagelloch(outside_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hagelloch")
    shutil.copy(outside_data / "hagelloch.csv", folder)
    (folder / "study.toml").write_text(HAGELLOCH)
    # The default length gives the school an ESS near 500, at which R-hat often passes 1.01.
    return ab.fit(ab.load_study(folder), seed=1, draws=15_000)


def agreement_with_oesterle(fit, file):
    "How often each way of guessing names Oesterle's infector. A tie gets its share of the credit."
    children = pd.read_csv(file, index_col="case_ID", parse_dates=["date_of_rash"])
    ours = fit.cases().set_index("case")["likely_infector"]
    hits = []
    for case, child in children.dropna(subset="infector").iterrows():
        gap = (child["date_of_rash"] - children["date_of_rash"]).dt.days
        miss = (gap[gap > 0] - 12).abs()
        near = children.loc[miss[miss <= 5].index]
        family = near[near["family_ID"] == child["family_ID"]]
        classmates = near[(near["class"] == child["class"]) & (near["class"] > 0)]
        closest = next((miss[group.index] for group in (family, classmates) if len(group)), miss)
        guesses = {"timing": miss, "family, then class, then timing": closest}
        hits.append(
            {"model": ours[str(case)] == str(int(child["infector"]))}
            | {
                how: (m[m == m.min()].index == child["infector"]).mean()
                for how, m in guesses.items()
            }
        )
    return pd.DataFrame(hits).mean()


def test_hagelloch_converges(hagelloch):
    assert len(hagelloch.study.cases) == 188
    assert hagelloch.summary()["r_hat"].max() < 1.01
    assert not hagelloch.warnings


def test_hagellochs_straggler_was_infected_from_outside(hagelloch):
    assert hagelloch.cases().set_index("case").loc["141", "p_index"] > 0.95


def test_hagellochs_infectors_beat_a_guess_from_timing(hagelloch, outside_data):
    agreement = agreement_with_oesterle(hagelloch, outside_data / "hagelloch.csv")
    print(hagelloch, agreement, sep="\n")
    assert agreement["model"] > 2 * agreement["timing"]


def vague(median, sigma=1.5):
    return {"lognormal": {"median": median, "sigma": sigma}}


def hagelloch_by_class(data, **records):
    settings = tomllib.loads(HAGELLOCH) | records
    for key in ("cases", "census"):
        del settings[key]
    del settings["layers"]["school"]
    prior = settings["parameters"].pop("school")
    for k in (1, 2):
        settings["layers"][f"class_{k}"] = {"rate": f"class_{k}", "among": {"class": k}}
        settings["parameters"][f"class_{k}"] = prior
    children = pd.read_csv(data / "hagelloch.csv")
    return ab.build_study(children, children, settings)


def hagelloch_with_prodromes(data):
    return hagelloch_by_class(
        data, whole_day_onsets=True, observed={"infectious": "date_of_prodrome"}
    )


def hagelloch_with_known_times(data):
    children = pd.read_csv(data / "hagelloch_times.csv")
    pools = {
        "house": {"within": ["HN"]},
        "first": {"among": {"CL": "1st class"}},
        "second": {"among": {"CL": "2nd class"}},
        "everyone": {},
    }
    settings = {
        "columns": {"case": "PN", "onset": "tI"},
        "observed": {"end": "tR"},
        "stages": {"illness": {"mean": 8, "sd": 2}},
        "imports": {"rate": "outside", "from": children["tI"].min(), "until": children["tR"].max()},
        "layers": {name: {"rate": name, "size_exponent": 0} | by for name, by in pools.items()},
        "parameters": {name: {"uniform": [0, 1]} for name in [*pools, "outside"]},
    }
    cases = children.assign(imported=children["tI"] == children["tI"].min())
    return ab.build_study(cases, children, settings)


def test_hagelloch_with_known_times_gives_the_means_of_independent_code(outside_data):
    found = ab.fit(hagelloch_with_known_times(outside_data), seed=1, draws=2000).summary()
    means = {"house": 0.0267, "first": 0.0248, "second": 0.00299, "everyone": 0.000831}
    means = pd.Series(means | {"outside": 0.00103})
    found = found.loc[means.index]
    assert (abs(found["mean"] - means) < 0.1 * found["sd"] + 3 * found["mcse_mean"]).all()


def uk_households(data):
    "As the authors do, leave out households with a gap of over 28 days, and fix the 0.35."
    people = pd.read_csv(data / "uk_households.csv")
    onsets = people.sort_values("case_swab_ill").groupby("hoconumber")["case_swab_ill"]
    gaps = onsets.agg(lambda days: days.diff().max())
    people = people[~people["hoconumber"].isin(gaps.index[gaps > 28])]
    people["result"] = np.where(people["infected"] == 9, "inconclusive", "conclusive")
    # An assumed incubation period of 5.8 days (sd 3.1) is split evenly between two stages.
    settings = {
        "whole_day_onsets": True,
        "columns": {"onset": "case_swab_ill", "household": "hoconumber"},
        "none": {"onset": [""]},
        "clusters": {"by": ["household"]},
        "reporting": {"by": {"result": {"inconclusive": 0}}},
        "infectivity": {"symptoms": {"0": 0.35}},
        "stages": {
            "latent": {"mean": 2.9, "shape": 1.75},
            "prodrome": {"mean": 2.9, "shape": 1.75, "infectivity": "before_symptoms"},
            "illness": {"mean": "illness", "shape": 1},
        },
        "layers": {"home": {"rate": "rate"}},
        "parameters": {
            "rate": vague(0.2),
            "before_symptoms": vague(1, 1),
            "illness": vague(5, 0.8),
        },
    }
    cases = people.query("infected == 1").reset_index(names="case")
    return ab.build_study(cases, people[["hoconumber", "result"]], settings)


def test_uk_households_converge_with_every_index_unknown(outside_data):
    study = uk_households(outside_data)
    assert not study.doubts and study.cases["onset"].isna().sum() == 27
    fit = ab.fit(study, seed=1)
    assert not fit.warnings
    p_index = fit.cases()["p_index"]
    assert p_index.groupby(study.cases["household"]).sum().to_numpy() == pytest.approx(1)
    assert p_index.between(0.05, 0.95).any()
    assert fit.draws.unreported.mean() > 0 and fit.draws.unreported.max() <= 34


def mers(data, hidden=()):
    "The traced sources of the `hidden` cases are withheld. The illness and population are assumed."
    cases = pd.read_csv(data / "mers_korea_linelist.csv")
    sources = pd.read_csv(data / "mers_korea_contacts.csv").groupby("to")["from"].agg(";".join)
    cases["source"] = cases["id"].map(sources.drop(list(hidden)))
    settings = {
        "population": 1_000_000,
        "observed_until": "2015-06-16 12:00",
        "whole_day_onsets": True,
        "columns": {"case": "id", "onset": "dt_onset"},
        "none": {"onset": [""]},
        "observed": {"exposure": ["dt_start_exp", "dt_end_exp"], "isolation": "dt_diag"}
        | {"infector": "source", "infector_trust": "trust"},
        "stages": {"latent": {"mean": "latent", "sd": "spread"}, "illness": {"mean": 14, "sd": 5}},
        "layers": {"everyone": {"rate": "rate"}},
        "superspreading": {"dispersion": "k"},
        "parameters": {"rate": vague(0.2), "k": vague(0.5), "trust": {"uniform": [0, 1]}}
        | {"latent": {"uniform": [1, 20]}, "spread": {"uniform": [0.5, 10]}},
    }
    return ab.build_study(cases.assign(imported=cases["id"] == "SK_1"), None, settings)


SHUT = [6, 7, 13, 14, 18, 19, 20, 21, 27, 28]


def derbyshire(data, vomiting=False):
    "An absent pupil with no day of illness is taken to have fallen ill in the three days before."
    pupils = pd.read_csv(data / "derbyshire_norovirus.csv").replace(0, np.nan)
    cases = pupils.dropna(subset=["day_absent", "start_illness"], how="all").reset_index(
        names="case"
    )
    absent = cases["day_absent"].where(cases["start_illness"].isna())
    cases = cases.assign(onset=cases["start_illness"], onset_from=absent - 3, onset_to=absent)
    cases["away"] = cases["day_absent"].mask(cases["day_absent"] < cases["onset"])
    at_school = ["class", "school"]
    settings = {
        "whole_day_onsets": True,
        "observed": {"isolation": "away"},
        "stages": {"latent": {"mean": 1.5, "sd": 0.5}, "illness": {"mean": 2, "sd": 1.5}},
        "layers": {name: {"rate": f"in_{name}"} for name in [*at_school, "town"]},
        "isolation": {"layers": at_school},
        "periods": {"shut": {"multiplier": 0, "layers": at_school, "days": SHUT}},
        "parameters": {f"in_{name}": vague(0.3) for name in [*at_school, "town"]},
    }
    settings["layers"]["class"]["within"] = ["class"]
    if vomiting:
        cases["vomited"] = np.where(cases["day_vomiting"].notna(), "yes", "no")
        settings["infectivity"] = {"vomited": {"yes": "vomit"}}
        settings["parameters"]["vomit"] = vague(1)
    return ab.build_study(cases, pupils[["class"]], settings)


def kikwit(data):
    "From March, when onsets were first recorded. The stages and the population are assumptions."
    days = pd.read_csv(data / "kikwit_1995.csv").query("date >= '1995-03-01'")
    settings = {
        "population": 200_000,
        "count": "cases",
        "whole_day_onsets": True,
        "stages": {"latent": {"mean": 6, "sd": 3}, "illness": {"mean": 7, "sd": 4}},
        "layers": {"everyone": {"rate": "rate"}},
        "periods": {"control": {"multiplier": "control", "from": "start"}},
        "parameters": {"rate": vague(0.2), "control": {"uniform": [0, 1]}}
        | {"start": {"uniform": ["1995-04-01", "1995-06-30"]}},
    }
    counts = {
        "onset": days["date"],
        "cases": days["onset"],
        "imported": days["date"] < "1995-03-09",
    }
    return ab.build_study(pd.DataFrame(counts), None, settings)


def test_mers_has_the_published_incubation_period_and_its_known_superspreaders(outside_data):
    fit = ab.fit(mers(outside_data), seed=1, draws=1500)
    assert not fit.warnings and 6 < fit.summary().loc["latent", "mean"] < 8
    assert set(fit.cases().nlargest(3, "secondary_cases")["case"]) == {"SK_14", "SK_1", "SK_16"}


def test_derbyshire_converges_with_no_infection_at_a_shut_school(outside_data):
    fit = ab.fit(derbyshire(outside_data), seed=1, draws=2000)
    at_school = fit.draws.histories[np.isin(fit.draws.histories["layer"], [0, 1])]
    assert not fit.warnings and len(at_school)
    assert not np.isin(np.round(at_school["exposure"]), SHUT).any()


def test_derbyshire_converges_with_a_multiplier_for_those_who_vomited(outside_data):
    fit = ab.fit(derbyshire(outside_data, vomiting=True), seed=1, draws=1000, ess=400)
    assert not fit.warnings and fit.summary().loc["vomit", "q2.5"] > 1


def test_control_in_kikwit_brought_r_below_one(outside_data):
    fit = ab.fit(kikwit(outside_data), seed=1, draws=25_000)  # the start of control mixes slowly
    print(fit)
    draws = fit.posterior()
    assert not fit.warnings
    assert ((draws["R0"] > 1) & (draws["R0"] * draws["control"] < 1)).mean() > 0.95


def test_hagellochs_prodromes_and_classes_beat_a_guess_from_timing(outside_data):
    fit = ab.fit(hagelloch_with_prodromes(outside_data), seed=1, draws=2000)
    agreement = agreement_with_oesterle(fit, outside_data / "hagelloch.csv")
    assert not fit.warnings and agreement["model"] > 2 * agreement["timing"]


def test_hagellochs_classes_converge_from_onsets_alone(outside_data):
    assert not ab.fit(hagelloch_by_class(outside_data), seed=1, draws=3000).warnings
