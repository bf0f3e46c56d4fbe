"""The LoS's own delay, against channels of two rays whose delays are known."""

import numpy as np
import pytest

from isac.testbed.frontend import Axes
from isac.testbed.frontend.early_los import los_ramp
from tests.packets import LIGHT_M_S, packets

AXES = Axes.of(packets(duration_s=0.02, band_hz=100e6), 4)
TURN = 2 * np.pi * AXES.offset_hz / LIGHT_M_S


def late_m(response):
    return -np.polyfit(TURN, np.unwrap(np.angle(response)), 1)[0]


@pytest.mark.parametrize("echo_m", [0.5, 0.7, 1.0])
def test_an_echo_in_opposite_phase_shifts_the_los_less(echo_m):
    response = 1 - 0.35 * np.exp(-1j * TURN * echo_m)
    left_m = late_m(response / los_ramp(AXES, abs(response) ** 2))
    assert late_m(response) < -0.2
    assert abs(left_m) < 0.75 * abs(late_m(response))


@pytest.mark.parametrize("tilt_db", [-2, 0, 2])
def test_a_radios_filters_shift_nothing(tilt_db):
    edge = TURN / TURN.max()
    heights = 10 ** ((tilt_db * edge - 2 * edge**2) / 10)
    assert late_m(los_ramp(AXES, heights)) == pytest.approx(0, abs=0.01)
