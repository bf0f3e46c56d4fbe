"""Cutting frames into windows of time."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from isac.drivers.emulator import Scene
from isac.testbed import estimate, load_frames, sense, write_frames
from isac.testbed.analysis.dwells import cycles_of
from isac.testbed.analysis.windows import windows
from isac.testbed.estimator import Frames
from isac.testbed.formats.recording import open_recording
from tests.benches import LONE, X_BAND, assert_found, emulated

MOVER = {"aoa_deg": -33, "delay_s": 120e-9, "doppler_hz": -400, "power_db": -10}
WALKER = Scene(snr_db=20, path=[*LONE, MOVER])


def frames_at(c_time_s, s_time_s=None):
    """Each C-frame's symbols hold its place in ``c_time_s``."""
    places = np.arange(len(c_time_s), dtype=complex).reshape(-1, 1, 1, 1)
    stages = {"c_symbols": np.tile(places, (1, 1, 2, 1)), "c_time_s": np.array(c_time_s)}
    if s_time_s is not None:
        stages |= {
            "s_symbols": np.ones((len(s_time_s), 1, 2, 1), complex),
            "s_weights": np.ones((1, 2, 4), complex),
            "s_time_s": np.array(s_time_s)[:, None],
        }
    return Frames(26e9, np.zeros(1), **stages)


@pytest.mark.parametrize("origin_s", [0, -3, 1.7e9 + 0.123])
def test_each_frame_lies_in_its_window_whatever_the_order_and_the_origin(origin_s):
    ticks = np.random.default_rng(0).permutation(400)
    found = list(windows([(frames_at(origin_s + ticks * 1e-3), None)], 0.01))
    held = [sorted(ticks[each.frames.c_symbols[:, 0, 0, 0].real.astype(int)]) for each in found]
    assert held == np.arange(400).reshape(40, 10).tolist()
    assert found[7].start_s == pytest.approx(origin_s + 0.07, abs=1e-6)


@pytest.mark.parametrize("s_origin_s", [-100, 100])
@pytest.mark.parametrize(("lend", "counts"), [(True, [5, 5]), (False, [0, 0])])
def test_s_frames_from_another_clock_are_lent_when_asked(s_origin_s, lend, counts):
    frames = frames_at(np.arange(20) / 10, s_origin_s + np.arange(5) / 10)
    cut = [each.frames for each in windows([(frames, None)], 1.0, lend)]
    with_c = [each.arrays() for each in cut if each.c_symbols is not None]
    assert [len(each.get("s_symbols", ())) for each in with_c] == counts


@pytest.fixture(scope="module")
def dwells(tmp_path_factory):
    """Three cycles of eight dwells, 64 ms each. The held beam is aimed anew after the first."""
    run = tmp_path_factory.mktemp("dwells") / "run"
    plan = {"timing": "dwell", "dwell_s": 0.008, "c_symbols": 8}
    sense(emulated(X_BAND, sensing=plan), run, scene=WALKER, duration_s=0.15)
    write_frames(load_frames(run), run.with_suffix(".npz"))
    return run


@pytest.mark.parametrize("suffix", ["", ".npz"])
def test_a_window_over_dwells_is_made_of_whole_cycles(dwells, suffix):
    short = list(estimate(dwells.with_suffix(suffix), window_s=0.01))
    assert [round(each.end_s - each.start_s, 2) for each in short] == [0.06] * 3
    for result in short:
        assert_found(result, WALKER, deg=2, hz=5, ns=5)
        assert "shorter than a cycle of dwells" in result.warnings[0]
    pair, last = estimate(dwells.with_suffix(suffix), window_s=0.16)
    assert (pair.start_s, pair.end_s, last.end_s) == (
        short[0].start_s,
        *(r.end_s for r in short[1:]),
    )
    assert not pair.warnings


@pytest.mark.parametrize(("lost_dwells", "paths"), [(1, 2), (4, 0), (7, 0)])
def test_a_cycle_that_is_cut_short_gives_paths_only_if_it_saw_every_direction(
    dwells, tmp_path, lost_dwells, paths
):
    cut = shutil.copytree(dwells, tmp_path / "run")
    first_lost = open_recording(cut).stages[-1].bursts[-lost_dwells]
    os.truncate(cut / "recording.sigmf-data", 8 * first_lost.sample_start)
    write_frames(load_frames(cut), tmp_path / "run.npz")
    for source, window_s in ((cut, None), (tmp_path / "run.npz", 0.064)):
        *_, last = estimate(source, window_s=window_s)
        if paths or (window_s and lost_dwells == 7):  # a lone dwell joins the cycle before it
            assert_found(last, WALKER, deg=2, hz=5, ns=5)
        else:
            assert (last.paths, "cycle of dwells was cut short" in last.warnings[-1]) == ((), True)


@pytest.mark.parametrize(
    ("scan", "lengths"),
    [([0, 1, 2, 3] * 6, None), ([0] * 12 + [1] * 12, None), (np.arange(24) // 2 % 4, [8, 8, 8])],
)
def test_only_a_scan_that_holds_each_beam_is_taken_for_dwells(scan, lengths):
    weights = np.stack([np.ones((24, 4)), np.eye(4)[scan]], axis=1)
    cycles = cycles_of(replace(frames_at(np.arange(24.0)), c_weights=weights))
    assert (cycles and [len(cycle.frames.c_time_s) for cycle in cycles]) == lengths


def test_a_window_that_outlasts_the_recording_ends_with_its_frames(tmp_path):
    turning = Scene(path=[{"aoa_deg": 0.0, "aoa_rate_deg_s": 20.0}])
    sense(emulated(), tmp_path, scene=turning)
    (whole,), (result,) = estimate(tmp_path), estimate(tmp_path, window_s=2.0)
    assert (result.start_s, result.end_s) == (whole.start_s, whole.end_s)
    assert result.paths[0].aoa_deg == pytest.approx(20 * result.time_s, abs=0.2)


def test_a_window_over_repeated_s_frames_holds_every_pass():
    def one_pass(start_s):
        frames = frames_at([0.0], start_s + np.arange(10) / 100)
        return replace(frames, c_symbols=None, c_time_s=None), None

    found = list(windows(map(one_pass, np.arange(6) / 10), 0.3))
    assert [len(each.frames.s_symbols) for each in found] == [30, 30]
    assert found[1].start_s == pytest.approx(0.3)


def test_frames_in_memory_give_the_results_of_their_file(dwells):
    path = dwells.with_suffix(".npz")
    stored, given = (next(estimate(each, window_s=0.064)) for each in (path, load_frames(path)))
    assert (given.input, given.paths) == ("frames", stored.paths)
    assert_found(given, WALKER)
