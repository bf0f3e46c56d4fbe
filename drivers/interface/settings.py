"""A driver's entry point: its table in a bench file, which describes the device and opens it."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, Field, SerializeAsAny

from isac.drivers.interface.array import ArraySpec
from isac.drivers.interface.program import ReceiverSpec
from isac.drivers.interface.protocols import Array, Device, Positioner, Receiver, Transmitter
from isac.drivers.support.guards import Locks
from isac.drivers.support.userfile import Section
from isac.drivers.support.worker.process import Library, MissingLibraryError

T = TypeVar("T")


def _in_hertz(lowest: float, highest: float, example: str) -> AfterValidator:
    def check(value: float) -> float:
        if not lowest <= value <= highest:
            raise ValueError(f"{value:g} is not from {lowest:g} to {highest:g} Hz; write {example}")
        return value

    return AfterValidator(check)


CarrierHz = Annotated[float, _in_hertz(1e6, 1e12, "26 GHz as 26e9")]
RateHz = Annotated[float, _in_hertz(1e4, 1e10, "30.72 MS/s as 30.72e6")]


class Radio(Section):
    """What the transmitter and the receiver share."""

    carrier_hz: CarrierHz
    sample_rate_hz: RateHz


@dataclass(frozen=True)
class FrontEnd:
    """How an array hands its chains to the receiver.

    Attributes:
        if_hz: where the carrier lands; None if there is no down-converter.
        inverted: whether the spectrum is mirrored on the way.
        channels: the receiver's input for chain 0 and for chain 1.
    """

    if_hz: float | None = None
    inverted: bool = False
    channels: tuple[int, int] = (0, 1)


@dataclass(frozen=True)
class Context:
    """What a device may know about its bench while it opens."""

    radio: Radio
    array: ArraySpec
    front_end: FrontEnd
    seed: int
    _shared: dict[type, Any] = field(default_factory=dict)

    def shared(self, kind: type[T], make: Callable[[], T]) -> T:
        """The bench's one object of this kind, made by the first device that asks for it."""
        if kind not in self._shared:
            self._shared[kind] = make()
        found: T = self._shared[kind]
        return found

    def lock(self, identity: str, name: str | None = None) -> None:
        """Hold a device until the bench closes, or raise BenchBusyError if another run has it.

        Call it before the first write. ``identity`` must not depend on the address by which the
        device was reached. ``name`` is what a refusal calls it.
        """
        self.shared(Locks, Locks).take(identity, name)


class DeviceSettings(Section):
    """Settings that every driver has. Nothing but ``open`` may touch the device."""

    driver: str

    def resource(self) -> str | None:
        """The address or port that only one user may hold at a time, if there is one."""
        return None


class WorkerSettings(DeviceSettings):
    """The keys of a device whose vendor's library runs in a worker process.

    Attributes:
        python: the interpreter that has the library. By default it is the one that runs isac.
        stand_in: a module to use in the library's place. The run is then recorded as emulated.
        timeout_s: the longest wait for an answer.
    """

    python: str | None = Field(None, min_length=1)
    stand_in: str | None = Field(None, pattern=r"^[A-Za-z_][\w.]*$")
    timeout_s: float = Field(10.0, ge=0.1, le=600)

    @abstractmethod
    def worker_library(self) -> Library: ...


def library_versions(tables: Iterable[object]) -> list[str]:
    """Of the libraries that these tables' workers need. One error names all that are missing."""
    libraries = (table.worker_library() for table in tables if isinstance(table, WorkerSettings))
    versions, missing = [], []
    for library in dict.fromkeys(libraries):
        try:
            versions.append(library.version())
        except MissingLibraryError as error:
            missing.append(str(error))
    if missing:
        raise MissingLibraryError(". ".join(missing))
    return versions


@contextmanager
def naming_every_missing_library(tables: Iterable[object]) -> Iterator[None]:
    """If one library is missing, look for the others too, so that one message says it all."""
    try:
        yield
    except MissingLibraryError:
        library_versions(tables)
        raise


class ConverterSettings(DeviceSettings):
    """A down-converter with one LO for both chains. An LO above its input inverts the spectrum."""

    lo_hz: CarrierHz

    @abstractmethod
    def open(self, context: Context, input_hz: float) -> AbstractContextManager[Device]:
        """Set the LO. A device that is ``Tunable`` moves it with its input, and keeps the IF."""


class ArraySettings(DeviceSettings):
    """``converter`` lies between the array and the receiver. The bench opens it."""

    converter: SerializeAsAny[ConverterSettings] | None = None

    @abstractmethod
    def describe(self, radio: Radio) -> ArraySpec: ...

    def front_end(self, radio: Radio) -> FrontEnd:
        """At the array's own outputs, before any ``converter``."""
        return FrontEnd()

    @abstractmethod
    def open(self, context: Context) -> AbstractContextManager[Array]: ...


class ReceiverSettings(DeviceSettings):
    @abstractmethod
    def describe(self, radio: Radio) -> ReceiverSpec: ...

    @abstractmethod
    def open(self, context: Context) -> AbstractContextManager[Receiver]: ...


class TransmitterSettings(DeviceSettings):
    def controlled(self) -> bool:
        """As ``Transmitter.controlled``."""
        return True

    @abstractmethod
    def open(self, context: Context) -> AbstractContextManager[Transmitter]:
        """Open the transmitter, silent. The bench stops it before it closes."""


class PositionerSettings(DeviceSettings):
    @abstractmethod
    def travel(self) -> tuple[float, float]:
        """As ``Positioner.travel_deg``."""

    @abstractmethod
    def open(self, context: Context) -> AbstractContextManager[Positioner]:
        """Open the turntable without moving it. The bench stops it before it closes."""
