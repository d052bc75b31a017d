"""What a batch file means, and which ones are refused."""

from datetime import date

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abakaliki as ab
from abakaliki.scenarios.batch import as_assignments, read_batch, scenario_seed
from abakaliki.scenarios.job import pack
from abakaliki.study.changes import parse_changes
from abakaliki.study.description import Prior, Stage


@pytest.fixture
def batch_of(tmp_path):
    def read(text):
        (tmp_path / "batch.toml").write_text(text, encoding="utf-8")
        return read_batch(tmp_path / "batch.toml")

    return read


def only_study(batch):
    (changes,) = batch.scenarios.values()
    return ab.load_study(batch.study, changes=changes)


@pytest.mark.parametrize(
    "text",
    [
        '[scenarios.a]\n"stages.illness.mean" = 9',
        "[scenarios.a]\nstages.illness.mean = 9",
        '[scenarios.a]\n"stages.illness".mean = 9',
        "[scenarios.a.stages.illness]\nmean = 9",
        "scenarios = { a = { stages.illness.mean = 9 } }",
        "\ufeff[scenarios.a]\r\nstages.illness.mean = 9\r\n",
        "[grids.a]\nstages.illness.mean = [9]",
    ],
)
def test_every_spelling_of_a_key_changes_only_that_key(batch_of, text):
    assert only_study(batch_of(text)).illness == Stage(9, 2.83, label="rash")


@pytest.mark.parametrize(
    "line",
    [
        "parameters.b = { gamma = { mean = 1, sd = 2 } }",
        '"parameters.b" = { gamma = { mean = 1, sd = 2 } }',
        "[scenarios.a.parameters.b.gamma]\nmean = 1\nsd = 2",
    ],
)
def test_a_prior_replaces_a_prior(batch_of, line):
    parameters = only_study(batch_of(f"[scenarios.a]\n{line}")).parameters
    assert (parameters["b"], parameters["v"]) == (Prior("gamma", 1, 2), Prior("uniform", 0, 1))


@pytest.mark.parametrize("key", ["stages.prodrome", '"stages.prodrome"'])
def test_a_table_in_braces_replaces_the_whole_entry(batch_of, key):
    study = only_study(batch_of(f"[scenarios.a]\n{key} = {{ mean = 2, shape = 3 }}"))
    assert (study.prodrome, study.prodrome_infectivity) == (Stage(2, shape=3), 1)


def test_a_quoted_part_keeps_its_dot(batch_of):
    batch = batch_of('[scenarios.a]\nsusceptibility.age."0.5" = 2')
    assert batch.scenarios["a"] == {'susceptibility.age."0.5"': 2}


LEAVES = st.text() | st.integers() | st.booleans() | st.floats(allow_nan=False) | st.dates()


@given(st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner)))
def test_a_value_survives_being_written_as_an_assignment(value):
    assert parse_changes(as_assignments({"title": value})) == {"title": value}


def test_a_grid_is_every_combination_named_by_its_values(batch_of):
    batch = batch_of("""
        [grids.g]
        isolation.delay = [{ mean = 1, sd = 1 }, { mean = 4, sd = 0.5 }]
        cases = ["../old.csv", "new.csv"]
        day_zero = 1967-04-05
    """)
    assert list(batch.scenarios) == ["g-1_1-old", "g-1_1-new", "g-4_0.5-old", "g-4_0.5-new"]
    assert batch.scenarios["g-4_0.5-old"] == {
        "isolation.delay": {"mean": 4, "sd": 0.5},
        "cases": "../old.csv",
        "day_zero": date(1967, 4, 5),
    }


@pytest.mark.parametrize(
    "name",
    ["..", "../a", "a/b", "/a", "a\\b", "C:a", "", ".a", "a.", "a ", "-a", "aux", "a" * 121]
    + ["comparison.csv", "Batch.JSON", "forest.png"],
)
def test_unsafe_names_are_refused(batch_of, name):
    with pytest.raises(ab.InputError, match="Rename it"):
        batch_of(f"[scenarios.'{name}']")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no scenarios"),
        ("[scenario.a]", "Did you mean 'scenarios'"),
        ("[scenarios.a", "not valid TOML"),
        ("scenarios = 3", "must be a table"),
        ("[[scenarios.a]]", "must be a table"),
        ("[scenarios.a]\n[scenarios.A]", "would share a folder"),
        ('[scenarios."\\u00e9"]\n[scenarios."e\\u0301"]', "would share a folder"),
        ("[scenarios.g-1]\n[grids.g]\nx = [1]", "would share a folder"),
        ('[scenarios.a]\nx.y = 1\n"x.y" = 2', "one key twice"),
        ("[grids.g]\nx = []", "needs lists"),
        ("[grids.g]\nx = 1", "needs lists"),
        ("[grids.g]\n" + "\n".join(f"x{k} = [1, 2]" for k in range(40)), "combinations"),
        ("seed = -1\n[scenarios.a]", "batch.toml, seed must be a whole number"),
        ("draws = 1.5\n[scenarios.a]", "draws must be a whole number"),
        ("study = 1\n[scenarios.a]", "must be text"),
        ('study = "nowhere"\n[scenarios.a]', "no file, folder or bundled study"),
    ],
)
def test_a_malformed_batch_is_refused(batch_of, text, message):
    with pytest.raises(ab.InputError, match=message):
        batch_of(text)


def test_seeds_never_change():
    # printf '1:baseline' | sha256sum | cut -c1-12
    assert scenario_seed(1, "baseline") == 0x31EF04262AC2


def test_paths_start_from_the_batch_file(batch_of, tmp_path, monkeypatch):
    ab.save_study(ab.load_study("abakaliki"), tmp_path / "mine")
    cases = (tmp_path / "mine/cases.csv").read_text()
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere/other.csv").write_text(cases)
    (tmp_path / "other.csv").write_text(cases.replace("\n10,38,", "\n10,37,"))
    monkeypatch.chdir(tmp_path / "elsewhere")
    job = pack(batch_of('study = "mine"\n[scenarios.a]\ncases = "other.csv"'))["a"]
    assert b"\n10,37," in job.study["study/cases.csv"]


@pytest.fixture
def reading():
    batch = read_batch()

    def load(name):
        changes = batch.scenarios[name]
        tables = {key: batch.folder / changes[key] for key in ("cases", "census") if key in changes}
        return ab.load_study(batch.study, changes=changes | tables)

    return load


def test_every_bundled_scenario_is_a_different_valid_study():
    jobs = pack(read_batch()).values()
    assert not any(job.refused for job in jobs)
    assert len({tuple(job.study.values()) for job in jobs}) == len(jobs)


def test_the_bundled_tables_differ_from_the_study_only_as_stated(reading):
    def differences(name, table):
        ours, theirs = getattr(reading("baseline"), table), getattr(reading(name), table)
        changed = ours.compare(theirs).xs("other", axis="columns", level=1)
        return changed.stack().dropna().to_dict()

    assert differences("day-28", "cases") == {(10, "onset"): 28}
    assert set(differences("who-list", "cases")) == {
        (19, "vaccinated"),
        (22, "vaccinated"),
        (31, "onset"),
    }
    census = reading("census-before-move").census
    home = census["compound"].where(census["moved_on"].isna(), census["compound_before"])
    before = census["people"].groupby(home).sum()
    assert (before["1"], before["2"]) == (33, 15)
    assert len(differences("census-before-move", "census")) == 4
    assert census["people"].sum() == reading("baseline").census["people"].sum()


def test_the_who_reading_is_the_who_list(reading, outside_data):
    who, ours = pd.read_csv(outside_data / "abakaliki_who.csv"), reading("who-list").cases
    assert list(ours["onset"]) == list(who["day"])
    assert list(ours["vaccinated"].isin(["yes", True])) == list(who["vaccinated"] == "y")


def test_a_doubt_is_said_once_and_goes_with_each_job(batch_of, tmp_path):
    study = ab.load_study("abakaliki-classic")
    ab.save_study(study, tmp_path / "study")
    (tmp_path / "study/census.csv").write_text("people\n70\n50\n120\n")
    with pytest.warns(ab.StudyWarning) as said:
        jobs = pack(
            batch_of('study = "study"\n[scenarios.a]\n[scenarios.b]\nparameters.period = 9')
        )
    assert [job.parameters["doubts"] for job in jobs.values()] == [[str(said[0].message)]] * 2
    assert len(said) == 1 and "row 4" in str(said[0].message)
