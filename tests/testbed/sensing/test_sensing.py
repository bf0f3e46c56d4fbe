"""The whole loop, on the in-process emulator."""

import json
from dataclasses import replace

import numpy as np
import pytest

from isac.drivers import InputError
from isac.drivers.emulator import Scene
from isac.testbed import estimate, load_frames, sense, write_frames
from isac.testbed.formats.recording import Recording, open_recording
from isac.testbed.sensing import sense_on
from tests import benches
from tests.benches import LONE, ROOM, X_BAND, assert_found

WALKER = {"aoa_deg": -33, "delay_s": 120e-9, "doppler_hz": 85, "power_db": -10}
WALL = {"aoa_deg": 41, "delay_s": 70e-9, "power_db": -8}
OFFICE = Scene(snr_db=20, path=[*LONE, WALL, WALKER], clock={"carrier_ppm": 20})


def emulated(base=None, sensing=None, **tables):
    """With short C-frames, since the emulator's time goes by the sample."""
    return benches.emulated(base, sensing={"c_symbols": 8} | (sensing or {}), **tables)


def test_the_papers_bench_finds_four_paths_and_its_recording_says_the_same(tmp_path):
    live = sense("emulator", tmp_path, seed=4)
    assert_found(live, ROOM)
    assert (live.warnings, live.emulated, live.timing) == ((), True, "slots")
    assert live.estimate.snr_db == pytest.approx(15, abs=0.5)
    (offline,) = estimate(tmp_path)
    assert replace(offline, elapsed_s=0) == replace(live, elapsed_s=0)
    assert json.loads((tmp_path / "results.jsonl").read_text()) == live.to_json()


@pytest.mark.parametrize(
    "tables",
    [
        {"array": {"elements": 64}},
        {"array": {"elements": 5, "gain_steps": 1, "phase_bits": 4}},
        {"array": {"wiring": "split"}, "sensing": {"slot_symbols": 4, "beam": "null-space"}},
        {"sensing": {"method": "ab2fm"}},
        {"waveform": {"modulation": "16qam"}, "sensing": {"scan": "sweep", "beam": "bartlett"}},
    ],
    ids=str,
)
def test_other_arrays_and_plans(tmp_path, tables):
    assert_found(sense(emulated(**tables), tmp_path, scene=OFFICE), OFFICE)


@pytest.mark.parametrize("timestamps", [False, True])
def test_a_slow_board_is_sensed_by_dwells(tmp_path, timestamps):
    array = {"timing": "host", "shortest_slot_s": 7e-3}
    bench = emulated(
        X_BAND, array=array, receiver={"timestamps": timestamps}, sensing={"dwell_s": 0.016}
    )
    result = sense(bench, tmp_path, scene=OFFICE)
    assert_found(result, OFFICE, deg=2, hz=2, ns=5)
    assert result.timing == "dwell"
    assert len(np.unique(load_frames(tmp_path).c_burst)) == (1 if timestamps else 8)


@pytest.mark.parametrize(("timing", "signal"), [("hardware", "pilot"), ("host", "data")])
def test_an_outside_source_plays_one_signal_throughout(tmp_path, timing, signal):
    setup = emulated(X_BAND, array={"timing": timing}, sensing={"dwell_s": 0.016})
    outside = emulated(transmitter={"driver": "external"})
    with setup.open(OFFICE) as bench, outside.open() as other:
        bench.transmitter.start(setup.waveform.samples(signal))
        result = sense_on(replace(bench, transmitter=other.transmitter), setup, tmp_path)
    assert_found(result, OFFICE, deg=2, hz=3, ns=5)


def test_no_signal_is_no_path_and_a_warning(tmp_path):
    result = sense(emulated(), tmp_path, scene=Scene(snr_db=0))
    assert result.paths == ()
    assert result.warnings


def test_clipping_is_reported(tmp_path):
    result = sense(emulated(receiver={"gain_db": 22}), tmp_path)
    assert result.clipped > 0
    assert result.peak_dbfs == 0
    assert any("clipped; lower receiver.gain_db" in warning for warning in result.warnings)


def test_exported_frames_give_the_same_paths(tmp_path):
    live = sense(emulated(), tmp_path / "run")
    for name in ("frames.npz", "frames.mat"):
        write_frames(load_frames(tmp_path / "run"), tmp_path / name)
        (again,) = estimate(tmp_path / name)
        angles = [path.aoa_deg for path in again.paths]
        assert angles == pytest.approx([path.aoa_deg for path in live.paths], abs=1e-3)


def angle_stages(folder):
    return [s.record.cycle for s in open_recording(folder).stages if s.record.kind == "s"]


def test_a_continuous_run_repeats_the_angle_stage_only_when_angles_move(tmp_path):
    sense(emulated(), tmp_path / "still", scene=OFFICE, duration_s=0.05)
    assert angle_stages(tmp_path / "still") == [0]
    scene = Scene(path=[*LONE, WALKER | {"aoa_rate_deg_s": 60}])
    last = sense(emulated(), tmp_path / "moving", scene=scene, duration_s=0.1)
    results = list(estimate(tmp_path / "moving"))
    assert 1 < len(angle_stages(tmp_path / "moving")) < len(results)
    assert results[-1].paths == last.paths
    mover = max((p for p in last.paths if p.kind == "moving"), key=lambda p: p.power_db)
    assert mover.aoa_deg == pytest.approx(-33 + 60 * last.time_s, abs=1)


def test_the_published_method_has_angles_in_windows_without_s_frames(tmp_path):
    bench = emulated(sensing={"c_frames": 160})
    sense(bench, tmp_path, scene=OFFICE, method="ab2fm", paths=3)
    first, second = estimate(tmp_path, window_s=0.03)
    assert load_frames(tmp_path).s_time_s.max() < first.end_s
    assert_found(second, OFFICE)


@pytest.mark.parametrize("method", ["joint", "ab2fm"])
def test_a_window_with_a_stray_frame_is_a_warning_and_the_rest_go_on(samples, tmp_path, method):
    frames = load_frames(samples / "run-1")
    frames.c_time_s[0] -= 10
    write_frames(frames, tmp_path / "frames.npz")
    stray, *_, rest = estimate(tmp_path / "frames.npz", method=method, window_s=3)
    assert "too few frames" in stray.warnings[0]
    assert rest.paths


def test_a_wrong_number_of_paths_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="paths: should be greater than or equal to 1"):
        sense(emulated(), tmp_path / "run", paths=0)
    assert not (tmp_path / "run").exists()


def test_windows_follow_doppler_through_time_and_read_only_as_they_go(tmp_path, monkeypatch):
    scene = Scene(path=[*LONE, WALKER | {"doppler_hz": 200, "doppler_rate_hz_s": 200}])
    sense(emulated(sensing={"c_frames": 400}), tmp_path, scene=scene, method="ab2fm", paths=2)
    monkeypatch.setattr("isac.testbed.analysis.demodulator.parts._PART_SAMPLES", 50_000)
    read, spans_read = Recording.read, []
    monkeypatch.setattr(
        Recording, "read", lambda *given: spans_read.extend(given[1]) or read(*given)
    )
    results = estimate(tmp_path, method="joint", window_s=0.04)
    first = next(results)
    assert len(spans_read) < 32 + 12 * 8 + 200
    *whole, _ = first, *results
    assert len(whole) == 3
    for result in whole:
        assert result.paths[1].doppler_hz == pytest.approx(200 + 200 * result.time_s, abs=2)
    with pytest.raises(InputError, match=r"window: 0\.001 s holds under 4 frames"):
        next(estimate(tmp_path, window_s=1e-3))


def test_a_bench_and_a_scene_may_be_dictionaries(tmp_path):
    bench = {"array": {"driver": "emulator"}, "sensing": {"s_frames": 8, "c_frames": 16}}
    (path,) = sense(bench, tmp_path / "a", scene={"path": [{"aoa_deg": 12}]}).paths
    assert path.aoa_deg == pytest.approx(12, abs=0.2)
    with pytest.raises(InputError, match=r"^scene: .*'snr'"):
        sense(bench, tmp_path / "b", scene={"snr": 3})
