"""The table of moves: each step keeps what it claims to, and the sampler knows every role."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import abakaliki as ab
from abakaliki.evidence.calibration import generator_for
from abakaliki.evidence.designs import DESIGNS, make_design
from abakaliki.evidence.invariance import chain_at_truth
from abakaliki.evidence.replicates import Village
from abakaliki.model.assembly import build_model
from abakaliki.model.literal import LiteralOutbreak
from abakaliki.model.mixing import alternatives_of
from abakaliki.model.stages import assign_slots, uses_in
from abakaliki.model.target import literal_log_posterior, log_priors
from abakaliki.sampler.chains import sample
from abakaliki.sampler.checking import check_state
from abakaliki.sampler.example import two_houses
from abakaliki.sampler.moves import (
    HANDLES,
    MOVES,
    TALLY,
    Valid,
    assign_moves,
    moves_of_a_sweep,
    plan_steps,
    plan_sweep,
)
from abakaliki.sampler.state import log_posterior
from abakaliki.sampler.sweep import begin
from abakaliki.study.description import Prior


@pytest.mark.parametrize("design", DESIGNS)
def test_every_step_keeps_its_word_and_the_target_is_the_literal_one(design):
    village, rng = Village(design), generator_for(design, 0)
    truth, model = village.draw(rng)
    chain = chain_at_truth(village, truth, model, assign_moves(village.simulator.slots, model))
    sweep = moves_of_a_sweep(model, chain.tuning)
    # Any order of the moves is meant to be exact, so a shuffled sweep follows the usual one.
    for planned in plan_steps([*sweep, *rng.permutation(sweep)], Valid.NOTHING, TALLY):
        planned.step.run(model, chain, rng)
        check_state(model, chain, planned.valid)

    state, status = chain.state, chain.state.status[0]
    unknowns = dict(zip(truth.study.parameters, state.values, strict=False))
    version = alternatives_of(truth.study)[status.alternative]
    literal = LiteralOutbreak(truth.study, unknowns, state.histories[: status.infected], version)
    # The sampler's prior is a density of the position, and has its own test.
    expected = literal_log_posterior(literal) - log_priors(literal)
    assert log_posterior(model, state) - status.log_prior == pytest.approx(
        expected, abs=1e-6
    )  # weights are rounded


def test_every_role_that_a_move_handles_has_a_design_in_which_it_is_unknown():
    studies = [make_design(name).study for name in DESIGNS]
    unknown = {role for each in studies for role, value in uses_in(each) if isinstance(value, str)}
    assert unknown == set.union(*HANDLES.values())


def test_a_parameter_with_no_role_is_refused():
    study = two_houses()
    idle = replace(study, parameters=study.parameters | {"idle": Prior("uniform", 0, 1)})
    with pytest.raises(ab.InputError, match="'idle', whose role is none"):
        ab.fit(idle)


def test_a_role_that_no_move_handles_is_refused(monkeypatch):
    monkeypatch.setitem(HANDLES, "needs_tally", HANDLES["needs_tally"] - {"isolation.start"})
    with pytest.raises(ab.InputError, match="'t_q', whose role is isolation.start"):
        ab.fit(two_houses())


def test_a_study_plans_only_the_moves_that_it_uses():
    slots = assign_slots(ab.load_study("abakaliki-classic"))
    model = build_model(slots)
    planned = {each.move for each in plan_sweep(model, assign_moves(slots, model)[1])}
    assert set(MOVES) - planned >= {"leap", "census", "exposures", "ridge", "unseen", "periods"}


def test_a_mean_of_which_the_data_say_nothing_keeps_its_prior_down_to_zero():
    study = two_houses(
        stages={"illness": {"mean": "m", "sd": 2}},
        layers={"village": {"rate": 0}},
        parameters={"m": {"uniform": [0, 5]}, "t_q": 7},
    )
    study = replace(study, cases=study.cases.assign(imported=True))
    draws = sample(study, seed=1, chains=20, draws=2000, workers=1).parameters["m"]
    for by_chain, exact in [(draws.mean(axis=1), 2.5), ((draws < 0.125).mean(axis=1), 0.025)]:
        assert abs(by_chain.mean() - exact) < 4 * by_chain.std(ddof=1) / np.sqrt(len(by_chain))


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="bounds are not checked")
def test_an_index_out_of_bounds_in_a_step_is_an_error():
    model, chain, rng = begin(two_houses())
    chain.state.status.infected += 1
    with pytest.raises(IndexError):
        MOVES["periods"].step.run(model, chain, rng)


def test_the_ledger_has_room_for_every_event_of_every_case_to_move():
    onset = np.arange(12)
    study = ab.build_study(
        pd.DataFrame({"case": onset, "onset": onset, "first": onset + 3, "last": onset + 5}),
        pd.DataFrame({"people": [40]}),
        {
            "whole_day_onsets": True,
            "stages": {"prodrome": {"mean": 2, "sd": 1}, "illness": {"mean": 4, "sd": 2}},
            "observed": {"end": ["first", "last"]},
            "layers": {"town": {"rate": "rate"}},
            "parameters": {"rate": {"uniform": [0, 2]}},
        },
    )
    model, chain, rng = begin(study)
    ledger, most = chain.auxiliary.infectious_ledger, 0
    for planned in plan_sweep(model, chain.tuning) * 100:
        planned.step.run(model, chain, rng)
        most = max(most, ledger.used[0])
    assert 2 * len(chain.state.tally.infectious.rows) < most <= len(ledger.amendments)


def test_the_unreported_are_added_to_an_outbreak_that_is_over():
    study = two_houses(reporting={"probability": 0.5})
    assert sample(study, seed=1, chains=1, draws=200, workers=1).unreported.any()
