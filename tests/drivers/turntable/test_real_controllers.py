"""What K3NG's and GRBL's firmware, an Arduino and a motor really do, with the drivers' defaults."""

import os
from types import SimpleNamespace

import pytest

from isac.drivers import DeviceError, InputError
from isac.drivers.emulator.turntable.grbl import GrblController
from isac.drivers.emulator.turntable.gs232 import Gs232Controller, K3ngController
from isac.drivers.turntable.table import Turntable
from isac.drivers.turntable.travel import UnknownAngleError
from tests.drivers.turntable.rig import VirtualTable, devices

K3NG = {"end_stop_deg": 180, "zero_deg": 0, "tolerance_deg": 3}


@pytest.fixture
def rig(monkeypatch, tmp_path):
    return VirtualTable(monkeypatch, tmp_path)


def plug_in_a_started_k3ng(rig, zero_deg):
    rig.plug_in(K3ngController(rig.motor, zero_deg))
    rig.sleep(10)


def test_a_k3ng_that_sets_off_the_long_way_round_is_halted(rig):
    rig.world.azimuth_deg = 10
    plug_in_a_started_k3ng(rig, zero_deg=180)
    with rig.open("gs232", tolerance_deg=3) as table:
        with pytest.raises(DeviceError, match=r"away from -10°.*end_stop_deg = 180"):
            table.move(-10)
        rig.sleep(60)
    assert 10 < max(rig.angles_deg) < 15


def test_a_k3ng_mounted_to_the_north_crosses_it_by_the_short_way(rig):
    plug_in_a_started_k3ng(rig, zero_deg=360)
    with rig.open("gs232", **K3NG) as table:
        for angle_deg in (10, -10, 90, -90, 0):
            assert table.move(angle_deg) == pytest.approx(angle_deg, abs=3)
            assert table.angle() == pytest.approx(rig.world.azimuth_deg, abs=1)
    assert max(map(abs, rig.angles_deg)) <= 90


def test_a_travel_across_the_end_stop_is_refused_in_the_file():
    with pytest.raises(InputError, match=r"travel_deg: .*crosses the end stop.*zero_deg = 0"):
        devices({"driver": "gs232", "port": "loop://", "end_stop_deg": 180})


@pytest.mark.parametrize(
    ("target_deg", "tolerance_deg", "message", "farthest_deg"),
    [(29, 10, "left its travel", 35), (10, 1, "ran past 10°", 15)],
)
def test_a_motor_that_does_not_stop_is_halted(
    rig, target_deg, tolerance_deg, message, farthest_deg
):
    class StuckRelay(Gs232Controller):
        def _obey(self, line):
            return super()._obey(b"R" if line.startswith(b"M") else line)

    rig.plug_in(StuckRelay(rig.motor, model_b=True))
    with rig.open("gs232", travel_deg=[-30, 30], tolerance_deg=tolerance_deg) as table:
        with pytest.raises(DeviceError, match=message):
            table.move(target_deg)
        rig.sleep(60)
    assert max(rig.angles_deg) < farthest_deg


def test_a_table_outside_its_travel_may_come_back(rig):
    rig.world.azimuth_deg = 120
    rig.plug_in(Gs232Controller(rig.motor, model_b=True))
    with rig.open("gs232") as table:
        assert table.move(80) == 80


def test_a_flickering_reading_is_no_runaway(rig):
    class Flickering(Gs232Controller):
        def feed(self, data):
            self._ZERO_DEG = 180 + (data == b"C\r") * (-1) ** round(rig.now_s * 7)
            return super().feed(data)

    rig.motor.speed_deg_s = 1
    rig.plug_in(Flickering(rig.motor, model_b=True))
    with rig.open("gs232") as table:
        assert table.move(10) == pytest.approx(10, abs=1)


def test_a_k3ng_on_a_mega_is_found_and_its_first_move_is_not_lost(rig):
    rig.plug_in(K3ngController(rig.motor, zero_deg=270), arduino=True)
    with rig.open("gs232", zero_deg=270, travel_deg=[-60, 60], tolerance_deg=3) as table:
        assert table.move(20) == 17


def test_a_move_in_a_k3ngs_deaf_start_is_sent_again(rig):
    rig.plug_in(K3ngController(rig.motor, zero_deg=270))
    with rig.open("gs232", zero_deg=270, travel_deg=[-60, 60], tolerance_deg=3) as table:
        assert table.move(20) == 17


def test_a_k3ng_with_a_potentiometer_needs_no_confirmation(rig):
    rig.plug_in(K3ngController(rig.motor), arduino=True)
    for angle_deg in (80, 80, -40):
        with rig.open("gs232", **K3NG) as table:
            assert table.move(angle_deg) == pytest.approx(rig.world.azimuth_deg, abs=1)
        rig.now_s += 100 * 3600


def test_a_k3ng_that_has_lost_its_count_of_pulses_does_not_move(rig):
    class CountsPulses(K3ngController):
        """It has not run for long enough to save its count, so each restart brings back 0."""

        def power_up(self):
            self._zero_deg = 360 - self._motor.angle_deg
            return super().power_up()

    rig.plug_in(CountsPulses(rig.motor), arduino=True)
    with rig.open("gs232", **K3NG) as table:
        table.move(80)
    with rig.open("gs232", **K3NG) as table:
        with pytest.raises(UnknownAngleError, match=r"counts pulses.*--stands-at"):
            table.move(80)
        table.confirm(77)
        assert table.move(0) == pytest.approx(rig.world.azimuth_deg, abs=1)
    assert abs(rig.world.azimuth_deg) < 4
    assert max(rig.angles_deg) < 80


@pytest.mark.parametrize("angle_deg", [2, 20])
def test_a_k3ngs_dead_band_is_named(rig, angle_deg):
    plug_in_a_started_k3ng(rig, zero_deg=270)
    with (
        rig.open("gs232", zero_deg=270, travel_deg=[-60, 60]) as table,
        pytest.raises(DeviceError, match=r"tolerance_deg = 3.*AZIMUTH_TOLERANCE"),
    ):
        table.move(angle_deg)


@pytest.mark.parametrize("driver", ["gs232", "grbl"])
def test_a_jammed_table_is_stopped_and_named(rig, driver):
    rig.motor.jammed = True
    rig.plug_in(GrblController(rig.motor) if driver == "grbl" else Gs232Controller(rig.motor, True))
    with (
        rig.open(driver, **({"keeps_position": True} if driver == "grbl" else {})) as table,
        pytest.raises(DeviceError, match=r"(stalled|out of time) at 0° on its way to 60°"),
    ):
        table.move(60)
    assert rig.motor.target_deg == 0


@pytest.mark.parametrize("driver", ["gs232", "grbl"])
@pytest.mark.parametrize("noise", [b"", b"\xf8\x80" * 50, b"AZ=999\r<Idle|MPos:x>\n"])
def test_silence_and_a_wrong_baud_rate_end_in_one_message(rig, driver, noise):
    rig.plug_in(SimpleNamespace(feed=lambda data: noise if data else b""))
    with pytest.raises(DeviceError, match="baud"):
        rig.open(driver).__enter__()
    assert rig.now_s < 15


def left_at_80(rig, arduino):
    rig.world.azimuth_deg = 12
    rig.plug_in(grbl := GrblController(rig.motor), arduino)
    with rig.open("grbl") as table:
        with pytest.raises(DeviceError, match=r"no angle is stored.*--stands-at"):
            table.move(80)
        table.confirm(12)
        assert table.move(80) == rig.world.azimuth_deg == 80
    return grbl


@pytest.mark.parametrize("arduino", [True, False], ids=["restarts", "runs on"])
def test_an_unhomed_grbl_keeps_its_angle_between_openings(rig, arduino):
    left_at_80(rig, arduino)
    for angle_deg in (80, 0, -30):
        with rig.open("grbl") as table:
            assert table.move(angle_deg) == rig.world.azimuth_deg == angle_deg
    assert max(rig.angles_deg) == 80


def test_an_unhomed_grbl_keeps_the_angle_at_which_ctrl_c_halted_it(rig, monkeypatch):
    left_at_80(rig, arduino=True)

    def interrupt(*_):
        if rig.world.azimuth_deg < 50:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Turntable, "_check_course", interrupt)
        with pytest.raises(KeyboardInterrupt), rig.open("grbl") as table:
            table.move(0)
    with rig.open("grbl") as table:
        assert 45 < table.angle() == pytest.approx(rig.world.azimuth_deg, abs=0.001)


@pytest.mark.parametrize(
    "event", ["seen to end", "restarted", "another port", "another user", "turned by hand"]
)
def test_an_unhomed_grbl_whose_angle_is_in_doubt_does_not_move(rig, monkeypatch, tmp_path, event):
    grbl, keys = left_at_80(rig, arduino=event != "restarted"), {}
    if event == "restarted":
        grbl.power_up()
    elif event == "another port":
        keys = {"port": "other"}
    elif event == "turned by hand":
        rig.world.azimuth_deg = rig.motor.target_deg = 60
        rig.now_s += 25 * 3600
    elif event == "another user":
        (stored,) = tmp_path.glob("home/turntables/*")
        os.utime(stored, (0, 0))
        with monkeypatch.context() as patch:
            patch.setenv("ISAC_HOME", str(tmp_path / "theirs"))
            with rig.open("grbl") as table:
                table.confirm(80)
                table.move(70)
    else:
        with monkeypatch.context() as patch:
            patch.setattr(Turntable, "_check_course", lambda *_: rig.device.reset())
            with pytest.raises(DeviceError), rig.open("grbl") as table:
                table.move(0)
    stood_deg = rig.world.azimuth_deg
    with rig.open("grbl", **keys) as table:
        assert not next(table.check()).ok
        with pytest.raises(UnknownAngleError, match=f"angle is unknown.*{event}"):
            table.move(85)
        assert rig.world.azimuth_deg == stood_deg
        table.confirm(stood_deg)
        assert table.move(85) == pytest.approx(rig.world.azimuth_deg, abs=0.001)


def test_grbl_that_reports_inches_is_read_right(rig):
    rig.plug_in(GrblController(rig.motor, inches=True))
    with rig.open("grbl") as table:
        table.confirm(0)
        assert table.move(25) == pytest.approx(25, abs=0.002)
    assert rig.world.azimuth_deg == 25


def test_a_homed_grbl_goes_on_to_zero_from_its_switch(rig):
    rig.world.azimuth_deg = 12
    rig.plug_in(GrblController(rig.motor, switch_deg=100), arduino=True)
    with rig.open("grbl", home=True, zero_deg=-100) as table:
        assert table.angle() == rig.world.azimuth_deg == 0
        assert table.move(90) == rig.world.azimuth_deg == 90
        assert next(table.check()).ok


def test_a_homed_grbl_with_no_zero_is_not_moved(rig):
    rig.plug_in(GrblController(rig.motor, switch_deg=100), arduino=True)
    with rig.open("grbl", home=True) as table:
        (finding,) = table.check()
        with pytest.raises(InputError, match=r"not be moved.*zero_deg.*negative"):
            table.move(-90)
    assert rig.world.azimuth_deg == 99
    assert not finding.ok
    assert "counts from its switch" in finding.detail


def test_stock_grbl_that_homes_z_first_is_named(rig):
    rig.plug_in(GrblController(rig.motor, switch_deg=100, homes_z_first=True))
    with pytest.raises(DeviceError, match="HOMING_CYCLE_0"):
        rig.open("grbl", home=True).__enter__()


def test_a_locked_grbl_is_not_homed_unasked_and_the_advice_survives_a_reset(rig):
    rig.plug_in(GrblController(rig.motor, switch_deg=100))
    with rig.open("grbl") as table:
        assert "home = true" in next(table.check()).detail
        with pytest.raises(DeviceError, match=r"is in alarm.*home = true.*\$22=0"):
            table.move(10)
    assert set(rig.angles_deg) == {0}
