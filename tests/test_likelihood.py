"""The fast likelihood, and the sums that the moves rely on, against their literal twins."""

import math
from dataclasses import replace
from itertools import chain, combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from abakaliki.model.assembly import build_model
from abakaliki.model.clocks import new_clocks
from abakaliki.model.likelihood import unprotected_chance, weigh_histories
from abakaliki.model.literal import LiteralOutbreak, augmented_likelihood, founders_of
from abakaliki.model.marginalisation import literal_log_likelihood
from abakaliki.model.mixing import alternatives_of, count_population
from abakaliki.model.stages import assign_slots, uses_in
from abakaliki.model.timelines import (
    NO_ROUTES,
    build_timeline,
    new_sorter,
    new_timeline,
    row_before,
    sort_jumps,
)
from abakaliki.sampler.checking import check_state
from abakaliki.sampler.escape import fill_in
from abakaliki.sampler.example import two_houses
from abakaliki.sampler.layout import lay_out
from abakaliki.sampler.moves import plan_sweep
from abakaliki.sampler.sweep import new_chain
from abakaliki.study.description import (
    Imports,
    InputError,
    Isolation,
    Layer,
    Prior,
    Stage,
    Study,
    Vaccine,
)

SEEDS = st.integers(0, 2**32)


def generate_study(rng):
    """A few people with any mix of features. Whole days make ties; few people make pools of one."""

    def sometimes(value, otherwise=None, chance=0.5):
        return value if rng.random() < chance else otherwise

    size = rng.integers(4, 9)
    moves = rng.random(size) < 0.3
    people = pd.DataFrame(
        {
            "house": rng.choice(["A", "A", "B", "C", ""], size),
            "club": rng.choice(["in", "out"], size),
            "jab": rng.choice(["yes", "no"], size),
            "age": rng.choice(["child", "adult"], size),
            "moved_on": np.where(moves, rng.integers(0, 8, size), np.nan),
            "house_before": np.where(moves, rng.choice(["A", "B", ""], size), ""),
            "club_before": np.where(moves, rng.choice(["in", "out"], size), ""),
        }
    )
    count = rng.integers(1, min(size, 5) + 1)
    cases = people[:count].assign(
        case=[str(number) for number in range(count)],
        onset=rng.integers(0, 8, count).astype(float),
        onset_from=np.nan,
        onset_to=np.nan,
        imported=rng.random(count) < 0.1,
    )
    cases.loc[1:1, "onset"] = sometimes(np.nan, cases["onset"].iloc[-1], 0.2)
    cases["imported"] &= cases["onset"].notna()
    extra = people[-2:].assign(people=[1, 2], alternative=["one", "two"])
    census = pd.concat([people.assign(people=1, alternative=""), sometimes(extra)])
    prodrome, until = sometimes(Stage(2.0, sd=1.0)), sometimes(9.0, chance=0.4)
    layers = (
        Layer("home", "home", ("house",), size_exponent=sometimes("alpha", 1.0)),
        Layer("club", "club", sometimes(("house",), ()), {"club": ("in",)}, rng.random() < 0.5),
        *sometimes([Layer("town", sometimes("town", 0.1))], [], 0.8),
    )
    names = ["home", "club", "town", "alpha", "b", "s", "a", "outside"]
    study = Study(
        cases=cases,
        census=census.reset_index(drop=True),
        layers=layers,
        latent=sometimes(Stage(3.0, sd=1.5), chance=0.7),
        prodrome=prodrome,
        illness=sometimes(Stage("mean", shape=3), None if prodrome else Stage(4.0, sd=2.0), 0.7),
        prodrome_infectivity="b",
        isolation=sometimes(Isolation("t_q", Stage(1.0, sd=1.0))),
        vaccine=sometimes(Vaccine("jab", "v"), chance=0.7),
        imports=until and sometimes(Imports("outside", -3.0)),
        susceptibility=sometimes({"age": {"child": "s"}, "jab": {"no": 1.5}}, {}),
        infectivity=sometimes({"age": {"child": "a"}}, {}),
        observed_until=until,
        whole_day_onsets=rng.random() < 0.3,
        parameters=dict.fromkeys(names, Prior("gamma", 0.5, 0.3))
        | {"v": Prior("beta", 2, 2), "t_q": Prior("uniform", 0, 9), "mean": Prior("gamma", 4, 1)},
    )
    used = {value for _, value in uses_in(study)}
    return replace(study, parameters={k: p for k, p in study.parameters.items() if k in used})


def generate_state(seed):
    """A generated study that could have happened, and a chain that has moved for a while."""
    rng = np.random.default_rng(seed)
    while True:
        slots = assign_slots(generate_study(rng))
        model = build_model(slots)
        try:
            state = new_chain(slots, model, rng)
        except InputError:
            continue
        for planned in plan_sweep(model, state.tuning) * 10:
            planned.step.run(model, state, rng)
        study, now = slots.study, state.state
        histories, version = (
            now.histories[: now.status.infected[0]],
            now.status.alternative[0],
        )
        unknowns = dict(zip(study.parameters, now.values, strict=False))
        literal = LiteralOutbreak(study, unknowns, histories, alternatives_of(study)[version])
        return model, state, literal, (now.values, version, histories)


@settings(max_examples=100)
@given(SEEDS)
def test_fast_likelihood_equals_the_literal_one(seed):
    model, _, literal, (values, version, histories) = generate_state(seed)
    fast = weigh_histories(model, values, version, histories)[0]
    assert math.isfinite(fast)
    assert fast == pytest.approx(literal_log_likelihood(literal), abs=1e-9)

    # Whole days put exposures exactly on onsets, ends and moves, and often make L zero.
    for field in ("exposure", "infectious", "onset", "illness", "delay"):
        histories[field] = np.round(histories[field])
    fast = weigh_histories(model, values, version, histories)[0]
    assert fast == pytest.approx(literal_log_likelihood(literal), abs=1e-9)


@settings(max_examples=20)
@given(SEEDS)
def test_marginalisation_equals_enumeration(seed):
    model, _, literal, state = generate_state(seed)
    vaccinated = [j for j, person in enumerate(literal.people) if person.get("jab") == "yes"]
    subsets = list(chain(*(combinations(vaccinated, size) for size in range(len(vaccinated) + 1))))
    weights = [augmented_likelihood(literal, protected) for protected in subsets]
    assert weigh_histories(model, *state)[0] == pytest.approx(math.log(sum(weights)), abs=1e-9)

    protected = np.average([len(subset) for subset in subsets], weights=weights)
    chance = unprotected_chance(model, *state)
    people = count_population(assign_slots(literal.study)).people[state[1]]
    spared = people - np.bincount(state[2].cell, minlength=len(chance))
    assert spared @ (1 - chance) == pytest.approx(protected, abs=1e-9)


@given(SEEDS)
def test_a_sweep_leaves_a_true_tree_and_a_true_total_dose(seed):
    model, state, literal, (_, _, histories) = generate_state(seed)
    study, founders = literal.study, founders_of(literal, 0)
    for j, case in enumerate(histories):
        assert (case.infector == -1) == (j in founders)
        if case.infector >= 0:
            assert literal.hazard(case.infector, j, study.layers[case.layer], case.exposure) > 0
    assert (histories.onset[len(study.cases) :] > model.clusters.horizon[0]).all()
    assert (histories.onset[: len(study.cases)] >= model.listed.earliest).all()
    assert (histories.onset[: len(study.cases)] <= model.listed.latest).all()

    if not study.vaccine:
        ends = [
            *histories.exposure,
            *[model.clusters.horizon[0]] * (len(literal.people) - len(histories)),
        ]
        total = sum(literal.dose(j, end) for j, end in enumerate(ends) if j not in founders)
        assert state.auxiliary.running.total_dose[0] == pytest.approx(total, abs=1e-8)


@settings(max_examples=30)
@given(SEEDS)
def test_every_step_keeps_its_word_on_any_study(seed):
    model, state, _, _ = generate_state(seed)
    rng = np.random.default_rng(seed)
    for planned in plan_sweep(model, state.tuning):
        planned.step.run(model, state, rng)
        check_state(model, state, planned.valid)


@settings(max_examples=30)
@given(SEEDS)
def test_laying_out_changes_no_likelihood_and_keeps_the_outside_last(seed):
    model, _, _, (values, version, histories) = generate_state(seed)
    renumbered, old_cell = lay_out(model)
    moved = histories.copy()
    moved.cell = np.argsort(old_cell)[histories.cell]
    assert weigh_histories(renumbered, values, version, moved)[0] == pytest.approx(
        weigh_histories(model, values, version, histories)[0], abs=1e-9
    )
    assert old_cell[-1] == len(old_cell) - 1
    assert (renumbered.network.routes.layer[:-1] >= 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_infectors_are_drawn_in_proportion_to_their_literal_hazards(seed):
    rng, repeats = np.random.default_rng(seed), 400
    states = (generate_state(100 * seed + attempt) for attempt in range(100))
    model, state, literal, (_, _, histories) = next(s for s in states if len(s[3][2]) >= 5)
    drawn = []
    for _ in range(repeats):
        fill_in(model, state, rng)
        drawn.append((histories.infector.copy(), histories.layer.copy()))
    infector, layer = np.array(drawn).transpose(1, 2, 0)
    for j in set(range(len(histories))) - set(founders_of(literal, 0)):
        time = histories[j].exposure
        for k, (number, setting) in product(range(len(histories)), enumerate(literal.study.layers)):
            share = min(literal.hazard(k, j, setting, time) / literal.pressure(j, time), 1)
            fewest, most = stats.binom.interval(1 - 1e-5, repeats, share)
            assert fewest <= np.sum((infector[j] == k) & (layer[j] == number)) <= most


TIMES = st.lists(st.floats(-1e6, 1e6) | st.sampled_from([0.0, 1.0]), min_size=1, max_size=300)
NETWORK = build_model(assign_slots(two_houses())).network


@given(TIMES, TIMES)
def test_signposts_lead_to_the_last_row_before(times, queries):
    sorter, timeline = new_sorter(len(times)), new_timeline(NETWORK, 2 * len(times))
    sorter.jumps.time[: len(times)], sorter.jumps.skips = times, NO_ROUTES
    build_timeline(NETWORK, new_clocks(NETWORK.calendar, 2), sorter, len(times), True, timeline)
    route = NETWORK.links[NETWORK.cells[0].first_send]
    for time in [*times[:20], *queries[:20], math.inf, -math.inf]:
        earlier = np.sum(np.array(times) < time)
        assert row_before(timeline, route, time) == timeline.spans[route].first + earlier


@given(TIMES)
def test_jumps_are_sorted(times):
    sorter = new_sorter(len(times))
    sorter.jumps.time[: len(times)] = times
    sort_jumps(sorter, len(times))
    assert [times[k] for k in sorter.order[: len(times)]] == sorted(times)


def test_times_that_are_not_finite_stay_within_the_arrays():
    times = [3.0, math.inf, math.nan, -math.inf, 1.0]
    sorter = new_sorter(len(times))
    sorter.jumps.time[: len(times)] = times
    sort_jumps(sorter, len(times))
    assert sorted(sorter.order[: len(times)]) == [0, 1, 2, 3, 4]
