"""The numbers behind the pictures, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from isac.drivers.emulator import Scene
from isac.testbed import load_bench
from isac.testbed.dsp.base import LIGHT_M_S
from isac.testbed.dsp.steering import Manifold
from isac.testbed.estimator import Estimate, Frames, PathEstimate
from isac.testbed.report import tallies
from isac.testbed.report.figures.angles import beam_gain, beams_picture, spectrum_picture
from isac.testbed.report.figures.history import History, history_picture
from isac.testbed.report.figures.maps import matched_panels
from isac.testbed.report.tables import path_columns, path_rows
from isac.testbed.report.timeline import draw_timeline
from isac.testbed.report.truth import truth_table
from isac.testbed.sensing.run import schedule_for

CARRIER_HZ = 26e9
ELEMENT_M = np.arange(8) * LIGHT_M_S / CARRIER_HZ / 2
LOS = PathEstimate("los", 20.0, 0.0, 0.0, 0.0)
WALKER = PathEstimate("moving", -30.0, 180.0, 90e-9, -20.0)


def steering(aoa_deg):
    return np.exp(-1j * np.pi * np.arange(8) * np.sin(np.radians(aoa_deg)))


def walker_frames(swapped=False, bursts=1):
    """One chain on the LoS and one on random beams, under random payload and carrier phase."""
    rng = np.random.default_rng(0)
    offset_hz, time_s = (np.arange(32) - 16) * 3.125e6, np.arange(128) * 4e-4
    weights = np.exp(2j * np.pi * rng.random((128, 2, 8)))
    weights[:, 0] = steering(20)
    if swapped:
        weights[64:] = weights[64:, ::-1].copy()
    echo = 0.1 * np.exp(2j * np.pi * (180 * time_s[:, None, None] - 90e-9 * offset_hz))
    channel = (weights.conj() @ steering(20))[..., None]
    channel = channel + (weights.conj() @ steering(-30))[..., None] * echo
    burst = np.arange(128) * bursts // 128
    return Frames(
        CARRIER_HZ,
        offset_hz,
        ELEMENT_M,
        c_symbols=channel[:, None] * np.exp(2j * np.pi * rng.random((128, 2, 1, 32))),
        c_weights=weights,
        c_time_s=time_s + rng.random(bursts)[burst],
        c_burst=burst,
    )


def peak(panel):
    row, column = np.unravel_index(panel.level_db.argmax(), panel.level_db.shape)
    return panel.doppler_hz[row], panel.delay_s[column] * 1e9, panel.level_db.max()


def with_paths(result, *paths, **fields):
    return replace(result, estimate=Estimate(paths, **fields))


@pytest.mark.parametrize("options", [{}, {"swapped": True}, {"bursts": 4}], ids=str)
def test_a_map_peaks_at_the_path_with_its_power_whatever_was_estimated(options):
    wrong = replace(WALKER, doppler_hz=-150.0, delay_s=120e-9, power_db=-3.0)
    (panel,) = matched_panels(walker_frames(**options), Estimate((LOS, wrong)))
    doppler_hz, delay_ns, level_db = peak(panel)
    assert doppler_hz == pytest.approx(180, abs=6)
    assert delay_ns == pytest.approx(90, abs=1)
    assert level_db == pytest.approx(-20, abs=0.3)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_scale_of_the_symbols_does_not_matter(scale):
    frames = walker_frames()
    scaled = replace(frames, c_symbols=(frames.c_symbols * scale).astype(np.complex64))
    (panel,) = matched_panels(scaled, Estimate((LOS, WALKER)))
    assert peak(panel)[2] == pytest.approx(-20, abs=0.3)


def test_a_dead_receiver_has_no_angle_spectrum(demo_result):
    frames = walker_frames()
    dead = replace(
        frames,
        s_symbols=np.zeros((1, 128, 2, 32), complex),
        s_weights=frames.c_weights,
        s_time_s=frames.c_time_s[None],
    )
    assert spectrum_picture(dead, with_paths(demo_result)) is None


def test_a_delay_just_short_of_the_alias_is_marked_before_the_los():
    late = replace(WALKER, delay_s=315e-9)
    (panel,) = matched_panels(walker_frames(), Estimate((LOS, late), delay_alias_s=320e-9))
    assert panel.delay_s[0] < panel.paths[0].delay_s == pytest.approx(-5e-9)


def test_frames_that_share_no_clock_have_no_map():
    assert matched_panels(walker_frames(bursts=128), Estimate((LOS, WALKER))) == []


def test_a_uniform_beam_gains_its_element_count_and_has_its_first_null():
    null_deg = np.degrees(np.arcsin(2 / 8))
    gain = beam_gain(3 * np.ones((1, 8)), Manifold(ELEMENT_M, CARRIER_HZ), [0, null_deg])
    assert gain[0] == pytest.approx([8, 0], abs=1e-9)


def test_the_timeline_marks_each_slot_and_its_settling():
    schedule = schedule_for(load_bench("emulator"))
    stages = schedule.preview()
    whole, s_frame, c_frame = draw_timeline(stages, 200e6).axes
    air_ms = sum(stage.duration for stage in stages) / 200e3
    assert whole.dataLim.x1 == pytest.approx(air_ms, rel=0.01)
    assert {text.get_text() for text in s_frame.texts} == {f"beam {n}" for n in range(1, 17)}
    slot_us, settling_us = schedule.slot_symbols * 136 / 200, schedule.settling / 200
    for axes, slots in ((s_frame, 8), (c_frame, 1)):
        (bars,) = [bars for bars in axes.collections if bars.get_label().startswith("settling")]
        edges = np.array([bar.get_extents().intervalx for bar in bars.get_paths()])
        assert edges == pytest.approx(np.arange(slots)[:, None] * slot_us + [0, settling_us])


def test_truth_follows_motion_turntable_and_aliases_and_owns_up_to_misses(demo_result):
    walker = {"aoa_deg": -20, "aoa_rate_deg_s": 2, "doppler_hz": 1005, "doppler_rate_hz_s": 10}
    wall = {"aoa_deg": 60, "doppler_hz": 5, "delay_s": 50e-9, "power_db": -9}
    scene = Scene(path=[{"aoa_deg": 30, "doppler_hz": 5}, wall, walker | {"delay_s": 90e-9}])
    aliased = replace(WALKER, aoa_deg=None, doppler_hz=210.0, delay_s=None)
    ghost = PathEstimate("moving", -70.0, -120.0, 200e-9, -30.0)
    result = with_paths(demo_result, LOS, aliased, ghost, doppler_alias_hz=400.0)
    rows = truth_table(scene, replace(result, start_s=0.5, end_s=1.5, turntable_deg=10.0)).rows
    assert [row[:5] for row in rows] == [
        ("LoS", "20.00", "20.00", "0.00", "0.00"),
        ("moving", "-28.00", "–", "1010.00", "210.00"),
        ("not in the scene", "–", "-70.00", "–", "-120.00"),
        ("missed", "50.00", "–", "0.00", "–"),
    ]


def test_history_is_thinned_evenly_and_counts_every_warning(demo_result, monkeypatch):
    monkeypatch.setattr(tallies, "MOST_KEPT", 100)
    results = (
        replace(with_paths(demo_result, warnings=(f"{n / 8} % clipped",) * (n % 2)), start_s=n)
        for n in range(1000)
    )
    seen = History.of(results)
    assert [result.start_s for result in seen.kept] == list(range(0, 1000, 16))
    assert seen.warnings == ["124.875 % clipped (in 500 of 1,000 results)"]
    assert history_picture(seen) is None


def test_the_result_shown_is_the_last_with_strong_motion(demo_result):
    def shown(*paths):
        return History.of(with_paths(demo_result, *each) for each in paths).shown_number

    weaker, faint = replace(WALKER, power_db=-23.0), replace(WALKER, power_db=-40.0)
    assert shown([LOS, WALKER], [LOS, weaker], [LOS, faint], [LOS], []) == 2
    assert shown([LOS], [LOS], []) == 2
    assert shown([], []) == 2


@pytest.mark.parametrize(("having", "hidden"), [(2, True), (10, False)])
def test_a_weak_fast_path_is_left_off_the_axis_only_if_it_is_rare(demo_result, having, hidden):
    fast = replace(WALKER, doppler_hz=1400.0, power_db=-45.0)
    results = [with_paths(demo_result, LOS, WALKER, *[fast] * (n < having)) for n in range(10)]
    caption = history_picture(History.of(results)).caption
    assert caption.endswith(f"beyond the Doppler axis: {having}.") == hidden


def packets(rate_hz_s=0.0):
    """The same walker before a digital array, with a random phase on each packet."""
    offset_hz, time_s = (np.arange(32) - 16) * 3.125e6, np.arange(100) * 1e-3
    turns = 180 * time_s + rate_hz_s / 2 * (time_s - time_s.mean()) ** 2
    echo = 0.1 * np.exp(2j * np.pi * (turns[:, None, None] - 90e-9 * offset_hz))
    csi = steering(20)[:, None] + steering(-30)[:, None] * echo
    csi *= np.exp(2j * np.pi * np.random.default_rng(0).random((100, 1, 1)))
    return Frames.from_csi(CARRIER_HZ, offset_hz, csi, time_s, element_m=ELEMENT_M)


@pytest.mark.parametrize("rate_hz_s", [None, -900.0])
def test_a_digital_array_has_a_map_in_which_a_doppler_rate_is_no_blur(rate_hz_s):
    walker = replace(WALKER, doppler_rate_hz_s=rate_hz_s)
    (panel,) = matched_panels(packets(rate_hz_s or 0), Estimate((LOS, walker)))
    assert peak(panel) == pytest.approx((180, 90, -20), abs=1)
    assert panel.title.endswith("−900 Hz/s" if rate_hz_s else "moving")


def test_furniture_does_not_crowd_a_mover_out_of_the_maps():
    things = [PathEstimate("static", 5.0 * n, 0.0, 20e-9, -10.0) for n in range(20)]
    panels = matched_panels(walker_frames(), Estimate((LOS, *things, WALKER)))
    assert [panel.paths[0].aoa_deg for panel in panels] == [0, 5, 10, 15, 20, -30]


@pytest.mark.parametrize("digital", [True, False])
def test_any_number_of_chains_gives_the_pictures_that_it_can(demo_result, digital):
    frames, result = walker_frames(), with_paths(demo_result, LOS, WALKER)
    alone = replace(frames, c_symbols=frames.c_symbols[:, :, 1:], c_weights=frames.c_weights[:, 1:])
    frames = packets() if digital else alone

    assert ("MUSIC" in spectrum_picture(frames, result).caption) == digital
    assert (beams_picture(frames, result.paths) is None) == digital
    assert bool(matched_panels(frames, result.estimate)) == digital


def test_the_doppler_rate_has_a_column_only_when_it_was_measured(demo_result):
    assert len(path_columns(demo_result)) == len(path_rows(demo_result)[0]) == 7
    turning = replace(WALKER, doppler_rate_hz_s=-412.3, doppler_rate_std_hz_s=12.0)
    result = with_paths(demo_result, LOS, turning)
    column = [row[-1] for row in (path_columns(result), *path_rows(result))]
    assert column == ["Rate Hz/s", "–", "-412 ±12"]
