"""One lease: the open devices, and each request carried out on them.

Devices are used from the main thread, where a signal can cut a move short as Ctrl-C does.
Only ``cancel`` and ``revoke`` are for the network's thread.
"""

import logging
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import TypeAlias

import numpy as np

from isac.drivers.bench import Bench
from isac.drivers.interface.array import Codes, Complex
from isac.drivers.interface.playing import Passes
from isac.drivers.interface.program import Burst, Program, check_program, check_table
from isac.drivers.interface.protocols import Capture, Positioner, SelfChecking, Tunable
from isac.drivers.support.errors import DeviceError, InputError
from isac.drivers.turntable.travel import check_travel
from isac.testbed.remote.messages import (
    Check,
    Command,
    Move,
    Open,
    Opened,
    Request,
    Run,
    Stamp,
    Tune,
)
from isac.testbed.remote.pieces import Joiner
from isac.testbed.remote.wire import BACKLOG_BYTES, LARGEST_REQUEST_BYTES, Arrays, MessageError
from isac.testbed.server.served_bench import ServedBench

Answer: TypeAlias = Iterator[tuple[object, Arrays]]

_GRACE_S = 0.5
_log = logging.getLogger(__name__)


class _MoveCut(BaseException):
    """Like KeyboardInterrupt, it passes through a driver's ``except Exception``."""


class Session:
    """A client's hold on the bench, from its ``Open`` until it closes or vanishes.

    Attributes:
        over: whether the bench is free for the next client, once the work before it is done.
        taken_bytes: of samples, that the client says it has read.
        latest_request: the number of the last request that has arrived and needs an answer.
        joiner: puts the pieces of the client's requests together.
    """

    def __init__(self, served: ServedBench, peer: bytes, call: Open) -> None:
        self.peer, self.user, self.over = peer, call.user, False
        self.joiner = Joiner(LARGEST_REQUEST_BYTES)
        self.latest_request = self.taken_bytes = self._sent_bytes = 0
        self._served = served
        self._stack, self._repeating = ExitStack(), ExitStack()
        self._passes: Passes | None = None
        self._bench: Bench | None = None
        self._table: Codes | None = None
        self._cancelled_through = 0
        self._moving: int | None = None
        self._transmitter_lock = threading.Lock()

    def cancel(self, number: int) -> None:
        """Cut short any program or move that was asked for up to this request."""
        self._cancelled_through = max(self._cancelled_through, number)
        if self._moving is not None:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)

    def revoke(self) -> None:
        """End the lease of a lost client. The transmitter goes off even if a device hangs."""
        self.over = True
        self.cancel(0)
        timer = threading.Timer(_GRACE_S, self._silence)
        timer.daemon = True
        timer.start()

    def interrupt(self) -> None:
        """The handler of the signal that ``cancel`` sends."""
        if self._moving is not None and self._cancelled(self._moving):
            self._moving = None
            raise _MoveCut

    def close(self) -> None:
        self.over = True
        try:
            if self._passes:
                self._silence()  # first, since ending the program may take a device's time-out
                self._end_repeating()
        finally:
            with self._transmitter_lock:
                self._bench = None
                self._stack.close()

    def answer(self, request: Request, arrays: Arrays) -> Answer:
        call = request.call
        if call == Command("close"):
            self.close()
        elif isinstance(call, Open):
            yield self._open(call), ()
        elif self._bench is None or self.over:
            raise DeviceError("the lease has ended; open the bench again")
        elif isinstance(call, Run):
            yield from self._run(self._bench, request.number, call, arrays)
        elif isinstance(call, Move):
            yield self._move(_positioner(self._bench), request.number, call.angle_deg), ()
        elif isinstance(call, Tune | Check):
            yield from _optional(self._bench, call)
        elif call == Command("passes"):
            yield from self._next_passes(request.number)
        elif isinstance(call, Command):
            yield self._command(self._bench, call, arrays), ()

    def _open(self, call: Open) -> Opened:
        try:
            bench = self._bench = self._stack.enter_context(
                self._served.open(call.changes, call.seed)
            )
            tunable, self_checking = (
                [role for role, device in bench.devices.items() if isinstance(device, ability)]
                for ability in (Tunable, SelfChecking)
            )
            return Opened(bench.spec, bench.info, tunable, self_checking)
        except BaseException:
            self.close()
            raise

    def _command(self, bench: Bench, call: Command, arrays: Arrays) -> float | None:
        match call.op:
            case "load":
                check_table(table := _table(arrays), bench.array.spec)
                bench.array.load(table)
                self._table = table
            case "confirm":
                bench.array.confirm()
            case "start":
                with self._transmitter_lock:
                    if not self.over:
                        bench.transmitter.start(_waveform(arrays))
            case "stop":
                with self._transmitter_lock:
                    bench.transmitter.stop()
            case "angle":
                return _positioner(bench).angle()
            case "halt":
                _positioner(bench).stop()
            case "end":
                self._end_repeating()
        return None

    def _run(self, bench: Bench, number: int, call: Run, arrays: Arrays) -> Answer:
        if call.op == "arm":
            bench.array.arm(self._lone_burst(bench, call))
        elif call.op == "capture":
            yield self._sent(bench.receiver.capture(self._lone_burst(bench, call)))
        elif call.op == "repeat":
            self._end_repeating()
            self._table = _table(arrays)
            program = Program(self._table, call.bursts)
            self._passes = self._repeating.enter_context(bench.repeating(program))
        else:
            self._table = _table(arrays)
            captures = bench.play(Program(self._table, call.bursts))
            while not self._cancelled(number):
                if self._too_far_ahead:
                    time.sleep(0.01)
                elif capture := next(captures, None):
                    yield self._sent(capture)
                else:
                    return
            raise DeviceError("the program was cut short by a later request to stop")

    def _next_passes(self, number: int) -> Answer:
        """Whole passes of the program that repeats, until the client wants something else."""
        while self.latest_request == number and not self._cancelled(number):
            if self._too_far_ahead:
                time.sleep(0.01)
            elif self._passes and (captures := next(self._passes, None)):
                yield from map(self._sent, captures)
            else:
                raise DeviceError("no program is repeating; start it again")

    def _end_repeating(self) -> None:
        self._passes = None
        self._repeating.close()

    @property
    def _too_far_ahead(self) -> bool:
        return self._sent_bytes - self.taken_bytes > BACKLOG_BYTES

    def _sent(self, capture: Capture) -> tuple[Stamp, Arrays]:
        self._sent_bytes += capture.samples.nbytes
        return Stamp(capture.start, capture.exact, capture.overflow), [capture.samples]

    def _lone_burst(self, bench: Bench, call: Run) -> Burst:
        if len(call.bursts) != 1:
            raise MessageError(f"{call.op} takes one burst")
        array = bench.array.spec
        table = self._table or array.encode(np.zeros((1, 2, array.elements)))
        check_program(Program(table, call.bursts), array, bench.receiver.spec)
        return call.bursts[0]

    def _move(self, positioner: Positioner, number: int, angle_deg: float) -> float:
        check_travel(angle_deg, positioner.travel_deg)
        try:
            try:
                self._moving = number
                self.interrupt()
                return positioner.move(angle_deg)
            finally:
                self._moving = None
        except _MoveCut:
            positioner.stop()
            raise DeviceError("the move was cut short by a later request to stop") from None

    def _cancelled(self, number: int) -> bool:
        return self.over or number <= self._cancelled_through

    def _silence(self) -> None:
        with self._transmitter_lock:
            try:
                if self._bench:
                    self._bench.transmitter.stop()
            except DeviceError as error:
                _log.error("The transmitter may still be on; switch it off by hand (%s).", error)


def _optional(bench: Bench, call: Tune | Check) -> Answer:
    device = bench.devices.get(call.role)
    if isinstance(call, Tune) and isinstance(device, Tunable):
        device.tune(call.carrier_hz)
    elif isinstance(call, Check) and isinstance(device, SelfChecking):
        yield from ((finding, ()) for finding in device.check())
    else:
        raise DeviceError(f"the bench has no {call.role} that can {call.op}")


def _positioner(bench: Bench) -> Positioner:
    if bench.positioner is None:
        raise DeviceError("the bench has no turntable; add [positioner] to the served file")
    return bench.positioner


def _table(arrays: Arrays) -> Codes:
    if [(array.ndim, array.dtype) for array in arrays] != [(3, np.dtype(np.int64))] * 2:
        raise MessageError("a table is two arrays of integers, each (B, 2, N)")
    return Codes(*arrays)


def _waveform(arrays: Arrays) -> Complex:
    if [(array.ndim, array.dtype) for array in arrays] != [(1, np.dtype(np.complex128))]:
        raise MessageError("a waveform is one row of complex samples")
    if not (len(arrays[0]) and (np.abs(arrays[0].view(float)) <= 1).all()):
        raise InputError("a waveform needs samples, whose I and Q lie within ±1; scale it")
    return arrays[0]
