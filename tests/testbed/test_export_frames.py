"""A run as a frames file."""

import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

from isac.drivers import InputError
from isac.testbed import estimate, load_frames, sense, write_frames
from isac.testbed.export import export_run
from isac.testbed.formats.frames_file import saving, spool
from isac.testbed.formats.frames_file.origin import read_origin
from isac.testbed.formats.frames_file.writer import writing_frames
from isac.testbed.formats.recording import open_recording
from tests.benches import emulated

SITE = {"source_m": 4.0, "area_m": (-3, 3, 0, 7), "ignore_m": [(0, 1, 2, 3)], "duration_s": 0.03}
BENCH = emulated(
    sensing={"s_frames": 8, "c_frames": 16, "c_symbols": 4, "paths": 2, "repeat": False},
    tracking=SITE,
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    sense(BENCH, folder := tmp_path_factory.mktemp("run"))
    return folder


@pytest.mark.parametrize(("name", "large"), [("f.npz", True), ("f.mat", False), ("f.mat", True)])
def test_pieces_give_the_same_frames_site_and_paths(run, tmp_path, monkeypatch, name, large):
    if large:
        monkeypatch.setattr(spool, "_MOST_IN_MEMORY_BYTES", 1)
        monkeypatch.setattr(spool, "PIECE_BYTES", 10_000)
        monkeypatch.setattr(saving, "LARGEST_MAT5_BYTES", 0)
    export_run(run, path := tmp_path / name)
    np.testing.assert_equal(load_frames(path).arrays(), load_frames(run).arrays())
    recording, origin = open_recording(run), read_origin(path)
    assert origin.tracking.site() == recording.header.tracking.site()
    assert origin.epoch == recording.stages[0].epoch
    assert list(tmp_path.iterdir()) == [path]
    paths = [each for result in estimate(run) for each in result.paths]
    if name == "f.npz":
        with np.load(path) as stored:
            assert list(stored["path_kind"]) == [each.kind for each in paths]
    elif large:
        with h5py.File(path) as stored:
            assert list(stored["path_aoa_deg"][0]) == [each.aoa_deg for each in paths]


def test_s_frames_whose_beams_change_late_keep_their_own(run, tmp_path):
    frames = load_frames(run)
    other = replace(frames, s_weights=2 * frames.s_weights)
    with writing_frames(tmp_path / "f.npz") as writer:
        for each in (frames, frames, other, frames):
            writer.add(each)
    wanted = np.concatenate([factor * frames.s_weights for factor in (1, 1, 2, 1)])
    with np.load(tmp_path / "f.npz") as stored:
        np.testing.assert_array_equal(stored["s_weights"], wanted)


def test_frames_that_share_one_time_are_refused(run, tmp_path):
    frames = load_frames(run)
    write_frames(replace(frames, c_time_s=0 * frames.c_time_s), tmp_path / "f.npz")
    with pytest.raises(InputError, match=r"f\.npz: c_time_s: .* only 1 different times"):
        next(estimate(tmp_path / "f.npz"))


def test_samples_that_cannot_be_read_leave_no_export(run, tmp_path, monkeypatch):
    def cut(*_):
        raise InputError("was cut")

    monkeypatch.setattr("isac.testbed.formats.recording.Recording.read_raw", cut)
    with pytest.raises(InputError, match="was cut"):
        export_run(run, tmp_path / "f.npz")
    assert not list(tmp_path.iterdir())


def test_the_runs_own_results_serve_unless_some_are_missing(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "run")
    results = [replace(each, end_s=each.end_s + 2) for each in estimate(run)]
    for kept, late_s in ((results, 1), (results[1:], 0)):
        (copy / "results.jsonl").write_text("".join(json.dumps(r.to_json()) + "\n" for r in kept))
        export_run(copy, path := tmp_path / f"{late_s}.npz")
        with np.load(path) as stored:
            assert len(set(stored["path_time_s"])) == len(results)
            assert int(stored["path_time_s"][0]) == late_s
