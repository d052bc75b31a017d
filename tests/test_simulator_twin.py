"""The head-count simulator and its person-by-person twin agree in distribution."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from abakaliki.evidence.designs import make_design
from abakaliki.model.histories import OUTSIDE, horizon_of
from abakaliki.model.mixing import alternatives_of
from abakaliki.simulation.literal import Town, literal_case, literal_outbreak
from abakaliki.simulation.simulator import NO_LIMIT, Simulator
from abakaliki.simulation.spread import Conditions
from abakaliki.study.description import Layer

VALUES = {
    **{"home": 0.6, "village": 0.2, "church": 0.2, "b": 0.4, "v": 0.6, "t_q": 12.0},
    **{"latent": 2.5, "prodrome": 2.0, "illness": 4.0, "delay": 1.5},
    **{"s_child": 2.0, "a_child": 0.5, "alpha": 0.4, "hazard": 0.01, "t_hazard": 2.0},
    **{"control": 0.4, "t_on": 8.0, "t_off": 15.0, "t_over": 4.0, "k": 0.5, "a_vomited": 3.0},
    **{f"{stage}_sd": 1.2 for stage in ("latent", "prodrome", "illness", "delay")},
    **{"trust": 0.5, "reported": 0.5, "of_children": 0.8, "a_unreported": 2.0},
}
RUNS = 1200
# About 30 means in each of 15 comparisons: a correct simulator exceeds this one time in 300.
LIMIT = 4.5


def features(outbreak, cells):
    stages = np.diff([outbreak[event] for event in ("exposure", "infectious", "onset")], axis=0)
    return np.concatenate(
        [
            [len(outbreak), outbreak["exposure"].max(), np.median(outbreak["onset"])],
            [np.sum(outbreak["infector"] == source) for source in (0, OUTSIDE)],
            [outbreak["unreported"].sum(), outbreak["isolation_recorded"].sum()],
            [*stages.mean(axis=1), outbreak["illness"].mean(), outbreak["delay"].mean()],
            [np.sum(outbreak["layer"] == layer) for layer in range(4)],
            np.bincount(outbreak["cell"], minlength=cells),
        ]
    )


def worst_gap(study, alternative=0, start=-math.inf, unprotected=None, fast_values=VALUES):
    """The largest difference between the two simulators' means, in standard errors."""
    rng, simulator = np.random.default_rng(1), Simulator(study)
    town = Town(study, VALUES, alternatives_of(study)[alternative])
    cells, horizon = simulator.world.population.people.shape[1], horizon_of(study)
    chances = np.empty(0) if unprotected is None else np.linspace(*unprotected, cells)
    values = simulator.slots.values(fast_values)
    given = Conditions(values, alternative, start, horizon, NO_LIMIT, chances)
    options = {"start": start, "horizon": horizon, "unprotected": chances if unprotected else None}

    # Two founders share a cluster, another has one, and the third has none.
    founders = {0: 1.0, 1: 3.0, 5: 6.0} if study.clusters else {0: 1.0, 4: 1.0}

    def past():
        return np.concatenate([literal_case(town, *founder, rng) for founder in founders.items()])

    fast = [features(simulator.carry_on(past(), given, rng), cells) for _ in range(3 * RUNS)]
    slow = [features(literal_outbreak(town, past(), rng, **options), cells) for _ in range(RUNS)]
    fast, slow = pd.DataFrame(fast), pd.DataFrame(slow)
    return ((fast.mean() - slow.mean()).abs() / np.hypot(fast.sem(), slow.sem())).max()


@pytest.mark.parametrize(
    ("name", "alternative"),
    [
        ("the paper's features", 0),
        ("no prodrome", 0),
        ("removals only", 0),
        ("illness only", 0),
        ("all, with an index", 1),
        ("all, with imports", 2),
        ("all, with no latent stage", 1),
        ("all records, with no latent stage", 0),
        ("all records, with exact onsets", 2),
        ("clusters, followed up", 0),
        ("all records, some unreported", 0),
        ("all, in clusters", 1),
    ],
)
def test_twins_agree(name, alternative):
    assert worst_gap(make_design(name).study, alternative) < LIMIT


def test_twins_agree_when_carrying_on_from_a_state():
    study = make_design("all, with imports").study
    assert worst_gap(study, start=6.0, unprotected=(0.9, 0.0)) < LIMIT


def test_twins_agree_when_a_move_changes_who_is_admitted():
    study = make_design("the paper's features").study
    lane = Layer("lane", 0.5, among={"house": ("A", "D")}, others_meet_everyone=True)
    club = Layer("club", 0.4, within=("church", "age"), among={"house": ("B", "C", "E")})
    layers = (replace(lane, size_exponent=1.3), club, study.layers[0])
    assert worst_gap(replace(study, layers=layers)) < LIMIT


def test_the_comparison_notices_a_wrong_rate():
    study = make_design("the paper's features").study
    assert worst_gap(study, fast_values=VALUES | {"home": 0.6 * 2 / 3}) > LIMIT
