"""Stand-ins for the served devices, with the protocols of the real ones."""

import getpass
import platform
import re
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from isac.drivers.bench import Bench, BenchSpec
from isac.drivers.interface.array import Codes, Complex
from isac.drivers.interface.playing import Passes
from isac.drivers.interface.program import Burst, Grid, Program, check_program
from isac.drivers.interface.protocols import Capture, Finding
from isac.drivers.support.errors import IsacError, ScheduleError
from isac.drivers.support.guards import signals_as_exceptions
from isac.testbed.remote import messages, wire
from isac.testbed.remote.connection import Connection, connected
from isac.testbed.remote.endpoint import Remote
from isac.testbed.remote.messages import Changes, Command, Opened, Role, Run


class _Device:
    """It is Tunable and SelfChecking only if the served device is."""

    role: Role

    def __init__(self, connection: Connection, opened: Opened) -> None:
        self.info = opened.info[self.role]
        self._connection = connection
        if self.role in opened.tunable:
            self.tune = self._tune
        if self.role in opened.self_checking:
            self.check = self._check

    def _tune(self, carrier_hz: float) -> None:
        self._connection.ask(messages.Tune(self.role, carrier_hz))

    def _check(self) -> Iterator[Finding]:
        for value, _ in self._connection.stream(messages.Check(self.role)):
            yield wire.convert(Finding, value)


class RemoteArray(_Device):
    role = "array"

    def __init__(self, connection: Connection, opened: Opened) -> None:
        super().__init__(connection, opened)
        self.spec = opened.spec.array

    def load(self, table: Codes) -> None:
        self._connection.ask(Command("load"), _table_arrays(table))

    def arm(self, burst: Burst) -> None:
        self._connection.ask(Run("arm", (burst,)))

    def confirm(self) -> None:
        self._connection.ask(Command("confirm"))


class RemoteReceiver(_Device):
    role = "receiver"

    def __init__(self, connection: Connection, opened: Opened) -> None:
        super().__init__(connection, opened)
        self.spec = opened.spec.receiver

    def capture(self, burst: Burst) -> Capture:
        ((stamp, arrays),) = self._connection.stream(Run("capture", (burst,)))
        return _capture(burst, stamp, arrays)


class RemoteTransmitter(_Device):
    role = "transmitter"

    def __init__(self, connection: Connection, opened: Opened) -> None:
        super().__init__(connection, opened)
        self.controlled = opened.spec.transmitter_controlled

    def start(self, waveform: Complex) -> None:
        self._connection.ask(Command("start"), [np.asarray(waveform, dtype=np.complex128)])

    def stop(self) -> None:
        self._connection.ask(Command("stop"))


class RemotePositioner(_Device):
    role = "positioner"

    def __init__(self, connection: Connection, opened: Opened, travel: tuple[float, float]) -> None:
        super().__init__(connection, opened)
        self.travel_deg = travel

    def move(self, angle_deg: float) -> float:
        return wire.convert(float, self._connection.ask(messages.Move(angle_deg)))

    def angle(self) -> float:
        return wire.convert(float, self._connection.ask(Command("angle")))

    def stop(self) -> None:
        self._connection.ask(Command("halt"))


@dataclass(frozen=True)
class RemoteBench(Bench):
    connection: Connection = field(kw_only=True)

    def play(self, program: Program) -> Iterator[Capture]:
        """The server runs the whole program at its own pace, ahead of those who read it."""
        check_program(program, self.array.spec, self.receiver.spec)
        answers = self.connection.stream(Run("play", program.bursts), _table_arrays(program.table))
        for burst, (stamp, arrays) in zip(program.bursts, answers, strict=True):
            yield _capture(burst, stamp, arrays)

    @contextmanager
    def repeating(self, program: Program, grid: Grid | None = None) -> Iterator[Passes]:
        """The server repeats the program at its own pace, and does not wait for the network."""
        if grid:
            raise ScheduleError(
                'sensing.timing: a remote bench cannot lock its bursts to a UE; use "dwell"'
            )
        check_program(program, self.array.spec, self.receiver.spec)
        self.connection.ask(Run("repeat", program.bursts), _table_arrays(program.table))
        try:
            with closing(self._passes(program.bursts)) as passes:
                yield passes
        except BaseException:
            with suppress(IsacError):  # which must not hide why the block ended
                self.connection.ask(Command("end"))
            raise
        self.connection.ask(Command("end"))

    def _passes(self, bursts: tuple[Burst, ...]) -> Generator[list[Capture], None, None]:
        """The server pauses between two passes for any other request, and is then asked again."""
        captures: list[Capture] = []
        while True:
            for stamp, arrays in self.connection.stream(Command("passes")):
                captures.append(_capture(bursts[len(captures)], stamp, arrays))
                if len(captures) == len(bursts):
                    yield captures
                    captures = []


def describe(remote: Remote, changes: Changes) -> BenchSpec:
    with connected(remote) as connection:
        return wire.convert(BenchSpec, connection.ask(messages.Describe(changes)))


@contextmanager
def leased(remote: Remote, changes: Changes, seed: int) -> Iterator[Bench]:
    """Take the lease and open the served devices. The server closes them however we leave."""
    with signals_as_exceptions(), connected(remote) as connection:
        call = messages.Open(changes, seed, _user())
        opened = wire.convert(Opened, connection.ask(call))
        travel = opened.spec.travel_deg
        try:
            yield RemoteBench(
                opened.spec.carrier_hz,
                RemoteArray(connection, opened),
                RemoteReceiver(connection, opened),
                RemoteTransmitter(connection, opened),
                RemotePositioner(connection, opened, travel) if travel else None,
                connection=connection,
            )
        except BaseException as cause:
            try:
                connection.ask(Command("close"))
            except IsacError as error:
                if not connection.failure:
                    cause.add_note(str(error))
            raise
        connection.ask(Command("close"))


def _table_arrays(table: Codes) -> wire.Arrays:
    return [np.asarray(codes, dtype=np.int64) for codes in (table.phase, table.gain)]


def _capture(burst: Burst, value: Any, arrays: wire.Arrays) -> Capture:
    if [(array.shape, array.dtype) for array in arrays] != [
        ((burst.length, 2, 2), np.dtype(np.int16))
    ]:
        raise wire.MessageError("the server sent a capture that does not fit its burst")
    stamp = wire.convert(messages.Stamp, value)
    return Capture(arrays[0], stamp.start, stamp.exact, stamp.overflow)


def _user() -> str:
    name = "someone"
    with suppress(OSError, KeyError):  # a container's user may have no name
        name = getpass.getuser()
    return re.sub(r"[^ -~]", "?", f"{name}@{platform.node()}")[:100]
