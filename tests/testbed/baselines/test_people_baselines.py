"""Each baseline that senses people recovers a known answer, under its own assumptions."""

import numpy as np
import pytest

from experiments.simulation import steering
from isac.testbed import track
from isac.testbed.estimator import Frames
from isac.testbed.tracking import Link, Site

CARRIER_HZ, BAND_HZ, LIGHT_M_S = 26e9, 3.125e6 * np.arange(-16, 16), 299_792_458
SOURCE = 0.5 + 4j
ROOM = {"source_m": abs(SOURCE), "area_m": (-3.5, 3.5, 0, 7)}
ELEMENT_M = np.arange(8) * LIGHT_M_S / CARRIER_HZ / 2


def path_m(place):
    return abs(place) + abs(place - SOURCE) - abs(SOURCE)


def angle_deg(place):
    return np.degrees(np.arctan2(place.real, place.imag))


def packets(place, time_s):
    """The LoS, a wall, and one point at ``place(time_s)``, through unsynchronised clocks."""

    def wave(aoa_deg, length_m, gain):
        turns = np.multiply.outer(length_m, CARRIER_HZ + BAND_HZ) / LIGHT_M_S
        return gain * steering(aoa_deg, 8)[..., None] * np.exp(-2j * np.pi * turns)[..., None, :]

    rng, moving = np.random.default_rng(0), place(time_s)
    csi = wave(angle_deg(moving), path_m(moving), 0.1)
    csi += wave(angle_deg(SOURCE), 0.0, 1) + wave(55, 4.0, 0.2)
    phase, timing = rng.random((2, len(time_s), 1, 1))
    csi *= np.exp(2j * np.pi * (phase + timing * np.arange(32)))
    csi += 0.05 * rng.normal(size=(*csi.shape, 2)) @ [1, 1j]
    return Frames.from_csi(CARRIER_HZ, BAND_HZ, csi, time_s, element_m=ELEMENT_M)


@pytest.mark.parametrize("velocity", [-0.8 + 0.3j, 0.6 - 0.5j])
@pytest.mark.parametrize("name", ["indotrack", "widar2", "jump"])
def test_a_walking_point_is_followed(name, velocity):
    def place(time_s):
        return -2 + 3j + velocity * time_s

    updates = list(track(packets(place, np.arange(0, 1.2, 1e-3)), tracker=name, **ROOM))
    for update in updates[3:-1]:
        (found,), true = update.tracks, place(update.time_s)
        rate_m_s = (path_m(place(update.time_s + 1e-6)) - path_m(true)) / 1e-6
        assert found.doppler_hz == pytest.approx(-rate_m_s * CARRIER_HZ / LIGHT_M_S, abs=3)
        assert found.aoa_deg == pytest.approx(angle_deg(true), abs=1)
        assert name == "indotrack" or abs(complex(found.x_m, found.y_m) - true) < 0.15
    assert len(updates) == 12


@pytest.mark.parametrize("name", ["widar2", "jump"])
def test_frames_may_come_in_bursts_as_a_benchs_s_frames_do(name):
    time_s = np.add.outer(0.069 * np.arange(16), 328e-6 * np.arange(50)).ravel()
    *_, update = track(packets(lambda t: -2 + 3j - 0.8 * t, time_s), tracker=name, **ROOM)
    (found,) = update.tracks
    assert (found.x_m, found.y_m) == pytest.approx((-2 - 0.8 * update.time_s, 3), abs=0.2)


def test_indotrack_places_a_walker_from_two_links():
    """The second array is the first, turned by a quarter about the source."""
    time_s, arrays = np.arange(0, 1.2, 1e-3), (0j, SOURCE - 1j * SOURCE)

    def place(time_s):
        return 1.5 + 2.5j + (0.5 - 0.4j) * time_s

    heard = [packets(place, time_s), packets(lambda t: (place(t) - arrays[1]) / 1j, time_s)]
    links = [
        Link((at.real, at.imag, 1.2), facing_deg, (SOURCE.real, SOURCE.imag, 1.2))
        for at, facing_deg in zip(arrays, (0, -90), strict=True)
    ]
    update = list(track(heard, site=Site(tuple(links)), tracker="indotrack"))[6]
    (found,) = update.tracks
    assert abs(complex(found.x_m, found.y_m) - place(update.time_s)) < 0.1


@pytest.mark.parametrize("breath_hz", [0.21, 0.37])
@pytest.mark.parametrize("offset_m", [0, 0.0015])
def test_farsense_gives_the_breathing_rate_wherever_the_arc_lies(breath_hz, offset_m):
    def chest(time_s):
        return -2 + 3j + offset_m + 0.002 * np.sin(2 * np.pi * breath_hz * time_s)

    (update,) = track(packets(chest, np.arange(0, 20, 0.02)), tracker="farsense")
    assert update.tracks[0].breathing_hz == pytest.approx(breath_hz, abs=0.005)
