from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isac.drivers import OFF, ArraySpec

SPEC = ArraySpec((0, 1, 2, 3), "full", 8, (0.25, 0.5, 1.0), 16, 0, 1e-6, "hardware")


def both(beam):
    return np.array([[beam, beam]])


def test_a_board_adds_the_phase_that_the_weight_takes_away():
    codes = SPEC.encode(both([2, 1j, -0.5, 0.1]))
    assert codes.phase[0, 0].tolist() == [0, 6, 4, 0]
    assert codes.gain[0, 0].tolist() == [2, 1, 0, OFF]
    np.testing.assert_allclose(SPEC.weights(codes)[0, 0], [1, 0.5j, -0.25, 0], atol=1e-12)


def test_a_split_chain_leaves_the_other_half_off():
    codes = replace(SPEC, wiring="split").encode(np.ones((1, 2, 4)))
    assert codes.gain[0].tolist() == [[2, 2, OFF, OFF], [OFF, OFF, 2, 2]]


def test_a_phase_only_array_keeps_weak_elements_on():
    assert replace(SPEC, gain_law=(1.0,)).encode(both([1, 0.1, 0, 1])).gain[0, 0].tolist() == [
        0,
        0,
        OFF,
        0,
    ]


def test_a_known_response_is_undone_and_a_dead_element_left_out():
    spec = replace(SPEC, response=((1, 2j, -1, 0),) * 2)
    codes = spec.encode(np.ones((1, 2, 4)))
    assert codes.gain[0, 0].tolist() == [2, 1, 2, OFF]
    np.testing.assert_allclose(spec.weights(codes)[0, 0], [1, 1, 1, 0], atol=1e-12)


@given(st.lists(st.complex_numbers(min_magnitude=1e-3, max_magnitude=1e3), min_size=4, max_size=4))
def test_applied_weights_encode_to_themselves_and_lie_within_half_a_step(beam):
    applied = SPEC.weights(SPEC.encode(both(beam)))
    np.testing.assert_allclose(SPEC.weights(SPEC.encode(applied)), applied, atol=1e-12)
    assert (np.abs(np.angle(applied / both(beam)))[applied != 0] <= np.pi / 8 + 1e-9).all()


@pytest.mark.parametrize("weights", [np.ones((2, 4)), both([1, 1, np.nan, 1])])
def test_malformed_weights_are_refused(weights):
    with pytest.raises(ValueError, match="finite and shaped"):
        SPEC.encode(weights)
