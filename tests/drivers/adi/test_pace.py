"""The link's pace: as emulated, as predicted, and how long a radio is waited for."""

import numpy as np
import pytest

from isac.drivers import Burst, DeviceError, Slot, dwells
from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.kit import serve_kit
from isac.drivers.emulator.iio.server import _Session
from isac.drivers.interface.pace import pace
from tests.drivers.adi.rig import (
    LONE_SOURCE,
    NOISE_LIKE,
    beams,
    bench_file,
    opened,
    radiating,
    sweep_on_air,
)


def test_buffers_come_as_far_apart_as_usb_needs_and_as_predicted():
    length = 300_000  # 0.1 s at 3 MS/s, and 0.01 s of air time
    with opened() as (_, bench):
        program = dwells(bench.array.spec.encode(beams([0, 10, 20])), length)
        starts_s = [capture.start / 30.72e6 for capture in bench.play(program)]
        predicted = pace(program, bench.array.spec, bench.receiver.spec)
    assert np.diff(starts_s) == pytest.approx(0.119, abs=0.004)
    assert np.diff(predicted.starts_s) == pytest.approx(np.diff(starts_s), abs=0.008)


def test_a_burst_longer_than_the_time_out_is_waited_for_across_both_hops():
    slow = {"radio": {"sample_rate_hz": 521e3}, "receiver": {"timeout_s": 1}}
    with opened(**slow) as (_, bench):
        assert len(bench.receiver.capture(Burst(521_000, (Slot(0, 0),))).samples) == 521_000


@pytest.fixture
def endless_waits(monkeypatch):
    """libiio waits on a buffer's connection as it does on Windows: for ever."""
    import iio

    set_timeout = iio.Context.set_timeout
    monkeypatch.setattr(iio.Context, "set_timeout", lambda self, _: set_timeout(self, 0))


@pytest.mark.usefixtures("endless_waits")
def test_a_silent_receiver_is_given_up_without_libiio_s_help():
    with serve_kit(LONE_SOURCE, faults=[Fault.HANG]) as kit:
        with (
            pytest.raises(DeviceError, match="did not answer within 1 s while capturing"),
            bench_file(kit, receiver={"timeout_s": 1}).open() as bench,
        ):
            sweep_on_air(bench)
        assert not radiating(kit)


@pytest.mark.usefixtures("endless_waits")
@pytest.mark.parametrize("command", ["WRITEBUF", "CLOSE"])
def test_so_is_a_transmitter_that_does_not_take_or_free_its_buffer(command, monkeypatch):
    reply = _Session._reply
    with serve_kit(LONE_SOURCE) as kit:

        def ignore(session, words):
            deaf = session.server is kit.radios.transmitter_server and words[0] == command
            answer = reply(session, words)
            return b"" if deaf else answer

        monkeypatch.setattr(_Session, "_reply", ignore)
        with bench_file(kit, transmitter={"timeout_s": 0.5}).open() as bench:

            def start_twice():
                for _ in range(2):
                    bench.transmitter.start(NOISE_LIKE)

            with pytest.raises(DeviceError, match=r"did not answer within 0\.5 s"):
                start_twice()
        assert not radiating(kit)
