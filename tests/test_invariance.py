"""Every move leaves the posterior of every design as it is."""

import pytest

from abakaliki.evidence.designs import DESIGNS
from abakaliki.evidence.invariance import QUICK, is_invariant, measure_drift


@pytest.mark.parametrize("design", DESIGNS)
def test_no_move_drifts(design):
    scores = measure_drift(design, QUICK)
    assert is_invariant(scores), scores.abs().max(axis=1).nlargest(5)
