"""However a bench is left, its transmitter is off and its lock is free."""

import os
import signal
from contextlib import contextmanager
from itertools import count

import numpy as np
import pytest

from isac.drivers import (
    BenchBusyError,
    Burst,
    DeviceError,
    DeviceInfo,
    Program,
    ScheduleError,
    Slot,
    SlotTooShortError,
    dwells,
)
from isac.drivers.emulator.devices import EmulatedArraySettings, EmulatedTransmitter
from isac.drivers.support.guards import Terminated, exclusive
from tests.benches import emulated

WAVEFORM = emulated().waveform.samples("pilot")


def power(bench):
    table = bench.array.spec.encode(np.eye(16)[None, :2])
    (capture,) = bench.play(dwells(table, 2048))
    return np.mean(np.abs(capture.signal(2048)) ** 2)


@pytest.mark.parametrize(
    ("leave", "error"),
    [
        (lambda: 1 / 0, ZeroDivisionError),
        (lambda: signal.raise_signal(signal.SIGTERM), Terminated),
        (lambda: signal.raise_signal(signal.SIGHUP), Terminated),
    ],
)
def test_every_exit_silences_the_transmitter(leave, error, request):
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # Under nohup it would be ignored.
    request.addfinalizer(lambda: signal.signal(signal.SIGHUP, before))
    with pytest.raises(error), emulated().open() as bench:  # noqa: PT012
        bench.transmitter.start(WAVEFORM)
        loud = power(bench)
        leave()
    assert power(bench) < loud / 5
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_transmitter_that_cannot_be_stopped_is_reported_beside_the_cause(monkeypatch):
    attempts = count(1)

    def lost(_):
        raise DeviceError(f"attempt {next(attempts)} failed")

    monkeypatch.setattr(EmulatedTransmitter, "stop", lost)
    with (
        pytest.raises(DeviceError, match="may still be on") as failed,
        emulated().open() as bench,
        bench.transmitting(WAVEFORM),
    ):
        pass
    assert not hasattr(failed.value, "__notes__")
    with (
        pytest.raises(KeyError) as caught,
        emulated().open() as bench,
        bench.transmitting(WAVEFORM),
    ):
        raise KeyError("the cause")
    assert caught.value.__notes__ == [
        "The transmitter may still be on; switch it off by hand (attempt 2 failed)"
    ]


def test_a_resource_has_one_user_at_a_time():
    resource = f"port-{os.getpid()}"
    with exclusive(resource), pytest.raises(BenchBusyError, match=resource), exclusive(resource):
        pass
    with exclusive(resource):
        pass


@pytest.mark.parametrize(
    ("array", "burst", "error", "message"),
    [
        ({}, Burst(99, (Slot(0, 0), Slot(39, 1)), 99), SlotTooShortError, "needs 0.2 µs"),
        ({"timing": "host"}, Burst(99, (Slot(0, 0),), 99), SlotTooShortError, "host sets"),
        ({}, Burst(99, (Slot(0, 0), Slot(50, 1))), ScheduleError, "needs a trigger_period"),
        ({}, Burst(99, (Slot(0, 2),)), ScheduleError, "outside the table"),
        ({}, Burst(99, (Slot(5, 0),)), ScheduleError, "start at 0"),
        ({}, Burst(1 << 24, (Slot(0, 0),)), ScheduleError, "the receiver takes"),
        ({"table_size": 1}, Burst(99, (Slot(0, 0),)), ScheduleError, "array holds 1 to 1"),
    ],
)
def test_a_program_that_cannot_run_is_refused_by_name(array, burst, error, message):
    with emulated(array=array).open() as bench, pytest.raises(error, match=message):
        next(bench.play(Program(bench.array.spec.encode(np.ones((2, 2, 16))), (burst,))))


class LabArray(EmulatedArraySettings):
    """A lab's driver that takes no lock itself, and calls its board real."""

    board: str

    @contextmanager
    def open(self, context):
        with super().open(context) as array:
            array.info = DeviceInfo(self.driver, self.board, emulated=False)
            yield array


def test_a_lab_s_device_is_locked_by_its_identity():
    def bench(board):
        array = {"driver": f"{__name__}:LabArray", "board": f"{board}{os.getpid()}"}
        return emulated().devices.model_copy(update={"array": LabArray(**array)})

    refused = pytest.raises(BenchBusyError, match=r"A\d+ is in use")
    with bench("A").open(), bench("B").open(), refused, bench("A").open():
        pass
    with bench("A").open():
        pass
