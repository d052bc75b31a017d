"""Every move leaves the posterior of every design as it is."""

import pytest

from abakaliki.evidence.designs import DESIGNS
from abakaliki.evidence.faults import FAULTS
from abakaliki.evidence.invariance import is_invariant, measure_drift


@pytest.mark.parametrize("design", DESIGNS)
def test_no_move_drifts(design):
    # A design on which a planted fault shows gets enough truths to see that fault clearly.
    truths = 500 if design in {fault.design for fault in FAULTS.values()} else 150
    scores = measure_drift(design, truths)
    assert is_invariant(scores), scores.abs().max(axis=1).nlargest(5)
