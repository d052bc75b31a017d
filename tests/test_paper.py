"""The paper's analysis agrees, within 4%, with a separate implementation of the same model.

Each sample is large enough for 4% to be at least three Monte Carlo errors, except where
a test works out its own.
"""

import numpy as np
import pytest

import abakaliki as ab


def near(expected):
    return pytest.approx(expected, rel=0.04)


@pytest.fixture(scope="module")
def fit():
    return ab.fit(ab.load_study("abakaliki"), seed=1, draws=12_000)


def test_table_4(fit):
    summary = fit.summary()
    means = {"lambda_a": 0.0403, "lambda_f": 0.0586, "lambda_h": 0.329, "v": 0.815, "t_q": 51.55}
    means |= {"R0": 7.41, "RF": 0.567}  # b has no finite variance, so only its median is compared
    medians = {"lambda_a": 0.0341, "lambda_f": 0.0544, "lambda_h": 0.321, "v": 0.823, "b": 0.429}
    medians |= {"t_q": 51.49, "R0": 7.27, "RF": 0.456}
    assert summary["mean"].drop("b").to_dict() == near(means)
    assert summary["median"].to_dict() == near(medians)


def test_reproduction_numbers_by_layer(fit):
    numbers = fit.reproduction_numbers()["mean"]
    assert numbers["before control"].tolist() == near([0.70, 1.02, 5.69, 7.41])
    # The first two are known to two decimals only, which is itself a matter of up to 4%.
    assert numbers["after control"].tolist()[:2] == pytest.approx([0.13, 0.20], abs=0.005 + 0.003)
    assert numbers["after control"].tolist()[2:] == near([1.09, 1.42])


def test_predictive_checks(fit):
    outbreaks = ab.simulate(fit, outbreaks=50_000, seed=1)
    table, cases = outbreaks.table(), outbreaks.cases()
    carried = (cases["exposure"] < cases["moved_on"]).groupby(cases["outbreak"]).any()
    assert [table["size"].mean(), table["duration"].mean()] == near([24.8, 79])
    assert [carried.mean(), table["size"][carried].mean()] == near([0.36, 31.5])
    kinds = (cases["confession"] == "FTC", cases["compound"] == "")
    assert [kind.groupby(cases["outbreak"]).mean().mean() for kind in kinds] == near([0.91, 0.19])


def test_the_chance_of_exactly_32_cases(fit):
    batches = (ab.simulate(fit, outbreaks=50_000, seed=seed).table() for seed in range(6))
    assert sum((table["size"] == 32).mean() for table in batches) / 6 == near(0.025)


@pytest.mark.parametrize(
    ("day", "outbreaks", "mean"), [(50, 20_000, 24.1), (100, 20_000, 45.5), (200, 100_000, 62)]
)
def test_size_with_later_control(fit, day, outbreaks, mean):
    simulated = ab.simulate(fit, outbreaks=outbreaks, seed=1, changes={"parameters.t_q": day})
    # With late control, a few posterior draws give outbreaks of thousands. The error then comes
    # from the chain more than from the simulation, so batch the outbreaks by their draws.
    table, draws = simulated.table(), fit.posterior()["lambda_a"]
    stretch = dict(zip(draws, np.arange(len(draws)) * 20 // len(draws), strict=True))
    error = table["size"].groupby(table["lambda_a"].map(stretch)).mean().sem()
    print(f"day {day}: {table['size'].mean():.1f} ± {error:.1f}")
    assert table["size"].mean() == pytest.approx(mean, rel=0.04, abs=3 * error)


def test_median_size_with_no_control(fit):
    simulated = ab.simulate(fit, outbreaks=10_000, seed=1, changes={"isolation": None})
    assert simulated.table()["size"].median() == near(58)
