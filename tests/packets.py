"""Wi-Fi packets from geometry alone, which shares no code with the tracker or the simulator."""

import numpy as np

from isac.testbed.estimator import Frames
from isac.testbed.tracking import Link, Site

LIGHT_M_S, CARRIER_HZ = 299_792_458.0, 5.5e9
SOURCE, AREA_M = 0.5 + 4j, (-3.5, 3.5, 0, 7)
SITE = Site((Link(source_m=abs(SOURCE)),), AREA_M)
WALLS = [-7 - SOURCE.conjugate(), 7 - SOURCE.conjugate(), SOURCE.conjugate() + 14j]


def walker(time_s):
    return -2.4 + 2j + 1.1 * time_s * (0.8 + 4j) / abs(0.8 + 4j)


def packets(
    *people,
    duration_s=1.6,
    interval_s=0.004,
    antennas=4,
    band_hz=80e6,
    array=0j,
    facing_deg=0.0,
    source=SOURCE,
    walls=WALLS,
    gain=1.0,
    seed=0,
):
    """Each person is a function from time to ``x + j y``, and ``gain`` scales their echoes."""
    rng, time_s = np.random.default_rng(seed), np.arange(0, duration_s, interval_s)
    element_m = np.arange(antennas) * LIGHT_M_S / CARRIER_HZ / 2
    offset_hz = (np.arange(32) - 15.5) * band_hz / 32
    axis = np.exp(-1j * np.radians(facing_deg + 0 * time_s))

    def wave(origin, before_m, size):
        length_m = before_m + abs(origin - array) + 0 * time_s
        sine = ((origin - array) / axis).real / abs(origin - array)
        path_m = length_m[:, None] + sine[:, None] * element_m
        turns = path_m[..., None] * (CARRIER_HZ + offset_hz) / LIGHT_M_S
        return (size + 0 * time_s)[:, None, None] * np.exp(-2j * np.pi * turns)

    los_m = abs(source - array)
    csi = wave(source, 0, 1.0) + sum(wave(at, 0, 0.35 * los_m / abs(at - array)) for at in walls)
    for person in people:
        at = person(time_s)
        legs_m2 = abs(at - source) * abs(at - array)
        csi = csi + wave(at, abs(at - source), gain * los_m * (0.5 / (4 * np.pi)) ** 0.5 / legs_m2)
    late_s, phase = rng.uniform(0, 60e-9, (len(time_s), 1, 1)), rng.random((len(time_s), 1, 1))
    csi = csi * np.exp(2j * np.pi * (phase - late_s * offset_hz))
    csi += 0.03 * (rng.normal(size=csi.shape) + 1j * rng.normal(size=csi.shape))
    return Frames.from_csi(CARRIER_HZ, offset_hz, csi, time_s, element_m=element_m)


def errors_m(updates, person, from_s=0.6):
    """Of the one track in each update."""
    later = [update for update in updates if update.time_s > from_s]
    assert later
    assert all(len(update.tracks) == 1 for update in later)
    return np.array(
        [abs(complex(u.tracks[0].x_m, u.tracks[0].y_m) - person(u.time_s)) for u in later]
    )
