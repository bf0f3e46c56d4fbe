"""Recordings with an index: whole, killed, cut, and on a full disk."""

import errno
import json
import os
import shutil
import tarfile
import time
from collections import namedtuple
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from isac.drivers import Capture, InputError
from isac.drivers.emulator.devices import EmulatedReceiver
from isac.drivers.support.storage import write_all
from isac.testbed import estimate, sense, timeline
from isac.testbed.formats.recording import Recorder, appending, clock, listing, open_recording
from tests.benches import X_BAND, emulated

META, DATA, INDEX = "recording.sigmf-meta", "recording.sigmf-data", "recording.isac-index"
SAMPLES = Path(__file__).parents[2] / "samples"
BENCH = emulated(sensing={"s_frames": 8, "c_frames": 16, "c_symbols": 4, "paths": 1})


def bursts(folder):
    return [burst for stage in open_recording(folder).stages for burst in stage.bursts]


def places(folder):
    return [(b.sample_start, b.global_index, b.peak, b.slots, b.spans) for b in bursts(folder)]


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """One run, with all its bursts in the metadata and with an index."""
    listed, indexed = (tmp_path_factory.mktemp(name) for name in ("listed", "indexed"))
    sense(BENCH, listed, duration_s=0.03)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(listing, "MOST_ENTRIES", 300)
        sense(BENCH, indexed, duration_s=0.03)
    return listed, indexed


@pytest.fixture
def run(pair, tmp_path):
    return shutil.copytree(pair[1], tmp_path / "run")


def test_an_index_gives_what_the_metadata_would(pair, tmp_path):
    listed, indexed = pair
    assert [(folder / INDEX).exists() for folder in pair] == [False, True]
    assert places(indexed) == places(listed)
    with tarfile.open(tmp_path / "run.sigmf", "w") as archive:
        archive.add(indexed, "run")
    paths = [[r.paths for r in estimate(each)] for each in (*pair, tmp_path / "run.sigmf")]
    assert paths[0] == paths[1] == paths[2]
    stages = open_recording(indexed).stages
    assert [stages[n].bursts[0] for n in range(len(stages))] == [s.bursts[0] for s in stages]


def test_another_reader_finds_valid_sigmf_with_gaps(run):
    theirs = sigmf.fromfile(str(run / META))
    theirs.validate()
    captures = theirs.get_captures()
    assert len(captures) < len(bursts(run))
    lost = [c["core:global_index"] - c["core:sample_start"] for c in captures]
    assert lost[-1] > lost[0]
    (rest,) = theirs.get_annotations()
    assert (rest["core:label"], rest["core:sample_start"]) == ("gaps", bursts(run)[63].sample_start)


def test_a_run_stored_in_format_2_opens_whole():
    results = list(estimate(SAMPLES / "run-2"))
    assert [round(result.paths[0].aoa_deg) for result in results] == [12, 12]
    assert not any(result.warnings for result in results)


def test_a_missing_index_is_named(run):
    (run / INDEX).unlink()
    with pytest.raises(InputError, match=f"{INDEX}: missing; keep all files"):
        open_recording(run)


def test_a_kill_at_any_burst_loses_none_that_was_written(tmp_path, monkeypatch, pair):
    append, seen = Recorder.append, []

    def watched(*arguments):
        append(*arguments)
        recording = open_recording(tmp_path)  # as it would be found after a kill
        assert recording.ended is None
        seen.append(recording.stages[-1].bursts[-1].global_index)

    monkeypatch.setattr(Recorder, "append", watched)
    sense(BENCH, tmp_path)
    assert seen == [burst.global_index for burst in bursts(tmp_path)]


@pytest.mark.parametrize("name", [DATA, INDEX])
def test_a_full_disk_keeps_every_complete_burst(tmp_path, monkeypatch, pair, name):
    room = (pair[1] / name).stat().st_size * 9 // 10

    def writing(file, data):
        data = bytes(data)
        write_all(file, data[: room - file.tell()] if file.name.endswith(name) else data)
        if file.name.endswith(name) and file.tell() >= room:
            monkeypatch.setattr(Recorder, "_save", full)
            full()

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(appending, "write_all", writing)
    with pytest.raises(OSError, match=f"No space left on device: '{tmp_path}'"):
        sense(BENCH, tmp_path, duration_s=0.03)
    kept, whole = bursts(tmp_path), bursts(pair[1])
    assert kept == whole[: len(kept)]
    assert 8 * whole[len(kept)].sample_start == (tmp_path / DATA).stat().st_size
    assert name == INDEX or 8 * whole[len(kept) + 1].sample_start >= room
    assert "did not finish" in list(estimate(tmp_path))[-1].warnings[0]


@settings(max_examples=15, deadline=None)
@given(name=st.sampled_from([DATA, INDEX]), share=st.floats(0.3, 0.9999))
def test_a_cut_anywhere_keeps_the_bursts_before_it(pair, tmp_path_factory, name, share):
    run = shutil.copytree(pair[1], tmp_path_factory.getbasetemp() / "cut", dirs_exist_ok=True)
    os.truncate(run / name, int(share * (run / name).stat().st_size))
    whole, (warning,) = bursts(pair[1]), open_recording(run).warnings
    held = sum(8 * (b.sample_start + b.length) <= (run / DATA).stat().st_size for b in whole)
    held = min(held, (run / INDEX).read_bytes().count(b"]\n"))
    assert f"{name} is cut" in warning
    assert f"the last {len(whole) - held} of {len(whole)} bursts" in warning
    stages = [s for s in open_recording(pair[1]).stages if s.bursts[0] in whole[:held]]
    if len(stages) == 1 or stages[-1].record.kind != "search":
        assert bursts(run) == whole[:held]


@settings(max_examples=30, deadline=None)
@given(share=st.floats(0, 1), junk=st.sampled_from([b"", b"\0", b"\n", b"9" * 30, b'{"stage":']))
def test_a_damaged_index_is_read_or_named(pair, tmp_path_factory, share, junk):
    run = shutil.copytree(pair[1], tmp_path_factory.getbasetemp() / "bad", dirs_exist_ok=True)
    text = (run / INDEX).read_bytes()
    at = int(share * len(text))
    (run / INDEX).write_bytes(text[:at] + junk + text[at + 3 :])
    try:
        outcome = len(bursts(run)) > 0
    except InputError as error:
        outcome = "recording." in str(error)
    assert outcome


def test_a_repeated_stage_is_stored_once(tmp_path, pair):
    header, stage = open_recording(pair[0]).header, timeline(BENCH).s_frames()
    samples = np.zeros((stage.program.bursts[0].length, 2, 2), np.int16)
    with Recorder(tmp_path, header, endless=False) as recorder:
        for cycle in range(300):
            recorder.begin(stage, header.bench.array.weights(stage.program.table), cycle, None)
            for number in range(8):
                recorder.append(stage, Capture(samples, 10_000 * (8 * cycle + number), True))
    assert (tmp_path / INDEX).stat().st_size < 60 * 8 * 300
    stages = open_recording(tmp_path).stages
    assert (len(stages), stages[217].record.cycle) == (300, 217)
    assert stages[217].bursts[3].global_index == 10_000 * (8 * 217 + 3)
    assert stages[217].bursts[3].spans == list(stage.spans[3])


def test_a_run_that_cannot_fit_is_refused_before_it_starts(tmp_path, monkeypatch, pair):
    used = (pair[0] / DATA).stat().st_size
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Disk", "free")(used * 0.9))
    with pytest.raises(InputError, match=r"needs about .* MB free.*--keep frames"):
        sense(BENCH, tmp_path / "run", duration_s=0.03)
    assert not (tmp_path / "run").exists()


def test_the_times_in_utc_count_from_the_capture_and_not_from_the_start(tmp_path, monkeypatch):
    capture, arrivals = EmulatedReceiver.capture, []

    def late(*arguments):
        time.sleep(0 if arrivals else 0.3)  # as when the workers start
        arrivals.append(datetime.now(UTC))
        return capture(*arguments)

    monkeypatch.setattr(EmulatedReceiver, "capture", late)
    sense(BENCH, tmp_path)
    first = json.loads((tmp_path / META).read_text())["captures"][0]
    stamp = datetime.fromisoformat(first["core:datetime"])
    assert (stamp - arrivals[0]).total_seconds() > -0.001 < (arrivals[1] - stamp).total_seconds()


def test_the_epoch_follows_a_drifting_clock_through_uneven_delays(monkeypatch):
    rng, epoch, errors = np.random.default_rng(0), clock.Epoch(waits=False), []
    for clock_s in np.arange(0, 3600, 0.5):
        true_s = 1.8e9 + clock_s * (1 + 50e-6)
        monkeypatch.setattr(clock, "time", partial(float, true_s + rng.exponential(0.01)))
        epoch.arrived(clock_s)
        errors.append(epoch.utc.timestamp() + clock_s - true_s)
    assert -1e-5 < min(errors) < max(errors[20:]) < 0.003


@pytest.mark.parametrize("base", [None, X_BAND], ids=["slots", "dwells"])
def test_frames_in_place_of_samples_give_the_same_results_in_less_space(tmp_path, base):
    sensing = {"s_frames": 8, "c_frames": 16, "c_symbols": 4, "paths": 1, "dwell_s": 0.003}
    bench = emulated(base, sensing=sensing | {"timing": "dwell" if base else "slots"})
    whole, small = tmp_path / "samples", tmp_path / "frames"
    live = [sense(bench, f, duration_s=0.03, keep=f.name) for f in (whole, small)]
    first, second = ([(r.paths, r.link, r.warnings) for r in estimate(f)] for f in (whole, small))
    assert first == second
    assert live[1].paths == live[0].paths == first[-1][0]
    sizes = [sum(map(os.path.getsize, f.glob("recording.*"))) for f in (whole, small)]
    assert sizes[1] < 0.7 * sizes[0]
    theirs = sigmf.fromfile(str(small / META))
    theirs.validate()
    assert "frames are kept in place of samples" in theirs.get_global_field("core:description")

    os.truncate(frames := small / "recording.isac-frames", frames.stat().st_size - 1)
    assert "isac-frames is cut" in open_recording(small).warnings[0]
