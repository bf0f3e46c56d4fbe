"""When the search must run again."""

import math

import pytest

from isac.testbed.estimator import Estimate, PathEstimate
from isac.testbed.sensing.loop import is_stale


def seen(mover_deg, noise_deg, tilt_deg):
    std_deg = math.hypot(noise_deg, tilt_deg / math.cos(math.radians(mover_deg)))
    los = PathEstimate("los", 0.0, aoa_std_deg=tilt_deg)
    return Estimate((los, PathEstimate("moving", mover_deg, aoa_std_deg=std_deg)))


@pytest.mark.parametrize("tilt_deg", [0, 5])
@pytest.mark.parametrize(("noise_deg", "stale"), [(0.1, True), (1, False)])
def test_a_move_counts_against_the_noise_and_not_the_arrays_tilt(noise_deg, tilt_deg, stale):
    assert is_stale(seen(50, noise_deg, tilt_deg), seen(54, noise_deg, tilt_deg)) == stale
