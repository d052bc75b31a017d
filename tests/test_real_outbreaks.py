"""Two real outbreaks, from other people's files, fitted as a user would fit them."""

import shutil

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


# The stages are assumptions, with five days from exposure to symptoms.
HOUSEHOLDS = {
    "columns": {"onset": "case_swab_ill", "household": "hoconumber"},
    "stages": {
        "latent": {"mean": 3, "sd": 2},
        "prodrome": {"mean": 2, "sd": 1.5, "infectivity": "before_symptoms"},
        "illness": {"mean": 6, "sd": 4},
    },
    "layers": {"home": {"rate": "rate", "within": ["household"], "size_exponent": "exponent"}},
    "parameters": {
        "rate": {"lognormal": {"median": 0.2, "sigma": 1.5}},
        "before_symptoms": {"lognormal": {"median": 1, "sigma": 1}},
        "exponent": {"uniform": [0, 2]},
    },
}


def household_study(file):
    "Inconclusive people are left out. Taking the earliest onsets as imported is an approximation."
    people = pd.read_csv(file).query("infected != 9")
    cases = people.query("infected == 1").reset_index(names="case")
    first = cases.groupby("hoconumber")["case_swab_ill"].transform("min")
    return ab.build_study(
        cases.assign(imported=cases["case_swab_ill"] == first), people, HOUSEHOLDS
    )


def test_uk_households_converge_with_unknown_onsets_kept(outside_data):
    with pytest.warns(ab.StudyWarning, match="onset is unknown"):
        study = household_study(outside_data / "uk_households.csv")
    assert len(study.cases) == 366 and study.cases["onset"].isna().sum() == 28
    fit = ab.fit(study, seed=1)
    assert fit.summary()["r_hat"].max() < 1.01
    assert not fit.warnings
    assert fit.cases()["p_index"].tolist() == study.cases["imported"].astype(float).tolist()
