"""What a driver must offer. Drivers hide cabling and spectral inversion.

Every method returns or raises DeviceError within its driver's time-out.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from isac.drivers.interface.array import ArraySpec, Codes, Complex
from isac.drivers.interface.program import Burst, Grid, ReceiverSpec


@dataclass(frozen=True)
class DeviceInfo:
    """Who a device is. It goes into every recording.

    Attributes:
        identity: tells this unit from others of its kind, and survives a power cycle.
        emulated: true also for a real driver that finds an emulator on the wire.
        settings: as read back from the device. A receiver gives ``gain_db`` and ``if_hz``.
    """

    driver: str
    identity: str
    emulated: bool
    settings: Mapping[str, str | int | float | bool | None] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Capture:
    """The samples of one burst.

    Attributes:
        samples: ``(length, 2, 2)``: time, chain, and I and Q.
        start: the first sample's index on the receiver's clock. It never runs backwards.
        exact: whether ``start`` is a time stamp. If not, it is the host's guess.
        overflow: whether the receiver may have lost samples inside the burst.
    """

    samples: NDArray[np.int16]
    start: int
    exact: bool
    overflow: bool = False

    def signal(self, full_scale: int) -> Complex:
        """``(2, length)`` complex samples, as a share of full scale."""
        scaled = self.samples.astype(np.float32, order="C") / np.float32(full_scale)
        return np.asarray(scaled.view(np.complex64)[..., 0].T)

    def clipped(self, full_scale: int) -> int:
        """How many I or Q values lie on the converter's rails."""
        return int(
            np.count_nonzero((self.samples >= full_scale - 1) | (self.samples <= -full_scale))
        )


@dataclass(frozen=True)
class Finding:
    """The outcome of one health check. A failure's ``detail`` says what to do."""

    name: str
    ok: bool
    detail: str


class Device(Protocol):
    @property
    def info(self) -> DeviceInfo: ...


class Array(Device, Protocol):
    """A beamformer with two chains."""

    @property
    def spec(self) -> ArraySpec: ...

    def load(self, table: Codes) -> None:
        """Take the table that the following bursts point into."""

    def arm(self, burst: Burst) -> None:
        """Get ready for the burst's triggers or, if it has none, set its beam and let it settle."""

    def confirm(self) -> None:
        """After the capture: raise SlotCountError unless every armed slot ran."""


class Receiver(Device, Protocol):
    """Two channels on one clock."""

    @property
    def spec(self) -> ReceiverSpec: ...

    def capture(self, burst: Burst) -> Capture:
        """Send the burst's triggers and return its samples, all taken after this call began."""


class Transmitter(Device, Protocol):
    """A source that repeats a waveform."""

    @property
    def controlled(self) -> bool:
        """False for an outside source, which plays an exported file and which we cannot switch."""

    def start(self, waveform: Complex) -> None:
        """Repeat the waveform, in place of any other. Its I and Q lie within ±1."""

    def stop(self) -> None:
        """Go silent. It is safe to call this at any time, and twice."""


class Positioner(Device, Protocol):
    """A turntable under the array. At ``angle``, a source at ``θ`` is seen at ``θ - angle``."""

    @property
    def travel_deg(self) -> tuple[float, float]: ...

    def move(self, angle_deg: float) -> float:
        """Turn, wait for arrival and settling, and return the angle read back."""

    def angle(self) -> float:
        """Read the angle, in degrees."""

    def stop(self) -> None:
        """Halt at once."""


@runtime_checkable
class Tunable(Protocol):
    """A device that can change carrier: an array with its own LO, a receiver or a transmitter.

    Calibrating across a band needs both the array and the transmitter to be tunable.
    """

    def tune(self, carrier_hz: float) -> None: ...


@runtime_checkable
class Queuing(Protocol):
    """A receiver that takes timed bursts ahead, since a round trip outlasts the gap between two."""

    def capture_train(self, bursts: Sequence[Burst]) -> Sequence[Capture]:
        """As ``capture`` for each. All keep ``after``, but the first starts later if it must."""


@runtime_checkable
class Streaming(Protocol):
    """A receiver that goes on capturing timed bursts while the host works on the earlier ones."""

    def stream(
        self, bursts: Sequence[Burst], grid: Grid | None
    ) -> AbstractContextManager[Iterator[Sequence[Capture]]]:
        """Repeat the bursts, one in every trigger period, and give the captures of each pass.

        No trigger is sent before the first pass is asked for, nor after the block has ended. In
        between, none may be left out or be late: a receiver that cannot keep up raises DeviceError.
        With a ``grid``, the bursts start at its times. When it is corrected, they move there by
        less than a sample for each burst, since the array checks the time between its triggers.
        """


@runtime_checkable
class Looping(Array, Protocol):
    """An array that starts its armed slots again after the last, for as long as triggers come."""

    def confirm_pass(self, paused: bool) -> None:
        """After each pass, and without stopping: raise SlotCountError unless its slots all ran.

        Args:
            paused: whether the triggers rest between two passes. If not, they keep their period,
                and those of later passes may have come already.
        """

    def stop_loop(self) -> None:
        """Stop, wherever in a pass the triggers have ended."""


@runtime_checkable
class SelfChecking(Protocol):
    """A device that has health checks of its own, for ``isac doctor``."""

    def check(self) -> Iterable[Finding]: ...
