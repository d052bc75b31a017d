"""Outbreaks that would sweep a city are stopped, counted, and never taken for finished ones."""

import math

import numpy as np
import pandas as pd
import pytest
from test_forecast import ILL, known_state
from test_simulate import small

import abakaliki as ab
from abakaliki.cli.main import main
from abakaliki.simulation import runaways, simulator


@pytest.fixture
def budget(monkeypatch):
    """Shrink the budget of infections, so that a test reaches it quickly."""

    def shrink(infections):
        for module in (runaways, simulator):
            monkeypatch.setattr(module, "MOST_INFECTIONS", infections)
        monkeypatch.setattr(runaways, "MOST_EFFORT", 5 * infections)

    return shrink


def city(people=10**9, rate=0.8):
    return small(census={"people": [people]}, layers={"town": {"rate": rate}})


def test_the_share_that_is_stopped_is_the_chance_of_taking_off():
    with pytest.warns(UserWarning, match="of 4,000 simulated outbreaks ran away") as said:
        outbreaks = ab.simulate(city(), outbreaks=4000, seed=1)
    table = outbreaks.table()
    stopped, chance = table["stopped"], 1 - 1 / 1.6  # a birth-death process with R0 = 1.6
    assert len(table) == 4000 and stopped.dtype == bool
    assert abs(stopped.mean() - chance) < 4 * math.sqrt(chance * (1 - chance) / 4000)
    assert set(table["size"][stopped]) == {1251} and table["size"][~stopped].max() < 1251
    assert str(said[0].message).startswith(f"{stopped.sum():,} of")
    assert f"{stopped.sum():,} stopped" in repr(outbreaks)


def test_outbreaks_before_the_first_runaway_are_cut_back_to_their_first_cases(budget):
    whole = ab.simulate(city(3000), outbreaks=300, seed=1).cases()
    budget(100_000)
    with pytest.warns(UserWarning, match="at 101 infections"):
        outbreaks = ab.simulate(city(3000), outbreaks=300, seed=1)
    cases, table = outbreaks.cases(), outbreaks.table()
    sizes = whole.groupby("outbreak").size()[:20]
    assert (sizes > 101).any() and table["stopped"][:20].tolist() == (sizes > 101).tolist()
    for k in sizes.index:
        early, kept = (np.sort(c["exposure"][c["outbreak"] == k]) for c in (whole, cases))
        assert np.array_equal(early[:101], kept)
    assert cases.groupby("outbreak")["stopped"].all().tolist() == table["stopped"].tolist()
    with pytest.raises(ab.InputError, match="not whole"):
        outbreaks.study(int(table["stopped"].idxmax()))
    assert len(outbreaks.study(int(table["stopped"].idxmin())).cases) < 101


@pytest.mark.parametrize(("people", "outbreaks"), [(90_000, 1), (100, 900)])
def test_what_fits_the_budget_runs_whole(budget, people, outbreaks):
    budget(100_000)
    table = ab.simulate(city(people, rate=10), outbreaks=outbreaks, seed=1).table()
    assert not table["stopped"].any() and table["size"].median() > 0.99 * people


def test_one_outbreak_alone_is_stopped_too(budget):
    budget(100_000)
    two = {"case": ["a", "b"], "onset": [3, 4], "imported": ["yes", "yes"]}
    study = small(two, {"people": [10**9]}, layers={"town": {"rate": 10}})
    with pytest.warns(UserWarning, match="1 of 1"):
        assert ab.simulate(study, outbreaks=1, seed=1).table()["size"].tolist() == [25_002]


def test_wasted_contacts_count_against_the_budget(budget):
    budget(100_000)
    with pytest.warns(UserWarning, match="ran away"):
        table = ab.simulate(city(1000, rate=1000), outbreaks=50, seed=1).table()
    assert table["size"].max() == 101


def test_the_command_marks_lower_bounds(budget, tmp_path, capsys):
    budget(200_000)
    study = ab.change_study(
        city(), {"layers.town.rate": "r", "parameters.r": {"uniform": [0.7, 0.8]}}
    )
    ab.fit(study, seed=1, draws=1000).save(tmp_path / "fit")
    out = tmp_path / "city.csv"
    assert main(["simulate", str(tmp_path / "fit"), "--out", str(out), "--seed", "1"]) == 0
    output, errors = capsys.readouterr()
    assert f"{pd.read_csv(out)['stopped'].sum()} of 1,000 simulated outbreaks ran away" in errors
    mean, lowest, median, highest = output.splitlines()[1].replace(">= ", ">=").split()[1:]
    assert (mean[:2], lowest, median[0].isdigit(), highest) == (">=", "1.0", True, ">=101.0")


def explosive():
    return known_state(ILL, people=(10**7, 0), layers={"home": {"rate": 3}})


def test_a_forecast_gives_only_what_its_stopped_futures_cannot_reach(budget):
    early = ab.forecast(explosive(), days=6, seed=1)
    budget(1_000_000)
    with pytest.warns(UserWarning, match="1,000 of 1,000 simulated futures ran away"):
        forecast = ab.forecast(explosive(), days=60, seed=2)
    summary, days = forecast.summary(), forecast.by_day(cumulative=True)
    assert forecast.futures()["stopped"].all() and not early.futures()["stopped"].any()
    assert summary.iloc[-1].isna().all() and summary.iloc[:2].notna().all(axis=None)
    assert days.iloc[-1].drop(["day", "date"]).isna().all()
    # By day 6 only the listed case's own contacts, of the first three days, can be ill.
    assert days["mean"][5] == pytest.approx(3 * 3, abs=4 * math.sqrt(9 / 1000))
    assert repr(forecast).count(">=") == 6 and "ran away" in repr(forecast)
