"""A bench: the devices together, opened in order and closed safely whatever happens."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeVar, runtime_checkable

from isac.drivers.converter import front_end, open_array
from isac.drivers.interface import playing
from isac.drivers.interface.array import ArraySpec, Codes, Complex, spec_flaw
from isac.drivers.interface.program import Grid, Program, ReceiverSpec, dwells
from isac.drivers.interface.protocols import (
    Array,
    Capture,
    Device,
    DeviceInfo,
    Positioner,
    Receiver,
    Transmitter,
    Tunable,
)
from isac.drivers.interface.settings import (
    Context,
    DeviceSettings,
    FrontEnd,
    Radio,
    naming_every_missing_library,
)
from isac.drivers.registry import AnyArray, AnyPositioner, AnyReceiver, AnyTransmitter
from isac.drivers.support.errors import DeviceError, InputError, mentions
from isac.drivers.support.guards import Locks, signals_as_exceptions
from isac.drivers.support.userfile import Section

D = TypeVar("D", bound=Device)

_ROLES = ("array", "receiver", "transmitter", "positioner")
_MAYBE_ON = "The transmitter may still be on; switch it off by hand"


@dataclass(frozen=True)
class BenchSpec:
    """All that a schedule depends on. It is known without opening a device."""

    carrier_hz: float
    array: ArraySpec
    receiver: ReceiverSpec
    transmitter_controlled: bool
    travel_deg: tuple[float, float] | None = None


@dataclass(frozen=True)
class Bench:
    """Open devices."""

    carrier_hz: float
    array: Array
    receiver: Receiver
    transmitter: Transmitter
    positioner: Positioner | None = None

    @property
    def spec(self) -> BenchSpec:
        travel_deg = self.positioner.travel_deg if self.positioner else None
        controlled = self.transmitter.controlled
        return BenchSpec(
            self.carrier_hz, self.array.spec, self.receiver.spec, controlled, travel_deg
        )

    @property
    def devices(self) -> dict[str, Device]:
        """The devices that are present, by role."""
        return {role: device for role in _ROLES if (device := getattr(self, role))}

    @property
    def info(self) -> dict[str, DeviceInfo]:
        return {role: device.info for role, device in self.devices.items()}

    @property
    def emulated(self) -> bool:
        """Whether any device is emulated."""
        return any(info.emulated for info in self.info.values())

    def play(self, program: Program) -> Iterator[Capture]:
        """Check the program, then yield one capture for each burst whose slots are confirmed."""
        return playing.play(program, self.array, self.receiver)

    def repeating(
        self, program: Program, grid: Grid | None = None
    ) -> AbstractContextManager[playing.Passes]:
        """Load the program once, and repeat it until the block ends.

        The block gets an endless iterator. It gives the captures of one pass through the program
        at a time, once their slots are confirmed. Nothing is captured until it is first read.
        With a ``grid``, each burst starts at the next of its times, in place of ``Burst.after``.
        """
        return playing.repeating(program, self.array, self.receiver, grid)

    @contextmanager
    def transmitting(self, waveform: Complex) -> Iterator[None]:
        """Repeat the waveform for as long as the block runs."""
        with _silenced(self.transmitter):
            self.transmitter.start(waveform)
            yield

    def tune(self, carrier_hz: float) -> None:
        """Listen on another carrier. The transmitter, and ``carrier_hz``, stay as they are."""
        for device in (self.array, self.receiver):
            if isinstance(device, Tunable):
                device.tune(carrier_hz)
                return
        raise DeviceError("this bench cannot be retuned; set radio.carrier_hz in its file")


@runtime_checkable
class TuningLimited(Protocol):
    """A table whose device reaches only some carriers or sample rates."""

    def check_tuning(self, radio: Radio, front_end: FrontEnd) -> None:
        """Raise InputError for what the device cannot do. It must not touch the device."""


@runtime_checkable
class Identifiable(Protocol):
    """A table whose device can be asked who it is, and so is locked before any device opens."""

    def identify(self, role: str) -> tuple[str, str]:
        """What ``Context.lock`` takes. It may read from the device, but must not write to it."""


class Devices(Section):
    """The tables of a bench file that name its devices."""

    array: AnyArray
    radio: Radio
    receiver: AnyReceiver
    transmitter: AnyTransmitter
    positioner: AnyPositioner | None = None

    def _tables(self) -> dict[str, DeviceSettings]:
        return {role: table for role in _ROLES if (table := getattr(self, role))}

    def _array_spec(self) -> ArraySpec:
        """The array's description, once every device is known to reach the carrier and rate."""
        spec = self.array.describe(self.radio)
        if flaw := spec_flaw(spec):
            raise InputError(f"array: in what {self.array.driver} describes, {flaw}")
        for table in self._tables().values():
            if isinstance(table, TuningLimited):
                table.check_tuning(self.radio, front_end(self.array, self.radio))
        return spec

    def _lock(self, locks: Locks) -> None:
        """Take every lock that can be known before a device opens: addresses, then identities."""
        tables = self._tables()
        for resource in sorted(filter(None, (table.resource() for table in tables.values()))):
            locks.take(resource)
        for role, table in tables.items():
            if isinstance(table, Identifiable):
                locks.take(*table.identify(role))

    def describe(self) -> BenchSpec:
        return BenchSpec(
            self.radio.carrier_hz,
            self._array_spec(),
            self.receiver.describe(self.radio),
            self.transmitter.controlled(),
            self.positioner.travel() if self.positioner else None,
        )

    @contextmanager
    def open(self, seed: int = 0, given: Iterable[object] = ()) -> Iterator[Bench]:
        """Lock and open the devices. They find each object in ``given`` by ``Context.shared``."""
        locks = Locks()
        context = Context(
            self.radio,
            self._array_spec(),
            front_end(self.array, self.radio),
            seed,
            {type(item): item for item in (*given, locks)},
        )
        with ExitStack() as stack:
            stack.enter_context(signals_as_exceptions())
            stack.callback(locks.close)
            stack.enter_context(naming_every_missing_library(self._tables().values()))
            self._lock(locks)

            def opened(table: DeviceSettings, opening: AbstractContextManager[D]) -> D:
                device = stack.enter_context(opening)
                if _has_own_identity(table, device.info):
                    locks.take(device.info.identity)
                return device

            array = opened(self.array, open_array(self.array, context))
            receiver = opened(self.receiver, self.receiver.open(context))
            positioner = None
            if self.positioner:
                positioner = opened(self.positioner, self.positioner.open(context))
                stack.callback(positioner.stop)
            transmitter = opened(self.transmitter, self.transmitter.open(context))
            stack.enter_context(_silenced(transmitter))
            yield Bench(self.radio.carrier_hz, array, receiver, transmitter, positioner)


def _has_own_identity(table: DeviceSettings, info: DeviceInfo) -> bool:
    """Whether to lock a lab's device by its ``info``, in case its driver has not locked it.

    Our own drivers lock before they write. A stand-in's identity is the same in every process.
    """
    return ":" in table.driver and bool(info.identity) and not info.emulated


def play_dwells(bench: Bench, table: Codes, length: int) -> Iterator[Capture]:
    """One capture of ``length`` samples for each entry, however small the array's table."""
    size = bench.array.spec.table_size
    for first in range(0, len(table), size):
        part = slice(first, first + size)
        yield from bench.play(dwells(Codes(table.phase[part], table.gain[part]), length))


@contextmanager
def _silenced(transmitter: Transmitter) -> Iterator[None]:
    """Stop the transmitter on the way out. If that fails, say so without hiding why we left."""
    try:
        yield
    except BaseException as cause:
        # An inner block has tried and failed, and a second try would only wait as long again.
        if not mentions(cause, _MAYBE_ON):
            try:
                transmitter.stop()
            except DeviceError as error:
                cause.add_note(_maybe_on(error))
        raise
    try:
        transmitter.stop()
    except DeviceError as error:
        raise DeviceError(_maybe_on(error)) from error


def _maybe_on(error: DeviceError) -> str:
    """The error's own advice is left out: the one thing to do now is to silence the transmitter."""
    return f"{_MAYBE_ON} ({str(error).partition(';')[0]})"
