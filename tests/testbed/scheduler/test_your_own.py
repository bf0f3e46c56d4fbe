"""A user's beam schedule, and a user's waveform."""

import sys

import numpy as np
import pytest
from scipy.io import savemat

from isac.drivers import InputError, ScheduleError
from isac.drivers.emulator import Scene
from isac.drivers.support.usercode import UserCodeError
from isac.testbed import estimate, export_waveform, load_frames, sense, timeline
from isac.testbed.scheduler.waveform import Waveform
from tests.benches import LONE, X_BAND, assert_found, emulated

SCENE = Scene(
    snr_db=25,
    path=[*LONE, {"aoa_deg": -30, "delay_s": 100e-9, "doppler_hz": 220, "power_db": -10}],
    clock={"carrier_ppm": 38},
)
SCAN_DEG = np.linspace(-60, 60, 9)
MINE = """
import numpy as np

def beams(steering, aoa_deg):
    return [(steering(aoa_deg[0]), steering(angle)) for angle in np.linspace(-60, 60, 9)]
"""


def fan(steering, aoa_deg):
    return [(steering(aoa_deg[0]), steering(angle)) for angle in SCAN_DEG]


def pointing_deg(frames, weights):
    angles = np.arange(-90, 90, 0.25)
    return angles[abs(weights.conj() @ frames.manifold.vectors(angles).T).argmax(axis=-1)]


@pytest.mark.parametrize(
    ("tables", "chosen"),
    [
        ({}, lambda frames: frames.c_weights[9:18]),
        ({"array": {"timing": "host"}}, lambda frames: frames.c_weights[::6]),
        ({"sensing": {"repeat": True, "pass_s": 0.02}}, lambda frames: frames.s_weights[3]),
    ],
    ids=["C-frames", "dwells", "repeated"],
)
def test_a_function_s_beams_are_played_in_its_order(tmp_path, tables, chosen):
    bench = emulated(tables, sensing={"schedule": fan, "dwell_s": 0.002})
    result = sense(bench, tmp_path, scene=SCENE)
    frames = load_frames(tmp_path)
    held_deg, scan_deg = pointing_deg(frames, chosen(frames)).T
    assert scan_deg == pytest.approx(SCAN_DEG, abs=0.3)
    assert held_deg == pytest.approx(12, abs=2)
    assert_found(result, SCENE, hz=20, ns=2)


def test_a_named_schedule_is_imported_to_sense_and_never_to_read_the_run(tmp_path, monkeypatch):
    (tmp_path / "my_beams.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    sense(emulated(sensing={"schedule": "my_beams:beams"}), "run", scene=SCENE)
    del sys.modules["my_beams"]
    assert_found(next(estimate("run")), SCENE)
    assert "my_beams" not in sys.modules


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda steering, aoa_deg: steering(SCAN_DEG), ScheduleError, r"\(9, 8\); .*\(beams, 2, 8"),
        (lambda *_: "wide", ScheduleError, "returned no array"),
        (lambda *_: np.full((1, 2, 8), np.nan), ScheduleError, "NaN"),
        (lambda *_: [np.eye(8)[:2]], ScheduleError, r"chain 1 .* elements \[4, 5, 6, 7\]"),
        (lambda *_: 1 / 0, UserCodeError, "(?s)ZeroDivisionError.*test_your_own.py"),
    ],
)
def test_a_wrong_schedule_is_refused_before_anything_moves(function, error, message):
    with pytest.raises(error, match=message):
        timeline(emulated(X_BAND, sensing={"schedule": function}))


def grid_of(pilot, columns, symbols=1):
    grid = np.zeros((symbols, 64), complex)
    grid[:, columns] = np.exp(2j * np.pi * np.random.default_rng(1).random((symbols, len(pilot))))
    grid[0, columns] = pilot
    return grid


def zadoff_chu(length, root=5):
    return np.exp(-1j * np.pi * root * np.arange(length) * np.arange(1, length + 1) / length)


GRIDS = {
    "Zadoff-Chu": grid_of(zadoff_chu(47), np.r_[7:32, 33:55]),
    "comb": grid_of(zadoff_chu(23), np.r_[9:55:2]),
    "ones": grid_of(np.ones(48), np.r_[8:32, 33:57]),
    "a slot": grid_of(zadoff_chu(47), np.r_[7:32, 33:55], symbols=14),
}


@pytest.mark.parametrize("name", GRIDS)
def test_a_grid_is_what_goes_on_the_air_and_the_run_alone_gives_its_paths(tmp_path, name):
    np.save(tmp_path / "grid.npy", GRIDS[name])
    small = {"s_frames": 12, "c_frames": 24, "c_symbols": 16, "frame_interval_s": 2e-4}
    bench = emulated(X_BAND, waveform={"grid": str(tmp_path / "grid.npy")}, sensing=small)
    (tmp_path / "grid.npy").unlink()
    sent = bench.waveform.samples("data")
    assert abs(sent.view(float)).max() <= 1
    symbols = np.fft.fftshift(np.fft.fft(sent.reshape(-1, 80)[:, 16:]), axes=1)[: len(GRIDS[name])]
    np.testing.assert_allclose(symbols / abs(symbols[0]).max(), GRIDS[name], atol=1e-9)

    live = sense(bench, tmp_path / "run", scene=SCENE)
    assert_found(live, SCENE, hz=20, ns=3)
    assert next(estimate(tmp_path / "run")).paths == live.paths
    assert live.link is None if name == "a slot" else live.link.bit_errors == 0


@pytest.mark.parametrize("suffix", [".cf32", ".npy", ".mat"])
def test_a_file_of_samples_gives_the_waveform_that_made_it(tmp_path, suffix):
    source = emulated(array={"timing": "host"}, waveform={"grid": GRIDS["a slot"]})
    export_waveform(source, tmp_path / f"sent{suffix}")
    again = emulated(waveform={"grid": str(tmp_path / f"sent{suffix}")}).waveform
    assert again.pilot_every == 14
    np.testing.assert_allclose(again.samples("data"), source.waveform.samples("data"), atol=1e-6)


def test_a_grid_may_be_typed_into_the_bench_file():
    typed = Waveform(fft_size=16, grid=[0, 0, 1, -1, "1j", "1+1j", 1, 1, 0, 1, -1, 1, 1, 0, 0, 0])
    assert typed.bins.tolist() == [-6, -5, -4, -3, -2, -1, 1, 2, 3, 4]
    assert Waveform.model_validate_json(typed.model_dump_json()) == typed


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (GRIDS["a slot"].T, "its first row is the pilot"),
        (np.fft.ifftshift(grid_of(zadoff_chu(47), np.r_[8:55])), "fftshift"),
        (np.fft.ifftshift(GRIDS["Zadoff-Chu"]), "fftshift"),
        (GRIDS["Zadoff-Chu"][:, 2:], "has 62 columns, and fft_size is 64"),
        (GRIDS["a slot"][[0, 1, 0]], "symbol 3 is too like the first"),
        (np.r_[GRIDS["comb"], GRIDS["ones"]], "leaves empty"),
        (GRIDS["ones"] * np.logspace(0, 2, 64), "over 20 dB below"),
        ([[1, 2], [3]], "all of one length"),
        (np.ones(200), "not whole symbols of 64 with a cyclic prefix of 72"),
        ("missing.npy", "missing.npy: cannot be read"),
    ],
)
def test_a_grid_that_the_receiver_cannot_use_is_refused_by_its_cause(tmp_path, grid, message):
    if isinstance(grid, np.ndarray):
        savemat(tmp_path / "grid.mat", {"Grid": grid})
        grid = str(tmp_path / "grid.mat")
    with pytest.raises(InputError, match=message):
        emulated(waveform={"grid": grid})
