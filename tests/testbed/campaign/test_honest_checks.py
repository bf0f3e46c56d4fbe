"""What a campaign must say, and what it must not try."""

import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from isac.drivers.interface.array import ArraySpec
from isac.drivers.support.errors import InputError, ScheduleError
from isac.testbed.campaign import forecast, run_campaign
from isac.testbed.campaign.assessment import assessments
from isac.testbed.campaign.measuring import operator
from isac.testbed.campaign.report.sweeps import result_arrays
from isac.testbed.campaign.report.turntable import table_errors
from tests.testbed.campaign.rig import Person, write_plan

PHASER = """
radio = {carrier_hz = 10.25e9, sample_rate_hz = 30.72e6}
array = {driver = "phaser", uri = "ip:127.0.0.1:1"}
receiver = {driver = "ad936x", uri = "ip:127.0.0.1:1"}
transmitter = {driver = "external"}
"""


def test_a_range_that_misses_its_end_says_where_it_ends(tmp_path, isac):
    sweeps = "[sweep]\nturntable_deg = {from = -45, to = 45, step = 20}\n"
    plan = write_plan(tmp_path, sweeps + "rho = {from = 0, to = 0.3, step = 0.1}")
    status, out, _ = isac("campaign", plan, "--dry-run")
    assert (status, out.count("Warning"), "20 points" in out) == (0, 1, True)
    assert "sweep.turntable_deg ends at 35, since no step lands on 45" in out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('bench = "emulator"\n[sweep]\nsnr_db = [1]\nrepeats = 3', "repeats: .* 'repeats' is"),
        ('[sweep]\nsnr_db = [1]\nbench = "emulator"', "sweep: 'bench' is"),
        ('bench = "emulator"\n[calibrate]\nsource_deg = 0\nseed = 1', "calibrate: 'seed' is"),
        ('bench = "lab.toml"', "receiver: 'calibration' is"),
    ],
)
def test_a_top_level_key_under_a_table_is_told_to_move(tmp_path, text, words):
    (tmp_path / "plan.toml").write_text(text)
    (tmp_path / "lab.toml").write_text('array.driver = "emulator"\n[receiver]\ncalibration = "a"')
    with pytest.raises(InputError, match=f"{words} a top-level key; move it above"):
        forecast(tmp_path / "plan.toml")


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("refusal", [InputError, ScheduleError])
def test_settings_that_are_refused_are_not_tried_again(tmp_path, lab, refusal):
    lab.faults, person = [refusal("out of range")], Person()
    folder = run_campaign(write_plan(tmp_path, "", lab=True), tmp_path / "out", operator=person)
    assert (folder.outcome(1).attempts, person.told) == (1, ["point 1: failed: out of range"])


@pytest.mark.usefixtures("no_figures")
def test_a_clipped_point_is_not_counted_as_ok(tmp_path, isac):
    plan = write_plan(tmp_path, "[sweep]\nreceiver.gain_db = [0, 30]")
    assert "Points: 1 ok, 1 clipped\n" in isac("campaign", plan, "--out", tmp_path / "out")[1]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert ("1 ok, 1 clipped" in page, '"Standing">clipped' in page) == (True, True)


def test_on_windows_an_earlier_enter_does_not_answer_a_pause(monkeypatch):
    typed = list("go\r\r")
    console = SimpleNamespace(kbhit=lambda: bool(typed), getwch=typed.pop)
    monkeypatch.setitem(sys.modules, "msvcrt", console)
    monkeypatch.setattr(operator, "sys", SimpleNamespace(platform="win32", stderr=sys.stderr))
    monkeypatch.setattr(operator, "_read_line", lambda: bool(typed))
    assert not operator.AtKeyboard().ask("Close the door.", 60)


def test_a_report_shows_the_angle_error_against_the_table_without_the_scene(tmp_path, monkeypatch):
    monkeypatch.setattr("isac.testbed.campaign.assessment.read_truth", lambda _: None)
    monkeypatch.setattr("isac.testbed.report.rendering.DOTS_PER_INCH", 40)
    # A phase slope of 20° for each element, half a wavelength apart, adds 1/9 to the angle's sine.
    tilt = f"array.elements = 8\nelement_phase_deg = {list(range(0, -160, -20))}\n"
    plan = write_plan(tmp_path, tilt + "[sweep]\nturntable_deg = [-25, 0, 15]")
    folder = run_campaign(plan, tmp_path / "out")
    table_deg = np.array([-25, 0, 15])
    seen_deg = np.degrees(np.arcsin(np.sin(np.radians(10 - table_deg)) + 1 / 9)) + table_deg
    _, errors_deg = table_errors(result_arrays(folder, assessments(folder)), folder.grid, 0)
    np.testing.assert_allclose(errors_deg, seen_deg - np.median(seen_deg), atol=0.25)
    page = (folder.path / "report.html").read_text(encoding="utf-8")
    assert ("with the table at -25°" in page, "median error" in page) == (True, False)


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ("radio.carrier_hz = [10.25e9, 11e9]", "carrier_hz"),
        ("radio.sample_rate_hz = [30.72e6, 61.44e6]", "sample_rate_hz"),
        ('method = ["joint", "ab2fm"]', "ab2fm needs S-frames"),
    ],
)
def test_a_dry_run_refuses_what_a_phaser_cannot_do(tmp_path, isac, sweep, words):
    (tmp_path / "kit.toml").write_text(PHASER)
    (tmp_path / "plan.toml").write_text(f'bench = "kit.toml"\n[sweep]\n{sweep}')
    status, _, said = isac("campaign", tmp_path / "plan.toml", "--dry-run")
    assert (status, bool(re.search(rf"plan\.toml: point 2 \(.*\): .*{words}", said))) == (1, True)


def test_a_calibration_on_real_devices_needs_the_sources_distance(tmp_path):
    with pytest.raises(InputError, match=r"plan.toml: calibrate: .*source_m"):
        forecast(write_plan(tmp_path, "[calibrate]\nsource_deg = 0", lab=True))
    assert forecast(write_plan(tmp_path, "[calibrate]\nsource_deg = 0\nsource_m = inf", lab=True))


def test_a_dry_run_designs_no_beam(tmp_path, monkeypatch):
    monkeypatch.setattr(ArraySpec, "encode", lambda *_: pytest.fail("a beam was encoded"))
    plan = write_plan(tmp_path, "[sweep]\nrho = {from = 0, to = 1, step = 0.1}")
    assert forecast(plan).points == 11
