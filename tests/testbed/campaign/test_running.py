"""Campaigns that are interrupted, fail, pause and calibrate."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.turntable.table import EmulatedTurntable
from isac.drivers.support.errors import BenchBusyError, DeviceError, InputError, IsacError
from isac.drivers.turntable.travel import UnknownAngleError
from isac.testbed import estimate, load_bench
from isac.testbed.campaign import forecast, open_campaign, reestimate, run_campaign
from isac.testbed.formats.recording import Recorder, open_recording
from isac.testbed.formats.tracks import read_tracks
from tests.drivers.adi.rig import emulator_process
from tests.testbed.campaign import rig
from tests.testbed.campaign.rig import Interrupter, Person, column, rows, write_plan
from tests.testbed.remote.serving import serving

pytestmark = pytest.mark.usefixtures("no_figures")

SAMPLE = Path(__file__).parents[2] / "samples" / "campaign-1"


def test_each_row_has_the_path_of_its_own_point(tmp_path):
    sweep = "[sweep]\nturntable_deg = [-20, 15]\nscene.path.2.doppler_hz = [-500, 300]"
    plan = write_plan(tmp_path, sweep)
    folder = run_campaign(plan, tmp_path / "out")
    table = rows(folder.path)
    assert [row["point"] for row in table] == list("11223344")
    for los, moving in zip(table[::2], table[1::2], strict=True):
        assert float(los["aoa_deg"]) == pytest.approx(10 - float(los["turntable_deg"]), abs=0.2)
        wanted_hz = float(moving["scene.path.2.doppler_hz"])
        assert float(moving["doppler_hz"]) == pytest.approx(wanted_hz, abs=3)
    (again,) = estimate(folder.run_folder(4))
    assert again.paths == folder.outcome(4).as_result().paths
    used = sum(path.stat().st_size for path in folder.path.rglob("*") if path.is_file())
    assert forecast(plan).disk_bytes == pytest.approx(used, rel=0.15)


def test_a_point_with_no_signal_has_a_row(tmp_path):
    run_campaign(write_plan(tmp_path, "[sweep]\nsnr_db = [-80]"), tmp_path / "out")
    (row,) = rows(tmp_path / "out")
    assert (row["status"], row["snr_db"], row["aoa_deg"]) == ("no path", "-80", "")
    assert row["warnings"]


def test_a_killed_campaign_ends_as_one_left_alone(tmp_path):
    plan = write_plan(tmp_path, "[sweep]\nsnr_db = [0, 10]", "repeats = 2")
    alone = run_campaign(plan, tmp_path / "alone")
    command = [sys.executable, "-m", "isac.testbed.cli", "campaign", plan, "--out", "killed"]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stderr if line.startswith("point 2"))
        process.kill()
    killed = open_campaign(tmp_path / "killed")
    kept = killed.outcome(2)
    # What a kill at the worst moments leaves: samples with no outcome, and half a row.
    (killed.point_folder(1) / "point.json").rename(killed.point_folder(1) / ".point.json.1.part")
    with (killed.path / "results.csv").open("a") as table:
        table.write("3,1,10,o")
    run_campaign(plan, killed.path)
    assert (killed.path / "results.csv").read_bytes() == (alone.path / "results.csv").read_bytes()
    assert killed.outcome(2) == kept
    assert not list(killed.path.rglob("*.part"))


def test_a_folder_that_is_not_this_campaigns_is_refused_and_left_alone(tmp_path):
    run_campaign(write_plan(tmp_path, "[sweep]\nsnr_db = [5]"), tmp_path / "out")
    table = rows(tmp_path / "out")
    other = write_plan(tmp_path, "[sweep]\nsnr_db = [6]")
    with pytest.raises(
        InputError, match=r"plan changed: grid.axes.values was \[5\], and is \[6\]\)"
    ):
        run_campaign(other, tmp_path / "out")
    assert rows(tmp_path / "out") == table
    before = sorted(tmp_path.iterdir())
    for path in (tmp_path, other):
        with pytest.raises(InputError, match="is not a campaign"):
            run_campaign(other, path)
    assert sorted(tmp_path.iterdir()) == before


def test_the_folder_and_the_bench_have_one_user(tmp_path, lab):
    plan = write_plan(tmp_path, "", "repeats = 2", lab=True)

    class Rival(Person):
        def tell(self, news):
            with pytest.raises(InputError, match="another isac run is writing here"):
                run_campaign(plan, tmp_path / "out")
            with pytest.raises(BenchBusyError):
                run_campaign(plan, tmp_path / "elsewhere")
            super().tell(news)

    rival = Rival()
    run_campaign(plan, tmp_path / "out", operator=rival)
    assert len(rival.told) == 2
    with load_bench(tmp_path / "lab.toml").open():
        assert lab.openings == 2


def test_devices_are_reopened_only_for_their_own_settings(tmp_path, lab):
    sweep = '[sweep]\nreceiver.gain_db = [0, -6]\nsensing.scan = ["aimed", "sweep"]'
    folder = run_campaign(write_plan(tmp_path, sweep, lab=True), tmp_path / "out")
    headers = [open_recording(folder.run_folder(point)).header for point in (1, 2, 3, 4)]
    assert [header.devices["receiver"].settings["gain_db"] for header in headers] == [0, 0, -6, -6]
    assert [header.plan.scan for header in headers] == ["aimed", "sweep"] * 2
    assert lab.openings == 2


def test_a_failing_point_is_retried_then_recorded_and_the_rest_goes_on(tmp_path, lab, isac):
    plan, out = write_plan(tmp_path, "", "repeats = 3\nretries = 1", lab=True), tmp_path / "out"
    lab.faults = [DeviceError("=the cable fell out"), ZeroDivisionError("oh"), DeviceError("again")]
    status, _, err = isac("campaign", plan, "--out", out)
    assert status == 1
    assert err.splitlines()[-1].startswith("isac: 1 of 3 points failed")
    assert column(out, "status") == ["failed", "ok", "ok"]
    assert column(out, "error") == ["ZeroDivisionError: oh", "", ""]
    assert [outcome.attempts for outcome in open_campaign(out).outcomes()] == [2, 2, 1]
    assert "the cable fell out" in (out / "log.txt").read_text()
    assert "Failed at point 1" in (out / "report.html").read_text()
    assert lab.world.emission is None

    assert (isac("campaign", plan, "--out", out)[0], lab.openings) == (1, 4)
    assert isac("campaign", plan, "--out", out, "--retry-failed")[0] == 0
    assert column(out, "point") == ["1", "2", "3"]
    assert column(out, "status") == ["ok"] * 3


def test_a_bench_that_never_answers_fails_the_command_and_no_point(tmp_path, lab):
    lab.refusal = DeviceError("nobody is there")
    with pytest.raises(DeviceError, match="nobody is there"):
        run_campaign(write_plan(tmp_path, "", "repeats = 3", lab=True), tmp_path / "out")
    assert rows(tmp_path / "out") == []


@pytest.mark.parametrize("foreseen", [True, False])
def test_a_full_disk_stops_it_cleanly_and_it_resumes(tmp_path, monkeypatch, isac, foreseen):
    plan, out = write_plan(tmp_path, "", "repeats = 2"), tmp_path / "out"
    append = Recorder.append

    def full():
        return (out / "results.csv").exists() and rows(out)

    def append_unless_full(*arguments):
        if full():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        append(*arguments)

    with monkeypatch.context() as patch:
        if foreseen:
            patch.setattr(
                "shutil.disk_usage", lambda _: SimpleNamespace(free=1e6 if full() else 1e9)
            )
        else:
            patch.setattr(Recorder, "append", append_unless_full)
        status, _, err = isac("campaign", plan, "--out", out)
    assert status == 1
    assert "the disk is full" in err.splitlines()[-1]
    assert column(out, "status") == ["ok"]
    assert isac("campaign", plan, "--out", out)[0] == 0
    assert column(out, "status") == ["ok", "ok"]


def test_a_dry_run_opens_and_writes_nothing(tmp_path, lab, isac):
    plan = write_plan(tmp_path, "[sweep]\nrho = [0, 0.5, 1]", "repeats = 2", lab=True)
    status, out, _ = isac("campaign", plan, "--out", tmp_path / "out", "--dry-run")
    assert (status, lab.openings, (tmp_path / "out").exists()) == (0, 0, False)
    assert "6 points (3 rho × 2 repeats)" in out
    assert "MB of the" in out


PAUSING = """
[sweep]
label.room = ["empty", "one person"]
[pause]
on = "label.room"
message = "Close the door."
"""


def test_the_operator_is_asked_at_each_change_and_after_a_stop(tmp_path, lab):
    plan, out = write_plan(tmp_path, PAUSING, "repeats = 2", lab=True), tmp_path / "out"
    absent = Person([True, False])
    with pytest.raises(IsacError, match="point 3 needs the operator"):
        run_campaign(plan, out, operator=absent)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "4 points: 2 ok, 2 not measured" in page
    assert "The campaign stopped: point 3 needs the operator" in page
    present = Person()
    with pytest.raises(KeyboardInterrupt):
        run_campaign(plan, out, operator=present, observers=[Interrupter(3)])
    run_campaign(plan, out, operator=present)
    request = 'The transmitter is off. Set up label.room = "{}". Close the door.'
    assert absent.asked == [(request.format(room), None) for room in ("empty", "one person")]
    assert present.asked == [(request.format("one person"), None)] * 2
    assert forecast(plan).pauses == 2


def test_enter_ends_a_pause_and_the_end_of_input_stops_the_campaign(tmp_path):
    plan = write_plan(tmp_path, PAUSING)
    command = [sys.executable, "-m", "isac.testbed.cli", "campaign", plan, "--out", "out"]
    run = subprocess.run(command, cwd=tmp_path, input="\n", capture_output=True, text=True)
    assert run.returncode == 1
    assert "point 2 needs the operator" in run.stderr
    assert column(tmp_path / "out", "label.room") == ["empty"]


def test_calibrations_fix_the_array_and_fall_on_the_same_points_after_a_stop(tmp_path):
    rest = """array.elements = 8
        element_phase_deg = [0, 20, 40, 60, 170, 190, 210, 230]
        [calibrate]
        source_deg = 10
        every_points = 2
        refresh = true"""
    plan = write_plan(tmp_path, rest, "repeats = 3")
    run_campaign(plan, tmp_path / "alone")
    with pytest.raises(KeyboardInterrupt):
        run_campaign(plan, tmp_path / "out", observers=[Interrupter(1)])
    folder = run_campaign(plan, tmp_path / "out")
    assert rows(folder.path) == rows(tmp_path / "alone")
    assert [float(row["aoa_deg"]) for row in rows(folder.path)] == pytest.approx(
        [10, -30] * 3, 0.03
    )
    first, third = (json.loads(p.read_text()) for p in sorted(folder.path.glob("calibrations/*")))
    used = [open_recording(folder.run_folder(point)).header.calibration for point in (1, 2, 3)]
    assert used == [first, first, third]
    assert third["refreshed_at"]


def test_a_refused_calibration_keeps_the_last_one_and_says_so(tmp_path):
    rest = "array.elements = 8\n[sweep]\nsnr_db = [-60, 15, -60]\n"
    rest += "[calibrate]\nsource_deg = 10\nevery_points = 1"
    folder = run_campaign(write_plan(tmp_path, rest, "retries = 0"), tmp_path / "out")
    assert column(folder.path, "status") == ["failed", "ok", "no path"]
    assert "kept the calibration of point 2" in column(folder.path, "warnings")[2]
    again = reestimate(folder.path, tmp_path / "again", jobs=1)
    assert column(again.path, "warnings") == column(folder.path, "warnings")


def test_no_sample_of_real_devices_and_no_column_of_the_users_is_lost(tmp_path, lab):
    plan, out = write_plan(tmp_path, "", lab=True), tmp_path / "out"
    first = run_campaign(plan, out).point_folder(1)
    samples = (first / "recording.sigmf-data").read_bytes()
    (first / "point.json").unlink()
    heading, row, *_ = (out / "results.csv").read_text().splitlines()
    (out / "results.csv").write_text(edited := f"{heading},notes\n{row},the door was open\n")
    run_campaign(plan, out)
    assert (out / "earlier" / "000001-1" / "recording.sigmf-data").read_bytes() == samples
    assert (out / "results.edited.csv").read_text() == edited
    run_campaign(plan, out)
    assert len(list(out.glob("*.edited*"))) == 1


def test_a_users_waveform_lies_beside_the_plan_and_must_not_change(tmp_path):
    (tmp_path / "benches").mkdir()
    (tmp_path / "benches" / "bench.toml").write_text('array = {driver = "emulator", elements = 8}')
    (tmp_path / "plan.toml").write_text(
        f'bench = "benches/bench.toml"\n{rig.FEW_FRAMES}waveform.grid = "grid.npy"'
    )
    grid = np.zeros(64, complex)
    grid[20:44] = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=24))
    np.save(tmp_path / "grid.npy", grid)
    folder = run_campaign(tmp_path / "plan.toml", tmp_path / "out")
    assert open_recording(folder.run_folder(1)).header.waveform.subcarriers == 24
    np.save(tmp_path / "grid.npy", -grid)
    with pytest.raises(InputError, match="its waveform changed"):
        run_campaign(tmp_path / "plan.toml", tmp_path / "out")


def test_a_turntable_whose_angle_is_unknown_stops_it_and_fails_no_point(tmp_path, monkeypatch):
    def refuse(table, angle_deg):
        raise UnknownAngleError("the turntable's angle is unknown")

    monkeypatch.setattr(EmulatedTurntable, "move", refuse)
    with pytest.raises(IsacError, match="angle is unknown\\. The same command then resumes"):
        run_campaign(write_plan(tmp_path, "[sweep]\nturntable_deg = [5, 9]"), tmp_path / "out")
    assert rows(tmp_path / "out") == []


def test_format_2_is_read_with_its_tracks_and_truth():
    folder = open_campaign(SAMPLE.with_name("campaign-2"))
    assert folder.truth_file(1) == folder.path.resolve() / "truth" / "left-01.csv"
    assert folder.manifest.truth.options()["truth_offset_s"] == 0.25
    assert [track.id for update in folder.updates(1) for track in update.tracks] == [1, 1]


def test_a_turntable_campaign_on_the_served_phaser_outlives_a_dropped_connection(tmp_path):
    (tmp_path / "scene.toml").write_text("snr_db = 20\n[[path]]\naoa_deg = 10")
    plan = tmp_path / "plan.toml"
    plan.write_text(
        'bench = "kit.toml"\nretry_wait_s = 0.1\nset.sensing.dwell_s = 0.004\n'
        "sweep.turntable_deg = [-20, 25]"
    )
    served = ("--scene", tmp_path / "scene.toml", "--turntable", "gs232")
    with emulator_process(tmp_path / "kit.toml", *served, "--fault", Fault.DROP_ONCE):
        folder = run_campaign(plan, tmp_path / "out")
    assert [outcome.attempts for outcome in folder.outcomes()] == [2, 1]
    assert list(map(float, column(folder.path, "measured_turntable_deg"))) == [-20, 25]
    assert list(map(float, column(folder.path, "aoa_deg"))) == pytest.approx([30, -15], abs=1)


def test_a_remote_bench_sweeps_its_gain_and_its_turntable(tmp_path):
    plan = write_plan(tmp_path, "turntable_deg = 15\n[sweep]\nreceiver.gain_db = [0, -6]", lab=True)
    plan.write_text(plan.read_text().replace("lab.toml", "remote.toml"))
    served = 'array.driver = "emulator"\npositioner.driver = "emulator"'
    with serving(tmp_path, served, "--scene", tmp_path / "room.toml"):
        folder = run_campaign(plan, tmp_path / "out")
    assert list(map(float, column(folder.path, "aoa_deg"))) == pytest.approx([-5, -5], abs=0.2)
    loud, quiet = map(float, column(folder.path, "peak_dbfs"))
    assert loud - quiet == pytest.approx(6, abs=1.5)


def test_format_1_is_read_and_a_newer_one_is_refused(tmp_path):
    folder = open_campaign(shutil.copytree(SAMPLE, tmp_path / "copy"))
    assert [outcome.status for outcome in folder.outcomes()] == ["ok", "no path"]
    assert folder.outcome(1).as_result().paths[0].aoa_deg == pytest.approx(10, abs=0.2)
    # The sample has no recordings, so this passes only if its plan still counts as the same.
    table = rows(folder.path)
    run_campaign(write_plan(tmp_path, "[sweep]\nsnr_db = [10, -80]"), folder.path)
    assert [{key: row[key] for key in table[0]} for row in rows(folder.path)] == table
    assert not list(folder.path.rglob("*.sigmf-data"))

    for name, text, said in [
        ("points/000002/point.json", '{"format": 1, "po', "is damaged; restore it, or delete it"),
        ("campaign.json", '{"format": 3}', "upgrade isac-testbed"),
    ]:
        (folder.path / name).write_text(text)
        with pytest.raises(InputError, match=said):
            open_campaign(folder.path).failures()


def test_each_point_follows_people_and_calibration_hops(tmp_path):
    (tmp_path / "walk.toml").write_text(
        "snr_db = 20\n[room]\nsource_at_m = [0, 4]\n[[person]]\nroute_m = [[-2, 3], [-2, 6]]\n"
    )
    (tmp_path / "plan.toml").write_text(
        """bench = "emulator"
        scene = "walk.toml"
        [set]
        array.elements = 8
        sensing = {s_frames = 16, c_frames = 8, c_symbols = 4, frame_interval_s = 2e-3}
        tracking = {source_m = 4, area_m = [-3.5, 3.5, 0, 7], duration_s = 0.25}
        [calibrate]
        source_deg = 0
        source_m = 4
        band_hz = [25.7e9, 26.3e9]"""
    )
    point = run_campaign(tmp_path / "plan.toml", tmp_path / "out").run_folder(1)
    *_, last = read_tracks(point / "tracks.jsonl")
    assert [(t.x_m, t.y_m) for t in last.tracks] == [pytest.approx((-2, 3.25), abs=0.4)]
    assert open_recording(point).header.calibration["band"]["high_hz"] == 26.3e9
