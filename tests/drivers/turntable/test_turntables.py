import math
import subprocess
import time
from contextlib import contextmanager, suppress
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from hypothesis import given, settings
from hypothesis import strategies as st

from isac.drivers import DeviceError, InputError, ScheduleError, dwells
from isac.drivers.emulator import Scene
from isac.drivers.emulator.terminal import UnpluggedError, serve_terminal
from isac.drivers.emulator.turntable.grbl import GrblController
from isac.drivers.emulator.turntable.gs232 import Gs232Controller, K3ngController
from isac.drivers.emulator.turntable.motor import Motor
from isac.drivers.emulator.turntable.table import serve_turntable
from tests.drivers.turntable.rig import devices, opened, world

# With so long a time-out, a busy machine cannot make the driver repeat its greeting.
QUICK = {"poll_s": 0.001, "settle_s": 0.0, "timeout_s": 120}
GS232_HELLO = (b"?\rC\r", b"?>AZ=180\r\n")
IDLE = b"<Idle|MPos:0.000,0.000,0.000|FS:0,0|WCO:0.000,0.000,0.000>\r\n"
GRBL_VERSION = (b"$I\n", b"[VER:1.1h.20190825:]\r\n[OPT:V,15,128]\r\nok\r\n")
GRBL_SETTINGS = (b"$$\n", b"$0=10\r\n$13=0\r\n$22=0\r\n$113=1\r\nok\r\n")
GRBL_HELLO = [(b"?", IDLE), GRBL_VERSION, GRBL_SETTINGS]
JOG_TO_10 = b"$J=G21G90G53X10.000F600.000\n"


@contextmanager
def transcript(driver, exchanges, **keys):
    """A table that gives these answers to these requests. The host must send no other byte."""
    heard, waiting = bytearray(), list(exchanges)
    expected = bytearray()

    def feed(data):
        heard.extend(data)
        said = b""
        while waiting and heard.startswith(expected + waiting[0][0]):
            request, answer = waiting.pop(0)
            expected.extend(request)
            said += answer
        return said

    keys |= {"keeps_position": True} if driver == "grbl" else {}
    with serve_terminal(feed) as port:
        yield opened({"driver": driver, "port": port, **QUICK, **keys})
    assert bytes(heard) == b"".join(request for request, _ in exchanges)


@pytest.mark.parametrize(
    ("model", "form"),
    [("GS-232A", b"+0%03d\r\n"), ("GS-232B", b"AZ=%03d\r\n"), ("GS-232B", b"AZ=%03d   EL=000\r")],
)
def test_gs232_transcript(model, form):
    polls = [(b"C\r", form % azimuth) for azimuth in (180, 120, 96, 95, 95)]
    exchanges = [(b"?\rC\r", b"?>" + form % 180), (b"M095\r", b"\r"), *polls, (b"S\r", b"")]
    with transcript("gs232", exchanges) as opening, opening as table:
        assert table.move(-85.2) == -85
        assert (table.info.identity, table.info.emulated) == (f"{model} turntable", False)


def test_gs232_keeps_zero_direction_and_limits_when_it_rounds():
    polls = [(b"C\r", b"AZ=060\r\n")] * 2
    exchanges = [GS232_HELLO, (b"M060\r", b""), *polls, (b"S\r", b"")]
    keys = {"zero_deg": 90, "reverse": True, "travel_deg": [-10, 30.7]}
    with transcript("gs232", exchanges, **keys) as opening, opening as table:
        assert table.move(30.7) == 30


def test_gs232_settles_though_its_potentiometer_flickers():
    polls = [(b"C\r", b"AZ=%d\r\n" % azimuth) for azimuth in (185, 190, 191, 190)]
    exchanges = [GS232_HELLO, (b"M190\r", b""), *polls, (b"S\r", b"")]
    with transcript("gs232", exchanges) as opening, opening as table:
        assert table.move(10) == 10


def test_gs232_names_a_refusal_and_stops():
    exchanges = [GS232_HELLO, (b"M190\r", b"?>"), (b"C\r", b"AZ=180\r\n"), *[(b"S\r", b"")] * 2]
    with (
        transcript("gs232", exchanges) as opening,
        opening as table,
        pytest.raises(DeviceError, match="refused a command"),
    ):
        table.move(10)


def test_grbl_transcript_waits_for_idle_and_not_for_ok():
    exchanges = [
        (b"?", b"\x00\xfe\r\n" + IDLE),
        *GRBL_HELLO[1:],
        (JOG_TO_10, b"ok\r\n"),
        (b"?", IDLE),
        *[(b"?", b"<Jog|MPos:9.988,0.000,0.000|FS:60,0>\r\n")] * 3,
        (b"?", b"<Idle|MPos:9.988,0.000,0.000|FS:0,0|Ov:100,100,100>\r\n"),
        (b"\x85", b""),
    ]
    with transcript("grbl", exchanges) as opening, opening as table:
        assert table.move(10) == 9.988
        assert not table.info.emulated


def test_grbl_transcript_with_homing_work_coordinates_and_gearing():
    exchanges = [
        (b"?", b"<Alarm|WPos:0.000,0.000,0.000|FS:0,0>\r\n"),
        GRBL_VERSION,
        GRBL_SETTINGS,
        (b"$H\n", b"ok\r\n"),
        (b"$J=G21G90Y-2.500F30.000\n", b"ok\r\n"),
        *[(b"?", b"<Idle|WPos:7.000,-2.500,0.000|FS:0,0>\r\n")] * 2,
        (b"\x85", b""),
    ]
    keys = {"axis": "Y", "units_per_deg": 0.1, "speed_deg_s": 5, "home": True}
    with transcript("grbl", exchanges, **keys) as opening, opening as table:
        assert table.move(-25) == -25


@pytest.mark.parametrize(
    ("exchanges", "message"),
    [
        ([(JOG_TO_10, b"error:15\r\n")], "soft limits"),
        ([(JOG_TO_10, b"ok\r\nALARM:1\r\n")], "limit switch"),
        ([(JOG_TO_10, b"ok\r\n"), (b"?", b"Grbl 1.1h ['$' for help]\r\n")], "lost its position"),
        ([(JOG_TO_10, b"ok\r\n"), (b"?", b"<Hold:0|MPos:1.000,0.000,0.000>\r\n")], "on hold"),
        ([(JOG_TO_10, b"ok\r\n"), (b"?", b"<Alarm|MPos:1.000,0.000,0.000>\r\n")], "in alarm"),
    ],
)
def test_grbl_names_what_ends_a_move_and_stops(exchanges, message):
    with (
        transcript("grbl", [*GRBL_HELLO, *exchanges, (b"\x85\x85", b"")]) as opening,
        opening as table,
        pytest.raises(DeviceError, match=message),
    ):
        table.move(10)


def test_grbl_before_1_1_is_named():
    exchanges = [(b"?", b"<Idle,MPos:0.000,0.000,0.000,WPos:0.000,0.000,0.000>\r\n")]
    with transcript("grbl", exchanges) as opening, pytest.raises(DeviceError, match="flash GRBL"):
        opening.__enter__()


@pytest.mark.parametrize("angle_deg", [90.5, -91, math.nan])
def test_nothing_is_sent_for_an_angle_outside_the_travel(angle_deg):
    with (
        transcript("gs232", [GS232_HELLO, (b"S\r", b"")]) as opening,
        opening as table,
        pytest.raises(ScheduleError, match="travel"),
    ):
        table.move(angle_deg)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"travel_deg": [90, -90]}, "lower limit first"), ({"zero_deg": 0}, "-90 to 90 on the contr")],
)
def test_impossible_travel_is_refused_in_the_file(keys, message):
    with pytest.raises(InputError, match=f"bench.toml: positioner.*{message}"):
        devices({"driver": "gs232", "port": "loop://", **keys})


def test_a_missing_port_is_named(tmp_path):
    with pytest.raises(DeviceError, match=r"turntable on .*gone: there is no such port"):
        opened({"driver": "grbl", "port": str(tmp_path / "gone")}).__enter__()


@pytest.mark.parametrize("kind", ["gs232a", "gs232b", "grbl"])
def test_a_served_table_turns_the_world(kind):
    scene = world()
    with serve_turntable(scene, kind) as positioner, opened(positioner) as table:
        assert table.info.emulated
        for angle_deg in (25, -8):
            assert table.move(angle_deg) == table.angle() == scene.azimuth_deg == angle_deg
        assert [finding.ok for finding in table.check()] == [True]


@pytest.fixture(params=["gs232", "grbl"])
def slow_table(request):
    """A motor that needs a minute for 60°, its controller's feed, and its driver's name."""
    motor = Motor(world(), speed_deg_s=1)
    controller = GrblController(motor) if request.param == "grbl" else Gs232Controller(motor, True)
    keys = {"keeps_position": True} if request.param == "grbl" else {}
    return motor, controller.feed, {"driver": request.param, **QUICK, **keys}


def test_ctrl_c_in_a_move_stops_the_motor(slow_table, monkeypatch):
    motor, feed, keys = slow_table
    targets = []

    def interrupt(_):
        targets.append(motor.target_deg)
        raise KeyboardInterrupt

    with serve_terminal(feed) as port, opened({"port": port, **keys}) as table:
        with monkeypatch.context() as patch:
            patch.setattr(time, "sleep", interrupt)
            with pytest.raises(KeyboardInterrupt) as caught:
                table.move(60)
        assert not hasattr(caught.value, "__notes__")
        table.angle()
        assert targets == [60]
        assert motor.target_deg == motor.angle_deg < 60


def assert_may_turn_on(feed, keys, message):
    """A move fails with this message, and says once that the stop may not have arrived."""
    with (
        serve_terminal(feed) as port,
        pytest.raises(DeviceError, match=message) as caught,
        opened({"port": port, **keys}) as table,
    ):
        table.move(60)
    assert caught.value.__notes__ == ["The turntable may still be turning; stop it by hand"]


def test_unplugging_in_a_move_says_that_the_table_may_turn_on(slow_table):
    motor, feed, keys = slow_table

    def pulled(data):
        if motor.target_deg:
            raise UnpluggedError
        return feed(data)

    assert_may_turn_on(pulled, keys, "unplugged")


def test_a_stop_that_the_port_accepts_may_not_reach_the_table(slow_table, monkeypatch):
    """The system learns of a pulled plug by degrees, and can fail a read but take a write."""
    motor, feed, keys = slow_table
    read = serial.Serial.read

    def failing(port, size):
        if motor.target_deg == 60:
            raise serial.SerialException
        return read(port, size)

    monkeypatch.setattr(serial.Serial, "read", failing)
    assert_may_turn_on(feed, keys, "unplugged")
    assert motor.target_deg < 60  # The stop was sent all the same.


def test_a_cable_pulled_behind_the_adapter_says_that_the_table_may_turn_on(slow_table):
    motor, feed, keys = slow_table
    assert_may_turn_on(
        lambda data: b"" if motor.target_deg else feed(data),
        keys | {"timeout_s": 2},
        "does not answer",
    )


def test_opening_a_pseudo_terminal_can_reset_the_device_on_it():
    resets = []
    with serve_terminal(lambda data: data, on_open=lambda: resets.append(True)) as port:
        for opening in (1, 2):
            with serial.Serial(port, timeout=30) as line:
                line.write(b"\x00\x01echo")
                assert (line.read(6), len(resets)) == (b"\x00\x01echo", opening)


def test_the_check_finds_a_table_outside_its_travel():
    with (
        serve_turntable(world(), "gs232b") as positioner,
        opened(positioner | {"zero_deg": 300}) as table,
    ):
        (finding,) = table.check()
    assert not finding.ok
    assert "-120°" in finding.detail


@pytest.mark.parametrize(("kind", "model"), [("gs232a", "601"), ("gs232b", "603")])
def test_hamlib_moves_and_reads_the_emulated_gs232(tool, kind, model):
    scene = world()
    with serve_turntable(scene, kind) as positioner:
        command = [tool("rotctl"), "-m", model, "-r", positioner["port"], "-s", "9600"]
        subprocess.run([*command, "P", "187", "0"], check=True, timeout=30)
        read = subprocess.run([*command, "p"], check=True, timeout=30, capture_output=True)
    assert [float(word) for word in read.stdout.split()] == [187, 0]
    assert scene.azimuth_deg == 7


@settings(max_examples=150)
@given(st.lists(st.binary(max_size=12) | st.from_regex(rb"[$JGXFMWCH=!~?\x18\d. \r-]{1,20}")))
def test_the_emulated_controllers_survive_any_input(chunks):
    grbl, gs232 = GrblController(Motor(world(), 720)), Gs232Controller(Motor(world(), 720), True)
    k3ng = K3ngController(Motor(world(), 720, count(step=9).__next__))
    for chunk in chunks:
        k3ng.feed(chunk)
        grbl.feed(chunk)
        gs232.feed(chunk)
    assert grbl.feed(b"?").endswith(b"|FS:0,0>\r\n")
    assert all(b"AZ=" in controller.feed(b"\rC\r") for controller in (gs232, k3ng))


ANSWERS = [
    st.text(max_size=30),
    st.from_regex(r"[?>]*(AZ ?=|\+0)\d{0,4}", fullmatch=True),
    st.from_regex(r"<(Idle|Jog|Door:1)\|[MW]Pos:-?\d{1,12}\.\d(,0\.0)?>", fullmatch=True),
    st.sampled_from(["ok", "error:", "ALARM:", "[VER:]", "[VER:1.1h:x]", "error:8", "$13=1"]),
]


@settings(max_examples=100)
@given(st.sampled_from(["gs232", "grbl"]), st.lists(st.one_of(ANSWERS), max_size=6))
def test_any_answer_gives_a_position_or_a_named_error(driver, answers):
    line = SimpleNamespace(name="table", timeout_s=1, write=len, lines=lambda *_: iter(answers))
    keys = {"keeps_position": True} if driver == "grbl" else {}
    with suppress(DeviceError):
        controller = devices({"driver": driver, "port": "loop://", **keys}).positioner.greet(line)
        controller.go(10)
        assert math.isfinite(controller.read().position_deg)


def test_the_table_in_process_turns_the_source_into_a_broadside_beam():
    scene = Scene(snr_db=30, path=[{"aoa_deg": 30}])
    power = {}
    with devices({"driver": "emulator"}).open(given=[scene]) as bench:
        broadside = dwells(bench.array.spec.encode(np.ones((1, 2, 16))), 256)
        with bench.transmitting(np.ones(8, dtype=complex)):
            for angle_deg in (-30, 0, 30):
                assert bench.positioner.move(angle_deg) == angle_deg
                (capture,) = bench.play(broadside)
                power[angle_deg] = np.mean(capture.samples.astype(float) ** 2)
    assert power[30] > 30 * max(power[0], power[-30])
    assert capture.start / 100e6 == pytest.approx(90 / 10 + 3 * 1.0, abs=0.01)
