"""The tracker on Wi-Fi packets as users' files have them, and on sites with several links."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from experiments.benchmarks.tracking.runs import follow
from isac.testbed import track
from isac.testbed.tracking import Link, Site
from tests.packets import AREA_M, SITE, SOURCE, errors_m, packets, walker

RNG = np.random.default_rng


@cache
def clean():
    return packets(walker)


def changed(factor):
    return replace(clean(), s_symbols=clean().s_symbols * factor)


def said(updates):
    return " ".join(text for update in updates for text in update.warnings)


def test_a_walker_is_one_track_with_no_warning():
    updates = follow(SITE, [clean()])
    assert np.median(errors_m(updates, walker)) < 0.35
    assert said(updates) == ""
    assert len(updates) >= 16


def test_a_turn_of_the_upper_sub_bands_changes_nothing():
    updates = follow(SITE, [changed(np.where(np.arange(32) > 7, -1, 1))])
    assert np.median(errors_m(updates, walker)) < 0.35
    assert said(updates) == ""


def test_loud_guard_bins_and_a_late_source_are_counted():
    symbols, rng = clean().s_symbols.copy(), RNG(0)
    symbols[:30] = 0.03 * rng.normal(size=(30, 1, 4, 32, 2)) @ [1, 1j]
    symbols[..., [0, -1]] = 3 * rng.normal(size=(len(symbols), 1, 1, 2))
    updates = follow(SITE, [replace(clean(), s_symbols=symbols)])
    assert np.median(errors_m(updates, walker, 0.7)) < 0.35
    assert "no signal: dropped 16" in said(updates)
    assert "dropped 2 of 32" in said(updates)


def test_quarter_turns_are_undone():
    turns = 1j ** RNG(0).integers(4, size=(len(clean().s_symbols), 1, 4, 1))
    turns[0] = 1
    updates = follow(SITE, [changed(turns)])
    assert np.median(errors_m(updates, walker)) < 0.35
    assert "quarter turns" in said(updates)


def test_exchanged_parts_are_named_and_give_no_track():
    updates = follow(SITE, [replace(clean(), s_symbols=1j * clean().s_symbols.conj())])
    assert "conjugated" in updates[-1].warnings[0]
    assert not any(update.tracks for update in updates)


@pytest.mark.parametrize("in_turn", [True, False])
def test_two_transmitters_make_no_track(in_turn):
    one, other = packets(), packets(source=-1.5 + 3j, seed=1)
    second = np.arange(400) % 2 == 1 if in_turn else RNG(0).random(400) < 0.4
    symbols = np.where(second[:, None, None, None], other.s_symbols, one.s_symbols)
    assert not any(update.tracks for update in follow(SITE, [replace(one, s_symbols=symbols)]))


def test_after_a_knock_the_los_is_found_again_and_the_positions_hold():
    facing_deg = np.where(np.arange(600) < 125, 0.0, 5.0)
    empty = follow(SITE, [packets(duration_s=2.4, facing_deg=facing_deg)])
    true_deg = np.degrees(np.arctan2(SOURCE.real, SOURCE.imag)) - 5
    assert empty[-1].los_aoa_deg == pytest.approx(true_deg, abs=0.7)
    assert "the array has moved" in empty[-1].warnings[0]
    assert not empty[-1].shadowed
    assert not any(update.tracks for update in empty)
    updates = follow(SITE, [packets(walker, duration_s=2.4, facing_deg=facing_deg)])
    assert np.median(errors_m(updates, walker, 1.5)) < 0.35


@pytest.mark.parametrize("band_hz", [80e6, 18e6])
def test_a_flickering_lamp_is_no_person(band_hz):
    flicker = np.sin(2 * np.pi * 100 * np.arange(0, 2, 0.001))
    options = {"duration_s": 2, "interval_s": 0.001, "antennas": 3, "band_hz": band_hz}
    lamp = packets(lambda time_s: 2 + 3j + 0 * time_s, gain=flicker, **options)
    assert not any(update.tracks for update in follow(SITE, [lamp]))


@pytest.mark.parametrize("count", [0, 1, 2])
def test_a_narrow_band_counts_people_by_their_dopplers(count):
    people = [lambda t: -1 + 2j - 0.6 * t, lambda t: 2.8 + 3j - 0.6 * t][:count]
    updates = follow(Site(), [packets(*people, duration_s=2.5, antennas=3, band_hz=18e6)])
    assert {len(update.tracks) for update in updates[-8:]} == {count}
    assert max(len(update.tracks) for update in updates) == count


def test_several_narrow_links_give_a_position_that_one_does_not():
    arrays = [(0j, 0.0), (-3.4 + 6j, 120.0), (3.4 + 1j, -60.0)]
    options = {"duration_s": 2.5, "antennas": 3, "band_hz": 18e6, "walls": [], "gain": 2}
    frames = [packets(walker, array=at, facing_deg=deg, **options) for at, deg in arrays]
    links = [Link((at.real, at.imag, 1.2), deg, (0.5, 4, 1.2)) for at, deg in arrays]
    spreads_m = []
    for used in (1, 3):
        updates = list(track(frames[:used], site=Site(tuple(links[:used]), AREA_M)))
        spreads_m.append(updates[-1].tracks[0].position_std_m)
        assert errors_m(updates, walker, 1.5)[-1] < 2 * spreads_m[-1]
    assert spreads_m[1] < min(0.4, spreads_m[0] / 2)


def test_a_source_that_is_not_where_the_site_says_is_named():
    site = Site((Link(source_m=4.03, source_deg=-20),), AREA_M)
    assert "the LoS comes from 7°" in follow(site, [clean()])[-1].warnings[0]


def test_nobody_is_reported_outside_the_walls_or_in_an_ignored_area():
    for site in (
        replace(SITE, area_m=(-1, 3.5, 0, 7)),
        replace(SITE, ignore_m=((-3.5, -1, 0, 7),)),
    ):
        assert not any(update.tracks for update in follow(site, [clean()])[8:])


def test_without_the_distance_tracks_have_angle_and_doppler_and_say_why():
    last = follow(Site(), [clean()])[-1]
    (person,), at = last.tracks, walker(last.time_s + np.array([0, 1e-3]))
    assert (person.x_m, person.position_std_m) == (None, None)
    assert person.aoa_deg == pytest.approx(np.degrees(np.arctan2(at.real, at.imag))[0], abs=3)
    rate_m_s = np.diff(abs(at) + abs(at - SOURCE))[0] / 1e-3
    assert person.doppler_hz == pytest.approx(-rate_m_s / 0.0545, abs=3)
    assert "distance is not given" in last.warnings[0]


def test_without_geometry_tracks_have_doppler_alone():
    last = follow(SITE, [replace(packets(walker, gain=2), element_m=None)])[-1]
    assert (last.tracks[0].x_m, last.tracks[0].aoa_deg) == (None, None)
    assert last.tracks[0].doppler_hz < -3
    assert "geometry is unknown" in last.warnings[0]


def test_smoothing_reports_from_the_start_and_errs_less():
    frames = packets(walker, duration_s=3)
    causal, smooth = (follow(SITE, [frames], smooth=each) for each in (False, True))
    assert [update.time_s for update in smooth] == [update.time_s for update in causal]
    assert not causal[3].tracks
    assert smooth[3].tracks
    assert errors_m(smooth, walker).mean() < errors_m(causal, walker).mean()


@pytest.mark.parametrize("share", [0.2, 0.4])
def test_gain_steps_from_the_first_frame_on_are_counted_and_move_nobody(share):
    gain = np.ones((len(clean().s_symbols), 1, 4, 1))
    gain[RNG(0).random(len(gain)) < share, :, 1] = 2
    updates = follow(SITE, [changed(gain)])
    assert np.median(errors_m(updates, walker)) < 0.35
    counts = re.findall(r"gain steps: corrected (\d+)", said(updates))
    assert sum(map(int, counts)) == pytest.approx((gain == 2).sum(), rel=0.1)


def test_a_source_that_moves_is_told_from_a_knock():
    source = np.where(np.arange(600) < 125, SOURCE, abs(SOURCE) * np.exp(1j * np.radians(75)))
    last = follow(SITE, [packets(duration_s=2.4, source=source)])[-1]
    assert last.los_aoa_deg == pytest.approx(15, abs=1)
    assert "the source has moved" in last.warnings[0]
    assert last.links[0].facing_deg == 0
    assert not last.tracks


def test_without_geometry_a_steady_doppler_is_given_as_it_is():
    frames = replace(packets(lambda time_s: 2 + 5j + 1j * time_s, gain=3), element_m=None)
    last = follow(Site(), [frames])[-1]
    at = 2 + 5j + 1j * (last.time_s - 0.12 + np.array([0, 1e-3]))
    true_hz = -np.diff(abs(at) + abs(at - SOURCE))[0] / 1e-3 / 0.0545
    assert last.tracks[0].doppler_hz == pytest.approx(true_hz, rel=0.04)
