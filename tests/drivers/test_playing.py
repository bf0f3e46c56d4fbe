"""A program that repeats, on devices with and without the optional abilities."""

from contextlib import contextmanager
from dataclasses import replace
from itertools import count, islice, pairwise

import numpy as np
import pytest

from isac.drivers import Bench, Burst, Capture, DeviceError, Program, Slot, SlotCountError, dwells
from tests.benches import emulated

SPEC = emulated().describe()
TABLE = SPEC.array.encode(np.eye(16).reshape(8, 2, 16))
FRAME = Burst(400, (Slot(0, 0), Slot(200, 1)), trigger_period=100_000, after=100_000)
TIMED = Program(TABLE, (FRAME,) * 3)


class PlainDevices:
    """An array and a receiver as the manual describes them. The receiver has one buffer."""

    def __init__(self):
        self.calls, self._buffer, self._bursts = [], np.zeros((400, 2, 2), np.int16), count()

    def bench(self):
        return Bench(26e9, Role(self, SPEC.array), Role(self, SPEC.receiver), None)

    def load(self, table):
        self.calls.append("load")

    def arm(self, burst):
        self.calls.append("arm")

    def confirm(self):
        self.calls.append("confirm")

    def capture(self, burst):
        self._buffer[:] = number = next(self._bursts)
        return Capture(self._buffer, number, exact=True)


class LoopingDevices(PlainDevices):
    info = None

    def capture_train(self, bursts):
        return [replace(c, samples=c.samples.copy()) for c in map(self.capture, bursts)]

    def confirm_pass(self, paused):
        self.calls.append("paused" if paused else "running")

    def stop_loop(self):
        self.calls.append("stop")


class StreamingDevices(LoopingDevices):
    @contextmanager
    def stream(self, bursts, grid):
        try:
            yield (self.capture_train(bursts) for _ in count())
        finally:
            self.calls.append("last trigger")


class Role:
    def __init__(self, devices, spec):
        names = (name for name in dir(devices) if not name.startswith("_"))
        vars(self).update({name: getattr(devices, name) for name in names}, spec=spec)


@pytest.mark.parametrize(
    ("kind", "program", "calls"),
    [
        (PlainDevices, TIMED, ["load", *6 * ["arm", "confirm"]]),
        (LoopingDevices, TIMED, ["load", "arm", "paused", "paused", "stop"]),
        (StreamingDevices, TIMED, ["load", "arm", "running", "running", "last trigger", "stop"]),
        (
            StreamingDevices,
            Program(TABLE, (replace(FRAME, after=None), FRAME, FRAME)),
            ["load", "arm", "paused", "paused", "stop"],
        ),
        (
            StreamingDevices,
            Program(TABLE, dwells(TABLE, 400).bursts[:3]),
            ["load", *6 * ["arm", "confirm"]],
        ),
    ],
)
def test_a_program_is_loaded_once_and_each_pass_is_confirmed(kind, program, calls):
    devices = kind()
    with devices.bench().repeating(program) as passes:
        heard = [[capture.samples.max() for capture in each] for each in islice(passes, 2)]
    assert heard == [[0, 1, 2], [3, 4, 5]]
    assert devices.calls == calls


def test_a_pass_that_is_not_confirmed_is_not_given_and_its_error_is_the_one_raised():
    class Failing(LoopingDevices):
        def confirm_pass(self, paused):
            raise SlotCountError("a trigger was missed")

        def stop_loop(self):
            raise DeviceError("was unplugged")

    with pytest.raises(SlotCountError), Failing().bench().repeating(TIMED) as passes:
        next(passes)


def test_a_receiver_with_time_stamps_keeps_the_interval_from_pass_to_pass():
    with emulated().open() as bench, bench.repeating(TIMED) as passes:
        starts = [capture.start for each in islice(passes, 3) for capture in each]
    assert {later - earlier for earlier, later in pairwise(starts)} == {100_000}
