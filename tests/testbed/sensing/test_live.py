"""Tracks from the live loop, and a capture that goes on while the host works."""

import errno
import math
import re
import shutil
import threading
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from isac.drivers import InputError, IsacError
from isac.drivers.emulator import Scene
from isac.drivers.emulator.devices import EmulatedTransmitter
from isac.testbed import estimate, load_frames, sense
from isac.testbed.analysis.tracks import track
from isac.testbed.formats.recording import open_recording
from isac.testbed.formats.results import read_results
from isac.testbed.formats.tracks import read_tracks
from isac.testbed.report.run_data import gather
from isac.testbed.sensing import host
from isac.testbed.sensing.host import Host
from isac.testbed.sensing.queues import Overlapped
from isac.testbed.sensing.worker import JobProcess
from isac.testbed.sensing.write_queue import open_write_queue
from isac.testbed.tracking import Update
from tests.benches import emulated

AREA_M = (-3.5, 3.5, 0, 7)
WALK = Scene(
    snr_db=20,
    room={"source_at_m": [0, 4], "wall_db": -200},
    person=[{"route_m": [[-2, 3], [-2, 6]], "speed_m_s": 1.2}],
)
LIGHT = {"s_frames": 16, "c_frames": 24, "c_symbols": 8, "frame_interval_s": 1.5e-3, "paths": 2}
CYCLES = LIGHT | {"repeat": False}


def untimed(answers):
    return [replace(answer, elapsed_s=0) for answer in answers]


class Listener:
    def __init__(self):
        self.results, self.updates, self.rooms = [], [], []
        self.result, self.update, self.room = (
            self.results.append,
            self.updates.append,
            self.rooms.append,
        )

    def progress(self, label, done, total):
        pass


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    folder, listener = tmp_path_factory.mktemp("walk"), Listener()
    bench = emulated(sensing=LIGHT, tracking={"source_m": 4, "area_m": AREA_M, "duration_s": 0.6})
    sense(bench, folder, scene=WALK, observers=[listener])
    return folder, listener


def test_a_walker_is_followed_live_as_offline(walk):
    folder, listener = walk
    last = listener.updates[-1]
    (person,) = last.tracks
    assert (person.x_m, person.y_m) == pytest.approx((-2, 3 + 1.2 * last.time_s), abs=0.2)
    assert len(listener.updates) >= 9
    assert list(read_tracks(folder / "tracks.jsonl")) == listener.updates
    assert untimed(track(folder)) == untimed(listener.updates)
    first, *_, final = estimate(folder)
    assert [r.paths for r in listener.results] == [first.paths, final.paths]
    assert len(listener.rooms) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source_m": -4}, "not the source's distance"),
        ({"area_m": AREA_M}, "source_m: missing"),
        ({"source_m": 4, "area_m": (3, -3, 0, 7)}, "LEFT under RIGHT"),
    ],
)
def test_a_wrong_site_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        sense(emulated(), tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


class Impatient(Listener):
    """Presses Ctrl-C as the sixth cycle ends."""

    cycles = 0

    def progress(self, label, done, total):
        self.cycles += (label, done) == ("C-frames", total)
        if self.cycles == 6:
            raise KeyboardInterrupt


def test_in_real_time_a_stuck_host_skips_estimates_and_loses_nothing(tmp_path, monkeypatch):
    released, call, wind_up = threading.Event(), JobProcess.__call__, Host.wind_up
    listener, stops = Impatient(), []
    monkeypatch.setattr(JobProcess, "__call__", lambda *given: released.wait(120) and call(*given))
    monkeypatch.setattr(Host, "wind_up", lambda self, _: released.set() or wind_up(self, 120))
    monkeypatch.setattr(EmulatedTransmitter, "stop", lambda self: stops.append(self))
    monkeypatch.setitem(host._PATIENCE_S, "track", math.inf)
    bench = emulated(sensing=CYCLES, receiver={"real_time": True})
    with pytest.raises(KeyboardInterrupt):
        sense(bench, tmp_path, scene=WALK, source_m=4, duration_s=math.inf, observers=[listener])
    assert len(stops) == 2  # when the capture ends, and when the bench closes

    *_, offline, _ = estimate(tmp_path)
    _, live = listener.results
    assert live.paths == offline.paths
    np.testing.assert_array_equal(live.link.points, offline.link.points)
    assert re.search("skipped [1-3] earlier cycle", live.warnings[0])
    assert [r.paths for r in read_results(tmp_path / "results.jsonl")][-1] == live.paths
    assert len(listener.updates) >= 4
    assert untimed(track(tmp_path)) == untimed(listener.updates)
    recording = open_recording(tmp_path)
    assert recording.ended == "complete"
    assert [len(stage.bursts) for stage in recording.stages] == [32, *[16, 24] * 6]


def test_a_tracker_that_dies_is_started_again_and_gives_no_id_twice(walk):
    recording = open_recording(walk[0])
    search, *stages = (stage for stage in recording.stages if stage.record.kind != "c")
    with closing(JobProcess("track", recording, "walk")) as job:
        job.prepare()
        before = job(replace(recording, stages=(search, *stages)))
        job._process.kill()
        after = job(replace(recording, stages=(search, *stages)))
    old, new = ({each.id for update in part for each in update.tracks} for part in (before, after))
    assert max(old) < min(new)
    assert ["started again" in str(update.warnings) for update in after[:2]] == [True, False]


def test_a_job_that_cannot_go_on_does_not_end_the_capture(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(JobProcess, "prepare", JobProcess.close)
    bench = emulated(sensing=LIGHT, receiver={"real_time": True})
    with pytest.raises(IsacError, match=r"failed \(its process ended\)"):
        sense(bench, tmp_path, scene=WALK, source_m=4, duration_s=0.3)
    assert open_recording(tmp_path).ended == "complete"
    frames = load_frames(tmp_path)
    assert np.ptp(frames.s_time_s) > 0.29
    assert "the live track has stopped, and the recording goes on" in caplog.text


class Echo:
    """A job that answers with what it was given, once it is let go."""

    def __init__(self):
        self.taken, self.go = threading.Event(), threading.Event()
        self.prepare, self.close = lambda: None, self.go.set

    def __call__(self, time_s):
        self.taken.set()
        assert self.go.wait(60)
        return [Update(time_s)]


def test_tracks_skip_only_what_is_older_than_their_patience():
    job = Echo()
    queue = Overlapped(job, patience_s=3)
    with queue.running():
        queue.wait_until_ready()
        for time_s in range(8):
            queue.submit(time_s, time_s)
            assert job.taken.wait(60)
        assert not queue.wait(0)
        job.go.set()
        assert queue.wait(60)
        updates = queue.answers()
    assert [update.time_s for update in updates] == [0, 4, 5, 6, 7]
    assert [len(update.warnings) for update in updates] == [0, 1, 0, 0, 0]
    assert "skipped 3 earlier cycles" in updates[1].warnings[0]


def test_the_capture_waits_for_a_slow_disk_only_when_memory_is_full(monkeypatch):
    monkeypatch.setattr("isac.testbed.sensing.write_queue._MOST_WAITING_BYTES", 10)
    go, written = threading.Event(), []
    with open_write_queue(beside=True) as writes:
        writes.write(lambda: go.wait(60) and written.append(1), 5)
        writes.write(lambda: written.append(2), 5)
        assert written == []
        threading.Timer(0.05, go.set).start()
        writes.write(lambda: written.append(3), 10)
        assert written[:2] == [1, 2]
    assert written == [1, 2, 3]


def test_the_capture_waits_for_a_disk_that_is_nearly_a_second_behind(monkeypatch):
    monkeypatch.setattr("isac.testbed.sensing.write_queue._LONGEST_WAIT_S", 0)
    go, written = threading.Event(), []
    with open_write_queue(beside=True) as writes:
        writes.write(lambda: go.wait(60) and written.append(1))
        threading.Timer(0.05, go.set).start()
        writes.write(lambda: None)
        assert written == [1]


def test_nothing_is_written_after_a_write_that_failed():
    go, written = threading.Event(), []

    def fail():
        go.wait(60)
        raise OSError(errno.ENOSPC, "full")

    def run():
        with open_write_queue(beside=True) as writes:
            writes.write(fail)
            writes.write(lambda: written.append(2))
            go.set()

    with pytest.raises(OSError, match="full"):
        run()
    assert written == []


def test_a_report_with_other_results_or_no_tracks_file_still_has_the_people(walk, tmp_path):
    folder, listener = walk
    for file in folder.glob("recording.*"):
        shutil.copy(file, tmp_path)
    data = gather(tmp_path, listener.results[-1:], None)
    assert data.trails.count == len(listener.updates)
